"""Cheap steps on a dense linearised problem, w = G + J(t − z), before anything is factored.

A dozen products with J cost one block pivot, and usually save several. If J is symmetric and well
conditioned they finish the job.
"""

from dataclasses import dataclass

import numpy as np

from ...problems.residual import finite_norm
from ...problems.sets.box import box_violations
from ...problems.vectors import Vector, same_masks
from ..core.jacobian import Jacobian
from ..core.kkt import KKT, Point
from ..linalg.factors import add_to, blas, norm


@dataclass(frozen=True)
class _CrashTuning:
    least_order: int = 150  # below it, a pivot costs less than the steps
    steps: int = 24  # projected steps; more still help, but not by their price
    least_step: float = 0.3  # of ‖s‖/‖d‖: where J is nearly skew, s·d says too little
    pivots: int = 10  # with conjugate gradients
    rough: float = 0.05  # their reduction while the active set still changes
    rate: float = 0.5  # They stop unless each gains this much on average,
    grace: int = 4  # after this many.
    accuracy: float = 0.3  # of tol


TUNING = _CrashTuning()


def applies(J: Jacobian) -> bool:
    return J.dense and J.size == J.n >= TUNING.least_order and J.has_positive_diagonal


def crash(kkt: KKT, point: Point, J: Jacobian) -> tuple[Vector | None, bool]:
    """The linearised problem's solution and True; or else an unprojected estimate, or None."""
    if J.symmetric:
        return _pivots_by_conjugate_gradients(kkt, point, J)
    return _projected_steps(kkt, point, J), False


def _projected_steps(kkt: KKT, point: Point, J: Jacobian) -> Vector | None:
    """t⁺ = clip(t − λw), with Barzilai and Borwein's λ = s·d / d·d for s = t⁺ − t and d = Js."""
    t, w = point.z, point.G.copy()
    step, best, least = 0.5 * norm(w) / (norm(J @ w) or 1.0), None, np.inf
    for _ in range(TUNING.steps):
        guess = add_to(t.copy(), -step, w)
        new = kkt.clip(guess)
        s = new - t
        d, length = J.K.dot(s), norm(s)
        if not 0 < (change := norm(d)) < np.inf:
            break
        if (size := length / step) < least:
            best, least = guess, size
        t, w = new, add_to(w, 1.0, d)
        step = max(float(s.dot(d)) / change**2, TUNING.least_step * length / change)
    return best


def _pivots_by_conjugate_gradients(kkt: KKT, point: Point, J: Jacobian) -> tuple[Vector, bool]:
    """Block pivots, with Jacobi-preconditioned conjugate gradients in place of the factors."""
    t, w, weight = point.z.copy(), point.G.copy(), 1 / J.diagonal
    enough, free, is_quick = TUNING.accuracy * kkt.model.tol, np.empty(0, dtype=bool), True
    floor = enough**2 * float(weight[weight.argmin()])  # of Σ weightᵢ·wᵢ², so that |wᵢ| ≤ enough
    for _ in range(TUNING.pivots):
        guess = t - weight * w
        if not is_quick:
            return guess, False
        held = kkt.clip(guess)
        free, before = held == guess, free
        move = np.where(free, 0.0, held - t)
        if np.count_nonzero(move):
            t, w = np.where(free, t, held), add_to(w, 1.0, blas.dsymv(1.0, J.K.T, move))
        reduction = 0.0 if same_masks(free, before) else TUNING.rough
        is_quick = _descend(J, t, w, weight * free, reduction, floor)
        if is_quick and finite_norm(box_violations(t, w, kkt.lower, kkt.upper)) <= enough:
            return t, True
    return t - weight * w, False


def _descend(
    J: Jacobian, t: Vector, w: Vector, weight: Vector, reduction: float, floor: float
) -> bool:
    """Move t, and w with it, in the unknowns that have a weight. False if that is too slow."""
    scaled = direction = weight * w
    squares = first = float(scaled.dot(w))
    goal, steps, K = max(reduction**2 * first, floor), 0, J.K.T
    while squares > goal:
        image = blas.dsymv(1.0, K, direction)
        curvature, steps = float(direction.dot(image)), steps + 1
        if not curvature > 0 or squares > first * TUNING.rate ** (2 * (steps - TUNING.grace)):
            return False
        add_to(t, -squares / curvature, direction)
        add_to(w, -squares / curvature, image)
        scaled = weight * w
        squares, before = float(scaled.dot(w)), squares
        direction = add_to(scaled, squares / before, direction)
    return True
