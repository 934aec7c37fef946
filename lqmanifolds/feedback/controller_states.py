"""A controller with dynamics as a static gain on a larger plant.

The controller ``ξ' = Aξ + By``, ``u = -(Cξ + Dy)`` is the gain ``[[D, C], [-B, -A]]`` on the plant
with the further states ξ, each with an input and an output of its own.
"""

from dataclasses import replace

import numpy as np

from ..linalg.kernels import bordered
from .dynamics import System
from .model import Model, bordered_weight


def plant_with_controller_states(plant: System, order: int) -> System:
    """`plant` with `order` more states, inputs and outputs."""
    A, B = plant.domain.shifted(np.zeros((order, order)), np.eye(order), plant.shift)
    D = None if plant.D is None else bordered(plant.D, np.zeros_like(A))
    return plant.with_states(A, None, bordered(plant.B, B), D)


def with_controller_states(model: Model, order: int) -> Model:
    """The same for a model. The new states have neither weight nor noise."""
    if not order:
        return model
    zero, names = np.zeros((order, order)), ("Q", "R", "N", "Sigma", "V", "S")
    given = {x: M for x in names if (M := getattr(model, x)) is not None}
    weights = {x: bordered_weight(M, zero) for x, M in given.items()}
    channels = tuple(x.with_controller_states(order) for x in model.channels)
    plant = plant_with_controller_states(model.plant, order)
    return replace(model, plant=plant, channels=channels, **weights)
