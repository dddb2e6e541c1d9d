"""Finite-difference Jacobians that never leave the bounds.

With ε the precision of the function's values, the usual step is √ε·max(1, |x|) for a first-order
quotient and ∛ε·max(1, |x|) for a second-order one. That 1 is a guess at the variable's units. Where
the quotients show it to be wrong, the column is taken again with a step that fits.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..undefined import or_nan
from ..vectors import Matrix, Vector
from .stencil import DenseStencil, Function, SparseStencil

# A dense Jacobian of this order takes 200 MB, and 5,000 evaluations each time it is formed.
DENSE_LIMIT = 5000
EPS = float(np.finfo(float).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
_BITS_BEYOND_SINGLE = (1 << 29) - 1  # a double has 29 more than a single
_LAST_BITS_OF_SINGLE = 0b1111 << 29
_TRUNCATED = (
    "F or a constraint returns an array of integers that changes with x, so its values were "
    "probably cut off, and the answer may be wrong. Build the array with dtype=float."
)


@dataclass(frozen=True)
class StepTuning:
    rounding: float = 8.0  # the error of a difference, in units of ε times the function's terms
    # First order.
    resolved: float = 1e-3  # the share of rounding up to which an entry is good enough for Newton
    long_power: float = 1 / 8  # a column lost in rounding gets the step ε^(1/8), 0.01 in doubles
    short_power: float = 1 / 4  # a tiny variable gets ε^(1/4)·|x|: four digits of a logarithm
    much_shorter: float = 10.0  # a step that is not this much shorter is not worth its evaluation
    repeatable: float = 0.05  # two short steps that differ by more than this are both rounding
    # Second order.
    large_constant: float = 100.0  # a value this many times its changes drowns the usual step
    longest_start: float = 0.05  # the longest first step, as a share of the variable's size
    cut: float = 8.0  # each cut lowers the truncation error 64 times
    most_cuts: int = 16  # enough to reach variables of size 1e-16
    settled: float = 1e-9  # the accuracy asked of a column, well below the default tol
    nearly_settled: float = 1e-3  # below this, an error that rises again is rounding
    drowned: float = 1e-7  # the share of rounding in an entry that calls for longer steps
    hidden: float = 1e-5  # the same for an entry of 0, as a share of its whole row
    longer_steps: tuple[float, ...] = (100.0, 1.0, 1e-2)  # in units of the variable's size
    # Second differences.
    clear_bend: float = 100.0  # times its rounding error
    parabolic: float = 0.2  # A parabola's bend halves with the step. This share of it may differ.
    # Each stretch lifts a bend 10⁶ times further above rounding, and still ends well short of it.
    stretches: tuple[float, ...] = (1e3, 1e6, 1e9)


TUNING = StepTuning()


class Differences:
    """The difference scheme for one function, from its bounds and its sparsity."""

    def __init__(self, lb: Vector, ub: Vector, pattern: Matrix | None = None) -> None:
        self.lb, self.ub = lb, ub
        self.pattern: Matrix = None if pattern is None else sp.csc_array(pattern != 0)
        self.stencil = DenseStencil() if pattern is None else SparseStencil(self.pattern)
        self.eps = EPS  # of the type that the function returns
        self._seems_single = False
        self._whole: Any = None  # the last value that came as an array of integers

    def notice(self, returned: Any) -> None:
        """Learn the function's precision from a value just as it was returned."""
        if isinstance(returned, np.ndarray) and returned.dtype.kind in "iu":
            before, self._whole = self._whole, returned.copy()
            if before is not None and not np.array_equal(before, returned):
                warnings.warn(_TRUNCATED, RuntimeWarning, stacklevel=1)
        if isinstance(returned, list | tuple) and returned:
            returned = returned[0]
        name = str(getattr(returned, "dtype", ""))  # by name, which serves JAX and PyTorch too
        if name.endswith("float32"):
            self.eps = SINGLE_EPS
        elif name.endswith("float16"):
            self.eps = float(np.finfo(np.float16).eps)

    def precision(self, value: Vector) -> float:
        """ε. Values that fill 24 bits and no more were computed in singles, whatever their type.

        Near a solution cancellation leaves few bits either way, so the last clear answer stands.
        """
        used = int(np.bitwise_or.reduce(np.ascontiguousarray(value).view(np.uint64)))
        if used & _BITS_BEYOND_SINGLE:
            self._seems_single = False
        elif used & _LAST_BITS_OF_SINGLE:
            self._seems_single = True
        return max(self.eps, SINGLE_EPS) if self._seems_single else self.eps

    def obstacle(self) -> str:
        """Why a Jacobian would take more than `DENSE_LIMIT` evaluations; empty if it would not."""
        if self.pattern is None:
            if self.lb.size > DENSE_LIMIT:
                return f"{self.lb.size:,} variables are too many for dense finite differences"
        elif np.bincount(self.pattern.indices, minlength=1).max() > DENSE_LIMIT:
            return "its sparsity pattern has a row so long that it needs too many evaluations"
        return ""

    def require_affordable(self, what: str, advice: str) -> None:
        """Refuse a Jacobian that would take too many evaluations."""
        if cause := self.obstacle():
            if self.pattern is not None:
                advice = "Pass jac, or state a long linear row as a LinearConstraint."
            raise ValueError(
                f"{what} has no Jacobian, and {cause} (the limit is {DENSE_LIMIT:,}). {advice}"
            )

    def forward(
        self, function: Function, x: Vector, value: Vector, h: Vector | None = None
    ) -> Matrix:
        """The Jacobian at x, where function(x) = value. A fixed variable's column is zero."""
        with np.errstate(all="ignore"):
            at = _Quotients(self, function, x, value)
            return self.stencil.matrix(_forward(at) if h is None else at.first_order(h))

    def accurate(self, function: Function, x: Vector, value: Vector) -> tuple[Matrix, Vector]:
        """A second-order Jacobian, and the steps at which its columns stop changing."""
        with np.errstate(all="ignore"):
            at = _Quotients(self, function, x, value)
            J, h = _with_drowned_entries_mended(at, *_settled(at, *_first_estimate(at)))
            return self.stencil.matrix(J), h

    def bending_steps(self, function: Function, x: Vector, value: Vector, h: Vector) -> Vector:
        """The steps h, but longer where only that lifts a variable's curvature above rounding."""
        with np.errstate(all="ignore"):
            return _lengthened_until_bent(_Quotients(self, function, x, value), h)


class _Quotients:
    """The difference quotients of one function at one point, as the entries of its stencil."""

    def __init__(self, scheme: Differences, function: Function, x: Vector, value: Vector) -> None:
        self.function, self.x, self.value = function, x, value
        self.stencil, self.eps = scheme.stencil, scheme.precision(value)
        self.lb, self.ub = np.minimum(scheme.lb, x), np.maximum(scheme.ub, x)
        self.abs_x = np.abs(x)
        self.size = np.maximum(1.0, self.abs_x)

    def first_order(self, h: Vector) -> Vector:
        return self._either_side(self._along, h)

    def second_order(self, h: Vector) -> Vector:
        """Richardson's extrapolation from the steps h and 2h."""
        return self._either_side(lambda step: 2 * self._along(step / 2) - self._along(step), 2 * h)

    def rounding(self, J: Vector) -> Vector:
        """For each row, how far rounding can move a difference of two values."""
        terms = np.abs(self.value) + self.stencil.times(np.abs(J), self.abs_x)
        return TUNING.rounding * self.eps * terms

    def noise(self, J: Vector, h: Vector) -> Vector:
        """For each entry, how far rounding can move a quotient with these steps."""
        return self.stencil.of_row(self.rounding(J)) / self.stencil.of_column(h)

    def within_bounds(self, h: Vector) -> Vector:
        """The steps, cut to half the room on the wider side."""
        return np.minimum(h, np.maximum(self.ub - self.x, self.x - self.lb) / 2)

    def changes(self, h: Vector) -> bool:
        """Whether the function notices when all variables step at once."""
        moved = self._moved(self._sides(h)[0])
        return bool((or_nan(self.function, moved, self.value.size) != self.value).any())

    def _sides(self, h: Vector) -> tuple[Vector, Vector, Vector]:
        """The step on the side where the bounds leave more room; then the steps up and down."""
        up, down = np.minimum(self.ub - self.x, h), np.maximum(self.lb - self.x, -h)
        return np.where(up >= -down, up, down), up, down

    def _either_side(self, scheme: Callable[[Vector], Vector], h: Vector) -> Vector:
        step, up, down = self._sides(h)
        J = scheme(step)
        if math.isfinite(J.sum()):
            return J
        # Where the function is undefined on that side, the other side may do.
        undefined = ~np.isfinite(self.stencil.column_sums(J))
        other = np.where(step > 0, down, up)
        return scheme(np.where(undefined & (other != 0), other, step))

    def _moved(self, step: Vector) -> Vector:
        return np.minimum(np.maximum(self.x + step, self.lb), self.ub)

    def _along(self, step: Vector) -> Vector:
        return self.stencil.quotients(self.function, self.x, self.value, self._moved(step))


def _forward(at: _Quotients) -> Vector:
    """First-order quotients, with other steps for variables in very large or very small units."""
    stencil = at.stencil
    h = at.eps**0.5 * at.size
    J = at.first_order(h)

    noise = at.noise(J, h)
    resolved = stencil.column_sums(TUNING.resolved * np.abs(J) > noise)
    if np.count_nonzero(resolved) < resolved.size:
        is_lost = resolved == 0
        long = np.where(is_lost & (at.lb < at.ub), at.eps**TUNING.long_power * at.size, 0.0)
        if long.any() and at.changes(long):
            better = at.first_order(long)
            J = np.where(stencil.of_column(long > 0) & (np.abs(better - J) <= noise), better, J)

    short = at.eps**TUNING.short_power * at.abs_x
    short[TUNING.much_shorter * short > h] = 0.0
    return _with_short_steps(at, J, short) if np.count_nonzero(short) else J


def _with_short_steps(at: _Quotients, J: Vector, short: Vector) -> Vector:
    """J, with the entries that a short step shows to be different, as those of log x are.

    The choice is made for each entry, because the same variable may also enter a sum of size 1.
    """
    near = at.first_order(short)
    gap = np.abs(near - J)
    differs = (near != 0) & (gap > at.noise(J, short) + TUNING.resolved * np.abs(J))
    if not differs.any():
        return J
    # `noise` cannot see a constant that cancels, as in exp(x) − 1. A second step does.
    again = at.first_order(np.where(at.stencil.column_sums(differs) > 0, short / np.e, 0.0))
    is_repeated = np.abs(again - near) <= TUNING.repeatable * np.minimum(gap, np.abs(near))
    return np.where(differs & is_repeated, again, J)


def _first_estimate(at: _Quotients) -> tuple[Vector, Vector]:
    """Second-order quotients at the usual steps, or longer ones if a large constant drowns them."""
    h = np.cbrt(at.eps) * at.size
    J = at.second_order(h)
    changes = at.stencil.times(np.abs(J), at.size)
    constant = float(np.fmax.reduce(np.abs(at.value) / np.where(changes > 0, changes, np.inf)))
    if constant > TUNING.large_constant:
        h = min(np.cbrt(at.eps) * constant, TUNING.longest_start) * at.size
        J = at.second_order(h)
    return J, h


def _settled(at: _Quotients, J: Vector, first: Vector) -> tuple[Vector, Vector]:
    """Cut each step until its column stops changing. Return the best quotients and their steps."""
    h, coarse, of_column = first, J, at.stencil.of_column
    best, least = first, np.full(first.size, np.inf)
    unsettled = np.ones(first.size, dtype=bool)
    for cuts in range(TUNING.most_cuts):
        fine = at.second_order(unsettled * h / TUNING.cut)
        fine = np.where(of_column(unsettled), fine, coarse) if cuts else fine
        error = _column_errors(at, coarse, fine, h)
        better = unsettled & (error < least)
        if cuts:
            best, J = np.where(better, h, best), np.where(of_column(better), coarse, J)
        least = np.where(better, error, least)
        # A small error that has stopped falling is rounding, which shorter steps make worse.
        unsettled &= (error != 0) & (better | (least > TUNING.nearly_settled))
        if not unsettled.any():
            break
        h, coarse = np.where(unsettled, h / TUNING.cut, h), fine
    return J, best


def _column_errors(at: _Quotients, coarse: Vector, fine: Vector, h: Vector) -> Vector:
    """The relative change of each column as h is cut; 0 where rounding explains it."""
    stencil = at.stencil
    # Each row counts in units of its own terms.
    terms = np.abs(at.value) + stencil.times(np.abs(fine), at.abs_x + h)
    weights = stencil.of_row(1 / np.where(terms > 0, terms, 1.0))
    change = stencil.column_sums(weights * np.abs(fine - coarse))
    size = stencil.column_sums(weights * np.abs(fine))
    noise_of_an_entry = TUNING.rounding * at.eps * (1 + TUNING.cut) / h
    noise = stencil.column_sums(fine != 0) * noise_of_an_entry
    return np.where(change <= noise + TUNING.settled * size, 0, change / size)


def _with_drowned_entries_mended(at: _Quotients, J: Vector, h: Vector) -> tuple[Vector, Vector]:
    """J and h, with long steps for a small term beside a large one, as x₁ is in 10⁷ + x₁.

    A long step is believed only if it agrees with the short one, and with half of itself. It
    replaces h if the whole column agrees, since second differences drown far sooner.
    """
    stencil, steps = at.stencil, h
    error = at.noise(J, h)
    # An entry may have drowned altogether, so a 0 is taken to be as large as others in its row.
    typical = stencil.of_row(TUNING.hidden * stencil.times(np.abs(J), np.ones(h.size)))
    for length in TUNING.longer_steps:
        drowned = error > np.where(J == 0, typical, TUNING.drowned * np.abs(J))
        if not drowned.any():
            break
        drowned &= stencil.of_column(length * at.size > TUNING.cut * h) & (typical > 0)
        long = np.where(stencil.column_sums(drowned) > 0, length * at.size, 0.0)
        long = at.within_bounds(long)
        if not long.any():
            break
        far, half = at.second_order(long), at.second_order(long / 2)
        new_error = np.abs(far - half) + at.noise(J, long)
        agrees = (np.abs(far - J) <= error) & (new_error <= error)
        steps = np.where(stencil.column_sums(~agrees) == 0, np.maximum(steps, long), steps)
        J, error = np.where(drowned & agrees, far, J), np.where(drowned & agrees, new_error, error)
    return J, steps


def _lengthened_until_bent(at: _Quotients, h: Vector) -> Vector:
    """A long step is believed only if its bend is a parabola's, too faint to have shown at h."""
    columns, of_column = at.stencil.column_sums, at.stencil.of_column
    J = at.first_order(h)
    hidden = TUNING.clear_bend * at.noise(J, h)
    best, is_open = h, columns(np.abs(J - at.first_order(h / 2)) > hidden) == 0
    for stretch in TUNING.stretches:
        if not is_open.any():
            break
        long = is_open * at.within_bounds(stretch * h)
        try:
            far, half, quarter = (at.first_order(long / k) for k in (1, 2, 4))
        except Exception:  # no solver asked for points so far off, so they may not fail the solve
            break
        bend, ratio = np.abs(far - half), of_column(h / long)
        is_clear = bend > TUNING.clear_bend * at.noise(J, long)
        is_even = np.abs(far - half - 2 * (half - quarter)) <= TUNING.parabolic * bend
        has_bent = is_open & (columns(is_clear) > 0)
        is_sound = columns(is_clear & ~(is_even & (bend * ratio <= hidden))) == 0
        best, is_open = np.where(has_bent & is_sound, long, best), is_open & ~has_bent
    return best
