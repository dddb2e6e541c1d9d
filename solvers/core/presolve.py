"""Removes unknowns that need no solving: fixed ones, and those that an equation merely defines.

Pyomo writes each pair x ⟂ f(x) as x ⟂ w with a free w and the equation w − f(x) = 0. That doubles
the size, and lets w drift away from f(x), which stalls Newton-type methods. Here such a w is
recognised by its column of the Jacobian, which has just two constant entries: e in an equation k,
and c in a row j that has no other. Then, with G evaluated at w = 0,

    w = −Gₖ / e,    Gⱼ(x, w) = Gⱼ − (c / e) Gₖ

Every point is given back in the problem's own variables, and is graded there. No probe can prove
that the entries are constant, so that grade is what counts.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from ...problems.residual import finite_norm
from ...problems.vectors import Indices, Mask, Matrix, Vector, in_form, triplets
from ..linalg.factoriser import is_better_dense
from ..linalg.pattern import Assembler
from ..result import Iterate
from .jacobian import Jacobian
from .kkt import KKT, Point
from .model import Undefined

_NUDGE = 1e-3  # the relative move from x0 to a point without special values
_LINEAR = 1e-9  # the relative error in a predicted change of G that rounding can explain


class _Definitions(NamedTuple):
    """Each unknown w has the entry e in equation k, the entry c in row j, and no other."""

    w: Indices
    k: Indices
    j: Indices
    e: Vector
    c: Vector

    def only(self, chosen: Mask) -> "_Definitions":
        return _Definitions._make(part[chosen] for part in self)


_NONE = _Definitions._make([np.empty(0, dtype=np.intp)] * 3 + [np.empty(0), np.empty(0)])


class FalseDefinition(Exception):
    """The reduced form is solved but the problem is not, so some w is not linear after all."""

    def __init__(self, iterate: Iterate) -> None:
        super().__init__()
        self.iterate = iterate


def presolved(kkt: KKT, start: Point, definitions: bool = True) -> tuple[KKT, Point]:
    """A smaller form with the start in it; or those given, if there is nothing to remove."""
    defined = _candidates(kkt, start) if definitions else _NONE
    if defined.w.size and not kkt.affine:
        defined = _confirmed(kkt, start, defined)
    if not 0 < np.count_nonzero(kkt.lower == kkt.upper) + defined.w.size < kkt.size:
        return kkt, start
    reduced = Reduced(kkt, start.z, defined)
    if defined.w.size:
        reduced.pair_equations(kkt.jacobian(start))
    point = reduced.at(start.z[reduced.keep])
    return (kkt, start) if point is None else (reduced, point)


def _candidates(kkt: KKT, start: Point) -> _Definitions:
    """The definitions that the Jacobian at the start suggests."""
    if kkt.model.m:
        return _NONE
    free = (kkt.lower == -np.inf) & (kkt.upper == np.inf)
    if not 0 < np.count_nonzero(free) < kkt.size:
        return _NONE
    try:
        rows, columns, values = triplets(kkt.jacobian(start).K)
    except Undefined:
        return _NONE
    twice = (np.bincount(columns, minlength=kkt.size) == 2) & free
    chosen = np.flatnonzero(twice[columns])
    chosen = chosen[np.lexsort((free[rows[chosen]], columns[chosen]))]
    pair, equation = chosen[::2], chosen[1::2]  # a column's entry in a bounded row comes first
    found = _Definitions(columns[pair], rows[equation], rows[pair], values[equation], values[pair])
    good = free[found.k] & ~free[found.j] & (kkt.lower < kkt.upper)[found.j] & (found.e != 0)
    found = found.only(good & (np.bincount(rows, minlength=kkt.size)[found.j] == 1))
    return found.only(np.bincount(found.k, minlength=kkt.size)[found.k] == 1)


def _confirmed(kkt: KKT, start: Point, found: _Definitions) -> _Definitions:
    """Those whose entries are constant, by two long moves of every w.

    The moves start near x0, where no other variable is 0 and so hides a product.
    """
    w, k, j, e, c = found
    irregular = 1.5 + np.sin(np.arange(kkt.size))
    inward = np.where(kkt.upper - start.z >= start.z - kkt.lower, _NUDGE, -_NUDGE)
    base = kkt.at(start.z + inward * irregular * np.where(start.z, np.abs(start.z), 1))
    if base is None:
        return _NONE
    constant = np.ones(w.size, dtype=bool)
    for length in (1.0, -3.0):
        move, predicted = np.zeros((2, kkt.size))
        move[w] = length * irregular[w] * (1 + np.abs(base.z[w]) + np.abs(base.G[k] / e))
        predicted[k], predicted[j] = e * move[w], c * move[w]
        if (moved := kkt.at(base.z + move)) is None:
            return _NONE
        size = np.abs(predicted) + np.abs(base.G)
        wrong = np.abs(moved.G - base.G - predicted) > _LINEAR * size
        if (wrong & (predicted == 0)).any():  # Some w acts where the Jacobian had a zero.
            return _NONE
        constant &= ~wrong[k] & ~wrong[j]
    return found.only(constant)


class Reduced(KKT):
    """The form `full` in its unknowns `keep`."""

    def __init__(self, full: KKT, z: Vector, defined: _Definitions) -> None:
        super().__init__(full.model, full.sides)
        self.full, self._defined = full, defined
        w, k, j, e, c = defined
        kept = full.lower < full.upper
        kept[w] = False
        self.keep = np.flatnonzero(kept)
        self.lower, self.upper = full.lower[kept], full.upper[kept]
        self.size, self.n = self.keep.size, int(self.keep.searchsorted(full.n))
        self._base = z.copy()
        self._base[w] = 0
        # Any equation can go with any free unknown, so those that lose their partners pair up.
        partner = np.arange(full.size)
        partner[np.setdiff1d(k, w)] = np.setdiff1d(w, k)
        self._rows = partner[kept]
        # Row i of the full form is added to row _target[i], times _weight[i]; −1 drops it.
        self._place = np.where(kept, kept.cumsum() - 1, -1)
        self._target, self._weight = np.full(full.size, -1), np.ones(full.size)
        self._target[self._rows] = np.arange(self.size)
        self._target[k], self._weight[k] = self._place[j], -c / e
        self._assembler = Assembler(self.size)

    def pair_equations(self, J: Jacobian) -> None:
        """Give each free unknown an equation that it occurs in, so that damping has a meaning."""
        free = np.flatnonzero((self.lower == -np.inf) & (self.upper == np.inf))
        K = self._reduce(J)
        if K.diagonal()[free].all():
            return
        block = sp.csr_array(K[free][:, free] != 0)
        match = maximum_bipartite_matching(block, perm_type="row")
        match[match < 0] = np.setdiff1d(np.arange(free.size), match)
        self._rows[free] = self._rows[free[match]]
        self._target[self._rows] = np.arange(self.size)

    def lift(self, x: Vector, y: Vector) -> Vector:
        return self.full.lift(x, y)[self.keep]

    def evaluate(self, z: Vector) -> Point:
        whole = self._base.copy()
        whole[self.keep] = z
        point = self.full.evaluate(whole)
        G, x, (w, k, _, e, _) = point.G[self._rows], point.x, self._defined
        if w.size:
            G[self._target[k]] += self._weight[k] * point.G[k]
            x = x.copy()
            x[w] = -point.G[k] / e
        return Point(z, G, x, point.y)

    def iterate(self, point: Point, mu: float | None = None, step: float | None = None) -> Iterate:
        """The removed conditions hold, so F is evaluated again only to confirm an answer."""
        model = self.model
        if self._defined.w.size and not model.is_restated:
            own, keep = self.restore(point), self.keep
            error = np.clip(own.G, own.z - model.ub[keep], own.z - model.lb[keep])
            if (residual := finite_norm(error)) > model.tol:
                return Iterate(point.x, point.y, residual, mu, step)
            if (iterate := model.iterate(point.x, point.y, mu, step)).residual > model.tol:
                raise FalseDefinition(iterate)
            return iterate
        return model.iterate(point.x, point.y, mu, step)

    def assemble(self, x: Vector, y: Vector) -> Jacobian:
        J = self.full.assemble(x, y)
        symmetric = J.symmetric and not self._defined.w.size
        return Jacobian(self._reduce(J), self.n, symmetric, self.model.linalg)

    def _reduce(self, J: Jacobian) -> Matrix:
        k = self._defined.k
        if J.dense:
            K = J.K.take(self.keep, 1)
            K, defining = K.take(self._rows, 0), K.take(k, 0)
            K[self._target[k]] += self._weight[k, None] * defining
        else:
            rows, columns, values = triplets(J.K)
            targets, places = self._target[rows], self._place[columns]
            stay = (targets >= 0) & (places >= 0)
            K = self._assembler(targets[stay], places[stay], (values * self._weight[rows])[stay])
            K = in_form(K, sparse=not is_better_dense(K, self.size))
        return K
