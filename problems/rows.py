"""The constraint rows cl ≤ c(x) ≤ cu, stacked from SciPy's constraint objects."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from .checks import finite, function_value, is_plain, limits, matrix, vector
from .derivatives.differences import Differences
from .labels import Labels, aligned, aligned_matrix, as_names, first_labels, labels_of
from .undefined import or_nan
from .vectors import Mask, Matrix, Vector, frozen, in_form, times

Constraint = LinearConstraint | NonlinearConstraint

_SMALL = 200  # up to this many variables, a difference Hessian is taken in full
_SHORT_ROW = 50  # entries; the square of a longer row would fill the Hessian
_SHIFTS = (0, 1e-2, -1e-2, 1, -1, 1e2, -1e2)  # from x0, to find a point where a row has a value


class _Linear:
    labels: Labels | None = None  # SciPy keeps none for a LinearConstraint

    def __init__(self, constraint: Any, name: str, n: int) -> None:
        self.A = frozen(finite(matrix(constraint.A, f"{name}.A"), f"{name}.A"))
        self.size, columns = self.A.shape
        if columns != n:
            raise ValueError(f"{name}.A has {columns} columns, but x0 has {n} entries.")

    def values(self, x: Vector) -> Vector:
        return times(self.A, x)

    def jac(self, x: Vector) -> Matrix:
        return self.A


class _Nonlinear:
    def __init__(
        self, constraint: Any, name: str, x0: Vector, lb: Vector, ub: Vector, columns: Labels | None
    ) -> None:
        self.name, self.lb, self.ub, self.columns = name, lb, ub, columns
        self.labels = first_labels(labels_of(constraint.lb), labels_of(constraint.ub))
        self.fun = constraint.fun
        self._last: Any = (None, None, None)  # x, J and its steps: `hess` mostly follows `jac`
        self.exact_jac = constraint.jac if callable(constraint.jac) else None
        self.exact_hess = constraint.hess if callable(constraint.hess) else None
        declared = max(np.size(constraint.lb), np.size(constraint.ub))
        # Scalar limits hold for however many rows the function returns.
        self.size = self._count_rows(x0) if declared == 1 else declared
        pattern = constraint.finite_diff_jac_sparsity
        if pattern is not None:
            pattern = matrix(pattern, f"{name}.finite_diff_jac_sparsity", (self.size, x0.size))
        self.differences = Differences(lb, ub, pattern)
        if self.exact_jac is None:
            self.differences.require_affordable(name, "Give it jac, or finite_diff_jac_sparsity.")

    def _count_rows(self, x0: Vector) -> int:
        for shift in _SHIFTS:
            x = np.clip(x0, self.lb, self.ub) + shift * np.minimum(1, (self.ub - self.lb) / 4)
            with np.errstate(all="ignore"):
                value = or_nan(self.fun, np.clip(x, self.lb, self.ub), 0)
            if size := vector(value, f"{self.name}.fun(x)", computed=True).size:
                return size
        return 1

    def values(self, x: Vector) -> Vector:
        value = self.fun(x.copy())
        if is_plain(value, self.size):
            return value.copy()
        if isinstance(value, float) and self.size == 1:
            return np.array([value])
        name = f"{self.name}.fun(x)"
        self.differences.notice(value)
        return function_value(aligned(value, self.labels, name, strict=False), name, self.size)

    def jac(self, x: Vector) -> Matrix:
        if self.exact_jac is None:
            # This Jacobian enters the residual, so its error limits the verdict's accuracy.
            J, h = self.differences.accurate(self.values, x, self.values(x))
            self._last = (x.copy(), J, h)
            return J
        name = f"{self.name}.jac(x)"
        J = aligned_matrix(self.exact_jac(x.copy()), self.labels, self.columns, name)
        return matrix(J, name, (self.size, x.size), computed=True)

    def hess(self, x: Vector, y: Vector, sparse: bool) -> Matrix:
        if self.exact_hess is not None:
            H: Any = self.exact_hess(x.copy(), y.copy())
            if not isinstance(H, LinearOperator):
                name = f"{self.name}.hess(x, v)"
                H = aligned_matrix(H, self.columns, self.columns, name)
                return matrix(H, name, (x.size, x.size), computed=True)
        if self.exact_jac is None:
            if not np.array_equal(x, self._last[0]):
                self.jac(x)
            _, J, h = self._last
            h = self.differences.bending_steps(self.values, x, self.values(x), h)
        else:
            J, h = self.jac(x), None
        pattern = None
        if sparse and x.size > _SMALL:
            # A long row or column would fill the matrix, or need a colour for each variable.
            # Taking it as separable can only slow convergence.
            support = sp.csr_array(J != 0, dtype=float)
            short = support[np.diff(support.indptr) <= _SHORT_ROW]
            short = short @ sp.diags_array(1.0 * (short.sum(axis=0) <= _SHORT_ROW))
            pattern = short.T @ short + sp.eye_array(x.size)

        def gradient(point: Vector) -> Vector:
            if h is None:
                return y @ self.jac(point)
            return y @ self.differences.forward(self.values, point, self.values(point), h)

        H = Differences(self.lb, self.ub, pattern).forward(gradient, x, gradient(x), h)
        return (H + H.T) / 2


def _joined(parts: list[Vector]) -> Vector:
    return frozen(np.concatenate(parts) if parts else np.empty(0))


class Rows:
    """All rows of a problem, in the order given: `m`, `lower`, `upper` and the mask `linear`."""

    def __init__(
        self,
        constraints: Constraint | Iterable[Constraint] | None,
        x0: Vector,
        lb: Vector,
        ub: Vector,
        columns: Labels | None = None,
    ) -> None:
        given: Any = () if constraints is None else constraints
        if isinstance(given, dict | str) or not isinstance(given, Iterable):
            given = (given,)
        self.constraints: tuple[Constraint, ...] = tuple(given)
        self.n = x0.size
        self.blocks: list[_Linear | _Nonlinear] = []
        lower, upper = [], []
        for k, constraint in enumerate(self.constraints):
            name = f"constraints[{k}]"
            if isinstance(constraint, LinearConstraint):
                block = _Linear(constraint, name, self.n)
            elif isinstance(constraint, NonlinearConstraint):
                block = _Nonlinear(constraint, name, x0, lb, ub, columns)
            else:
                raise TypeError(
                    f"{name} must be SciPy's LinearConstraint or NonlinearConstraint, "
                    f"not {type(constraint).__name__}."
                )
            names = (f"{name}.lb", f"{name}.ub")
            low = aligned(constraint.lb, block.labels, names[0])
            high = aligned(constraint.ub, block.labels, names[1])
            sides = limits(low, high, block.size, names)
            self.blocks.append(block)
            lower.append(sides[0])
            upper.append(sides[1])
        self.lower, self.upper = _joined(lower), _joined(upper)
        self.m = self.lower.size
        self.keep_feasible = any(np.count_nonzero(each.keep_feasible) for each in self.constraints)
        self.is_linear = all(isinstance(block, _Linear) or not block.size for block in self.blocks)
        self._A = frozen(self._stack(x0)) if self.is_linear else None

    @cached_property
    def linear(self) -> Mask:
        kinds = np.array([isinstance(block, _Linear) for block in self.blocks], dtype=bool)
        return frozen(kinds.repeat([block.size for block in self.blocks] or 0))

    @property
    def is_differenced(self) -> bool:
        """Whether some row came without its Jacobian."""
        return any(isinstance(b, _Nonlinear) and b.exact_jac is None for b in self.blocks)

    def linear_parts(self) -> list[Matrix]:
        """The matrices of the linear constraints, in order."""
        return [block.A for block in self.blocks if isinstance(block, _Linear)]

    def names(self) -> Labels | None:
        """The labels that came with the rows' limits, or None if there were none."""
        if not any(as_names(block.labels) for block in self.blocks):
            return None
        names: list[str] = []
        for block in self.blocks:
            numbers = range(len(names), len(names) + block.size)
            own = as_names(block.labels) or ()
            names += own if len(own) == block.size else [f"constraint row {i}" for i in numbers]
        return tuple(names)

    def with_limits(self, lower: Vector, upper: Vector) -> "Rows":
        """The same functions between other limits."""
        other = copy.copy(self)
        other.lower, other.upper = lower, upper
        return other

    def values(self, x: Vector) -> Vector:
        """c(x)."""
        if self._A is not None:
            return times(self._A, x)
        parts = [block.values(x) for block in self.blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def jac(self, x: Vector) -> Matrix:
        """The m × n Jacobian of c, sparse if that of any constraint is."""
        return self._stack(x) if self._A is None else self._A

    def limits_ahead(self, J: Matrix, direction: Vector, parallel: float) -> Mask:
        """The rows whose tangents J near a finite limit in this direction, however far off it is.

        A row whose slope is below the share `parallel` of its terms runs along the direction.
        """
        slope = J @ direction
        runs_along = np.abs(slope) <= parallel * (abs(J) @ np.abs(direction))
        return ~runs_along & np.isfinite(np.where(slope > 0, self.upper, self.lower))

    def hess(self, x: Vector, y: Vector, *, sparse: bool = False) -> Matrix | None:
        """Σ yᵢ∇²cᵢ(x) in the form asked for, or None where no curved row has a multiplier."""
        total, start = None, 0
        for block in self.blocks:
            weights = y[start : start + block.size]
            start += block.size
            if isinstance(block, _Nonlinear) and np.count_nonzero(weights):
                H = in_form(block.hess(x, weights, sparse), sparse=sparse)
                total = H if total is None else total + H
        return total

    def _stack(self, x: Vector) -> Matrix:
        parts = [block.jac(x) for block in self.blocks]
        if len(parts) <= 1:
            return parts[0] if parts else np.empty((0, self.n))
        if all(isinstance(part, np.ndarray) for part in parts):
            return np.concatenate(parts)
        return sp.vstack([sp.csr_array(part) for part in parts], format="csr")
