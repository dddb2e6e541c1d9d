"""The equilibrated residual: each condition's violation as a share of the size of its own terms.

The terms of variable i's condition have the size Tᵢ = |Fᵢ| + (|∇g| |x|)ᵢ + (|J|ᵀ|y|)ᵢ, and those of
a row Sᵢ = |cᵢ| + (|J| |x|)ᵢ. So |gᵢ| / Tᵢ is the componentwise backward error of Oettli and Prager,
which no change in the units of F, of a variable or of a row can alter.

Two things have no size of their own, and are treated apart:

- A distance from a bound, or a multiplier on a slack row. It is as large as the change that
  closing it makes in the conditions.
- A condition with no constant, whose terms all vanish at the solution. Its variables are taken to
  be as large as they were at the start.

T is estimated from below, cheapest estimate first, and only as far as is needed to clear the point.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..derivatives.differences import EPS
from ..residual import finite_norm
from ..sets import Box
from ..vectors import Vector, absolute, irregular, times, transposed_times
from .fading import fading_variable
from .in_sets import SetParts
from .probes import KnownJacobian, Probes


@dataclass(frozen=True)
class UnitTuning:
    reach: float = 1e-2  # a probe's step, as a share of x. An F that only fades keeps this error
    unbalanced: float = 1e-2  # the share of q that most free variables may leave over,
    loaded: int = 20  # if there are this many; fewer cannot cancel so finely
    probes: int = 3  # terms can cancel in one irregular direction, but hardly in three
    nearby: float = 0.1  # a Jacobian from within this share of x still gives the sizes at x
    open_gap: float = 1e-3  # a condition that is off by more than this must rest on its bound
    closing: float = 0.9  # the share of a gap that is tried, since F may have no value on a bound
    faint_terms: float = 1e-2  # an F that has faded below tol has terms smaller than this
    tiny: float = 0.03  # below this share of its unit a value may be a blurred 0
    no_constant: float = 1e-13  # a constant below this share of the terms is their rounding
    residue: float = 4 * EPS  # so is one this small beside its slopes: data files hold 1e-17 for 0
    # Such residue is left by the model's large numbers, so it grows with x. The cap keeps it well
    # below a true constant, for a variable whose units are 10⁸ times smaller.
    most_residue_growth: float = 1e4


TUNING = UnitTuning()
_NO_SIZE = 1e-300  # keeps 0/0 at 0


class RelativeError(NamedTuple):
    """The equilibrated residual, or a bound on it that is small enough."""

    size: float
    place: int = 0  # the variable, or n + the row, at which it is largest
    fades: bool = False  # whether F only tends to 0 as that variable runs away


def is_plainly_clear(probes: Probes, violations: Vector, enough: float) -> bool:
    """The same test for an active-set solution of an affine problem, in a third of the time.

    Such a solve can take 0.3 ms, in which each call of NumPy counts. Here T ≥ |q| and S ≥ |c|.
    """
    problem, y = probes.problem, probes.y
    if problem.q is None or type(problem.domain) is not Box:
        return False
    variables, sizes = violations[: problem.n], problem.q
    if (variables - probes.gradient).dot(variables):  # one of them is a distance from a bound
        return False
    if y.size:
        if np.count_nonzero(y[violations[problem.n :] == -y]):  # a slack row has a multiplier
            return False
        sizes = np.concatenate([sizes, probes.at.c])
    return not np.count_nonzero(np.abs(violations) > np.abs(enough * sizes))


def relative_error(
    probes: Probes, enough: float, known: KnownJacobian | None = None
) -> RelativeError:
    """How far the point is from a solution in any units. It stops refining below `enough`."""
    return max(_Terms(probes).error(enough, known), _unbalanced_load(probes))


def _unbalanced_load(probes: Probes) -> RelativeError:
    """The typical share of q that an affine F leaves over, if that is large and no rounding.

    In a plate's stencil the terms of Mx nearly cancel. Beside them, all of q can look like noise.
    """
    problem = probes.problem
    is_affine_on_box = problem.M is not None and isinstance(problem.domain, Box)
    if problem.q is None or problem.n < TUNING.loaded or not is_affine_on_box:
        return RelativeError(0.0)
    left = np.abs(probes.gradient)
    loaded = np.flatnonzero((problem.q != 0) & (probes.gap > left))
    allowed = TUNING.unbalanced * np.abs(problem.q[loaded])
    if loaded.size < TUNING.loaded or 2 * np.count_nonzero(left[loaded] > allowed) <= loaded.size:
        return RelativeError(0.0)
    terms = times(absolute(problem.M), np.abs(probes.at.x))
    if probes.y.size:
        terms = terms + transposed_times(absolute(probes.at.J), np.abs(probes.y))
    shares = (left - TUNING.no_constant * terms)[loaded] / np.abs(problem.q[loaded])
    typical = float(np.median(shares))
    if typical <= TUNING.unbalanced:
        return RelativeError(0.0)
    return RelativeError(min(typical, 1.0), int(loaded[shares.argmax()]))


def residue_of(x: Vector) -> float:
    """The constant, for each unit of slope, up to which a model's data may stand for 0."""
    return TUNING.residue * min(max(1.0, float(np.abs(x).max())), TUNING.most_residue_growth)


def condition_sizes(probes: Probes) -> tuple[Vector, Vector]:
    """The best estimates of T and S."""
    terms = _Terms(probes)
    for _ in terms.estimates(None):
        pass
    return np.where(terms.T > _NO_SIZE, terms.T, terms.T.max()), terms.S


class _Terms:
    """The sizes T and S at one point, and the violations that are measured against them."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.problem = probes, probes.problem
        self.at = at = probes.at
        self.size = np.abs(at.x)
        self.imbalance = np.abs(probes.gradient) * (probes.gap != 0)
        self.is_outside = (at.x < self.problem.lb) | (at.x > self.problem.ub)
        self.is_box = isinstance(at.domain, Box)
        self.T = np.abs(at.F) + _NO_SIZE
        self.S = np.abs(at.c) + _NO_SIZE
        self.set_size = self.size  # of x, in a set that is not a box
        if probes.y.size:
            # How far each row is beyond its limits, or from the one that its multiplier names.
            self.excess = np.maximum(np.maximum(at.cl - at.c, at.c - at.cu), 0)
            slack = np.where(probes.y > 0, at.cu - at.c, at.c - at.cl)
            self.row_error = np.maximum(np.where(probes.y, slack, 0), self.excess)

    def error(self, enough: float, known: KnownJacobian | None) -> RelativeError:
        for _ in self.estimates(known):
            if (bound := self._bound()) <= enough:
                return self._fading() or RelativeError(bound)
        if fading := self._fading():
            return fading
        if (errors := self._errors(enough)).max() > enough:
            self._lift_vanishing_conditions(self._unit())
            errors = self._errors(enough)
        errors = np.fmin(errors, 1.0)  # What could not be measured clears nothing.
        worst = int(errors.argmax())
        return RelativeError(float(errors[worst]), worst)

    def _errors(self, enough: float) -> Vector:
        ratios = self._ratios()
        errors = self._with_gaps_closed(ratios, TUNING.open_gap)
        if enough < errors.max() <= TUNING.open_gap:  # a faint push may rest on a bound as well
            return min(errors, self._with_gaps_closed(ratios, enough), key=np.max)
        return errors

    def _fading(self) -> RelativeError | None:
        """An F that tends to 0 has small terms too."""
        if self.problem.M is not None:
            return None
        suspects = (TUNING.faint_terms > self.T) & ((self.probes.gap > 0) | (self.at.F == 0))
        if np.count_nonzero(suspects) and (j := fading_variable(self.probes, suspects)) is not None:
            return RelativeError(np.inf, j, fades=True)
        return None

    def estimates(self, known: KnownJacobian | None) -> Iterator[None]:
        """Raise T and S step by step, and pause wherever they may be large enough already."""
        probes, problem, at = self.probes, self.problem, self.at
        if problem.q is not None:
            self.T += np.abs(problem.q)
        if probes.y.size and isinstance(at.J, np.ndarray):  # dense, it costs less than a pause
            self._add_rows()
        if problem.q is not None or probes.y.size:
            yield
        if probes.y.size and not isinstance(at.J, np.ndarray):
            self._add_rows()
            yield
        if problem.M is not None:
            self.T += times(absolute(problem.M), self.size)
            yield
            if problem.rows.is_linear:
                return
        fixed_part = self.T
        if known is not None and known.x.size != problem.n:  # a reduced problem's
            known = None
        if known is not None and (np.abs(known.x - at.x) <= TUNING.nearby * self.size).all():
            self.T = fixed_part + np.abs(known.matrix @ (self.size * _weights(problem.n, 0)))
            yield
            self.T = fixed_part
        for k in range(TUNING.probes):
            self.T = np.fmax(self.T, fixed_part + self._slopes(self.size, k))
            yield

    def _add_rows(self) -> None:
        size = absolute(self.at.J)
        self.T = self.T + transposed_times(size, np.abs(self.probes.y))
        self.S = self.S + times(size, self.size)

    def _slopes(self, size: Vector, k: int) -> Vector:
        """An estimate of |∇g|·size from below, by one step in the k-th irregular direction."""
        probes, reach = self.probes, TUNING.reach
        step = probes.downhill_step(reach * size * _weights(size.size, k))
        change = probes.change(step)
        if np.isfinite(change.sum()):
            return change / reach
        # F is undefined there. Try a shorter step, the other way.
        change = probes.change(probes.inside(probes.x - reach * step) - probes.x)
        return np.nan_to_num(change, nan=0.0, posinf=0.0) / reach**2

    def _bound(self) -> float:
        """A bound on the error that needs no further look at F."""
        if not self.is_box or np.count_nonzero(self.is_outside):
            return float(self._ratios().max())
        bound = finite_norm(self.imbalance / self.T)
        return max(bound, finite_norm(self.row_error / self.S)) if self.probes.y.size else bound

    def _ratios(self) -> Vector:
        """One share for each variable, then one for each row."""
        variables = np.where(self.is_outside, 1.0, self.imbalance / self.T)
        if not self.is_box:
            variables = np.where(
                self._sets.held, self._sets.ratios(self.T, self.set_size), variables
            )
        rows = self.row_error / self.S if self.probes.y.size else self.probes.y
        return np.minimum(np.concatenate([variables, rows]), 1.0)

    @cached_property
    def _sets(self) -> SetParts:
        return SetParts(self.probes)

    def _unit(self) -> Vector:
        """The variables' size at the start, or now if all of x is tiny and yet no blurred 0."""
        probes = self.probes
        if (self.size > TUNING.tiny * probes.unit).any() or not self.size.any():
            return probes.unit
        # At a blurred 0 each constant is far larger than the terms in x, or there is none.
        at_zero = probes.F_after(probes.inside(0 * probes.x) - probes.x)
        has_constant = np.abs(at_zero) > TUNING.tiny * self.T
        if (has_constant & (np.abs(at_zero - self.at.F) > TUNING.tiny * self.T)).any():
            return np.full(self.size.size, self.size.max())
        return probes.unit

    def _lift_vanishing_conditions(self, unit: Vector) -> None:
        """Measure a condition that holds once all tiny values are 0 by its size at `unit`."""
        probes, at = self.probes, self.at
        is_tiny = self.size <= TUNING.tiny * unit
        step = probes.inside(np.where(is_tiny, 0.0, at.x)) - at.x
        lifted_size = unit * is_tiny
        residue = residue_of(at.x) / min(1.0, float(unit.max()))
        gradient, lift = probes.F_after(step), self._slopes(lifted_size, 0)
        if probes.y.size:
            # Tiny multipliers have no start to go by, so the other conditions set their unit.
            force = min(1.0, float(self.T.max())) if at.F.any() else 1.0
            size, y = absolute(at.J), np.abs(probes.y)
            pull = transposed_times(size, y)
            is_faint = pull <= TUNING.tiny * force
            # A multiplier that bears a load in one condition is no blurred 0 in another.
            bears = y * times(size, np.where(is_faint, 0.0, 1.0)) > TUNING.tiny * force
            is_faint &= transposed_times(size, y * bears) <= TUNING.tiny * pull
            gradient = gradient + np.where(is_faint, 0.0, probes.pull(at.x + step))
            lift = lift + force * (is_faint & (pull > TUNING.tiny * self.T))

            c, row_lift = probes.c(at.x + step), times(absolute(at.J), lifted_size)
            zero = TUNING.no_constant * self.S + residue * row_lift
            if not self.problem.rows.is_linear:
                end = at.x + probes.downhill_step(TUNING.tiny * lifted_size)
                row_lift = np.fmax(row_lift, np.abs(probes.c(end) - at.c) / TUNING.tiny)
            distance = np.minimum(np.abs(c - at.cl), np.abs(c - at.cu))
            self.S = self.S + np.where((distance <= zero) & (row_lift < np.inf), row_lift, 0.0)
        zero = TUNING.no_constant * self.T + (0 if self.problem.M is None else residue * lift)
        vanishes = np.abs(gradient) <= zero
        if not self.is_box and is_tiny[self._sets.held].all():
            held = self._sets.held
            left = np.abs(at.domain.violations(at.x + step, gradient)[held])
            if (left <= TUNING.no_constant * np.abs(gradient[held]).max(initial=0)).all():
                self.set_size = unit
        self.T = self.T + np.where(vanishes, lift, 0.0)

    def _with_gaps_closed(self, ratios: Vector, least: float) -> Vector:
        """The errors once variables that nearly rest on a bound do, and slack rows pull no more."""
        probes, problem, at, n = self.probes, self.problem, self.at, self.problem.n
        is_open = ratios > least
        target = np.where(self.is_outside, np.clip(at.x, problem.lb, problem.ub), probes.bound)
        width = np.where(problem.lb < problem.ub, problem.ub - problem.lb, np.inf)
        distance = np.abs(target - at.x) / np.minimum(width, np.maximum(self.size, probes.unit))
        closes = is_open[:n] & (distance < ratios[:n])
        if not self.is_box:
            closes &= ~self._sets.held
        step = np.where(closes, TUNING.closing * (target - at.x), 0.0)
        change = np.fmax(probes.change(step), 0.0) if closes.any() else np.zeros(n)  # drops NaN
        errors = np.where(closes, distance, ratios[:n])
        if not probes.y.size:
            return np.maximum(errors, np.minimum(change / self.T, 1.0))
        releases = is_open[n:] & (self.excess == 0)
        change = change + np.abs(transposed_times(at.J, probes.y * releases))
        room = np.maximum(np.minimum(at.c - at.cl, at.cu - at.c), 0)
        row_change = np.abs(times(at.J, step)) / (self.S + room)
        changes = np.minimum(np.concatenate([change / self.T, row_change]), 1.0)
        return np.maximum(np.concatenate([errors, ratios[n:] * ~releases]), changes)


def _weights(n: int, k: int) -> Vector:
    """The k-th of several irregular vectors, with entries between 1/3 and 1."""
    return irregular(n + TUNING.probes)[k : k + n] / 3
