"""A ray in X along which a nonlinear F never stops pushing. It is sampled, so it is no proof."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from ...problems.multipliers import best_multipliers
from ...problems.problem import Problem
from ...problems.sets import Box
from ...problems.vectors import Vector
from ...problems.verdict import along
from ..core.certificates import endless_push
from ..result import Cause


@dataclass(frozen=True)
class RayTuning:
    most_unknowns: int = 5000  # variables and rows together, for the linear programs
    lengths: tuple[float, ...] = (1.0, 1e1, 1e2, 1e4, 1e6, 1e8, 1e10)  # multiples of the size of x
    steady: float = 0.5  # the share of its push that F must keep from one length to the next
    minor: float = 1e-3  # an entry of a direction below this share of the largest is dropped
    axes: int = 5  # single variables that are tried
    parallel: float = 1e-7  # a row whose slope is below this share of its terms runs along the ray
    rounding: float = 1e-12


TUNING = RayTuning()


def endless_ray(stated: Problem, best: Vector, last: Vector, tol: float) -> Cause | None:
    """The cause for such a ray from the best or the last point of a run, if one is found."""
    problem = stated.as_rows() or stated
    if problem.n + problem.rows.m > TUNING.most_unknowns:
        return None
    try:
        points = (_inside(problem, x) for x in (best, last, problem.x0))
        origins = [x for x in points if _is_feasible(problem, x, tol)]
        for direction in _directions(problem, origins[0], last) if origins else ():
            if _pushes_without_end(problem, origins[0], direction, tol):
                return sampled_push(problem, direction)
    except Exception:  # no solver asked for these points, so they may not fail the solve
        return None
    return None


def sampled_push(problem: Problem, direction: Vector) -> Cause:
    """The cause for variables that were seen to run away."""
    if problem.objective is not None:
        return endless_push(problem, direction)._replace(is_proof=False)
    message = (
        f"F keeps pushing along {along(problem, direction)} as far out as was tried, so a bound or "
        "a row may be missing."
    )
    return Cause("", message, is_proof=False)


def _directions(problem: Problem, x: Vector, last: Vector) -> Iterator[Vector]:
    """Likely rays. For a monotone F, the smallest residual that can be had points along one."""
    at = problem.conditions(x)
    push = -at.violations(best_multipliers(at))[: problem.n]
    for j in np.argsort(-np.abs(push))[: TUNING.axes]:
        yield push * (np.arange(problem.n) == j)
    for guess in (push, last - x):
        yield guess * (np.abs(guess) > TUNING.minor * np.abs(guess).max())
        if not isinstance(problem.domain, Box) and (size := np.abs(guess).max()) > 0:
            far = max(1.0, np.abs(x).max()) / TUNING.rounding**2
            yield _inside(problem, guess / size * far)  # the nearest way in which it has no end
    if problem.rows.m:  # the steepest direction that the rows' tangents leave open
        closed: Any = [np.where(np.isinf(side), side, 0.0) for side in (at.cl, at.cu)]
        box: Any = -1.0 * (problem.lb == -np.inf), 1.0 * (problem.ub == np.inf)
        rows = LinearConstraint(sp.csr_array(at.J), *closed)
        if (steepest := milp(at.F, constraints=rows, bounds=Bounds(*box)).x) is not None:
            yield steepest


def _pushes_without_end(problem: Problem, x: Vector, direction: Vector, tol: float) -> bool:
    if not np.abs(direction).max() > 0:
        return False
    direction = direction / np.abs(direction).max()
    size, pushes = max(1.0, float(np.abs(x).max())), [0.0]
    for length in TUNING.lengths:
        on_ray = x + length * size * direction
        point = _inside(problem, on_ray)
        if np.abs(point - on_ray).max() > TUNING.rounding * length * size:
            return False
        if not _is_feasible(problem, point, tol):
            return False
        moved = direction != 0
        push = -float(problem.F(point)[moved] @ direction[moved])
        pushes.append(push - _slope_of_domain(problem, point, direction))
        if not pushes[-1] >= max(tol, TUNING.steady * pushes[-2]):
            return False
    earlier, latest = -np.diff(pushes[-3:])
    if latest > max(earlier, TUNING.minor**2 * pushes[-1]):  # a push that wanes ever faster ends
        return False
    if _has_limit_ahead(problem, point, direction):  # pyright: ignore
        return False
    return problem.objective is None or problem.objective(point) < problem.objective(x)  # pyright: ignore


def _has_limit_ahead(problem: Problem, x: Vector, direction: Vector) -> bool:
    """Whether the ray nears a bound or a row's limit, which may lie beyond all samples."""
    rows, bounds = problem.rows, np.where(direction > 0, problem.ub, problem.lb)
    nears_bound = np.isfinite(bounds[np.abs(direction) > TUNING.rounding]).any()
    return bool(nears_bound or rows.limits_ahead(rows.jac(x), direction, TUNING.parallel).any())


def _inside(problem: Problem, x: Vector) -> Vector:
    """The nearest point of the domain. The step is so short that a penalty has no effect."""
    return problem.domain.prox(x, 1e-300)


def _slope_of_domain(problem: Problem, x: Vector, direction: Vector) -> float:
    """How hard a penalty resists a move from x. (x − prox(x))/step is a subgradient of it."""
    if isinstance(problem.domain, Box):
        return 0.0
    step = float(np.abs(x).max()) / (float(np.abs(problem.F(x)).max()) or 1.0) * TUNING.minor
    return float((x - problem.domain.prox(x, step)) @ direction) / step


def _is_feasible(problem: Problem, x: Vector, tol: float) -> bool:
    rows = problem.rows
    if not ((problem.lb <= x) & (x <= problem.ub)).all():
        return False
    if not rows.m:
        return True
    c = rows.values(x)
    margin = np.full(rows.m, tol)
    for_linear = [abs(A) @ np.abs(x) for A in rows.linear_parts()]
    margin[rows.linear] += TUNING.rounding * np.concatenate([np.empty(0), *for_linear])
    return bool(((rows.lower - margin <= c) & (c <= rows.upper + margin)).all())
