"""Krylov methods for large sparse systems: without factors, or with those of a nearby matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, gcrotmk

from ...problems.vectors import Mask, Matrix, Vector, row_indices, with_values
from .factors import Factors, checked, norm

_GMRES_STEPS = 12  # a solve costs a twentieth of a large factorisation
_PADDING = 2  # Stored by diagonals a product is three times quicker, so some zeros may be stored.


class Krylov:
    """For diag(scale)·A·diag(scale). `products` counts the products with it.

    The scale should give a unit diagonal, which is Jacobi's preconditioner. The matrix is held in
    single precision. That halves the memory that each product reads, and costs nothing: the caller
    wants a few digits at a time, and computes its residuals in double precision.
    """

    def __init__(self, A: Matrix, scale: Vector, symmetric: bool, tick: Callable[[], None]) -> None:
        self.scale, self.symmetric, self.products, self._tick = scale, symmetric, 0, tick
        n, rows = A.shape[0], row_indices(A)
        values = (A.data * scale[rows] * scale[A.indices]).astype(np.float32)
        offset = A.indices - rows + n
        is_used = np.bincount(offset, minlength=2 * n) > 0
        if np.count_nonzero(is_used) * n <= _PADDING * A.nnz:
            diagonals = np.zeros((np.count_nonzero(is_used), n), dtype=np.float32)
            diagonals[(is_used.cumsum() - 1)[offset], A.indices] = values
            self._matrix: Matrix = sp.dia_array(
                (diagonals, is_used.nonzero()[0] - n), shape=A.shape
            )
        else:
            self._matrix = with_values(A, values)
        self.row_sums = np.bincount(rows, np.abs(values), n)

    def __matmul__(self, v: Matrix) -> Matrix:
        self._tick()
        self.products += 1
        return self._matrix @ v

    def solve(self, b: Vector, free: Mask, reduction: float, most: int) -> tuple[Vector, bool]:
        """Solve Ax = b in the `free` unknowns, by CG or BiCGSTAB, in at most `most` products.

        It says too whether the residual fell to `reduction` of its size.
        """
        right = b * self.scale * free
        if not (size := norm(right)):
            return right, True
        mask = free.astype(np.float32)

        def product(v: Matrix) -> Matrix:
            result = self @ v
            result *= mask
            return result

        operator: Any = LinearOperator(self._matrix.shape, product, dtype=np.float32)  # pyright: ignore
        method, steps = (cg, most) if self.symmetric else (bicgstab, most // 2)
        right = (right / size).astype(np.float32)
        x, failure = method(operator, right, rtol=reduction, maxiter=max(steps, 1))
        return x * (size * self.scale), not failure


class Preconditioned:
    """Solves with A by a few steps of GMRES, with the factors of a nearby matrix."""

    def __init__(self, A: Matrix, nearby: Factors) -> None:
        self.A, self.nearby = A, nearby

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        inverse: Any = LinearOperator(self.A.shape, self.nearby.solve, dtype=float)  # pyright: ignore
        settings: Any = {"rtol": 0.0, "atol": enough, "maxiter": 1, "m": _GMRES_STEPS, "k": 0}
        return checked(gcrotmk(self.A, b, M=inverse, **settings)[0])

    def sign(self) -> float:
        return self.nearby.sign()
