"""A plant in white noise, and a controller with dynamics as a static gain on a larger plant.

The controller ``ξ' = Aξ + By``, ``u = -(Cξ + Dy)`` is the gain ``[[D, C], [-B, -A]]`` on the plant
with the further states ξ, each with an input and an output of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg

from .. import _inputs
from .._memory import DESIGN_MATRICES
from .._types import Array, MatrixLike
from ..errors import InputError
from .closed_loop import GainSpace, SensorNoise
from .cost import GainCost
from .dynamics import Dynamics
from .integrators import with_integrators
from .structure import Structure, structure_of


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

    def discounted(self, rate: float) -> Self:
        g = self.plant.domain.input_factor(rate)
        return replace(self, plant=self.plant.discounted(rate), W=g * g * self.W, S=g * self.S)

    def integrating(self, H: Array) -> Self:
        """With the integrators of ``Hy``, noise and all, which the weights cover already."""
        if not len(H):
            return self
        plant, W, V, S = with_integrators(self.plant, H), self.W, self.V, self.S
        H = plant.domain.input_factor(plant.rate) * H
        return replace(
            self,
            plant=plant,
            W=np.block([[W, S @ H.T], [H @ S.T, H @ V @ H.T]]),
            V=np.pad(V, (0, len(H))),
            S=np.pad(np.vstack([S, H @ V]), ((0, 0), (0, len(H)))),
        )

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
    A, B = plant.domain.discounted(np.zeros((order, order)), np.eye(order), plant.rate)
    A, B, C = map(scipy.linalg.block_diag, (plant.A, plant.B, plant.C), (A, B, np.eye(order)))
    return replace(plant, A=A, B=B, C=C, D=None if plant.D is None else np.pad(plant.D, (0, order)))


class Station(NamedTuple):
    """A local controller: the indices of its inputs and outputs, and its number of states."""

    inputs: list[int]
    outputs: list[int]
    order: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Which entries of ``[[D, C], [-B, -A]]`` are free. `direct` masks those of ``D``."""

    stations: tuple[Station, ...]
    direct: Array

    @classmethod
    def of(cls, order: Any, stations: Any, direct: Array, plants: list[Dynamics]) -> "Layout":
        """From a caller's `order` or `stations`. With neither, the order is the plant's."""
        m, p = direct.shape
        if stations is None:
            order = max(len(plant.A) for plant in plants) if order is None else order
            order = _inputs.integer("order", order, minimum=0)
            stations = [(range(m), range(p), order)]
        elif order is not None:
            raise InputError("order and stations each give the orders: expected one, got both")
        if not (isinstance(stations, list | tuple) and stations):
            raise InputError(
                f"stations must be a list of (inputs, outputs, order), got {stations!r}"
            )
        layout = cls(tuple(_station(i, x, m, p) for i, x in enumerate(stations)), direct)
        entries = DESIGN_MATRICES * sum((len(plant.A) + layout.order) ** 2 for plant in plants)
        _inputs.require_memory(f"A controller of order {layout.order}", entries, "Lower the order.")
        return layout

    @property
    def order(self) -> int:
        return sum(station.order for station in self.stations)

    def with_orders(self, orders: Iterable[int]) -> Self:
        each = zip(self.stations, orders, strict=True)
        return replace(self, stations=tuple(x._replace(order=order) for x, order in each))

    def integrating(self, H: Array) -> Self:
        """With the integrators of ``Hy`` as further outputs of the stations that can form them."""
        p, stations = self.direct.shape[1], []
        for station in self.stations:
            own = np.flatnonzero(~np.delete(H, station.outputs, axis=1).any(axis=1))
            stations.append(station._replace(outputs=[*station.outputs, *(p + own)]))
        for row in set(range(p, p + len(H))).difference(*(x.outputs for x in stations)):
            raise InputError(
                "each row of integral_action must use the outputs of one station, got row "
                f"{row - p}, which no station can form"
            )
        direct = np.pad(self.direct, ((0, 0), (0, len(H))), constant_values=True)
        return replace(self, stations=tuple(stations), direct=direct)

    @property
    def states(self) -> list[Array]:
        """The indices of each station's states."""
        ends = np.cumsum([station.order for station in self.stations])
        return np.split(np.arange(self.order), ends[:-1])

    @property
    def links(self) -> Array:
        """Which inputs can respond to which outputs at all."""
        links = np.zeros(self.direct.shape, bool)
        for inputs, outputs, order in self.stations:
            links[np.ix_(inputs, outputs)] |= self.direct[np.ix_(inputs, outputs)] | bool(order)
        return links

    @property
    def mask(self) -> Array:
        (m, p), k = self.direct.shape, self.order
        mask = np.zeros((m + k, p + k), bool)
        for (inputs, outputs, _), states in zip(self.stations, self.states, strict=True):
            mask[np.ix_([*inputs, *(m + states)], [*outputs, *(p + states)])] = True
        mask[:m, :p] &= self.direct
        return mask

    def structure(self) -> Structure:
        if not (mask := self.mask).any():
            raise InputError(
                "a controller of order 0 needs a direct term, got none that is free. In continuous "
                "time only outputs without noise can have one. Raise the order, or use lqr."
            )
        return structure_of(mask.shape, mask, None, None)


def direct_term(direct: Any, plants: list[NoisyPlant]) -> Array:
    """Where ``D`` is free. In continuous time, white noise must not reach an input that costs."""
    if not (direct is None or isinstance(direct, bool | np.bool_)):
        raise InputError(f"direct must be None, True or False, got {direct!r}")
    free = np.full(plants[0].plant.gain_shape, direct is None or direct)
    if not plants[0].plant.dt:
        noisy = np.any([plant.V.diagonal() > 0 for plant in plants], axis=0)
        costly = np.any([plant.R.diagonal() > 0 for plant in plants], axis=0) | (direct is None)
        free &= ~np.outer(costly, noisy)
    if direct and not free.any():
        raise InputError(
            "direct=True needs an output without noise in continuous time, got none: white noise "
            "that passes straight to an input has an infinite cost"
        )
    return free


def _station(index: int, given: Any, m: int, p: int) -> Station:
    name = f"stations[{index}]"
    if not (isinstance(given, list | tuple) and len(given) == 3):
        raise InputError(f"{name} must be (inputs, outputs, order), got {given!r}")

    def indices(kind: str, values: Any, count: int) -> list[int]:
        label = f"each of the {kind} of {name}"
        values = np.ravel(values).tolist()
        chosen = {_inputs.integer(label, i, minimum=0, maximum=count - 1) for i in values}
        if not chosen:
            raise InputError(f"{name} must have some {kind}, got none")
        return sorted(chosen)

    order = _inputs.integer(f"the order of {name}", given[2], minimum=0)
    return Station(indices("inputs", given[0], m), indices("outputs", given[1], p), order)
