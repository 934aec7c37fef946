"""Balanced units, in which a state is as large as the inputs make it."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from .equation import SparseRiccati

_SWEEPS = 10  # of `_completed`; each reaches the states one coupling further on
_SIGNIFICANT = 1e-3  # a state matters if its effect on the cost is this share of the largest
_BADLY_SCALED = 50  # the factor by which the caller's units must hide such a state


@dataclass(frozen=True)
class BalancedUnits:
    """The size of each state, measured in the caller's units.

    Attributes
    ----------
    sizes : (n,) array
        Scaled so that C has the same norm in both units.
    lopsided : bool
        Whether the caller's units hide a state that matters.
    """

    sizes: Array
    badly_scaled: bool = False

    def distance(self, K: Array, reference: Array) -> float:
        """The relative error of a gain."""
        error = np.linalg.norm((K - reference) * self.sizes)
        return float(error and error / np.linalg.norm(reference * self.sizes))


def balanced_units(equation: SparseRiccati, responses: Array, Z: Array) -> BalancedUnits:
    """The units for the states' `responses` to the inputs, and a rough solution ZZ'.

    Balancing the entries of A would take several factorizations, as a change of units far along a
    chain is invisible to the states near it. The responses carry it there in one solve.
    """
    sizes, costs = _completed(equation, responses), np.linalg.norm(equation.Et @ Z, axis=1)
    effects, seen = sizes * costs, np.linalg.norm(equation.C * sizes)
    if not (0 < effects.max() < np.inf and seen):
        return BalancedUnits(np.ones(equation.n))
    significant = sizes[effects >= _SIGNIFICANT * effects.max()]
    # Responses decay without limit far from the inputs, and would leave the states there no weight.
    sizes = np.maximum(sizes, significant.min())
    imbalance = significant.max() * np.linalg.norm(costs) / np.linalg.norm(effects)
    sizes *= np.linalg.norm(equation.C) / np.linalg.norm(equation.C * sizes)
    return BalancedUnits(sizes, bool(imbalance > _BADLY_SCALED))


def _completed(equation: SparseRiccati, sizes: Array) -> Array:
    """Raise each size until the state counts in the equations and outputs that it enters.

    That gives a size to what the inputs do not reach, such as a model of a disturbance.
    """
    A, C = abs(equation.A), np.abs(equation.C)
    is_open = np.ones(equation.n, dtype=bool)
    for _ in range(_SWEEPS):
        counts = _inverse(A.T @ _inverse(A @ sizes) + C.T @ _inverse(C @ sizes))
        sizes = np.where(is_open, np.maximum(sizes, counts), sizes)
        if not counts[is_open].any() or sizes.all():
            break
        is_open = sizes == 0
    return sizes


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
