"""The units and the time scale in which a plant's numbers are of similar size."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from .dynamics import Dynamics
from .structure import Structure


class Scales(NamedTuple):
    """A unit for each state, and the size of a typical pole (in discrete time, of ``pole - 1``)."""

    units: Array
    frequency_scale: float

    def balanced(self, matrix: Array) -> Array:
        """A map from states to states, in these units."""
        return matrix * (self.units / self.units[:, None])


def scales_of(plant: Dynamics) -> Scales:
    """Units under which the paths from the inputs through the states to the outputs balance."""
    n, frequency_scale = len(plant.A), _frequency_scale(plant)
    coupling = np.zeros((n + 1, n + 1))
    coupling[:n, :n] = np.abs(plant.A)
    np.fill_diagonal(coupling, 0)
    units = np.ones(n)
    for _ in range(3):  # the sizes of the inputs and outputs depend on the units in turn
        coupling[:n, n] = frequency_scale * units * _shares(plant.B / units[:, None])
        coupling[n, :n] = frequency_scale / units * _shares((plant.C * units).T)
        units = lapack.dgebal(coupling, scale=True)[3][:n]
        units = units / 2.0 ** np.round(np.log2(units).mean())
    return Scales(units, frequency_scale)


def regularized(weight: Array) -> Array:
    """A positive definite weight much like the given one."""
    diagonal = weight.diagonal()
    if (seen := diagonal[diagonal > 0]).size == diagonal.size:
        return weight + np.diag(1e-3 * diagonal)
    typical = np.median(seen) if seen.size else 1.0
    return weight + np.diag(np.where(diagonal > 0, 1e-3 * diagonal, typical))


def randomly_scaled(weight: Array, rng: np.random.Generator) -> Array:
    """`weight` in random units, up to ten times larger or smaller."""
    factors = 10 ** rng.uniform(-1, 1, len(weight))
    return weight * np.outer(factors, factors)


def random_gain(
    plant: Dynamics, structure: Structure, scales: Scales, rng: np.random.Generator, strength: float
) -> Array:
    """A gain that changes ``A`` by about `strength` typical poles, whatever the units."""
    B, C = plant.B / scales.units[:, None], plant.C * scales.units
    noise = rng.standard_normal(plant.gain_shape) / np.outer(lengths(B), lengths(C.T))
    E = structure.restrict(noise)
    return (
        structure.offset
        + strength * scales.frequency_scale / (np.linalg.norm(B @ E @ C, 2) or 1.0) * E
    )


def lengths(columns: Array) -> Array:
    """The length of each column, or 1 for one that is zero."""
    norms = np.linalg.norm(columns, axis=0)
    return np.where(norms > 0, norms, 1.0)


def _frequency_scale(plant: Dynamics) -> float:
    distances = plant.domain.speed(np.linalg.eigvals(plant.A))
    balanced = lapack.dgebal(plant.A, scale=True)[0]
    if distances.max() <= 1e-12 * np.abs(balanced).max():
        return 1.0
    return float(np.median(distances[distances > 1e-7 * distances.max()]))


def _shares(columns: Array) -> Array:
    """The length of each row, once every column has length 1."""
    return np.linalg.norm(columns / lengths(columns), axis=1)
