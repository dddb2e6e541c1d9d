"""The one way in to every factorisation."""

import numpy as np
import scipy.sparse as sp

from ...problems.vectors import Indices, Mask, Matrix, Vector, row_indices
from .allowance import Allowance
from .bordering import Block
from .dense import Cholesky, DenseLU
from .factors import Factors, Singular, blas
from .pattern import Sparsity
from .sparse import SparseSystem

_SMALL = 100  # Up to this order, sparse bookkeeping costs more than a dense factorisation.
_FULL = 0.25  # From this share of its places, a matrix is treated as dense.
_CACHED = 16_000  # numbers that stay in the processor's cache
_CHEAP = 1000  # Up to this order, a dense factorisation needs no look at the clock.


def is_better_dense(A: Matrix, order: int) -> bool:
    """Whether a sparse array is about as large as a dense one, or part of a tiny system."""
    return order <= _SMALL or A.nnz >= _FULL * A.shape[0] * A.shape[1]


class Factoriser:
    """Factors matrices for one solve, counts them, and reuses its workspace and its analyses.

    The reuse means that a new factorisation makes the one before it invalid, and that a matrix
    must not be changed in place once it has been factored.
    """

    def __init__(self, allowance: Allowance | None = None) -> None:
        self.count = 0
        self.allowance = allowance or Allowance()
        self._work = np.empty(0)
        self._systems: dict[int, SparseSystem] = {}

    def factor(
        self,
        A: Matrix,
        diagonal: Vector,
        *,
        scale: float = 1.0,
        symmetric: bool = False,
        signs: Vector | None = None,
        free: Mask | None = None,
    ) -> Factors:
        """Factor scale·A + diag(diagonal).

        `signs` says that diag(signs)·A is symmetric. With `free`, which goes with a scale of 1,
        only those rows and columns are solved for, and the other entries of a solution are 0.
        """
        self.count += 1
        if not isinstance(A, np.ndarray):
            A = A if scale == 1 and A.format == "csr" else sp.csr_array(scale * A)
            signs = np.ones(diagonal.size) if symmetric else signs
            return self._system(A, signs).factor(diagonal, free)
        if free is None:
            return self._dense(A, scale, None, diagonal, symmetric)
        keep = free.nonzero()[0]
        factors = self._dense(A, 1.0, keep, diagonal[keep], symmetric)
        return Block(factors, A, diagonal, free)

    def operations(self, A: Matrix) -> float:
        """The operations that factoring this sparse matrix would take."""
        return self._system(A, None).operations

    def _dense(
        self, A: Matrix, scale: float, keep: Indices | None, diagonal: Vector, symmetric: bool
    ) -> Cholesky | DenseLU:
        if (n := diagonal.size) > _CHEAP:
            self.allowance.require(n**3, 8 * n**2 - self._work.nbytes)
        if self._work.size < n * n:
            self._work = np.empty(n * n)
        if symmetric:
            try:
                return Cholesky(self._filled(A, scale, keep, diagonal))
            except Singular:
                pass
        return DenseLU(self._filled(A, scale, keep, diagonal))

    def _filled(self, A: Matrix, scale: float, keep: Indices | None, diagonal: Vector) -> Matrix:
        """The matrix, in the workspace. Fresh memory would cost as much again."""
        n = diagonal.size
        flat = self._work[: n * n]
        work = flat.reshape(n, n)
        if keep is None:
            np.multiply(A, scale, work)
        elif n <= (rows := max(1, _CACHED // len(A))):
            A.take(keep, 0).take(keep, 1, work, "clip")  # "raise" would buffer it
        else:
            for first in range(0, n, rows):
                part = slice(first, first + rows)
                A.take(keep[part], 0).take(keep, 1, work[part], "clip")
        blas.daxpy(diagonal, flat, n, 1.0, 0, 1, 0, n + 1)  # a stride of n + 1 is the diagonal
        return work

    def _system(self, A: Matrix, signs: Vector | None) -> SparseSystem:
        """The system that holds A. If A has new entries, the pattern grows to hold both."""
        self.allowance.check_time()
        n = A.shape[0]
        system = self._systems.get(n)
        if system is None or not system.load(A, signs):
            rows, columns = row_indices(A), A.indices
            if system is not None:
                rows = np.concatenate([rows, system.pattern.rows])
                columns = np.concatenate([columns, system.pattern.columns])
            pattern = Sparsity(n, rows, columns)
            self.allowance.check_time()
            system = SparseSystem(pattern, self.allowance, self._count_one)
            self.allowance.check_time()
            self._systems[n] = system
            system.load(A, signs)
        return system

    def _count_one(self) -> None:
        self.count += 1
