"""Whether the objective's values confirm that a direction of negative curvature leads down."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..vectors import Matrix, Vector, absolute, times
from .probes import Probes


@dataclass(frozen=True)
class FallTuning:
    steps: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-4)  # tried on the objective, as shares of x
    # On a ring of minimisers the residual leaves a faint negative curvature, which short steps
    # would confirm. So a step of length t needs a curvature of `faint` / t² of the largest.
    faint: float = 1e-9
    confirmed: float = 0.5  # the share of the predicted fall that the objective must show
    rounding: float = 1e-13  # of the objective's value
    multiplier_error: float = 1e-3  # the share of y that may be wrong in a point without doubt
    # Where x is 0 its size is a guess, so steps of every length are tried in the end.
    decades: int = 12
    unexplained: float = 1e4  # Their fall must be this many times what the residual could cause,
    astray: float = 1e-2  # and they may leave a row by this share of its terms.
    along: float = 1e-7  # A step along a row leaves it by this share of its length, in rounding.


TUNING = FallTuning()


def confirmed(probes: Probes, H: Matrix, direction: Vector) -> Vector | None:
    """The direction, scaled to a step along which the Lagrangian falls as predicted."""
    x, size = probes.x, np.maximum(np.abs(probes.x), probes.unit)
    if not direction.any():
        return None
    direction = direction / np.abs(direction / size).max()
    curvature = direction @ (H @ direction)
    largest = (size * (direction != 0) * (abs(H) @ size)).max()
    is_quadratic = probes.problem.M is not None and probes.problem.rows.is_linear
    here = lagrangian(probes, x)
    for t in TUNING.steps:
        if not curvature < (0 if is_quadratic else -TUNING.faint / t**2 * largest):
            break
        step = probes.inside(x + t * direction) - x
        fall = sure_fall(probes, here, step)
        predicted = -curvature * t * t / 2
        if fall > max(TUNING.confirmed * predicted, TUNING.rounding * abs(here)):
            return step
    return _confirmed_in_any_units(probes, H, direction, curvature, here)


def _confirmed_in_any_units(
    probes: Probes, H: Matrix, direction: Vector, curvature: float, here: float
) -> Vector | None:
    """The longest step of any size whose fall is as predicted, and far more than Σ gᵢ²/|Hᵢᵢ|."""
    x, at, diagonal = probes.x, probes.at, np.abs(H.diagonal())
    size = absolute(at.J) if probes.y.size else None
    left = np.fmin(np.abs(probes.gradient), probes.gap * diagonal)
    explained = (left**2 / np.where(diagonal > 0, diagonal, 1.0)).sum()
    least = max(TUNING.unexplained * explained, TUNING.rounding * abs(here))
    for t in np.logspace(TUNING.decades, -TUNING.decades, 2 * TUNING.decades + 1):
        if not (predicted := -curvature * t * t / 2) > least:
            break
        step = probes.inside(x + t * direction) - x
        if probes.y.size:
            c = probes.c(x + step)
            room = times(size, TUNING.astray * np.abs(x) + TUNING.along * np.abs(step))
            if not (np.maximum(at.cl - c, c - at.cu) <= room).all():
                continue
        fall = sure_fall(probes, here, step)
        if abs(fall - predicted) < TUNING.confirmed * predicted:
            return step
    return None


def sure_fall(probes: Probes, here: float, step: Vector) -> float:
    """The fall of the Lagrangian from its value `here`, or 0 if an error in y could cause it."""
    end, at = probes.x + step, probes.at
    fall = here - lagrangian(probes, end)
    if probes.problem.rows.is_linear:
        return fall
    bends = np.abs(probes.c(end) - at.c - times(at.J, step))
    return fall if fall > TUNING.multiplier_error * np.abs(probes.y).dot(bends) else 0.0


def lagrangian(probes: Probes, x: Vector) -> float:
    """f(x) + y·c(x) and the domain's penalty, or NaN where it is undefined."""
    objective: Any = probes.problem.objective
    try:
        value = float(np.asarray(objective(x.copy())).item()) + probes.problem.domain.penalty(x)
    except Exception:
        return np.nan
    return value + float(probes.y @ (probes.c(x) - probes.at.c)) if probes.y.size else value
