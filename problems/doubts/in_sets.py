"""The equilibrated residual of the variables that lie in a set other than a box.

It is ‖x − prox(x − τg, τ)‖ as a share of the size of x, with a τ that turns the size T of g's terms
into the size of x. Variables that a prox ties together must share one τ, and so their units.
"""

import numpy as np

from ..derivatives.differences import EPS
from ..sets import L1, Box
from ..sets.product import leaves
from ..vectors import Vector
from .probes import Probes

_SMALLEST_SIZE = 1e-12  # stands for ‖x‖ at x = 0
_SMALL = 0.1  # of the other parts' size; a part that is larger hides little by borrowing theirs
_IN_DOUBT = 1e-3  # the share from which a point is doubted at the usual tol


class SetParts:
    """The parts of a domain. `held` marks the variables of those that are no box."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.domain = probes, probes.at.domain
        parts = list(leaves(self.domain))
        self._part = np.repeat(np.arange(len(parts)), [part.n for part in parts])
        self.held = np.array([not isinstance(part, Box) for part in parts])[self._part]
        self._is_alone = np.array([isinstance(part, L1) for part in parts])[self._part]

    def ratios(self, T: Vector, size: Vector) -> Vector:
        """One share for each variable, given the sizes of g's terms and of x.

        A part that is small beside the others is a blurred 0 only if the conditions hardly change
        as it goes to 0. Otherwise it is in small units, and is measured by its own size.
        """
        probes, extent = self.probes, self._extents(size)
        ratios, own = self._moves(T, extent), self._norms(probes.x)
        is_small = self.held & (own > 0) & (own < _SMALL * extent)
        if not is_small.any() or ratios[self.held].max() > _IN_DOUBT:
            return ratios
        by_own_size = self._moves(T, np.where(is_small, own, extent))
        if not (is_off := is_small & (self._norms(by_own_size) > _IN_DOUBT)).any():
            return ratios
        change = np.nan_to_num(probes.change(probes.inside(probes.x * ~is_off) - probes.x))
        return np.maximum(ratios, is_off * np.minimum(by_own_size, (change / T).max()))

    def _moves(self, T: Vector, extent: Vector) -> Vector:
        x, gradient, domain = self.probes.x, self.probes.gradient, self.domain
        step, least = self._step(T, extent), EPS**2 * T.max()
        v = x - step * gradient
        moved = domain.prox(v, domain.pooled(step))
        # Inside its set nothing ties a variable to the others, so it has a τ of its own.
        is_inside = self.held & (self._norms(moved - v) == 0)
        if is_inside.any():
            alone = self.probes.inside(x - is_inside * extent * gradient / np.maximum(T, least))
            moved = np.where(is_inside, alone, moved)
        return np.abs(x - moved) / extent

    def steps(self, T: Vector, size: Vector) -> tuple[Vector, Vector]:
        """For each variable its τ, and the size of x that it is measured by."""
        extent = self._extents(size)
        return self._step(T, extent), extent

    def _step(self, T: Vector, extent: Vector) -> Vector:
        return extent / np.maximum(np.where(self._is_alone, T, self._norms(T)), EPS**2 * T.max())

    def _extents(self, size: Vector) -> Vector:
        """The size of x in each part. Where that may be a blurred 0, the other parts set it."""
        domain, own = self.domain, self._norms(self.probes.x)
        common = float(np.linalg.norm(size[self.held])) or _SMALLEST_SIZE
        width = domain.pooled(domain.ub - domain.lb)
        least = self._norms(self.probes.inside(0 * size))
        extent = np.where(least == 0, np.minimum(common, width), np.maximum(own, least))
        return np.where(extent > 0, extent, common)

    def _norms(self, v: Vector) -> Vector:
        """For each variable, the 2-norm of v over its part."""
        largest = np.abs(v).max() or 1.0
        return largest * np.sqrt(np.bincount(self._part, (v / largest) ** 2))[self._part]
