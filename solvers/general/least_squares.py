"""Levenberg and Marquardt's method on the smoothed Fischer–Burmeister equations Φ(z) = 0.

With H = Φ′, a step d minimises ‖Φ + Hd‖² + λ²‖d‖². It exists whatever the rank of H, so this
method goes on where the Newton systems of the others are singular. It solves

    [ λI  Hᵀ ] [ d ]   [ 0 ]
    [ −H  λI ] [ r ] = [ Φ ]

which is as sparse as H. The unknown z may leave the box. G is then continued linearly from the
nearest point inside, so F is still called only within the bounds.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...problems.vectors import Vector, row_indices
from ..core.jacobian import Jacobian
from ..core.kkt import KKT, Point
from ..core.model import Undefined
from ..linalg.factors import Singular, norm
from ..linalg.pattern import Assembler
from ..result import Iterate
from .fischer import equations
from .newton import newton


@dataclass(frozen=True)
class _LeastSquaresTuning:
    rounds: int = 3  # each in units chosen at its start, and followed by a short run of Newton's
    polish: tuple[int, int] = (5, 20)  # Newton's patience and budget
    patience: int = 30  # iterations that may fail to halve ‖Φ‖
    damping: float = 1e-2  # the first λ, for a Jacobian with entries of about 1
    least_damping: float = 1e-10
    trials: int = 12  # values of λ in one iteration
    least_gain: float = 1e-4  # the share of the predicted fall that a step must achieve
    # λ is multiplied by the factor beside the first gain that the step exceeded.
    updates: tuple[tuple[float, float], ...] = ((0.9, 0.2), (0.6, 0.5), (0.25, 1.0), (0.0, 1.5))
    smoothing: float = 0.3  # τ, as a share of the typical entry of Φ
    slow: float = 0.9  # A step that leaves this much of ‖Φ‖² halves τ.
    accuracy: float = 1e-6  # of a linear solve


TUNING = _LeastSquaresTuning()


def least_squares(kkt: KKT, point: Point) -> Iterator[Iterate]:
    with suppress(Undefined):
        for _ in range(TUNING.rounds):
            scaled, last = kkt.scaled(kkt.jacobian(point).scales), None
            for last in _descend(scaled, scaled.convert(point)):
                yield scaled.iterate(last, step=1.0)
            if last is None:
                return
            point = scaled.restore(last)
            yield from newton(kkt, point, *TUNING.polish)


def _descend(kkt: KKT, point: Point) -> Iterator[Point]:
    assembler, z = Assembler(2 * kkt.size), point.z
    lam, tau, record, waited = TUNING.damping, np.inf, np.inf, 0
    while waited < TUNING.patience:
        J = kkt.jacobian(point)
        size = norm(_equations(kkt, J, z, point, 0.0)[0])
        record, waited = (size, 0) if size < record / 2 else (record, waited + 1)
        tau = min(tau, TUNING.smoothing * size / math.sqrt(kkt.size))
        value, p, q = _equations(kkt, J, z, point, tau)
        before = value.dot(value)
        for trial in range(TUNING.trials):
            with suppress(Singular):
                d = _direction(J, p, q, value, lam, assembler)
                predicted = before - norm(value + p * d + q * (J @ d)) ** 2
                if predicted > 0 and (inside := kkt.at(z + d)):
                    after = norm(_equations(kkt, J, z + d, inside, tau)[0]) ** 2
                    if (gain := (before - after) / predicted) > TUNING.least_gain:
                        break
            lam *= 2 * 1.5**trial
        else:
            return
        lam *= next(factor for least, factor in TUNING.updates if gain > least)
        lam = max(lam, TUNING.least_damping)
        if after > TUNING.slow * before:
            tau /= 2
        z, point = z + d, inside
        yield point


def _equations(
    kkt: KKT, J: Jacobian, z: Vector, inside: Point, tau: float
) -> tuple[Vector, Vector, Vector]:
    """Φ, p and q at z, with G continued from the nearest point inside the box."""
    return equations(z, inside.G + J @ (z - inside.z), kkt.lower, kkt.upper, tau)


def _direction(
    J: Jacobian, p: Vector, q: Vector, value: Vector, lam: float, assembler: Assembler
) -> Vector:
    n, each = J.size, np.arange(J.size)
    if J.dense:
        H = q[:, None] * J.K
        H[each, each] += p
        K = np.zeros((2 * n, 2 * n))
        K[:n, n:], K[n:, :n] = H.T, -H
    else:
        rows = row_indices(J.K)
        values = np.concatenate([q[rows] * J.K.data, p])
        rows, columns = n + np.concatenate([rows, each]), np.concatenate([J.K.indices, each])
        K = assembler(
            np.append(columns, rows), np.append(rows, columns), np.append(values, -values)
        )
    factors = Jacobian(K, n, True, J.linalg).factor(np.full(2 * n, lam))
    return factors.solve(np.append(np.zeros(n), value), TUNING.accuracy * norm(value))[:n]
