"""Finds a variable whose condition passes only because F tends to 0 far out, as exp(−x) does."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..sets import Box
from ..vectors import Mask, Vector
from .probes import Probes


@dataclass(frozen=True)
class FadingTuning:
    further: tuple[float, ...] = (1.0, 10.0, 1000.0)  # where F is looked at, in multiples of x
    weaker: float = 0.9  # an F that keeps more than this of its size is constant, not fading
    rounding: float = 1e-3  # terms that cancel far out may leave this share, of the other sign
    back: float = 0.8  # each look back towards the start keeps this share of the way
    most_looks: int = 100  # 0.8¹⁰⁰ is 10⁻¹⁰
    just_inside: float = 1e-2  # of the way back to the start
    doublings: int = 20  # of a step from a start at which all of F is 0
    faint: float = 1e-6  # a tail is below this share of F at the start; a kink's side is not
    underflow: float = 1e-100  # and so is any value below this


TUNING = FadingTuning()


def fading_variable(probes: Probes, suspects: Mask) -> int | None:
    """One of the suspects whose F fades as it moves on, away from the start or else from 0."""
    problem, x = probes.problem, probes.x
    suspects = suspects & (probes.gradient == probes.at.F)  # no row balances F
    is_zero = probes.at.F == 0
    suspects &= is_zero | ((problem.lb < x) & (x < problem.ub))
    if not isinstance(problem.domain, Box):  # nor does the domain
        left = problem.domain.violations(x, probes.gradient)
        suspects &= np.abs(left - probes.gradient) <= TUNING.rounding * np.abs(probes.gradient)
    for origin, share in _origins(probes):
        outward = x - probes.inside(origin)
        is_endless = np.where(outward > 0, problem.ub == np.inf, problem.lb == -np.inf)
        for test, kind in (
            (_weakens, ~is_zero & is_endless),
            (partial(_ends_a_tail, share), is_zero),
        ):
            chosen = suspects & kind & (outward != 0)
            if chosen.any() and not isinstance(problem.domain, Box):
                far = x + TUNING.further[-1] * outward * chosen
                chosen &= probes.inside(far) == far
            if not chosen.any() or _rows_stop(probes, outward * chosen):
                continue
            if (fades := test(probes, chosen, outward * chosen)).any():
                return int(fades.argmax())
    return None


def _origins(probes: Probes) -> Iterator[tuple[Vector, float]]:
    """Where x may have come from, and the share of F there below which a tail is faint.

    If x began on a tail, that is a point where F has a value. It may be far off, so its size says
    nothing, and only underflow counts.
    """
    x, x0 = probes.x, probes.problem.x0
    yield x0, TUNING.faint
    yield np.zeros(x.size), TUNING.faint
    if probes.at.F.any() or probes.y.size:
        return
    for sign in (1, -1):
        points = (x0 + sign * 2.0**k * probes.unit for k in range(TUNING.doublings))
        yield next((z for z in points if (np.abs(probes.F(probes.inside(z))) > 0).any()), x), 0.0


def _rows_stop(probes: Probes, outward: Vector) -> bool:
    """Whether a row ends X in this direction, so that F has no room to fade."""
    if not probes.y.size:
        return False
    at, c = probes.at, probes.c(probes.x + TUNING.further[-1] * outward)
    is_left = (c < np.minimum(at.cl, at.c)) | (c > np.maximum(at.cu, at.c))
    # A linear row is met in the end, however far off its limit is.
    rows = probes.problem.rows
    is_ahead = rows.linear & rows.limits_ahead(at.J, outward, TUNING.rounding)
    return bool((is_left | is_ahead).any())


def _weakens(probes: Probes, fades: Mask, outward: Vector) -> Mask:
    """Whether F keeps its sign and shrinks further out."""
    share = np.ones(outward.size)
    for multiple in TUNING.further:
        if fades.any():
            share = probes.F_after(multiple * outward) / probes.at.F
            fades = fades & (share > -TUNING.rounding) & (share <= 1)
    return fades & (share < TUNING.weaker)


def _ends_a_tail(share: float, probes: Probes, suspects: Mask, outward: Vector) -> Mask:
    """Whether F is 0 further out too, and only just above 0 on the way back.

    Such a 0 is underflow or cancellation. That of min(0, x) is a true solution.
    """
    problem, x = probes.problem, probes.x
    on_bound = (x == problem.lb) | (x == problem.ub)  # from there, look just inside instead
    beyond = np.where(on_bound, -TUNING.just_inside, TUNING.further[-1])
    suspects = suspects & (probes.F_after(beyond * outward) == 0)
    if not suspects.any():
        return suspects
    F = probes.F_after(-outward)
    at_origin = np.abs(F)
    # A tail that pushes x against its bound holds it there, however faint it is.
    suspects = suspects & (at_origin > 0) & ~(on_bound & (F * outward < 0))
    faint = np.maximum(share * at_origin, TUNING.underflow)
    for k in range(1, TUNING.most_looks):
        if not suspects.any():
            break
        size = np.abs(probes.F_after((TUNING.back**k - 1) * outward))
        if (fades := suspects & (size > 0) & (size <= faint)).any():
            return fades
        suspects = suspects & (size == 0)
    return np.zeros(outward.size, dtype=bool)
