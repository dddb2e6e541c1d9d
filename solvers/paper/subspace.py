"""The directions left once fixed variables and linear equalities are eliminated.

The result is what an orthonormal basis of those directions would give. No basis is formed, since it
would be dense: vectors are projected, and the Newton matrix is bordered by the equalities.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...problems.vectors import Matrix, Vector, in_form
from ..core.model import Model
from ..linalg.factoriser import Factoriser
from ..linalg.factors import Factors

_DAMPING = 1e-13  # keeps the bordered matrix regular when equalities repeat each other
_MOST_DENSE = 200  # order of the projector, up to which sparse bookkeeping costs more than it saves


class Subspace:
    def __init__(self, model: Model, x: Vector) -> None:
        self.model = model
        self.equalities = (model.rows.lower == model.rows.upper).nonzero()[0]
        movable = model.lb < model.ub
        self.size = int(np.count_nonzero(movable))
        self.whole = self.size == model.n and not self.equalities.size
        self.movable: Any = slice(None) if self.size == model.n else np.flatnonzero(movable)
        if self.equalities.size and self.size:
            E: Matrix = sp.csr_array(model.row_jac(x))[self.equalities][:, self.movable]
            lengths = np.sqrt(E.multiply(E).sum(axis=1))
            self._lengths = np.where(lengths > 0, lengths, 1.0)
            small = self.size + self.equalities.size <= _MOST_DENSE
            self._E = in_form(sp.diags_array(1 / self._lengths) @ E, sparse=not small)
            zero = in_form(sp.csr_array((self.size, self.size)), sparse=not small)
            self._projector = self._bordered(Factoriser(), zero, np.ones(self.size), 1, True, None)

    def split(self, v: Vector) -> tuple[Vector, Vector]:
        """v as a part in the subspace, and the multipliers ν with which Eᵀν cancels the rest."""
        part, nu = np.zeros_like(v), np.zeros(self.equalities.size)
        rest = v[self.movable]
        if nu.size and self.size and np.isfinite(rest @ rest):
            for _ in range(2):  # the second pass removes the damping's bias
                solution = self._projector.solve(np.concatenate([rest, np.zeros(nu.size)]))
                rest, nu = solution[: self.size], nu - solution[self.size :]
            nu = nu / self._lengths
        part[self.movable] = rest
        return part, nu

    def factor(
        self, A: Matrix, diagonal: Vector, scale: float, symmetric: bool, B: Matrix | None
    ) -> Factors:
        """Factor scale·(A + BᵀB) + diag(diagonal) on the subspace."""
        if not self.size:
            return _Restricted(None, self, 0)
        if B is not None and isinstance(A, np.ndarray):
            A, B = A + in_form(B.T @ B, sparse=False), None
        linalg = self.model.linalg
        if self.whole and B is None:
            return linalg.factor(A, diagonal, scale=scale, symmetric=symmetric)
        keep = self.movable
        B = None if B is None else sp.csr_array(B)[:, keep]
        factors = self._bordered(linalg, A[keep][:, keep], diagonal[keep], scale, symmetric, B)
        border = self.equalities.size + (0 if B is None else B.shape[0])
        return _Restricted(factors, self, border)

    def _bordered(
        self,
        linalg: Factoriser,
        A: Matrix,
        diagonal: Vector,
        scale: float,
        symmetric: bool,
        B: Matrix | None,
    ) -> Factors:
        """A sparse matrix keeps B as a border too, since one long row of B would fill BᵀB."""
        dense = isinstance(A, np.ndarray)
        borders, diagonals = [], [diagonal]
        if B is not None:
            borders.append(np.sqrt(scale) * B)
            diagonals.append(-np.ones(B.shape[0]))
        if self.equalities.size:
            borders.append(in_form(self._E, sparse=not dense))
            diagonals.append(np.full(self.equalities.size, -_DAMPING / max(1.0, diagonal.min())))
        if not borders:
            return linalg.factor(A, diagonal, scale=scale, symmetric=symmetric)
        if dense:
            E = borders[0]
            K = np.block([[scale * A, E.T], [E, np.zeros((len(E), len(E)))]])
        else:
            C = sp.vstack(borders)
            K = sp.block_array([[scale * A, C.T], [C, None]], format="csr")
        return linalg.factor(K, np.concatenate(diagonals), symmetric=symmetric and not dense)


class _Restricted:
    """Bordered factors, seen as an inverse on the subspace; None if every variable is fixed."""

    def __init__(self, factors: Factors | None, subspace: Subspace, border: int) -> None:
        self.factors, self.subspace, self.border = factors, subspace, border

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        space, x = self.subspace, np.zeros_like(b)
        padded = np.concatenate([b[space.movable], np.zeros(self.border)])
        if self.factors is not None:
            x[space.movable] = self.factors.solve(padded, enough)[: space.size]
        return x

    def sign(self) -> float:
        return self.factors.sign() * (-1.0) ** self.border if self.factors else 1.0
