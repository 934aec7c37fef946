"""Rough answers from the powers ``P, P², P⁴, ...`` of a closed loop's discrete form.

A stability test or a Newton correction needs the powers to be small, not negligible, which takes
about half the products of a `LyapunovOperator`.
"""

import numpy as np

from .._types import Array
from .kernels import symmetric_product
from .time_domain import TimeDomain

_MAX_SQUARINGS = 26
_MAX_GROWTH = 1e7  # rounding in the square of a larger power can hide a mode that persists
# About the relative error of `rough_adjoint_solution`; less takes more products.
_CORRECTION_ERROR = 1e-3


def powers_decay(F: Array, domain: TimeDomain) -> bool:
    """Whether some power has a norm below one half, which proves `F` stable."""
    power, _ = domain.as_discrete(F)
    for _ in range(_MAX_SQUARINGS):
        size = np.linalg.norm(power)
        if size < 0.5:
            return True
        if not size < _MAX_GROWTH or abs(power.trace()) > 2 * len(F):
            break
        power = power @ power
    return False


def rough_adjoint_solution(F: Array, domain: TimeDomain, W: Array) -> Array | None:
    """A few digits of ``L*(W)``, unchecked, or None if the powers do not decay."""
    power, S = domain.as_discrete(F)
    Y = W if S is None else symmetric_product(S.T, W @ S)
    for _ in range(_MAX_SQUARINGS):
        size = np.linalg.norm(power)
        if not size < _MAX_GROWTH:
            break
        Y = Y + symmetric_product(power.T, Y @ power)
        if size**4 <= _CORRECTION_ERROR:
            return Y
        power = power @ power
    return None
