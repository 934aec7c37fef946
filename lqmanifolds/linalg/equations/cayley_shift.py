"""The shift of the Cayley transform that takes a continuous Riccati equation to a discrete one.

The transform sends a pole λ to ``(λ + γ)/(λ - γ)``. Doubling is shortest with γ midway between
the slowest and the fastest closed-loop pole, and accurate only with γ away from the poles of A.
"""

import numpy as np

from ..._types import Array
from ..kernels import EPS, Factorization, greatest_modulus, plus_identity

_CLEARANCE = 0.25  # the least distance from the shift to a pole of A, as a share of the shift
_GROWTH = 1.5  # the factor by which a shift too near a pole is raised
_MAX_TRIALS = 12
_SINGULAR_RATIO = 1e-4  # stands in for a pole at zero, which no shift would help


def cayley_shift(A: Array, G: Array, H: Array) -> tuple[float, Array]:
    """A shift γ for ``A'X + XA - XGX + H = 0``, and ``(A - γI)⁻¹``."""
    middle = _middle_of_closed_loop(A, G, H)
    for trial in range(_MAX_TRIALS):
        shift = middle * _GROWTH**trial
        shifted = Factorization(plus_identity(A, -shift))
        if shifted.least_modulus() >= _CLEARANCE * shift:
            break
    return shift, shifted.inverse()


def _middle_of_closed_loop(A: Array, G: Array, H: Array) -> float:
    """The geometric mean of the extreme moduli of the Hamiltonian's eigenvalues, roughly."""
    n = len(A)
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = A, G
    hamiltonian[n:, :n], hamiltonian[n:, n:] = H, -A.T
    greatest = greatest_modulus(hamiltonian.dot, 2 * n) or 1.0
    least = Factorization(hamiltonian).least_modulus()
    return greatest * (least / greatest if least > EPS * greatest else _SINGULAR_RATIO) ** 0.5
