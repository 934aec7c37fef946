"""The mass matrix ``E`` of ``E dx/dt = Ax + Bu``."""

import numpy as np
from scipy.linalg import lapack

from .. import _inputs
from .._types import Array, MatrixLike
from ..errors import InputError
from .kernels import EPS

SINGULAR_MASS = (
    "E must be invertible, got a matrix that is singular to working precision. Solve the algebraic "
    "equations for their variables and eliminate those (as MATLAB's dss2ss does), or give each a "
    "small time constant."
)

_SINGULAR = 0.01 / EPS  # the condition number, in the best units, from which E counts as singular
_POWER_STEPS = 20


class MassMatrix:
    """A caller's ``E``, checked to be invertible whatever the units of its rows and columns."""

    def __init__(self, E: MatrixLike, order: int) -> None:
        self.E = _inputs.matrix("E", E, (order, order))
        if not _least_condition(self.E) < _SINGULAR:
            raise InputError(SINGULAR_MASS)

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """``E⁻¹ right`` or ``E⁻ᵀ right``, with equilibration and iterative refinement."""
        return np.ascontiguousarray(_solve(self.E.T if transposed else self.E, right))


def _solve(E: Array, right: Array) -> Array:
    rows, columns, *_, has_zero_line = lapack.dgeequb(E)
    if has_zero_line:
        return np.full(right.shape, np.inf)
    scaled, right = E * rows[:, None] * columns, right * rows[:, None]
    factors, pivots, singular = lapack.dgetrf(scaled)
    if singular:
        return np.full(right.shape, np.inf)
    solution = lapack.dgetrs(factors, pivots, right)[0]
    solution += lapack.dgetrs(factors, pivots, right - scaled @ solution)[0]
    return solution * columns[:, None]


def _least_condition(E: Array) -> float:
    """Bauer's spectral radius of ``|E⁻¹||E|``, the condition number in the best units."""
    with np.errstate(all="ignore"):
        inverse, sizes, vector = np.abs(_solve(E, np.eye(len(E)))), np.abs(E), np.ones(len(E))
        for _ in range(_POWER_STEPS):
            vector = inverse @ (sizes @ (vector / vector.max()))
        return float(vector.max())
