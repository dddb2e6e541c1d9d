"""What is tried when a method crawls, or ends at a point that passes but is in doubt."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..problems.derivatives.differences import EPS
from ..problems.equilibrated import Units
from ..problems.vectors import Vector
from ..problems.verdict import Verdict, doubtful_error, verdict
from .catalogue import Method
from .core.certificates import MOST_ENTRIES, proof
from .core.model import Model, Undefined
from .diagnosis import starts_downhill
from .general.restarts import any_differenced
from .loop import Run
from .result import Iterate, Status, Stop

_MOST_DESCENTS = 10  # from one saddle point to a lower one
_MOST_REFITS = 8  # of the units, each time that x has grown by this factor:
_OUTGROWN = 20.0
_EQUILIBRATED_TOL = 1e-9  # well below what the loop asks, so that no method ends before it does


@dataclasses.dataclass(frozen=True)
class DetourTuning:
    most_unknowns: int = 500  # variables and rows together; beyond, a wasted turn would be felt
    period: int = 20  # factorisations
    crawl: float = 0.1  # A period after the first that leaves more of the residual is a crawl.
    uneven: float = 1e4  # The methods' own scaling copes with units that are off by less.
    turn: int = 80  # factorisations, enough for Newton and the interior-point method
    # A failure is put down to rounding if the equilibrated residual is this small,
    last_digits: float = 1e-8
    last_single_digits: float = 1e-6  # (for an F in single precision)
    gain: float = 1e-4  # and the residual fell this far. Far out, any F is small beside its terms.


TUNING = DetourTuning()


def in_equilibrated_units(
    method: Method, settings: Any, model: Model, point: Iterate
) -> Iterator[Iterate]:
    """The method's iterates from this point on the restated problem, in the caller's units.

    A method's own scaling does not reach its thresholds, nor the balance of F against the rows.
    """
    if hasattr(settings, "multipliers"):
        settings = dataclasses.replace(settings, multipliers=None)
    for _ in range(_MOST_REFITS):
        if (units := _units_at(model, point)) is None:
            return
        model.budget.tightening = 1.0
        least, sharpest = np.inf, point
        for iterate, residual in _restated(method, settings, model, units, point.x):
            if least <= _EQUILIBRATED_TOL and not residual < least:
                if _stays_in_doubt(model, sharpest):
                    return
                least = np.inf
            yield iterate
            if residual < least:
                least, sharpest = residual, iterate
                if iterate.residual <= model.tol and _has_outgrown(point.x, iterate.x):
                    break
        else:
            return
        point = sharpest


def _has_outgrown(start: Vector, x: Vector) -> bool:
    """Whether the units that fit the start no longer fit x, as for c⁻⁵ from 1 to millions."""
    return bool(0 < _OUTGROWN * np.abs(start).max() < np.abs(x).max())


def _units_at(model: Model, point: Iterate) -> Units | None:
    on_box = model.on_box()
    y = np.zeros(on_box.m)
    y[: point.multipliers.size] = point.multipliers
    try:
        return Units.at(on_box.problem, point.x, y, on_box.lagrangian_jac(point.x, y)[0])
    except Undefined:
        return None


def _restated(
    method: Method, settings: Any, model: Model, units: Units, x: Vector
) -> Iterator[tuple[Iterate, float]]:
    """Each iterate in the caller's units, and its residual in the new ones."""
    restated = model.of(units.restate(model.on_box().problem, x), _EQUILIBRATED_TOL)
    # A proof must speak of the caller's rows, in the caller's units.
    model.budget.proofs[restated.problem] = proof(model, MOST_ENTRIES, model.budget.time_left())
    for iterate in method.run(restated, settings):
        x, y = units.back(iterate.x, iterate.multipliers)
        residual = model.problem.conditions(x).residual(y[: model.m])
        yield dataclasses.replace(iterate, x=x, multipliers=y, residual=residual), iterate.residual


def _with_detour(
    iterates: Iterator[Iterate], run: Run, method: Method, model: Model
) -> Iterator[Iterate]:
    """The iterates. If they crawl and the units are far from even, better ones get a turn.

    Only rows call for that, since the methods' own scaling does not balance F against them.
    """
    due, earlier = model.linalg.count + TUNING.period, np.inf
    for iterate in iterates:
        yield iterate
        if model.linalg.count < due:
            continue
        if run.best.residual > max(run.tol, TUNING.crawl * earlier):
            yield from _detour(method, model, run.best)
            yield from iterates
        due, earlier = model.linalg.count + TUNING.period, run.best.residual


def _detour(method: Method, model: Model, point: Iterate) -> Iterator[Iterate]:
    units = model.problem.as_rows() and _units_at(model, point)
    if units is None or units.spread() < TUNING.uneven:
        return
    end, known = model.linalg.count + TUNING.turn, model.budget.last_jacobian
    try:
        for iterate, residual in _restated(method, method.options(), model, units, point.x):
            model.budget.last_jacobian = known  # The verdict must not take the new one for ours.
            yield iterate
            if residual <= _EQUILIBRATED_TOL:  # the last digits are found in the caller's units
                near = model.of(model.problem.with_start(iterate.x), model.tol)
                break
            if model.linalg.count >= end:
                return
        else:
            return
    except Stop as stop:
        if stop.status is Status.STALLED:
            return
        raise
    yield from method.run(near, method.options(iterate.multipliers[: model.m]))


def _stays_in_doubt(model: Model, point: Iterate) -> bool:
    """For a point that is solved to the last digits. Only a fading F leaves hope elsewhere."""
    judged = verdict(model.problem, point.x, model.tol, point.multipliers[: model.m])
    return judged.success and judged.relative_error < np.inf


def go_downhill(
    run: Run, method: Method, point: Iterate, judged: Verdict, max_iter: int
) -> tuple[Iterate, Verdict]:
    """Solve again from below a maximum or saddle, for as long as that lowers the objective."""
    model, problem = run.model, run.model.problem
    objective: Any = problem.objective

    def value(x: Vector) -> float:
        return objective(x.copy()) + problem.domain.penalty(x)

    for _ in range(_MOST_DESCENTS):
        if judged.downhill is None or run.nit >= max_iter:
            break
        for start in starts_downhill(model, point.x, judged.multipliers, judged.downhill):
            run.forget()
            below = model.of(problem.with_start(start), run.tol)
            stop = follow_to_the_end(run, method, method.options(), below, max_iter)
            lower, on_lower = run.answer()
            is_sound = on_lower.success and on_lower.relative_error <= doubtful_error(run.tol)
            if is_sound and value(lower.x) < value(point.x):
                point, judged = lower, on_lower
                break
            if run.nit >= max_iter:
                return point, judged
        else:
            break
        if stop.status is not Status.SOLVED:
            break
    return point, judged


def follow_to_the_end(run: Run, method: Method, settings: Any, model: Model, max_iter: int) -> Stop:
    """Run the method. If its point then passes only by its units, run it again in better ones."""
    iterates = method.run(model, settings)
    if run.name == "auto" and model.m and model.n + model.m <= TUNING.most_unknowns:
        iterates = _with_detour(iterates, run, method, model)
    stop = run.follow(iterates, max_iter)
    if stop.status is not Status.STALLED:
        return stop
    if (point := run.hand_over()) is not None:
        stop = run.follow(in_equilibrated_units(method, settings, model, point), max_iter)
        return (stop.status is Status.STALLED and _hidden_by_units(run, model)) or stop
    return (run.name == "auto" and _last_digits(model, run.best, run.tol)) or stop


def _hidden_by_units(run: Run, model: Model) -> Stop | None:
    """A proof that there is no solution, although a point passes, as with costs of 10⁻⁸."""
    if run.answer()[1].relative_error <= doubtful_error(run.tol):
        return None
    exact = model.of(copy.copy(model.problem), 0.0)  # a copy, since proofs are remembered
    cause = proof(exact, MOST_ENTRIES, model.budget.time_left())
    return cause and Stop(Status.INFEASIBLE, cause.message)


def _last_digits(model: Model, best: Iterate, tol: float) -> Stop | None:
    """The advice for a point that fails only in the last digits of its terms."""
    problem, y = model.problem, best.multipliers[: model.m]
    if not tol < best.residual < TUNING.gain * problem.conditions(model.start()).residual(0 * y):
        return None
    is_coarse = problem.derivatives.differences.precision(problem.conditions(best.x).F) > EPS
    enough = TUNING.last_single_digits if is_coarse else TUNING.last_digits
    if not verdict(problem, best.x, 2 * best.residual, y, enough=enough).relative_error <= enough:
        return None
    if is_coarse:
        reason = "F has single precision. Raise tol, or compute F in float64."
    elif any_differenced(problem.rows):
        reason = "the terms are large. Give each constraint its jac, raise tol, or scale them down."
    else:
        reason = "the terms are large. Raise tol, or scale the problem down."
    return Stop(Status.STALLED, f"What is left is rounding error, since {reason}")
