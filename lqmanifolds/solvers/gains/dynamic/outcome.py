"""The controller that a search has come to, as its caller sees it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from ...._types import Array
from ....controller import Controller, controller_of, gain_of
from ....errors import InputError
from ....feedback.exact_cost import exact_cost
from ....feedback.noisy import NoisyPlant
from ....optimizers.result import Status
from ..controller_design import ControllerDesign
from ..search.multistart import SearchResult
from ..search.task import VerifiedCost
from ..search.verification import checked_status
from ..static.outcome import is_marginal
from .coordinates import balancing, equilibrated, transformed
from .task import ControllerTask

_SAME_COST = 2e-7  # twice the error that a cost may have without being refined


def controller_design(
    task: ControllerTask, found: SearchResult, as_lists: bool
) -> ControllerDesign:
    """The best controller in `found`, with its cost, poles and lower bound."""
    assert found.best is not None
    task, status = task.holding(found.best.point), found.best.status
    K = found.best.point if task.internal else _well_scaled(task, found.best.point)
    each = [part.as_verified_cost(K, exact_cost(part.cost, K)) for part in task.parts]
    poles: Any = [part.plant.poles(K) for part in task.parts]
    if any(map(is_marginal, task.parts, [found.best] * len(poles), poles)):
        status = Status.MARGINAL
    true, dt = VerifiedCost.mean(each), task.models[0].plant.dt
    if task.internal:  # the task holds only controllers in its own states, so this comes last
        K = equilibrated(K, task.layout.order, only_if_uneven=True)
    return ControllerDesign(
        controller=_with_integrators(controller_of(K, task.layout.direct.shape, dt), task),
        poles=poles if as_lists else poles[0],
        cost=true.cost,
        lower_bound=task.lower_bound,
        status=checked_status(status, true, task.lower_bound),
        dt=dt,
        plant_costs=np.array([x.cost for x in each]) if as_lists else None,
        **found.record(),
    )


def with_left_modes(design: ControllerDesign, left: list[Array]) -> ControllerDesign:
    """With the poles that are `left` in each plant ahead of its others."""
    if design.plant_costs is None:
        return replace(design, poles=np.append(left[0], design.poles), modes_left=len(left[0]))
    lists: dict[str, Any] = {
        "poles": list(map(np.append, left, design.poles)),
        "modes_left": list(map(len, left)),
    }
    return replace(design, **lists)


def starting_gain(controller0: Any, model: NoisyPlant, H: Array) -> Array:
    """A caller's controller, whose last states are the integrators, as a gain that sees those."""
    (m, p), count = model.plant.gain_shape, len(H)
    K = gain_of("controller0", controller0, (m, p), model.plant.dt)
    if not count:
        return K
    own = model.plant.domain.real_boundary[0] * np.eye(count)
    expected = np.hstack([H, np.zeros((count, max(K.shape[1] - p - count, 0))), own])
    if len(K) < m + count or not np.allclose(-K[-count:], expected):
        raise InputError(
            "controller0 must have the integrators as its last states, as lqg's own do"
        )
    return np.hstack([K[:-count, :p], K[:-count, -count:], K[:-count, p:-count]])


def _with_integrators(inner: Controller, task: ControllerTask) -> Controller:
    """The controller that computes for itself the integrators that `inner` measures."""
    H, domain = task.H, task.models[0].plant.domain
    (B, on_states), (D, on_inputs) = (np.split(M, [H.shape[1]], axis=1) for M in (inner.B, inner.D))
    own = domain.real_boundary[0] * np.eye(len(H))
    A = np.block([[inner.A, on_states], [np.zeros((len(H), inner.order)), own]])
    return Controller(A, np.vstack([B, H]), np.hstack([inner.C, on_inputs]), D, inner.dt)


def _well_scaled(task: ControllerTask, K: Array) -> Array:
    """Each station balanced on the closed loop. A Kalman filter keeps the plant's states."""
    order, cost = task.layout.order, task.parts[0].cost
    if not order:
        return K
    if (optimum := task.optimum()) and np.array_equal(optimum.K, K):
        return equilibrated(K, order, only_if_uneven=True)
    P, Y = cost.at(K).P[-order:, -order:], cost.space.loop(K).covariance.Y[-order:, -order:]
    blocks = [np.ix_(states, states) for states in task.layout.states if len(states)]
    T = scipy.linalg.block_diag(*(balancing(P[x], Y[x])[0] for x in blocks))
    with suppress(np.linalg.LinAlgError):
        balanced = equilibrated(transformed(K, T, np.linalg.inv(T)) * task.layout.mask, order)
        if task.verified_cost(balanced).relative_error(task.verified_cost(K).cost) <= _SAME_COST:
            return balanced
    return equilibrated(K, order)
