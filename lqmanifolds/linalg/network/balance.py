"""Units for the states of a sparse matrix, in which its rows and columns are of like size."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._types import Array

_SWEEPS = 30  # enough for units that differ between neighbours, which is how they are mixed
_SETTLED = 1.2  # the factor by which a sweep may still change a unit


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
