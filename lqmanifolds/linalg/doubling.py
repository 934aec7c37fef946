"""Structure-preserving doubling for Riccati equations.

Step k holds iterate 2ᵏ of ``X ← H + A'X(I + GX)⁻¹A`` from zero, so the error is squared by every
step. Nothing here checks its answer: the limit need not be the stabilizing root.
"""

import numpy as np
from scipy.linalg import lapack

from .._progress import progress
from .._types import Array
from .dense import EPS, inverse, norm, symmetric_part

_MAX_STEPS = 64  # enough for a pole within rounding of the stability boundary
_POWER_STEPS = 6


def discrete_doubling(A: Array, G: Array, H: Array) -> Array:
    """The root of ``X = H + A'X(I + GX)⁻¹A`` that doubling leads to.

    Raises ``LinAlgError`` if the iteration breaks down or diverges.
    """
    identity = np.eye(len(A))
    with progress("Doubling") as bar:
        for _ in range(_MAX_STEPS):
            W = inverse(identity + G @ H)
            closed_loop = W @ A
            increment = symmetric_part(A.T @ (H @ closed_loop))
            H = H + increment
            change = norm(increment)
            if not np.isfinite(change):
                raise np.linalg.LinAlgError("doubling diverged")
            if change <= EPS * norm(H):
                break
            A_next = A @ closed_loop
            if norm(A_next) ** 2 <= EPS:
                break
            G = G + symmetric_part(A @ (W @ G) @ A.T)
            A = A_next
            bar.step(change=change)
    return H


def continuous_doubling(A: Array, G: Array, H: Array) -> Array:
    """The root of ``A'X + XA - XGX + H = 0`` that doubling leads to after a Cayley transform."""
    n = len(A)
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = A, -G
    hamiltonian[n:, :n], hamiltonian[n:, n:] = -H, -A.T
    shift = _cayley_shift(hamiltonian)
    hamiltonian.flat[:: 2 * n + 1] -= np.repeat([shift, -shift], n)
    blocks = 2 * shift * inverse(hamiltonian)
    return discrete_doubling(
        np.eye(n) + blocks[:n, :n], -symmetric_part(blocks[:n, n:]), -symmetric_part(blocks[n:, :n])
    )


def _cayley_shift(hamiltonian: Array) -> float:
    lu, pivots, singular = lapack.dgetrf(hamiltonian.T)
    largest = _growth(hamiltonian.dot, len(lu)) or 1.0
    smallest = 0 if singular else 1 / _growth(lambda x: lapack.dgetrs(lu, pivots, x)[0], len(lu))
    return 1.1 * largest * np.sqrt(max(EPS, smallest / largest))


def _growth(apply, size: int) -> float:  # type: ignore[no-untyped-def]
    vector = np.sin(np.arange(1.0, size + 1) ** 2)
    for _ in range(_POWER_STEPS // 2):
        vector = apply(apply(vector / norm(vector)))
        if not vector.any():
            return 0.0
    return float(np.sqrt(norm(vector)))
