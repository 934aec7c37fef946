"""The units and the time scale in which a network's numbers are of similar size."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from ..._types import Array
from ...linalg.network.balance import balancing_units
from ..sparse import SparseDynamics


class Units(NamedTuple):
    """Those of ``x``, of ``Ex``, of ``u`` and of ``y``, and the size of a typical pole.

    A unit of input moves the states by about their own units in the time of such a pole.
    """

    states: Array
    equations: Array
    inputs: Array
    outputs: Array
    frequency_scale: float

    @classmethod
    def of(cls, plant: SparseDynamics, weights: Array, variances: Array) -> "Units":
        """From the diagonals of ``Q`` and ``Sigma``, which say what the plant leaves open.

        It does so for a state that is coupled one way only, such as that of a motor.
        """
        guess = filled(np.sqrt(variances), np.ones(plant.order))
        guess = filled(np.where(weights > 0, weights, np.inf) ** -0.5, guess)
        masses = filled(np.abs(plant.E.diagonal()), abs(plant.E) @ guess / guess)
        motion = diags_array(1 / masses) @ abs(plant.A - plant.E if plant.dt else plant.A)
        states = balancing_units(motion, guess)
        # Fast parts, such as motors or a grid's buses, may be most of the driven states, or of all.
        speeds = motion @ states / states
        groups = (x[x > 0] for x in (speeds, speeds[np.diff(plant.B.indptr) > 0]))
        frequency = min((float(np.median(x)) for x in groups if x.size), default=1.0)
        strengths = np.sqrt(plant.B.power(2).T @ (masses * states) ** -2.0)
        inputs, outputs = frequency / filled(strengths), filled(abs(plant.C) @ states)
        return cls(states, masses * states, inputs, outputs, frequency)


def filled(sizes: Array, units: Array | None = None) -> Array:
    """With each zero replaced by the multiple of its unit that is typical of the others."""
    units, is_known = np.ones(len(sizes)) if units is None else units, sizes > 0
    typical = np.median((sizes / units)[is_known]) if is_known.any() else 1.0
    return np.where(is_known, sizes, typical * units)
