"""A plant in white noise, and a controller with dynamics as a static gain on a larger plant.

The controller ``ξ' = Aξ + By``, ``u = -(Cξ + Dy)`` is the gain ``[[D, C], [-B, -A]]`` on the plant
with the further states ξ, each with an input and an output of its own.
"""

import importlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.linalg

from .. import _inputs
from .._types import Array, MatrixLike
from ..linalg.quotient import Quotient
from .closed_loop import GainSpace, SensorNoise
from .cost import GainCost
from .dynamics import Dynamics
from .integrators import with_integrators
from .structure import Structure


@dataclass(frozen=True, eq=False)
class NoisyPlant:
    """``dx/dt = Ax + Bu + w`` and ``y = Cx + Du + v``, with the weights and the covariances."""

    plant: Dynamics
    Q: Array
    R: Array
    N: Array
    W: Array
    V: Array
    S: Array

    def shifted(self, shift: float) -> Self:
        g = self.plant.domain.input_factor(shift)
        return replace(self, plant=self.plant.shifted(shift), W=g * g * self.W, S=g * self.S)

    def integrating(self, H: Array) -> Self:
        """With the integrators of ``Hy``, noise and all, which the weights cover already."""
        if not len(H):
            return self
        plant, W, V, S = with_integrators(self.plant, H), self.W, self.V, self.S
        H = plant.domain.input_factor(plant.shift) * H
        return replace(
            self,
            plant=plant,
            W=np.block([[W, S @ H.T], [H @ S.T, H @ V @ H.T]]),
            V=np.pad(V, (0, len(H))),
            S=np.pad(np.vstack([S, H @ V]), ((0, 0), (0, len(H)))),
        )

    def modulo(self, states: Quotient) -> Self:
        """Without modes that neither the outputs nor the weights see."""
        kept = np.append(states.kept, np.arange(len(self.W), len(self.Q)))
        Q, W, S = self.Q[np.ix_(kept, kept)], states.covariance(self.W), states.project(self.S)
        return replace(self, plant=self.plant.modulo(states), Q=Q, N=self.N[kept], W=W, S=S)

    def augmented(self, order: int) -> Self:
        """The plant on which a controller of this order is a static gain."""
        weights = (np.pad(M, (0, order)) for M in (self.Q, self.R, self.N, self.W, self.V, self.S))
        return type(self)(with_controller_states(self.plant, order), *weights)

    def cost(self, structure: Structure) -> GainCost:
        space = GainSpace(self.plant, structure, self.W, SensorNoise(self.V, self.S))
        return GainCost(space, self.Q, self.R, self.N)


def noise_of(W: MatrixLike, V: MatrixLike, S: MatrixLike, n: int, p: int) -> tuple[Array, ...]:
    """A caller's covariances, checked."""
    W, V = _inputs.semidefinite("W", W, n), _inputs.semidefinite("V", V, p)
    if (S := _inputs.matrix_or_zero("S", S, (n, p))).any():
        joint = np.block([[W, S], [S.T, V]])
        _inputs.semidefinite("the covariance [[W, S], [S', V]]", joint, n + p)
    return W, V, S


def with_controller_states(plant: Dynamics, order: int) -> Dynamics:
    """`plant` with `order` more states, inputs and outputs, all discounted as the plant is."""
    A, B = plant.domain.shifted(np.zeros((order, order)), np.eye(order), plant.shift)
    A, B, C = map(scipy.linalg.block_diag, (plant.A, plant.B, plant.C), (A, B, np.eye(order)))
    return replace(plant, A=A, B=B, C=C, D=None if plant.D is None else np.pad(plant.D, (0, order)))


if not TYPE_CHECKING:

    def __getattr__(name):
        """Stored problems and manifolds name these two classes here."""
        if name in ("Layout", "Station"):
            return getattr(importlib.import_module(".layout", __package__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
