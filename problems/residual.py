"""The natural residual of the KKT system, which says how far a point is from a solution."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from .sets import Domain
from .sets.box import box_violations
from .vectors import Matrix, Vector, transposed_times


def finite_norm(v: Vector) -> float:
    """‖v‖∞, or infinity if an entry is not finite."""
    v = np.abs(v)
    size = float(v[v.argmax()])  # quicker than max, and it finds a NaN too
    return size if size < np.inf else np.inf  # NaN fails the comparison too


@dataclass(slots=True)
class Conditions:
    """All that the residual needs at one x, so that many multipliers can be tried there."""

    x: Vector
    domain: Domain
    F: Vector
    c: Vector
    cl: Vector
    cu: Vector
    J: Matrix

    @classmethod
    def undefined(cls, x: Vector, domain: Domain, m: int) -> Self:
        """For a point at which F or c has no value."""
        c = np.full(m, np.nan)
        return cls(x, domain, np.full(x.size, np.nan), c, c, c, sp.csr_array((m, x.size)))

    def violations(self, y: Vector) -> Vector:
        """x − prox(x − F − Jᵀy) for the variables, then c − clip(c + y, cl, cu) for the rows."""
        gradient = self.F + transposed_times(self.J, y) if y.size else self.F
        # 0·∞ is NaN, so an infinite F or y cannot hide behind an active bound.
        variables = self.domain.violations(self.x, gradient) + 0.0 * gradient
        if not y.size:
            return variables
        return np.concatenate([variables, box_violations(self.c, -y, self.cl, self.cu) + 0.0 * y])

    def residual(self, y: Vector) -> float:
        """The largest violation, or infinity if anything is not finite."""
        return finite_norm(self.violations(y))
