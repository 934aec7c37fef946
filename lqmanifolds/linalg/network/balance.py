"""Diagonal scalings of sparse matrices: one that balances, and what the best one leaves."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._types import Array
from ..low_rank.lu import Pencil

_SWEEPS = 30  # enough for units that differ between neighbours, which is how they are mixed
_SETTLED = 1.2  # the factor by which a sweep may still change a unit
_SINGULAR = 1e-8  # an eigenvalue of a matrix with a unit diagonal
_INVERSE_ITERATIONS = 8


def balancing_units(matrix: Any, guess: Array) -> Array:
    """By Osborne's iteration from the `guess`, on all states at once and so with half steps.

    The diagonal counts, which bounds the unit of a state that is coupled one way only.
    """
    sizes = abs(scipy.sparse.csr_array(matrix))
    units, transposed = guess.copy(), sizes.T
    for _ in range(_SWEEPS):
        rows, columns = sizes @ units / units, transposed @ (1 / units) * units
        is_coupled = (rows > 0) & (columns > 0)
        change = np.divide(rows, columns, out=np.ones_like(rows), where=is_coupled) ** 0.25
        units *= change
        if max(change.max(), 1 / change.min()) < _SETTLED:
            break
    return units


def scaled_condition(weight: Any) -> float:
    """About the norm of the inverse of a semidefinite `weight`, scaled to a unit diagonal."""
    is_used = weight.diagonal() > 0
    if weight.count_nonzero() == is_used.sum():
        return 1.0
    scale = scipy.sparse.diags_array(weight.diagonal()[is_used] ** -0.5)
    scaled = scale @ weight.tocsr()[is_used][:, is_used] @ scale
    solve = Pencil(scaled, scipy.sparse.eye_array(scale.shape[0])).factor(_SINGULAR)
    x = np.random.default_rng(0).standard_normal(scale.shape[0])
    for _ in range(_INVERSE_ITERATIONS):
        x = solve(x / np.linalg.norm(x))
    return float(np.linalg.norm(x))
