"""The specification of a controller with dynamics, and the controller that its caller sees."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.linalg

from ...._types import Array
from ....controller import Controller, controller_of, gain_of
from ....errors import InputError
from ....feedback.controller_states import with_controller_states
from ....feedback.integrators import plant_with_integrators, require_reachable, with_integrators
from ....feedback.layout import Layout, noisy_layout
from ....feedback.model import Model
from ....systems import for_each
from ..controller_design import ControllerDesign
from ..options import Options
from ..search.multistart import SearchResult
from ..search.run import Search
from ..search.verification import result_at
from ..specification import Solution, Specification
from ..static.deflation import boundary_advice
from .coordinates import balancing, equilibrated, transformed
from .internal_model import InternalModel, without_unseen
from .order_continuation import by_rising_order
from .task import ControllerTask

_SAME_COST = 2e-7  # twice the error that a cost may have without being refined


@dataclass(frozen=True, kw_only=True)
class ControllerSpecification(Specification):
    """The controller of least cost. `is_full` asks for the Kalman filter's order.

    The models lack the integrators, which no filter estimates and no projection touches. Those, the
    controller's states and the deflation of any `internal` model are applied for each order.
    """

    layout: Layout
    internal: InternalModel | None = None
    is_full: bool = False

    is_static = False
    product, weights, restart = "controller", "Q, R, W and V", "controller0=design.controller"

    @classmethod
    def of(
        cls,
        models: tuple[Model, ...],
        options: Options,
        order: Any,
        stations: Any,
        direct: Any,
        controller0: Any,
    ) -> Self:
        """From a caller's values, with the `options` applied."""
        H, K0, internal, lifts = options.H, None, None, []
        if options.leave:
            models, left = without_unseen(models, H, options.loads)
            internal = InternalModel.of(models, H, options.loads)
            lifts.append(partial(Solution.with_modes_left, left=left))
        if len(H) and not options.shift:
            plants = [model.plant for model in models]
            for_each(plants, lambda x: require_reachable(x, plant_with_integrators(x, H), H))
        is_full = order is None and stations is None and controller0 is None
        if controller0 is not None:
            K0 = _starting_gain(controller0, models[0], H)
            if order is None and stations is None:
                order = len(K0) - len(models[0].R)
        layout = noisy_layout(order, stations, direct, models).integrating(H)
        if K0 is not None:
            layout.require_member("controller0", K0)
        whole = cls(models, layout.structure(), options, K0, layout=layout, internal=internal)
        shifted = tuple(model.shifted(options.shift) for model in models)
        is_full = is_full and len(models) == 1
        return replace(whole, models=shifted, lifts=tuple(lifts), original=whole, is_full=is_full)

    def task(self) -> ControllerTask:
        task = ControllerTask.of(self.models, self.options.H, self.layout, self.internal)
        task = task.of_best_order(self.options.decay) if self.is_full else task
        return task.with_room_for_optimum(self.options.decay)

    def search(self, search: Search, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        if K0 is None:
            return by_rising_order(search, task)
        K0 = task.holding(K0).nearest(K0)
        return search(task.holding(K0), K0, spare=spare)

    def solution(self, task: Any, found: SearchResult) -> Solution:
        assert found.best is not None
        task = task.holding(K := found.best.point)
        if task.internal is None:
            best = result_at(found.best, _well_scaled(task, K), found.best.cost)
            return super().solution(task, replace(found, best=best))
        # The task holds only controllers in its own states, so these are scaled last.
        K = equilibrated(K, task.layout.order, only_if_uneven=True)
        return replace(super().solution(task, found), K=K)

    def result(self, solution: Solution) -> ControllerDesign:
        plant = self.models[0].plant
        inner = controller_of(solution.K, self.layout.direct.shape, plant.dt)
        controller = _with_own_integrators(inner, self.options.H, plant.domain.real_boundary[0])
        return ControllerDesign(controller, dt=plant.dt, **solution.fields(self.options.as_lists))

    def boundary_advice(self, is_proven: bool = False) -> str:
        models = [with_integrators(x, self.options.H) for x in (self.original or self).models]
        return boundary_advice(models, self.options.leave, self.options.loads, is_proven)

    def augmented(self, model: Model) -> Model:
        return with_controller_states(with_integrators(model, self.options.H), self.layout.order)

    def idle_gain(self, task: Any) -> Array:
        """The controller's own states must still decay, which they do at 0 in discrete time."""
        K, order = self.structure.offset.copy(), self.layout.order
        if order and not self.models[0].plant.dt:
            K[-order:, -order:] = (task.frequency_scale + self.options.decay) * np.eye(order)
        return K


def _starting_gain(controller0: Any, model: Model, H: Array) -> Array:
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


def _with_own_integrators(inner: Controller, H: Array, pole: float) -> Controller:
    """The inverse of that: the controller that computes the integrators that `inner` measures."""
    (B, on_states), (D, on_inputs) = (np.split(M, [H.shape[1]], axis=1) for M in (inner.B, inner.D))
    A = np.block([[inner.A, on_states], [np.zeros((len(H), inner.order)), pole * np.eye(len(H))]])
    return Controller(A, np.vstack([B, H]), np.hstack([inner.C, on_inputs]), D, inner.dt)


def _well_scaled(task: ControllerTask, K: Array) -> Array:
    """Each station balanced on the closed loop. A Kalman filter keeps the plant's states."""
    order, cost = task.layout.order, task.cost.parts[0]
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
