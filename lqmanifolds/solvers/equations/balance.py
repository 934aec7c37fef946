"""Balancing: scale the states and inputs of a Riccati equation."""

import numpy as np
from scipy.linalg import lapack

from ...linalg.kernels import root_as_power_of_two
from .equation import RiccatiEquation

# LAPACK stops once the diagonal dominates. With none, it skips states that are coupled one way.
_DIAGONAL_SHARE = 2.0**-4


def balanced(equation: RiccatiEquation) -> RiccatiEquation:
    """The equation rescaled by powers of two, and so without rounding.

    A change of state units D turns the Hamiltonian by the similarity ``diag(D, D⁻¹)``. This takes
    the D nearest to LAPACK's balancing of the Hamiltonian's magnitudes.
    """
    n = len(equation.A)
    inputs = 1 / root_as_power_of_two(equation.input_weights())
    B, N = np.abs(equation.B * inputs), np.abs(equation.N * inputs)
    magnitudes = np.empty((2 * n, 2 * n), order="F")
    A, Q = np.abs(equation.A), np.abs(equation.Q)
    if N.any():
        A, Q = A + B @ N.T, Q + N @ N.T
    magnitudes[:n, :n], magnitudes[:n, n:] = A, B @ B.T
    magnitudes[n:, :n], magnitudes[n:, n:] = Q, A.T
    diagonal = _DIAGONAL_SHARE * magnitudes.diagonal()
    coupled_both_ways = magnitudes.any(axis=0) & magnitudes.any(axis=1)
    np.fill_diagonal(magnitudes, np.where(coupled_both_ways, diagonal, diagonal.mean() or 1))
    scales = lapack.dgebal(magnitudes, scale=True, overwrite_a=True)[3]
    return equation.rescaled(root_as_power_of_two(scales[:n] / scales[n:]), inputs)
