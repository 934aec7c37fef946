"""Which entries of a controller are free: its stations, their orders, and its direct term."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _inputs
from .._memory import DESIGN_MATRICES
from .._types import Array
from ..errors import InputError
from ..linalg.quotient import Quotient, null_combinations
from .constraints import ConstrainedPattern, Constraints
from .dynamics import Dynamics, StateSpace
from .known_states import KnownStates
from .model import Model
from .structure import Pattern, Structure, structure_of


class Station(NamedTuple):
    """A local controller: the indices of its inputs and outputs, and its number of states."""

    inputs: list[int]
    outputs: list[int]
    order: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Which entries of ``[[D, C], [-B, -A]]`` are free. `direct` masks those of ``D``.

    Where outputs in white noise have combinations without any, `noise` ties ``D`` to those.
    """

    stations: tuple[Station, ...]
    direct: Array
    noise: Constraints | None = None

    @classmethod
    def of(cls, order: Any, stations: Any, direct: Array, plants: Sequence[StateSpace]) -> "Layout":
        """From a caller's `order` or `stations`. With neither, the order is the plant's."""
        m, p = direct.shape
        if stations is None:
            order = max(plant.order for plant in plants) if order is None else order
            order = _inputs.integer("order", order, minimum=0)
            stations = [(range(m), range(p), order)]
        elif order is not None:
            raise InputError("order and stations each give the orders: expected one, got both")
        if not (isinstance(stations, list | tuple) and stations):
            raise InputError(
                f"stations must be a list of (inputs, outputs, order), got {stations!r}"
            )
        layout = cls(tuple(_station(i, x, m, p) for i, x in enumerate(stations)), direct)
        dense = (plant.order * isinstance(plant, Dynamics) + layout.order for plant in plants)
        entries = DESIGN_MATRICES * sum(states**2 for states in dense)
        _inputs.require_memory(f"A controller of order {layout.order}", entries, "Lower the order.")
        return layout

    def blocking(self, noise: Constraints) -> Self:
        """With a direct term that does not pass on the `noise`."""
        direct, is_tied = self.direct & self.links, False
        for free, holds in zip(direct, noise.holds, strict=True):
            exact = Quotient(noise.G[np.ix_(free, holds)], noise.units[free]).projection
            free[free.copy()] = exact.any(axis=0)
            is_tied |= len(exact) < free.sum()
        return replace(self, direct=direct, noise=noise if is_tied else None)

    @property
    def order(self) -> int:
        return sum(station.order for station in self.stations)

    def with_orders(self, orders: Iterable[int]) -> Self:
        each = zip(self.stations, orders, strict=True)
        return replace(self, stations=tuple(x._replace(order=order) for x, order in each))

    def knowing(self, known: KnownStates) -> Self:
        """With the `known` states as further outputs of the stations that can form them.

        A station knows the past of the inputs that it alone drives.
        """
        (m, p), H, stations = self.direct.shape, known.H, []
        drivers = np.bincount([i for x in self.stations for i in x.inputs], minlength=m)
        for station in self.stations:
            own = np.flatnonzero(~np.delete(H, station.outputs, axis=1).any(axis=1))
            alone = np.isin(np.arange(m), station.inputs) & (drivers == 1)
            past = len(H) + np.flatnonzero(np.tile(alone, known.lags))
            stations.append(station._replace(outputs=[*station.outputs, *(p + own), *(p + past)]))
        for row in set(range(p, p + len(H))).difference(*(x.outputs for x in stations)):
            raise InputError(
                "each row of integral_action must use the outputs of one station, got row "
                f"{row - p}, which no station can form"
            )
        direct = np.pad(self.direct, ((0, 0), (0, len(known))), constant_values=True)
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

    def require_member(self, name: str, K: Array) -> None:
        """Refuse a caller's controller that does not fit."""
        if K.shape != (mask := self.mask).shape:
            order = len(K) - len(self.direct)
            raise InputError(f"{name} must have the order {self.order}, got {order}")
        if np.abs(K[~mask]).max(initial=0) > 1e-12 * np.abs(K).max():
            raise InputError(
                f"{name} must have no direct term and no link between stations that the design "
                "may not have, got one"
            )

    def structure(self) -> Structure:
        if not (mask := self.mask).any():
            raise InputError(
                "a controller of order 0 needs a direct term, got none that is free. In continuous "
                "time only outputs without noise can have one. Raise the order, or use lqr."
            )
        if self.noise is None:
            return structure_of(mask.shape, mask, None, None)
        more = np.subtract(mask.shape, (len(self.noise.U), len(self.noise.G)))
        return ConstrainedPattern(Pattern(mask, np.zeros(mask.shape)), self.noise.padded(*more))


def noisy_layout(
    order: Any, stations: Any, direct: Any, models: Sequence[Model], past: int = 0
) -> Layout:
    """From a caller's options. In continuous time, white noise must reach no input that costs.

    The last `past` inputs of the models are not the controller's to drive.
    """
    if not (direct is None or isinstance(direct, bool | np.bool_)):
        raise InputError(f"direct must be None, True or False, got {direct!r}")
    plants = [model.plant for model in models]
    free = np.full(np.subtract(plants[0].gain_shape, (past, 0)), direct is None or direct)
    layout = Layout.of(order, stations, free, plants)
    if plants[0].dt:
        return layout
    noise = white_noise(models, spares_free_inputs=bool(direct))
    if direct and noise.holds.all() and len(noise.G) == noise.G.shape[1]:
        raise InputError(
            "direct=True needs an output without noise in continuous time, got none: white noise "
            "that passes straight to an input has an infinite cost"
        )
    return layout.blocking(noise)


def white_noise(models: Sequence[Model], spares_free_inputs: bool) -> Constraints:
    """The directions of the outputs that have noise in any plant, and the inputs that block them.

    A free input need not, unless its RMS is limited, or a feedthrough would carry its noise to an
    output that had none.
    """
    noise = null_combinations(np.sum([model.V for model in models], axis=0))
    blocks = np.ones(len(models[0].R), bool)
    if spares_free_inputs:
        blocks = np.any([model.R.diagonal() > 0 for model in models], axis=0)
        for channel in (x for x in models[0].channels if x.limits_rms):
            blocks |= channel.D12.any(axis=0)
        for D in (model.plant.D for model in models if blocks.any()):
            blocks |= D is not None and noise.project(D).any(axis=0)
    holds = np.repeat(blocks[:, None], noise.basis.shape[1], axis=1)
    return Constraints(noise.basis, noise.units, np.zeros(holds.shape), holds)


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
