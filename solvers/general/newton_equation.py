"""The Jacobian K of an inclusion's G, and Newton's equation for its natural map.

With P the Jacobian of the prox, the equation is (I − P + P(ΛK + σI))d = −r. It is solved by
factoring, or by GMRES, which needs only products with K; those can be differences of G.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ...problems.sets import Domain
from ...problems.sets.prox_jacobian import ProxJacobian, bordered, with_entries
from ...problems.vectors import Indices, Matrix, Vector, entries, in_form
from ..core.model import Undefined
from .natural_map import Evaluated, Inclusion

# At a solution F often sits on a kink, as in frictional contact. Differences across a kink mix its
# sides, and Newton's method stalls. So they are taken a little away from x, with far shorter steps.
# Both are powers of F's precision: 1e-7 and 1e-10 in doubles.
_AWAY, _SHORT_STEP = 0.44, 0.64
# No slope counts as less than this times ‖F‖/‖x₀‖. Otherwise the multipliers of rows would crawl,
# and a step from the plateau of a nonlinear F would have no end.
_FLAT = 0.3
_PASSES = 8  # of equilibration; each halves the logarithm of the imbalance
_FORCING = 0.03  # GMRES cuts the equation's residual by this factor
_INNER, _KEPT, _CYCLES = 20, 5, 15  # vectors of one GMRES cycle, those carried over, and cycles


@dataclass
class Approach:
    """How the equations of one run are solved. The run changes it when it meets trouble."""

    has_matrix: bool  # whether K is formed
    iterative: bool  # whether GMRES is used
    off_kinks: bool = False


class NewtonEquation:
    """K at one point. It raises `Undefined` if that is not finite."""

    def __init__(self, inclusion: Inclusion, point: Evaluated, approach: Approach) -> None:
        self.inclusion, self.model = inclusion, inclusion.model
        self.point, self.approach = point, approach
        self.x, self.y = point.x, point.z[point.x.size :]
        self.eps = self.model.problem.derivatives.differences.eps
        self.J = self.model.row_jac(self.x) if self.y.size else None
        self.A = self._top_left() if approach.has_matrix else None
        self.K = None if self.A is None else self._with_rows(self.A)

    def _top_left(self) -> Matrix:
        model, x, known = self.model, self.x, self.model.problem.derivatives
        if known.given is not None or not self.approach.off_kinks:
            return model.lagrangian_jac(x, self.y)[0]
        reach = np.maximum(np.abs(x), np.abs(x).mean() or 1.0)
        shift = self.eps**_AWAY * reach * np.random.default_rng(model.budget.njev).random(x.size)
        away = np.clip(x + shift, model.lb, model.ub)
        model.budget.njev += 1
        A = known.differences.forward(model.F, away, model.F(away), self.eps**_SHORT_STEP * reach)
        H = model.rows.hess(x, self.y, sparse=sp.issparse(A))
        if not np.isfinite(entries(A := A if H is None else A + H)).all():
            raise Undefined
        return A

    def _with_rows(self, A: Matrix) -> Matrix:
        if self.J is None:
            return A
        J = in_form(self.J, sparse=sp.issparse(A))
        if sp.issparse(A):
            return sp.block_array([[A, J.T], [-J, None]], format="csr")
        return np.block([[A, J.T], [-J, np.zeros((self.y.size, self.y.size))]])

    def __matmul__(self, d: Vector) -> Vector:
        self.model.check_time()
        if self.K is not None:
            return self.K @ d
        model, x, n = self.model, self.x, self.x.size
        if not (size := np.abs(d).max()):
            return d
        h = self.eps**0.5 * max(1.0, np.abs(x).max()) / size
        # What cannot go forward within the bounds goes backward, in a second evaluation.
        blocked = (x + h * d[:n] < model.lb) | (x + h * d[:n] > model.ub)
        ahead = self.inclusion.G(x + h * d[:n] * ~blocked, self.y + h * d[n:])
        behind = self.point.G
        if blocked.any():
            behind = self.inclusion.G(np.clip(x - h * d[:n] * blocked, model.lb, model.ub), self.y)
        if not np.isfinite(product := (ahead - behind) / h).all():
            raise Undefined
        return product

    def steps(self, reach: float) -> Vector:
        """Λ: for x, `reach` over the slope of F; for y, what makes its residual a distance in x."""
        n, model = self.x.size, self.model
        if self.A is None:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
            of_x = np.full(n, _mean_size((self @ np.append(signs, 0 * self.y))[:n]))
        else:
            of_x = _equilibrated(self.A, self.inclusion.domain)
        F = self.point.G[:n] if self.J is None else self.point.G[:n] - self.y @ self.J
        typical = _mean_size(F) / max(1.0, _mean_size(model.start()))
        if self.J is None and model.problem.M is not None:
            return reach / _positive(np.maximum(of_x, self.eps * typical) * (of_x > 0), typical)
        steps = reach / _positive(np.maximum(of_x, _FLAT * typical), 1.0)
        if self.J is None:
            return steps
        return np.append(steps, 1 / _positive((self.J**2) @ steps, 1.0))

    def direction(self, P: LinearOperator, steps: Vector, sigma: float, r: Vector) -> Vector:
        """The d of Newton's equation. Where a row of P is 0, d = −r, and the rest is solved for."""
        P = P if self.approach.iterative else with_entries(P)
        free, P = _nonzero_part(P)
        d = -r
        if not free.size:
            return d

        def coupled(d: Vector) -> Any:
            return P @ (steps * (self @ d) + (sigma - 1) * d)[free]

        def spread(part: Vector) -> Vector:
            whole = np.zeros(r.size)
            whole[free] = part
            return whole

        d[free] = 0
        b = -r[free] - coupled(d)
        if self.approach.iterative:
            operator: Any = LinearOperator
            matrix = operator(P.shape, lambda part: part + coupled(spread(part)), dtype=float)
            goal = _FORCING * float(min(np.linalg.norm(r), np.linalg.norm(b)))
            d[free], failed = gcrotmk(
                matrix, b, rtol=0, atol=goal, m=_INNER, k=_KEPT, maxiter=_CYCLES
            )
            self.approach.iterative = not failed or self.K is None
        else:
            d[free] = self._factored(with_entries(P), free, steps[free], sigma, b)
        return d

    def _factored(
        self, P: ProxJacobian, free: Indices, steps: Vector, sigma: float, b: Vector
    ) -> Vector:
        K: Matrix = self.K
        if isinstance(K, np.ndarray):
            B = steps[:, None] * K[np.ix_(free, free)]
            B[np.diag_indices(free.size)] += sigma - 1
            return self.model.linalg.factor(P.matmat(B), np.ones(free.size)).solve(b)
        B = sp.diags_array(steps) @ K[free][:, free] + (sigma - 1) * sp.eye_array(free.size)
        S, U, V = P.split()
        border = np.zeros(U.shape[1])
        matrix = bordered(S @ B + sp.eye_array(free.size), U, B.T @ V)
        factors = self.model.linalg.factor(matrix, np.zeros(matrix.shape[0]))
        return factors.solve(np.append(b, border))[: free.size]


def _nonzero_part(P: LinearOperator) -> tuple[Indices, LinearOperator]:
    """The rows of P that may be nonzero, and its principal block there."""
    if not isinstance(P, ProxJacobian):
        return np.arange(P.shape[0]), P
    used = P.diagonal != 0
    if P.U is None:
        return np.flatnonzero(used), ProxJacobian(P.diagonal[used])
    used[P.U.indices] = True
    free = np.flatnonzero(used)
    return free, ProxJacobian(P.diagonal[free], P.U[free], P.V[free])


def _mean_size(v: Vector) -> float:
    return float(np.linalg.norm(v)) / v.size**0.5


def _equilibrated(A: Matrix, domain: Domain) -> Vector:
    """The s for which Aᵢⱼ/√(sᵢsⱼ) has rows and columns of about length 1 (Ruiz); 0 if empty."""
    squares, slopes = A * A, np.ones(domain.n)
    for _ in range(_PASSES):
        weights = 1 / np.where(slopes > 0, slopes, np.inf)
        sums = np.maximum(squares @ weights, weights @ squares)
        slopes = np.sqrt(slopes * domain.pooled(sums))
    return slopes


def _positive(slopes: Vector, default: float) -> Vector:
    """Zeros give way to the median of the others, or else to the default."""
    known = slopes > 0
    return np.where(known, slopes, np.median(slopes[known]) if known.any() else default or 1.0)
