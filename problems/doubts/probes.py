"""A look at F near a point that is being judged, without forming a Jacobian."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..residual import Conditions
from ..sets import Box
from ..vectors import Matrix, Vector, times, transposed_times

_MOST_FOR_JACOBIAN = 500  # variables, up to which one more call of `jac` costs next to nothing


class KnownJacobian(NamedTuple):
    """∇F + Σ yᵢ∇²cᵢ at an earlier point x. A solver that has it saves the verdict some work."""

    x: Vector
    matrix: Matrix


class Probes:
    """The gradient g = F + Jᵀy at a point, and how it changes nearby while y stays.

    No solver asked for these points, so whatever a function raises there only means "undefined".
    """

    def __init__(self, problem: Problem, at: Conditions, y: Vector) -> None:
        self.problem, self.at, self.x, self.y = problem, at, at.x, y
        self.gradient = at.F + transposed_times(at.J, y) if y.size else at.F

    @cached_property
    def bound(self) -> Vector:
        """The bound that −g points at."""
        return np.where(self.gradient > 0, self.problem.lb, self.problem.ub)

    @cached_property
    def gap(self) -> Vector:
        return np.abs(self.bound - self.x)

    @cached_property
    def unit(self) -> Vector:
        """What counts as large for a variable whose value says nothing, being nearly 0."""
        problem = self.problem
        start, most = np.abs(problem.x0), np.maximum(-problem.lb, problem.ub)
        guess = np.maximum(start, min(1.0, start.max()) or 1.0)
        return np.where(most > 0, np.minimum(guess, most), guess)

    def F(self, x: Vector) -> Vector:
        try:
            return self.problem.F(x)
        except Exception:
            return np.full(x.size, np.nan)

    def c(self, x: Vector) -> Vector:
        try:
            return self.problem.rows.values(x)
        except Exception:
            return np.full(self.y.size, np.nan)

    def pull(self, x: Vector) -> Vector:
        """Jᵀy at x."""
        if self.problem.rows.is_linear or not self.y[~self.problem.rows.linear].any():
            return self.gradient - self.at.F
        try:
            return transposed_times(self.problem.rows.jac(x), self.y)
        except Exception:
            return np.full(x.size, np.nan)

    def downhill_step(self, lengths: Vector) -> Vector:
        """A step of these lengths along −g, or the other way where a bound leaves no room."""
        x, problem = self.x, self.problem
        step = np.copysign(lengths, np.where(self.gradient, -self.gradient, x))
        end = x + step
        end = np.where((end < problem.lb) | (end > problem.ub), x - step, end)
        return self.inside(end) - x

    def inside(self, x: Vector) -> Vector:
        """x moved into the domain. The step is so short that a penalty such as L1 has no effect."""
        domain = self.problem.domain
        return domain.prox(x) if isinstance(domain, Box) else domain.prox(x, 1e-300)

    def F_after(self, step: Vector) -> Vector:
        """F(x + step). Some methods promise to call F only in X, so outside it `jac` stands in."""
        problem, end = self.problem, self.x + step
        if problem.M is not None:
            return self.at.F + times(problem.M, step)
        has_jacobian = problem.derivatives.given and problem.n <= _MOST_FOR_JACOBIAN
        if has_jacobian and not self.meets_rows(end):
            return self.at.F + self._jacobian @ step
        return self.F(np.minimum(np.maximum(end, problem.lb), problem.ub))

    def change(self, step: Vector) -> Vector:
        """The size of the change in each entry of g; NaN where that cannot be found."""
        if self.problem.M is None and not self.meets_rows(self.x + step):
            back = self.x - step  # the change is as large that way, which may stay in X
            if np.array_equal(back, self.inside(back)) and self.meets_rows(back):
                step = -step
        size = np.abs(self.F_after(step) - self.at.F)
        if not self.problem.rows.is_linear:
            size += np.abs(self.pull(self.x + step) - (self.gradient - self.at.F))
        return size

    def meets_rows(self, x: Vector) -> bool:
        if not self.y.size:
            return True
        c = self.c(x)
        return bool(((self.at.cl <= c) & (c <= self.at.cu)).all())

    @cached_property
    def _jacobian(self) -> Matrix:
        try:
            return self.problem.jac(self.x)
        except Exception:
            return np.full((self.x.size, self.x.size), np.nan)
