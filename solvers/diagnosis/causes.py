"""The causes of a failure in turn, the surest first."""

import time
from contextlib import suppress

from ...problems.jacobian_check import check_jacobian
from ...problems.problem import Problem
from ...problems.vectors import Vector
from ..core.certificates import proof
from ..core.model import Model
from ..result import Cause, Stop
from .convexity import program_seems_convex
from .curved import curved_conflict
from .kinks import kinked_row
from .rays import endless_ray
from .runaway import endless_curve
from .separation import conflict_with_domain

_MOST_ENTRIES = 1_000_000  # the solve has failed already, so a large linear program is worth a try
_LEAST_SECONDS = 1.0  # for that program; otherwise it gets as long as the solve took
_MOST_CHECKED = 200  # variables, for a check of `jac`, which takes 4 evaluations of F for each
_CLEARLY_WRONG = 1e-2  # a Jacobian with smaller errors still serves Newton's method


def diagnose(model: Model, best: Vector, last: Vector, began: float) -> Cause | None:
    """What kept a solve from a solution, given its best and last points; None if nothing shows."""
    problem = model.stated
    seconds = min(max(_LEAST_SECONDS, time.perf_counter() - began), model.budget.time_left())
    with suppress(Stop):  # a limit is met
        return (
            proof(model, _MOST_ENTRIES, seconds)
            or _wrong_jacobian(problem)  # before the causes that rest on the rows' Jacobian
            or conflict_with_domain(model, best)
            or curved_conflict(model, best)
            or endless_ray(problem, best, last, model.tol)
            or endless_curve(model, problem.x0)
            or kinked_row(problem, best)
        )
    return None


def early_cause(model: Model, best: Vector, last: Vector) -> Cause | None:
    """A cause that is sure enough to end a run which has methods left to try.

    Without convexity a solution may lie in another part of X, so rows must then fail from many
    starts, and an objective that falls without end does not count.
    """
    problem = model.stated
    if cause := conflict_with_domain(model, best) or curved_conflict(model, best, sure_only=True):
        return None if _wrong_jacobian(problem) else cause
    has_proof = problem.M is not None and problem.rows.is_linear and problem.as_rows() is not None
    if problem.objective is None or has_proof or not program_seems_convex(problem, best):
        return None
    return endless_ray(problem, best, last, model.tol) or endless_curve(model, problem.x0)


def _wrong_jacobian(problem: Problem) -> Cause | None:
    is_affine = problem.M is not None and problem.rows.is_linear
    if is_affine or problem.derivatives.expressions or problem.n > _MOST_CHECKED:
        return None
    with suppress(Exception):  # nothing to check, or no value at a point that no solver asked for
        if (check := check_jacobian(problem)).error > _CLEARLY_WRONG:
            return Cause("", f"{check} Correct it, or leave it out.", is_proof=False)
    return None
