"""asv: the time of a solve."""

from typing import Any

from ._suite import PARAMS, _Solving, suite
from .cases import REPEATS
from .clock import Clock


class _Times(_Solving):
    number = 1
    repeat = REPEATS
    rounds = 1
    warmup_time = 1e-6  # Any positive time means at least one run.
    timer = Clock()

    def time_solve(self, *params: Any) -> None:
        self.case.solve(self.problem)


Examples, Scaling, Auto, AutoScaling, Large = (suite(name, _Times) for name in PARAMS)
