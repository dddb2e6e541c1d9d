"""The second-order condition: at a minimiser the Lagrangian curves upward along the active set.

A direction in which it curves downward is reported only once the objective's values confirm it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..multipliers import best_multipliers
from ..problem import Problem
from ..residual import finite_norm
from ..vectors import Mask, Matrix, Vector, absolute, in_form, irregular, times
from . import falls
from .probes import KnownJacobian, Probes

lapack: Any = scipy.linalg.lapack


@dataclass(frozen=True)
class CurvatureTuning:
    nearby: float = 0.1  # the solver's last Jacobian serves if it is from within this share of x
    most_differenced: int = 50  # variables, for a Hessian that takes one evaluation of F for each
    most_for_jac: int = 500  # variables, for one that takes a call of `jac`
    most_whole: int = 60  # variables, up to which Cholesky is quicker than picking the free ones
    most_factored: int = 150  # free variables; beyond this a few products cost less than Cholesky
    lanczos_steps: int = 8  # they find strong negative curvature, at a few percent of a solve
    most_projected: int = 500  # free variables, for the dense basis of the active rows' null space
    flat: float = 1e-7  # curvature below this share of the largest is rounding or differencing
    held: float = 1e-6  # a multiplier below this share of tol holds nothing
    closed: float = 1e-5  # an eigenvalue of a prox's Jacobian below this is a differenced 0
    as_steep: float = 0.5  # of the lowest eigenvalue
    most_releases: int = 20  # rounds of fixing the bounds that a direction crosses
    most_passes: int = 10  # of scaling; each halves the number of decades by which a row is off
    even: float = 0.1  # the least size of a row that needs no further pass


TUNING = CurvatureTuning()


def downhill_direction(probes: Probes, tol: float, known: KnownJacobian | None) -> Vector | None:
    """A feasible direction of negative curvature; None if there is none, or it is dear to find."""
    problem = probes.problem
    if (H := _hessian(probes, known)) is None:
        return None
    if problem.n <= TUNING.most_whole and _is_definite(in_form(H, sparse=False)):
        return None
    # Other sets hold their variables through rows, so g alone does not tell.
    on_box = problem.as_rows()
    if on_box is None:
        return _on_curved_domain(probes, H, tol)
    free = problem.lb < problem.ub
    if on_box is problem:
        faint = TUNING.held * tol
        if problem.n <= TUNING.most_whole:  # a force in the last digits of its terms holds nothing
            faint = faint + TUNING.flat * times(absolute(H), np.abs(probes.x))
        free &= np.abs(probes.gradient) <= probes.gap + faint
        if probes.y.size and np.count_nonzero(free) > TUNING.most_projected:
            return None
    if not np.count_nonzero(free) or (rough := _rough_direction(H, free)) is None:
        return None
    if on_box is not problem:
        probes = _with_domain_as_rows(probes, on_box)
        free &= np.abs(probes.gradient) <= probes.gap + tol
    if np.count_nonzero(free) <= TUNING.most_projected:
        return _in_critical_cone(probes, H, free, tol)
    return None if probes.y.size else falls.confirmed(probes, H, rough * (probes.gap > tol))


def _hessian(probes: Probes, known: KnownJacobian | None) -> Matrix | None:
    problem = probes.problem
    if problem.M is not None and problem.rows.is_linear:
        return problem.M
    if known is not None and known.x.size == problem.n:
        moved = finite_norm(known.x - probes.x)
        if moved <= TUNING.nearby * finite_norm(probes.x):
            return known.matrix
    is_exact = problem.derivatives.given is not None
    if problem.n > (TUNING.most_for_jac if is_exact else TUNING.most_differenced):
        return None
    try:
        H = in_form(problem.jac(probes.x), sparse=False)
        curved = problem.rows.hess(probes.x, probes.y)
    except Exception:  # no solver asked for this, so it may not fail the solve
        return None
    H = H if curved is None else H + curved
    return H if np.isfinite(H).all() else None


def _rough_direction(H: Matrix, free: Mask) -> Vector | None:
    """None if H seems convex on the free variables, whatever the rows are. Most solves end here."""
    keep = free.nonzero()[0]
    is_dense = isinstance(H, np.ndarray)
    if keep.size <= TUNING.most_factored and (is_dense or free.size <= TUNING.most_factored):
        block = in_form(H, sparse=False).take(keep, 0).take(keep, 1)
        diagonal = block.reshape(-1)[:: keep.size + 1]
        diagonal *= 1 + TUNING.flat
        diagonal += 1e-300
        return None if _is_definite(block) else np.zeros(free.size)
    diagonal = H.diagonal()
    if not is_dense and _is_dominant(H.tocsr(), diagonal):
        return None
    diagonal = diagonal * free
    if diagonal.min() < -TUNING.flat * diagonal.max():
        return 1.0 * (np.arange(free.size) == diagonal.argmin())
    scale = free / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    return _lanczos(H, scale)


def _is_definite(H: Matrix) -> bool:
    return lapack.dpotrf(H.T, 1, 0)[1] == 0  # lower, clean


def _is_dominant(H: Matrix, diagonal: Vector) -> bool:
    """Gershgorin's test. Matrices from grids pass it, for the price of one product."""
    sums = times(absolute(H), np.ones(diagonal.size))
    return bool((sums <= (2 + TUNING.flat) * diagonal).all())


def _lanczos(H: Matrix, scale: Vector) -> Vector | None:
    """A direction of negative curvature in a small Krylov space of diag(scale)·H·diag(scale).

    Conjugate gradients span that space, and meet such a direction exactly if it holds one.
    """
    residual = direction = (irregular(scale.size) - 2) * (scale > 0)
    squares = first = residual.dot(residual)
    for _ in range(TUNING.lanczos_steps):
        image = scale * times(H, scale * direction)
        curvature = direction.dot(image)
        if curvature <= 0:
            is_negative = curvature < -TUNING.flat * direction.dot(direction)
            return scale * direction if is_negative else None
        residual = residual - squares / curvature * image
        squares, before = residual.dot(residual), squares
        if squares <= TUNING.flat * first:
            break
        direction = residual + squares / before * direction
    return None


def _with_domain_as_rows(probes: Probes, on_box: Problem) -> Probes:
    from_rows = on_box.conditions(probes.x)
    return Probes(on_box, from_rows, best_multipliers(from_rows))


def _on_curved_domain(probes: Probes, H: Matrix, tol: float) -> Vector | None:
    """The same test where the domain has no form as rows, through the Jacobian D of its prox.

    At x − τg, the range of D holds the directions that are open to x. Along them the domain adds
    its own curvature (D⁻¹ − I)/τ, which is never negative.
    """
    problem, at, x = probes.problem, probes.at, probes.x
    if problem.n > TUNING.most_factored or _rough_direction(H, problem.lb < problem.ub) is None:
        return None
    H = in_form(H + H.T, sparse=False) / 2
    if not (largest := np.abs(H).max()):
        return None
    D: Matrix = np.eye(x.size)
    size = np.maximum(np.abs(x), probes.unit).max()
    is_pushed = np.abs(probes.gradient).max() > TUNING.flat * largest * size
    if is_pushed:  # otherwise no direction is closed, even at the tip of a cone
        D = problem.domain.prox_jacobian(x - probes.gradient / largest, 1 / largest) @ D
    shares, basis = np.linalg.eigh((D + D.T) / 2)
    shares, basis = shares[shares > TUNING.closed], basis[:, shares > TUNING.closed]
    reduced = basis.T @ H @ basis / largest + np.diag(1 / shares - 1)
    normals = np.zeros((0, shares.size))
    if probes.y.size:
        is_active = np.minimum(at.c - at.cl, at.cu - at.c) <= tol
        normals = in_form(at.J, sparse=False)[is_active] @ basis
    found = _lowest_direction(reduced, normals, np.ones(len(normals), dtype=bool), 1)
    if found is None:
        return None
    whole = largest * basis @ reduced @ basis.T
    for direction in (basis @ found, -basis @ found):
        inward = problem.domain.prox(x + falls.TUNING.steps[-1] * size * direction, 1 / largest) - x
        if (step := falls.confirmed(probes, whole, direction if is_pushed else inward)) is not None:
            return step
    return None


def _in_critical_cone(probes: Probes, H: Matrix, free: Mask, tol: float) -> Vector | None:
    """The lowest eigenvector along the limits that hold, kept clear of those that only touch."""
    at, problem, keep = probes.at, probes.problem, free.nonzero()[0]
    if not keep.size:
        return None
    block = in_form(H[keep][:, keep], sparse=False)
    block = (block + block.T) / 2
    scale = _even_scale(np.abs(block))

    # Every limit as a normal that points out of X, with its slack and whether it holds.
    normals: Matrix = sp.csr_array(sp.eye_array(problem.n))
    if probes.y.size:
        normals = sp.csr_array(sp.vstack([normals, sp.csr_array(at.J)]))
    values = np.concatenate([at.x, at.c])
    below = values - np.concatenate([problem.lb, at.cl])
    above = np.concatenate([problem.ub, at.cu]) - values
    slack = np.minimum(below, above)
    force = np.concatenate([np.zeros(problem.n), np.abs(probes.y)])
    holds = (force > np.maximum(slack, 0) + TUNING.held * tol) | (below + above == 0)
    active = np.flatnonzero((holds | (slack <= tol)) & (abs(normals) @ free > 0))
    outward = normals[active][:, keep].toarray() * scale
    outward *= np.where(above < below, 1.0, -1.0)[active, None]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)

    scaled = scale[:, None] * block * scale
    for first_sign in (1, -1):
        if (found := _lowest_direction(scaled, outward, holds[active], first_sign)) is not None:
            direction = np.zeros(problem.n)
            direction[keep] = scale * found
            if (confirmed := falls.confirmed(probes, H, direction)) is not None:
                return confirmed
    return None


def _even_scale(sizes: Matrix) -> Vector:
    """Ruiz's scale, with which the largest entry of each row is about 1."""
    largest = sizes.max(axis=1)
    scale = 1 / np.sqrt(np.where(largest > 0, largest, largest.max() or 1.0))
    for _ in range(TUNING.most_passes):
        largest = scale * (sizes * scale).max(axis=1)
        largest[largest == 0] = 1.0
        if largest.min() > TUNING.even:
            break
        scale /= np.sqrt(largest)
    return scale


def _lowest_direction(H: Matrix, outward: Matrix, fixed: Mask, sign: int) -> Vector | None:
    """A d with dᵀHd < 0, outward·d ≤ 0, and outward·d = 0 on the fixed limits."""
    for _ in range(TUNING.most_releases):
        basis = scipy.linalg.null_space(outward[fixed]) if fixed.any() else np.eye(len(H))
        if not basis.shape[1]:
            return None
        values, vectors = np.linalg.eigh(basis.T @ H @ basis)
        if not values[0] < -TUNING.flat:
            return None
        # Many directions may be about as steep. A mixture leaves the saddle along all at once.
        steep = np.count_nonzero(values <= TUNING.as_steep * values[0])
        mixture = vectors[:, :steep] @ irregular(steep)
        for direction in (basis @ mixture / np.linalg.norm(mixture), basis @ vectors[:, 0]):
            crossing = outward @ direction
            for turn in (sign, -sign):
                if not (turn * crossing > TUNING.flat).any():
                    return turn * direction
        fixed = fixed | (sign * crossing > TUNING.flat)
    return None
