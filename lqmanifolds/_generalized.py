"""A caller's generalized plants, whose last inputs and outputs are u and y, and others w and z."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from . import _inputs
from ._names import Names
from ._types import Array, MatrixLike
from .errors import InputError
from .feedback.channel import Channel
from .feedback.dynamics import Dynamics
from .feedback.layout import Layout
from .feedback.model import Model
from .feedback.scales import scales_of
from .plant import Plant
from .systems import Given, for_each, given_plants

_SLIGHT = 1e-3  # of the typical weight and noise, for each state and signal that may have none


class Generalized(NamedTuple):
    """The plants from u to y, and for each of them the channel from w to z."""

    given: Given
    channels: list[Channel]

    @classmethod
    def of(cls, systems: Any, nmeas: Any, ncon: Any) -> "Generalized":
        whole = given_plants(systems, output_feedback=True)
        each = for_each(whole.plants, lambda plant: _split(Given([plant], False), nmeas, ncon))
        plants, channels = zip(*each, strict=True)
        states, inputs, outputs = whole.names
        names = Names(states, inputs[-ncon:], outputs[-nmeas:])
        return cls(Given(list(plants), whole.is_list, names), list(channels))

    def models(self) -> tuple[Model, ...]:
        """With the H₂ cost of the channel, made definite so that it is a barrier to instability."""
        return tuple(map(_definite, self.given.dense(), self.channels))

    def layout(self, order: Any, pattern: MatrixLike, stations: Any) -> Layout:
        """The direct term is free."""
        plants, shape = self.given.dense(), self.given.gain_shape
        if pattern is not None and (order or stations is not None):
            raise InputError(
                "pattern is for a static gain, got it with an order or stations. Local controllers "
                "with dynamics are stations."
            )
        direct = np.ones(shape, bool) if pattern is None else _inputs.pattern(pattern, shape)
        return Layout.of(order if order or stations is None else None, stations, direct, plants)


def _split(given: Given, nmeas: Any, ncon: Any) -> tuple[tuple[Plant, Array], Channel]:
    (x,) = given.dense()
    inputs, outputs = x.gain_shape
    if min(inputs, outputs) < 2:
        raise InputError(
            "system must have the inputs (w, u) and the outputs (z, y), as control.augw gives it, "
            f"got {inputs} and {outputs} of them"
        )
    z = outputs - _inputs.integer("nmeas", nmeas, maximum=outputs - 1)
    w = inputs - _inputs.integer("ncon", ncon, maximum=inputs - 1)
    D = np.zeros((outputs, inputs)) if x.D is None else x.D
    channel = Channel(x.B[:, :w], x.C[:z], D[:z, :w], D[:z, w:], D[z:, :w])
    return (Plant(x.A, x.B[:, w:], x.C[z:], x.dt), D[z:, w:]), channel


def _definite(plant: Dynamics, channel: Channel) -> Model:
    ports = replace(plant, B=np.hstack([channel.B1, plant.B]), C=np.vstack([channel.C1, plant.C]))
    units, speed = scales_of(ports)
    (Q, R, N), (W, V, S) = channel.weights, channel.noise
    Q, R = _raised(Q, R, units**-2, np.sum((plant.B / units[:, None] / speed) ** 2, axis=0))
    W, V = _raised(W, V, units**2, np.sum((plant.C * units / speed) ** 2, axis=1))
    return Model(plant, Q, R, N, W, V, S)


def _raised(Q: Array, R: Array, on_states: Array, on_ports: Array) -> tuple[Array, Array]:
    """Both plus a slight multiple of diagonal weights that do not depend on units."""
    on_ports = np.where(on_ports > 0, on_ports, 1.0)
    typical = np.mean(Q.diagonal() / on_states) or np.mean(R.diagonal() / on_ports) or 1.0
    Q, R = (M + _SLIGHT * np.diag(M.diagonal()) for M in (Q, R))
    on_ports = np.where(R.diagonal() > 0, 0, on_ports)
    return Q + np.diag(_SLIGHT * typical * on_states), R + np.diag(_SLIGHT * typical * on_ports)
