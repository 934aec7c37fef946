"""Units for the states and inputs in which a Riccati equation is well scaled."""

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from ._riccati_equation import RiccatiEquation

# LAPACK stops once the diagonal dominates. With none, it skips states that are coupled one way.
_DIAGONAL_SHARE = 2.0**-4


def balanced(equation: RiccatiEquation) -> RiccatiEquation:
    """The equation rescaled by powers of two, and so without rounding.

    A change of state units D turns the Hamiltonian by the similarity ``diag(D, D⁻¹)``. This takes
    the D nearest to LAPACK's balancing of the Hamiltonian's magnitudes.
    """
    n = len(equation.A)
    weights = equation.input_weights()
    inputs = 1 / _root_as_power_of_two(np.where(weights > 0, weights, 1))
    B, N = np.abs(equation.B * inputs), np.abs(equation.N * inputs)
    magnitudes = np.empty((2 * n, 2 * n), order="F")
    magnitudes[:n, :n] = np.abs(equation.A) + B @ N.T
    magnitudes[:n, n:] = B @ B.T
    magnitudes[n:, :n] = np.abs(equation.Q) + N @ N.T
    magnitudes[n:, n:] = magnitudes[:n, :n].T
    magnitudes[np.diag_indices(2 * n)] *= _DIAGONAL_SHARE
    scales = lapack.dgebal(magnitudes, scale=True, overwrite_a=True)[3]
    return equation.rescaled(_root_as_power_of_two(scales[:n] / scales[n:]), inputs)


def _root_as_power_of_two(values: Array) -> Array:
    return np.ldexp(1.0, np.frexp(values)[1] // 2)
