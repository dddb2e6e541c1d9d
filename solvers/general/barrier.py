"""The primal–dual equations of the interior-point method, and its search directions.

Each finite bound has a slack s = ±(z − bound) and a multiplier a. With E the signed matrix for
which Δs = EΔz, a Newton step towards G(z) = Eᵀa and s·a = t solves

    (K + Eᵀ diag(a / s) E + δI) Δz = Eᵀ(t / s) − G,      Δa = (t − a·Δs) / s − a

The damping δ is a proximal term centred at the present point, so it changes no solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...problems.vectors import Vector
from ..core.jacobian import Jacobian
from ..core.kkt import KKT, Point
from ..linalg.factors import norm


@dataclass(frozen=True)
class _DirectionTuning:
    least_centring: float = 1e-3  # σ; below it μ outruns the infeasibility of a nonlinear problem
    short: float = 0.1  # After a predictor this short, its second-order term is scaled down.
    long_enough: float = 0.7  # A step this long needs no further corrector.
    stretch: tuple[float, float] = (1.5, 0.1)  # Gondzio's corrector aims at 1.5λ + 0.1.
    band: float = 10.0  # It pulls each product s·a to within this factor of σμ.
    plain_centring: tuple[float, float] = (0.1, 0.5)  # the range of σ in the fallback
    predictor_slack: float = 10.0  # The predictor only steers σ, so it may be less accurate.


TUNING = _DirectionTuning()


class State(NamedTuple):
    point: Point
    s: Vector
    a: Vector
    products: Vector  # s·a
    mu: float  # their mean
    infeasibility: float  # ‖G − Eᵀa‖


class Direction(NamedTuple):
    dz: Vector
    ds: Vector  # Δs / s
    da: Vector  # Δa / a
    longest: float  # the step at which a slack or a multiplier reaches zero


class Limits:
    """The finite bounds, as one list. Presolve has removed those that coincide."""

    def __init__(self, kkt: KKT) -> None:
        self.size = kkt.size
        below, above = (kkt.lower > -np.inf).nonzero()[0], (kkt.upper < np.inf).nonzero()[0]
        self.index = np.concatenate([below, above])
        self.sign = np.array([1.0, -1.0]).repeat([below.size, above.size])
        self.value = np.concatenate([kkt.lower[below], kkt.upper[above]])
        self._orthant = below.size == kkt.size and not above.size  # E = I

    def gather(self, v: Vector) -> Vector:
        """|E|ᵀv."""
        if self._orthant:
            return v
        return np.bincount(self.index, v, self.size).astype(float, copy=False)

    def at(self, v: Vector) -> Vector:
        """|E|v."""
        return v if self._orthant else v[self.index]

    def state(self, point: Point, s: Vector, a: Vector) -> State:
        mu = float(s.dot(a)) / max(s.size, 1)
        pull = a if self._orthant else self.gather(self.sign * a)
        return State(point, s, a, s * a, mu, norm(point.G - pull))


class NewtonSystem:
    """The equations above at one state, factored. A residual of `enough` is accepted in each."""

    def __init__(
        self, limits: Limits, now: State, J: Jacobian, damping: float | Vector, enough: float
    ) -> None:
        self.limits, self.now, self.enough = limits, now, enough
        self._signed_s = limits.sign * now.s
        self._signed_a = limits.sign * now.a
        self.factors = J.factor(limits.gather(now.a / now.s) + damping)

    def towards(self, share: Vector | None, slack: float = 1.0) -> Direction:
        """The direction for the products t = share·s·a; None stands for 0."""
        limits, G = self.limits, self.now.point.G
        right = -G if share is None else limits.gather(share * self._signed_a) - G
        dz = self.factors.solve(right, slack * self.enough)
        ds = limits.at(dz) / self._signed_s
        da = (-1.0 if share is None else share - 1) - ds
        fall = -float(min(ds[ds.argmin()], da[da.argmin()])) if ds.size else 0.0
        return Direction(dz, ds, da, 1 / fall if fall > 0 else np.inf)

    def directions(self) -> Iterator[Direction]:
        """Mehrotra's direction, then a plain centring one for when that allows only a short step.

        With μₐ what the predictor (t = 0) would leave of μ, σ = (μₐ / μ)³ and t = σμ − Δsₐ·Δaₐ.
        """
        now = self.now
        if not now.s.size:
            yield self.towards(None)
            return
        predictor = self.towards(None, TUNING.predictor_slack)
        reach = min(1.0, predictor.longest)
        second_order = predictor.ds * predictor.da
        # Δs / s + Δa / a = −1, so a step λ leaves 1 − λ of each product, and λ² times that term.
        left = 1 - reach + reach**2 * float(now.products.dot(second_order)) / (now.mu * now.s.size)
        sigma = max(min(1.0, left) ** 3, TUNING.least_centring)
        if reach < TUNING.short:
            second_order *= reach
        centre = sigma * now.mu / now.products
        yield self._corrected(centre - second_order, centre)
        least, most = TUNING.plain_centring
        yield self.towards(min(max(sigma, least), most) * now.mu / now.products)

    def _corrected(self, share: Vector, centre: Vector) -> Direction:
        """Gondzio's corrector: aim at a longer step, and pull the products there into a band.

        All vectors are shares of the present products.
        """
        plain = self.towards(share)
        if plain.longest > TUNING.long_enough:
            return plain
        factor, more = TUNING.stretch
        step = min(1.0, factor * plain.longest + more)
        trial = (1 + step * plain.ds) * (1 + step * plain.da)
        low, high = centre / TUNING.band, centre * TUNING.band
        change = np.maximum(np.minimum(np.maximum(trial, low), high) - trial, -high)
        corrected = self.towards(share + change)
        return corrected if corrected.longest > plain.longest else plain
