"""Solves the linearised problem of a large sparse model by products alone, where that is cheaper.

A block pivot moves a free boundary by about one grid cell, and in three dimensions it costs
thousands of products. So projected sweeps first find most of the active set. Then the pivots go on
with a Krylov method in place of each factorisation: an inexact primal–dual active-set method.
"""

from dataclasses import dataclass

import numpy as np

from ...problems.residual import finite_norm
from ...problems.sets.box import box_violations
from ...problems.vectors import Vector, row_indices
from ..core.jacobian import Jacobian
from ..core.kkt import KKT, Point
from ..linalg.krylov import Krylov


@dataclass(frozen=True)
class _IterativeTuning:
    least_order: int = 1000  # below it, a factorisation costs less than the sweeps would
    most_multipliers: int = 20  # each one makes the matrix less definite
    # The next three are in units of √n, which is the width of a square grid.
    sweeps: float = 4.0  # an accelerated sweep moves the boundary by about a cell
    products: float = 12.0  # about what ordering and two factorisations cost on such a grid
    products_a_solve: float = 3.0  # CG needs more only if the matrix is worse than a Laplacian
    operations_a_product: float = 5.0  # of a factorisation, in the time of one entry of a product
    factorisations: float = 5.0  # that the pivots would need, at the least
    look_every: int = 20  # sweeps between looks at the active set
    settled: float = 0.25  # √n times this many unknowns may still change sides when the sweeps end
    rough: float = 0.1  # the reduction asked of a solve while the active set still changes
    fine: float = 1e-4  # and after that; single precision gives little more
    forcing: float = 1e-3  # of the residual: all that a step on a nonlinear F can use
    setbacks: int = 30  # solves that may fail to halve the residual


TUNING = _IterativeTuning()


def applies(J: Jacobian) -> bool:
    """Whether J is large and sparse, and may be definite."""
    if J.dense or J.size < TUNING.least_order or J.size - J.n > TUNING.most_multipliers:
        return False
    if not J.diagonal[: J.n].min() > 0:
        return False
    # With rows there are no sweeps, and the many pivots pay only where factors are very dear.
    return J.size == J.n or _price_of_factors(J) > 3 * TUNING.products * J.size**0.5


def _price_of_factors(J: Jacobian) -> float:
    """What the direct way would cost, in products. This analyses the pattern."""
    operations = TUNING.factorisations * J.linalg.operations(J.K)
    return operations / (TUNING.operations_a_product * J.K.nnz)


def solve_iteratively(kkt: KKT, point: Point, J: Jacobian) -> tuple[Vector | None, bool]:
    """The linearised problem's solution and True; or else an unprojected estimate, or None."""
    z, G, lower, upper = point.z, point.G, kkt.lower, kkt.upper
    scale = _jacobi_scale(J)
    krylov = Krylov(J.K, scale, J.symmetric and J.size == J.n, kkt.model.check_time)
    enough = kkt.model.tol / 2
    if not kkt.affine:
        enough = max(enough, TUNING.forcing * finite_norm(kkt.violations(point)))
    width = J.size**0.5
    allowed, most, priced = TUNING.products * width, TUNING.products_a_solve * width, False

    best = guess = _sweeps(kkt, point, J, krylov)
    t = z if guess is None else kkt.clip(guess)
    free, least, record, setbacks = None, np.inf, np.inf, 0
    while setbacks < TUNING.setbacks:
        w = G + J @ (t - z)
        if (size := finite_norm(box_violations(t, w, lower, upper))) <= enough:
            return kkt.clip(t), True
        if size == np.inf:
            break
        guess = t - scale**2 * w
        if size < least:
            best, least = guess, size
        record, setbacks = (size, 0) if size < record / 2 else (record, setbacks + 1)
        held = kkt.clip(guess)
        free, before = held == guess, free
        if ((moved := np.where(free, t, held)) != t).any():
            t, w = moved, G + J @ (moved - z)
        settled = before is not None and np.array_equal(free, before)
        wanted = (
            min(max(TUNING.fine, 0.5 * enough / size), TUNING.rough) if settled else TUNING.rough
        )
        step, converged = krylov.solve(w, free, wanted, int(most))
        t = t - step
        if not converged or krylov.products > allowed:
            if priced or (allowed := _price_of_factors(J)) < 2 * krylov.products:
                break
            most, priced = allowed - krylov.products, True
    return best, False


def _jacobi_scale(J: Jacobian) -> Vector:
    """For a unit diagonal in x, and rows of unit length for the multipliers."""
    scale = np.zeros(J.size)
    scale[: J.n] = J.diagonal[: J.n] ** -0.5
    if J.size > J.n:
        squares = np.bincount(row_indices(J.K), (J.K.data * scale[J.K.indices]) ** 2, J.size)[J.n :]
        scale[J.n :] = np.where(squares > 0, squares, 1.0) ** -0.5
    return scale


def _sweeps(kkt: KKT, point: Point, J: Jacobian, krylov: Krylov) -> Vector | None:
    """Nesterov's accelerated projected gradient with restarts, for a symmetric J; projected
    Jacobi steps for another whose diagonal is dominant. None where neither applies."""
    if J.size > J.n or not (np.isfinite(kkt.lower) | np.isfinite(kkt.upper)).any():
        return None
    if not J.symmetric and (abs(J.K).sum(axis=1) > (2 + 1e-12) * J.diagonal).any():
        return None
    # The unknown is u = (t − z) / unit, whose first step is of size 1 at most.
    scale = krylov.scale
    size = finite_norm(box_violations(point.z, scale**2 * point.G, kkt.lower, kkt.upper) / scale)
    unit = scale * (size or 1.0)
    # Gershgorin: diag(row sums) − J is positive semidefinite.
    step = 1 / krylov.row_sums if J.symmetric else np.full(J.size, 0.9)
    shift = -step * point.G * scale**2 / unit
    parts = (-step, shift, (kkt.lower - point.z) / unit, (kkt.upper - point.z) / unit)
    slope, shift, lower, upper = (part.astype(np.float32) for part in parts)
    u = ahead = guess = np.zeros(J.size, dtype=np.float32)
    age, before, width = 0, None, J.size**0.5
    for k in range(int(TUNING.sweeps * width)):
        guess = krylov @ ahead
        guess *= slope
        guess += shift
        guess += ahead
        new = np.maximum(guess, lower)
        np.minimum(new, upper, out=new)
        move = new - u
        age = age + 1 if J.symmetric else 1
        if k % TUNING.look_every == 0:
            age = 1 if (ahead - new).dot(move) > 0 else age  # O'Donoghue and Candès's restart
            active = new != guess
            has_begun = before is not None and (k > width or active.any())
            if has_begun and np.count_nonzero(active != before) <= TUNING.settled * width:
                break
            before = active
        move *= (age - 1) / (age + 2)
        move += new
        u, ahead = new, move
    return point.z + unit * guess if np.isfinite(guess).all() else None
