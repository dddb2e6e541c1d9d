"""A start at which the objective has neither slope nor curvature, as −xyz has at 0.

Derivatives cannot tell such a point from a minimiser, so the objective's values are asked.
"""

import numpy as np

from ..vectors import Vector, irregular
from .falls import TUNING, lagrangian, sure_fall
from .probes import Probes

_LONG, _SHORT = 1e-1, 1e-2  # steps, as shares of x, at which the objective must be lower
_STEEPER = 30  # the least ratio of the two falls. It is 10 on a slope, and 1000 for a cubic
_NOT_RISING = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)  # or x may be a minimiser in small units


def fall_from_flat(probes: Probes) -> Vector | None:
    """A feasible step down, in the variables whose slope is exactly 0; None if none is found."""
    x, F = probes.x, probes.at.F
    if probes.problem.M is not None or np.count_nonzero(F) == F.size:
        return None
    direction = (F == 0) * np.maximum(np.abs(x), probes.unit) * irregular(x.size) / 3
    here = lagrangian(probes, x)
    rounding = TUNING.rounding * abs(here)

    def fall(step: Vector) -> float:
        end = probes.inside(x + step)
        return sure_fall(probes, here, end - x) if probes.meets_rows(end) else np.nan

    for d in (direction, -direction):
        falls = (short := fall(_SHORT * d)) > rounding and fall(_LONG * d) > _STEEPER * short
        if falls and all(fall(t * d) >= -rounding for t in _NOT_RISING):
            return probes.inside(x + _LONG * d) - x
    return None
