"""asv: the range of iterations over the seeds of Example 5.4."""

from ._suite import Records, record_all, suite, tracker
from .cases import Case


class _Seeds:
    def setup_cache(self) -> Records:
        return record_all(Case.over_seeds, Scaling)

    track_nit_min = tracker("nit_min", "iterations")
    track_nit_max = tracker("nit_max", "iterations")
    track_unfinished = tracker("unfinished", "seeds")
    track_seeds = tracker("seeds", "seeds")


Scaling = suite("Scaling", _Seeds)
