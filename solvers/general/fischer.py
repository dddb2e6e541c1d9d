"""The complementarity conditions as equations, by the function of Fischer and Burmeister.

    φ(a, b) = a + b − √(a² + b² + 2τ²),      Φ(z) = φ(z − l, −φ(u − z, −G))

With τ = 0, φ is zero exactly where a ≥ 0, b ≥ 0 and ab = 0. With τ > 0 it is smooth, and zero
where ab = τ².
"""

import numpy as np

from ...problems.vectors import Vector

_NO_BOUND = 1e300  # stands for an infinite distance, at which φ(a, b) = b
_TINY = 1e-300


def _phi(a: Vector, b: Vector, smoothing: float) -> tuple[Vector, Vector]:
    """φ without cancellation, and its square root."""
    root = np.hypot(a, b)
    total = a + b
    if not smoothing:
        value = total - root
        np.putmask(value, total > 0, (b + b) * (a / (total + root)))
        return value, root
    root = np.hypot(root, 2**0.5 * smoothing)
    stable = 2 * (b * (a / (total + root)) - smoothing**2 / (total + root))
    return np.where(total > 0, stable, total - root), root


def values(below: Vector, above: Vector | None, G: Vector) -> Vector:
    """Φ with τ = 0, from z − l and u − z. None stands for no upper bounds."""
    inner = G if above is None else -_phi(np.minimum(above, _NO_BOUND), -G, 0.0)[0]
    return _phi(np.minimum(below, _NO_BOUND), inner, 0.0)[0]


def equations(
    z: Vector, G: Vector, lower: Vector, upper: Vector, smoothing: float = 0.0
) -> tuple[Vector, Vector, Vector]:
    """Φ, and the p and q with which its Jacobian is diag(p) + diag(q) G′."""
    below, above = np.minimum(z - lower, _NO_BOUND), np.minimum(upper - z, _NO_BOUND)
    inner, inner_root = _phi(above, -G, smoothing)
    value, root = _phi(below, -inner, smoothing)
    root, inner_root = np.maximum(root, _TINY), np.maximum(inner_root, _TINY)
    outer = 1 + inner / root
    p = 1 - below / root + outer * (1 - above / inner_root)
    return value, p, outer * (1 + G / inner_root)
