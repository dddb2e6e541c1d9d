"""Factors of one principal block of a dense matrix, reused for a block that differs a little.

Let B be the block that was factored, A the unknowns that have joined it, and R those that have
left. With E_R the columns of I that belong to R, the new block's solution satisfies

    [ K_BB   K_BA   E_R ] [ x_B ]   [ b_B ]
    [ K_AB   K_AA    0  ] [ x_A ] = [ b_A ]
    [ E_Rᵀ    0      0  ] [  λ  ]   [  0  ]

and only the small Schur complement of K_BB needs new factors.
"""

import numpy as np

from ...problems.vectors import Mask, Matrix, Vector
from .dense import Cholesky, DenseLU

_LEAST_ORDER = 150  # Below it, new factors cost less than the bookkeeping.
# The order of the block for each change, from which an update is the cheaper. A change costs 2n²
# operations, against n³/3 for Cholesky and twice that for LU.
_ORDER_A_CHANGE = {Cholesky: 8, DenseLU: 5}


class Block:
    """Factors of K + diag(diagonal) in the `free` unknowns, for vectors of K's full length."""

    def __init__(
        self, factors: Cholesky | DenseLU, K: Matrix, diagonal: Vector, free: Mask
    ) -> None:
        self.factors, self.K, self.diagonal, self.free = factors, K, diagonal, free
        self.keep = free.nonzero()[0]

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        x = np.zeros(b.size)
        x[self.keep] = self.factors.solve(b[self.keep])
        return x

    def sign(self) -> float:
        return self.factors.sign()

    def is_near(self, free: Mask) -> bool:
        """Whether updating to these unknowns costs less than factoring again."""
        if (order := self.keep.size) < _LEAST_ORDER:
            return False
        changes = int(np.count_nonzero(free != self.free))
        return 0 < changes * _ORDER_A_CHANGE[type(self.factors)] <= order


class Bordered:
    """Solves for the `free` unknowns with the factors of `base`. It is as accurate as those are."""

    def __init__(self, base: Block, free: Mask) -> None:
        self.base, self.free, K, B = base, free, base.K, base.keep
        self.A, self.R = (free & ~base.free).nonzero()[0], (~free[B]).nonzero()[0]
        added, size = self.A.size, self.A.size + self.R.size
        rows = K.take(self.A, 0)
        self.K_AB = rows.take(B, 1)
        border = np.zeros((size, B.size))  # transposed, since LAPACK wants columns
        border[:added] = K[B, self.A[:, None]]
        border[np.arange(added, size), self.R] = 1
        self.W = base.factors.solve_many(border.T)
        schur = -np.concatenate([self.K_AB @ self.W, self.W[self.R]])
        schur[:added, :added] += rows.take(self.A, 1) + np.diag(base.diagonal[self.A])
        self.schur = DenseLU(np.ascontiguousarray(schur))

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        B = self.base.keep
        inner = b[B]
        inner[self.R] = 0  # λ would absorb it, but only to rounding
        inner = self.base.factors.solve(inner)
        outer = self.schur.solve(np.concatenate([b[self.A] - self.K_AB.dot(inner), -inner[self.R]]))
        x = np.zeros(b.size)
        x[B], x[self.A] = inner - self.W.dot(outer), outer[: self.A.size]
        x *= self.free
        return x
