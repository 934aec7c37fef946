"""The specification of a controller with dynamics, and the controller that its caller sees."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any, Self

import numpy as np
import scipy.linalg

from ...._types import Array
from ....controller import controller_of, gain_of
from ....errors import InputError
from ....feedback.controller_states import with_controller_states
from ....feedback.known_states import KnownStates
from ....feedback.layout import Layout, noisy_layout
from ....feedback.model import Model
from ....feedback.sampling import lags_of
from ....linalg.quotient import Quotient
from ....optimizers.result import Result
from ....systems import for_each
from ..controller_design import ControllerDesign
from ..options import Options
from ..search.descent import Solved
from ..search.multistart import SearchResult
from ..search.run import Search
from ..search.verification import result_at
from ..specification import Solution, Specification
from ..static.deflation import Deflation, boundary_advice
from .coordinates import balancing, equilibrated, transformed
from .internal_model import InternalModel, without_unseen
from .kalman import KalmanDesign
from .order_continuation import by_rising_order
from .separation import separated
from .task import ControllerTask

_SAME_COST = 2e-7  # twice the error that a cost may have without being refined


@dataclass(frozen=True, kw_only=True)
class ControllerSpecification(Specification):
    """The controller of least cost. `is_full` asks for the Kalman filter's order.

    The models lack the known states, which no filter estimates and no projection touches. Those,
    the controller's states and the deflation of any `internal` model are applied for each order.
    Where modes that no controller sees are taken out, the first model has only the `kept` states.
    """

    layout: Layout
    internal: InternalModel | None = None
    is_full: bool = False
    kept: Quotient | None = None

    is_static = False
    product, weights, restart = "controller", "Q, R, W and V", "controller0=design.controller"
    delay_advice = (
        " The past inputs add to the order, so many controllers may cost nearly the same. If the "
        "cost is near lower_bound, this one will do, and so may a lower order."
    )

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
        known, K0, internal, lifts = options.known, None, None, []
        models, constants = options.sampled(models)
        if any(constants):
            lifts.append(partial(Solution.raised, constants=constants))
        kept, plants = None, [model.plant for model in models]
        if options.leave:
            models, left, (kept, *_) = without_unseen(models, known, options.loads)
            internal = InternalModel.of(models, known, options.loads)
            lifts.append(partial(Solution.with_modes_left, left=left))
        if len(known.H) and not options.shift:
            pairs = list(zip(models, internal.modes if internal else repeat(None), strict=False))
            for_each(pairs, lambda pair: _require_reachable(known, *pair))
        is_full = order is None and stations is None and controller0 is None
        if controller0 is not None:
            K0 = _starting_gain(controller0, known, models[0].plant.dt)
            if order is None and stations is None:
                order = len(K0) - known.inputs
        layout = noisy_layout(order, stations, direct, models, known.past).knowing(known)
        if K0 is not None:
            layout.require_member("controller0", K0)
        whole = cls(
            models, layout.structure(), options, K0, layout=layout, internal=internal, kept=kept
        )
        whole = replace(whole, plants=plants, constant=sum(constants) / len(constants))
        shifted = tuple(model.shifted(options.shift) for model in models)
        is_full = is_full and len(models) == 1
        return replace(whole, models=shifted, lifts=tuple(lifts), original=whole, is_full=is_full)

    def task(self) -> ControllerTask:
        task = ControllerTask.of(self.models, self.options.known, self.layout, self.internal)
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
        parts = self._parts(task, found.best)
        if task.internal is None:
            is_filter = isinstance(found.best, Solved) and bool(self.options.limits)
            best = result_at(found.best, well_scaled(task, K, is_filter), found.best.cost)
            return replace(super().solution(task, replace(found, best=best)), parts=parts)
        # The task holds only controllers in its own states, so these are scaled last.
        K = equilibrated(K, task.layout.order, only_if_uneven=True)
        return replace(super().solution(task, found), K=K, parts=parts)

    def result(self, solution: Solution) -> ControllerDesign:
        options, dt = self.options, self.models[0].plant.dt
        K = options.known.computing(solution.K, bool(dt))
        shape = options.inputs, options.H.shape[1]
        fields = self.service(solution) | solution.fields(options.as_lists)
        if solution.parts is not None:
            fields |= separated(solution.parts, self.models[0], self.kept, options, solution.status)
        controller = controller_of(K, shape, dt, options.names.outputs, options.names.inputs)
        return ControllerDesign(controller, dt=dt, **fields)

    def boundary_advice(self, is_proven: bool = False) -> str:
        models = list(map(self.options.known.model, (self.original or self).models))
        return boundary_advice(models, self.options.leave, self.options.loads, is_proven)

    def augmented(self, model: Model, order: int | None = None) -> Model:
        larger = self.options.known.model(model)
        return with_controller_states(larger, self.layout.order if order is None else order)

    def idle_gain(self, task: Any) -> Array:
        """The controller's own states must still decay, which they do at 0 in discrete time."""
        K, order = self.structure.offset.copy(), self.layout.order
        if order and not self.models[0].plant.dt:
            K[-order:, -order:] = (task.frequency_scale + self.options.decay) * np.eye(order)
        return K

    def _parts(self, task: ControllerTask, best: Result) -> KalmanDesign | None:
        """The regulator and the filter of a full-order design. A descent only comes near them."""
        if not isinstance(best, Solved) and self.options.limits and not _is_unmoved(best):
            return None
        optimum = None if isinstance(best, Solved) else task.shifted(-self.options.decay).optimum()
        parts = best.parts if isinstance(best, Solved) else optimum and optimum.parts
        return parts if task.layout.order <= self.models[0].plant.order else None


def _is_unmoved(best: Result) -> bool:
    """Whether the limits had room to spare for the best design without them."""
    return best.multipliers is not None and not best.multipliers.any()


def _require_reachable(known: KnownStates, model: Model, left: Deflation | None) -> None:
    known.require_reachable(model.plant, left and left.model.plant.modulo(left.states))


def _starting_gain(controller0: Any, known: KnownStates, dt: float) -> Array:
    """A caller's controller as a gain that sees the known states. It may have another delay."""
    K = gain_of("controller0", controller0, (known.inputs, known.H.shape[1]), dt)
    is_design = isinstance(controller0, ControllerDesign)
    for lags in [lags_of(controller0)] if is_design else [known.lags, 0]:
        own = replace(known, lags=lags)
        if (inner := own.measuring(K, bool(dt))) is not None:
            return own.with_lags(inner, known.lags)
    raise InputError(
        "controller0 must have the integrators as its last states, but for any past inputs, as "
        "lqg's own do. To start from a design for another delay, pass the design itself."
    )


def well_scaled(task: ControllerTask, K: Array, is_filter: bool = False) -> Array:
    """Each station balanced on the closed loop. A Kalman filter keeps the plant's states."""
    order, cost = task.layout.order, task.cost.parts[0]
    if not order:
        return K
    if is_filter or ((optimum := task.optimum()) and np.array_equal(optimum.K, K)):
        return equilibrated(K, order, only_if_uneven=True)
    P, Y = cost.at(K).P[-order:, -order:], cost.space.loop(K).covariance.Y[-order:, -order:]
    blocks = [np.ix_(states, states) for states in task.layout.states if len(states)]
    T = scipy.linalg.block_diag(*(balancing(P[x], Y[x])[0] for x in blocks))
    with suppress(np.linalg.LinAlgError):
        balanced = equilibrated(transformed(K, T, np.linalg.inv(T)) * task.layout.mask, order)
        if task.verified_cost(balanced).relative_error(task.verified_cost(K).cost) <= _SAME_COST:
            return balanced
    return equilibrated(K, order)
