"""Where the searches for a static gain begin. A start need not stabilize."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...._types import Array
from ....feedback.cost import GainCost
from ....feedback.model import Model
from ....feedback.scales import random_gain, randomly_scaled
from ....linalg.lyapunov import lyapunov_operator
from .regulator import Regulator


def starting_gain(
    regulator: Regulator, cost: GainCost, index: int, rng: np.random.Generator
) -> Array:
    """Optimal state feedback restricted to the structure, then no feedback, then random gains.

    Random gains alternate between the restricted optimum of random weights and plain noise.
    """
    model, structure = regulator.model, cost.structure
    K = structure.offset if index == 1 else None
    if index % 2 == 0:
        regulator = Regulator(with_random_weights(model, rng)) if index else regulator
        if regulator.ignores_boundary:
            regulator = Regulator(regulator.model.with_definite_weights())
        # The task's own cost keeps the closed loops, which the descent then starts from.
        ranking = cost if regulator.model is model else regulator.model.cost(structure)
        K = _restricted_optimum(regulator, ranking)
    draw = partial(random_gain, model.plant, structure, model.scales, rng)
    if K is None:
        return draw(10 ** rng.uniform(-1, 1.5))
    if cost(K) < math.inf:
        return K
    # Noise frees the continuation from the plant's symmetries. The best guess gets the least.
    return K + draw(1e-2 if index else 1e-4) - structure.offset


def _restricted_optimum(regulator: Regulator, cost: GainCost) -> Array | None:
    """The gain that best imitates optimal state feedback along that feedback's trajectories.

    Or that feedback less its fixed entries, if that costs less, as it does on most networks.
    """
    if (root := regulator.stabilizing_root) is None:
        return None
    model, target, structure = regulator.model, root.K, cost.structure
    plant, offset = model.plant, structure.offset
    if (lyapunov := lyapunov_operator(plant.A - plant.B @ target, plant.domain)) is None:
        return None
    YCt = lyapunov.solve(model.definite_weights[2]) @ plant.C.T
    gains = [offset + structure.solver(None, plant.C @ YCt)((target - offset @ plant.C) @ YCt)]
    if plant.measures_state:
        gains.append(structure.nearest(target))
    if plant.D is not None and np.isfinite(K := replace(plant, D=-plant.D).inner(gains[0])).all():
        gains.append(structure.nearest(K))  # the gain that acts through D as that one does on Cx
    if len(gains) == 1:
        return gains[0]
    return min(gains, key=cost if min(map(cost, gains)) < math.inf else plant.abscissa)


def with_random_weights(model: Model, rng: np.random.Generator) -> Model:
    model = model.with_definite_weights()
    R = 10 ** rng.uniform(-3, 1) * randomly_scaled(model.R, rng)
    Q, Sigma = randomly_scaled(model.Q, rng), randomly_scaled(model.Sigma, rng)
    return replace(model, Q=Q, R=R, Sigma=Sigma)
