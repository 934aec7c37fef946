"""Where the searches for a controller begin. A start need not stabilize."""

import math

import numpy as np

from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.controller_states import with_controller_states
from ....feedback.layout import Layout
from ....feedback.model import Model
from ....feedback.scales import random_gain, randomly_scaled, regularized, scales_of
from ....feedback.structure import Free
from .coordinates import balancing, equilibrated, transformed, with_states
from .family import ControllerFamily
from .kalman import KalmanDesign, with_definite_weights

_TRIAL_POLES = 12  # draws of a new state, each at the cost of a gradient
_TRIAL_STEPS = 6  # step lengths, each a quarter of the last
_LEAK = 0.01  # of a typical pole


def reduced_optimum(task: ControllerFamily, rng: np.random.Generator | None) -> Array | None:
    """The Kalman filter and regulator, of random weights with `rng`, cut down by balancing."""
    model = task.bare[rng.integers(len(task.bare)) if rng else 0]
    if task.internal:  # the modes that are left may be out of reach, and must decay here
        model = model.shifted(_LEAK * task.frequency_scale - task.shift)
    model = with_definite_weights(model, 1e-3)
    if rng:
        Q, R, W, V = (
            randomly_scaled(regularized(x), rng) for x in (model.Q, model.R, model.Sigma, model.V)
        )
        R, V = (10 ** rng.uniform(-2, 2) * x for x in (R, V))
        model = Model(model.plant, Q, R, 0 * model.N, W, V, 0 * model.S)
    layout, (m, p) = task.layout, task.layout.direct.shape
    try:
        K = KalmanDesign(model, task.known, bool(layout.direct[:, : len(model.V)].any())).gain
    except NoSolutionError:
        return None
    n = len(K) - m
    cost = with_controller_states(task.known.model(model), n).cost(Free(K.shape))
    if cost(K) == math.inf:
        return None
    P, Y = cost.at(K).P[-n:, -n:], cost.space.loop(K).covariance.Y[-n:, -n:]
    T, inverse = balancing(P, Y)
    K = transformed(K, T, inverse)
    # Each station takes the states that matter most between its own outputs and inputs.
    chosen = []
    for inputs, outputs, order in layout.stations:
        share = _share(K[:m, p:], inputs) * _share(K[m:, :p].T, outputs)
        chosen.append(np.argsort(-share * np.diag(T @ Y @ T.T), kind="stable")[:order])
    pick = np.eye(n)[np.concatenate(chosen)]
    smaller = layout.with_orders(map(len, chosen))
    K = transformed(K, pick, pick.T) * smaller.mask
    return equilibrated(grown(task, K, smaller, rng), layout.order)


def grown(
    task: ControllerFamily, K: Array, smaller: Layout, rng: np.random.Generator | None = None
) -> Array:
    """`K` with the states that it lacks. They drive nothing yet, so the cost is the same.

    With `rng`, they are the best of several draws, and drive the inputs where that pays.
    """
    if smaller.order == task.layout.order:
        return K
    if rng is None:
        return task.nearest(padded(task, K, smaller))
    trials = [task.nearest(padded(task, K, smaller, rng)) for _ in range(_TRIAL_POLES)]
    return min((_activated(task, K) for K in trials), key=task.cost)


def _activated(task: ControllerFamily, K: Array) -> Array:
    """`K` after a step down along the outputs of its idle states.

    While a state drives nothing, the cost has no curvature in its other entries, and Newton's
    method would follow their rounding errors.
    """
    if (cost := task.cost(K)) == math.inf:
        return K
    m, p = task.layout.direct.shape
    idle = np.zeros(K.shape, bool)
    idle[:m, p:] = ~K[:m, p:].any(axis=0)
    curvature = 2 * np.outer(*map(np.diag, task.cost.at(K).curvatures))
    is_free = idle & task.layout.mask & (curvature > 0)
    step = np.divide(task.cost.gradient(K), curvature, out=np.zeros(K.shape), where=is_free)
    step = task.structure.restrict(step)
    trials = (K - step / 4**i for i in range(_TRIAL_STEPS))
    return next((trial for trial in trials if task.cost(trial) < cost), K)


def random_controller(task: ControllerFamily, rng: np.random.Generator) -> Array:
    """Stable states about as fast as the plant's, coupled at random."""
    model, layout = task.models[0], task.layout
    idle = layout.with_orders([0] * len(layout.stations))
    K = padded(task, np.zeros(idle.mask.shape), idle, rng)
    K[len(layout.direct) :, : layout.direct.shape[1]] = 0
    return K + random_gain(model.plant, task.structure, model.scales, rng, 10 ** rng.uniform(-1, 1))


def padded(
    task: ControllerFamily, K: Array, smaller: Layout, rng: np.random.Generator | None = None
) -> Array:
    """`K` with stable states for those that it lacks. With `rng`, the outputs drive them."""
    if smaller.order == task.layout.order:
        return K
    plant, layout = task.known.plant(task.bare[0].plant), task.layout
    sizes = np.linalg.norm(plant.C * scales_of(plant).units, axis=1)
    for station, before, states in zip(
        layout.stations, smaller.stations, layout.states, strict=True
    ):
        if not (count := station.order - before.order):
            continue
        speeds = np.full(count, task.frequency_scale) * (
            10 ** rng.uniform(-1.5, 1.5, count) if rng else 1
        )
        speeds += 2 * max(-task.shift, 0)
        poles = np.exp(-speeds) if plant.dt else -speeds
        B = np.zeros((count, len(sizes)))
        if rng:
            poles = poles * (rng.choice([1, 1, -1], count) if plant.dt else 1)
            B[:, station.outputs] = rng.standard_normal((count, len(station.outputs)))
            B *= plant.domain.speed(poles)[:, None] / np.where(sizes > 0, sizes, 1)
        K = with_states(K, layout.direct.shape, states[0] + before.order, poles, B)
    return K


def _share(columns: Array, rows: list[int]) -> Array:
    total = np.linalg.norm(columns, axis=0)
    return np.linalg.norm(columns[rows], axis=0) / np.where(total > 0, total, 1)
