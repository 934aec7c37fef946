"""The shift of the Cayley transform that takes a continuous Riccati equation to a discrete one.

The transform sends a pole λ to ``(λ + γ)/(λ - γ)``. Doubling is shortest with γ midway between
the slowest and the fastest closed-loop pole, and accurate only with γ away from the poles of A.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .dense import EPS, Factorization, norm, plus_identity

_DOUBLE_POWER_STEPS = 3
_CLEARANCE = 0.25  # the least distance from the shift to a pole of A, as a share of the shift
_GROWTH = 1.5
_MAX_TRIALS = 12
_SINGULAR_RATIO = 1e-4  # stands in for a pole at zero, which no shift would help


def cayley_shift(A: Array, G: Array, H: Array) -> tuple[float, Array]:
    """A shift γ for ``A'X + XA - XGX + H = 0``, and ``(A - γI)⁻¹``."""
    middle = _middle_of_closed_loop(A, G, H)
    for trial in range(_MAX_TRIALS):
        shift = middle * _GROWTH**trial
        shifted = Factorization(plus_identity(A, -shift))
        if _least_modulus(shifted, len(A)) >= _CLEARANCE * shift:
            break
    return shift, shifted.inverse()


def _middle_of_closed_loop(A: Array, G: Array, H: Array) -> float:
    """The geometric mean of the extreme moduli of the Hamiltonian's eigenvalues, roughly."""
    n = len(A)
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = A, G
    hamiltonian[n:, :n], hamiltonian[n:, n:] = H, -A.T
    greatest = _greatest_modulus(hamiltonian.dot, 2 * n) or 1.0
    least = _least_modulus(Factorization(hamiltonian), 2 * n)
    return greatest * (least / greatest if least > EPS * greatest else _SINGULAR_RATIO) ** 0.5


def _least_modulus(matrix: Factorization, order: int) -> float:
    return 0.0 if matrix.singular else 1 / _greatest_modulus(matrix.solve, order)


def _greatest_modulus(apply: Callable[[Array], Array], order: int) -> float:
    """A power iteration in double steps, since eigenvalues may come in pairs ±λ."""
    vector = np.sin(np.arange(1.0, order + 1) ** 2)
    for _ in range(_DOUBLE_POWER_STEPS):
        vector = apply(apply(vector / (norm(vector) or 1)))
    return np.sqrt(norm(vector))
