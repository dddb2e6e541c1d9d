"""asv: the peak memory of a solve."""

import tracemalloc
from typing import Any

from ._suite import PARAMS, _Solving, suite


class _Memory(_Solving):
    def peakmem_solve(self, *params: Any) -> None:
        self.case.solve(self.problem)

    def track_allocated(self, *params: Any) -> int:
        """The peak of the solve's own arrays, which the interpreter dwarfs in `peakmem_solve`."""
        tracemalloc.start()
        try:
            self.case.solve(self.problem)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    track_allocated.__dict__["unit"] = "bytes"


Examples, Scaling, Auto, AutoScaling, Large = (suite(name, _Memory) for name in PARAMS)
