"""Dense factorisations, by LAPACK."""

import numpy as np

from ...problems.vectors import Matrix, Vector
from .factors import Singular, blas, checked, lapack


class Cholesky:
    """Of a symmetric array, which it overwrites. It raises `Singular` unless that is definite."""

    def __init__(self, A: Matrix) -> None:
        self.factor, info = lapack.dpotrf(A.T, 1, 0, 1)  # lower, clean, overwrite
        if info:
            raise Singular

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        # Two triangular solves: dpotrs takes the matrix route, which is slower for one vector.
        half = blas.dtrsv(self.factor, b, 1, 0, 1, 0)  # incx, offx, lower, trans
        return checked(blas.dtrsv(self.factor, half, 1, 0, 1, 1))

    def solve_many(self, B: Matrix) -> Matrix:
        return lapack.dpotrs(self.factor, B, lower=1)[0]

    def sign(self) -> float:
        return 1.0


class DenseLU:
    """Overwrites A with the factors of Aᵀ, which is how LAPACK sees it without a copy."""

    def __init__(self, A: Matrix) -> None:
        self.lu, self.pivots, info = lapack.dgetrf(A.T, 1)  # overwrite
        if info:
            raise Singular

    def solve(self, b: Vector, enough: float = 0.0) -> Vector:
        return checked(lapack.dgetrs(self.lu, self.pivots, b, 1)[0])  # trans

    def solve_many(self, B: Matrix) -> Matrix:
        return lapack.dgetrs(self.lu, self.pivots, B, 1)[0]

    def sign(self) -> float:
        swaps = np.count_nonzero(self.pivots != np.arange(self.pivots.size))
        return (-1.0) ** (swaps + np.count_nonzero(self.lu.diagonal() < 0))
