"""Static gains for a large plant: the projections of `lqr` and `stabilize`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._progress import Progress
from ...._types import Array, MatrixLike
from ....errors import InputError
from ....feedback.sparse_dynamics import SparseDynamics
from ..design import Design
from ..search.multistart import Findings
from ..search.run import Search
from ..static.outcome import design_of
from ..static.task import StaticTask
from ..wiring import Wiring
from .energy import Energy
from .full_loop import FullLoop
from .goal import Goal
from .growth import settle
from .model import Model
from .outcome import HeadStart, findings_of, large_fields
from .readings import Readings
from .route import Route
from .subspace import Projection
from .views import view_of


class _OptimalGain(Goal):
    def task(self, projection: Projection) -> StaticTask:
        plant, Q, N, Sigma = projection.plant, projection.Q, projection.N, projection.Sigma
        return StaticTask(plant, projection.frame.structure, Q, self.model.R, Sigma, N)


@dataclass(frozen=True)
class _StabilizingGain(Goal):
    inward: Callable[..., Findings]

    is_optimal = False

    def task(self, projection: Projection) -> StaticTask:
        return StaticTask.neutral(projection.plant, projection.frame.structure)

    def first_search(self, task: Any, K0: Array | None, spare: bool) -> Findings:
        return self.inward(self.options, task, K0, spare)

    def next_search(self, task: Any, K: Array) -> Findings:
        return self.inward(self._search(1), task, K, True)


def projected_lqr(
    route: Route,
    plant: SparseDynamics,
    wiring: Wiring,
    weights: tuple[MatrixLike, MatrixLike, MatrixLike, MatrixLike],
    H: Array | None,
    search: Search,
    K0: Array | None,
) -> Design | HeadStart | None:
    """For a caller's (Q, R, N, Sigma); `plant` has the integrators `H`. None is the dense path."""
    if H is not None and not plant.rate:
        plant.require_inputs_for(H)
    readings = Readings.of(wiring.structure)
    try:
        model = Model.of(readings.of_plant(plant), *weights)
    except InputError:
        if route.is_whole:
            raise
        return None  # where the result is the dense path's, so are the checks
    view = view_of(model.plant, readings.structure)
    goal = _OptimalGain(model, view, search, None if K0 is None else readings.narrow(K0))
    if (settled := settle(goal, route)) is None:
        return None
    if not settled.is_checked:
        return HeadStart(readings.wide(settled.K), settled)
    small = design_of(settled.task.discounted(search.decay), findings_of(settled))
    fields = large_fields(goal, settled, small)
    K = wiring.outer_gain(readings.wide(settled.K))
    fields["output_feedback"] = wiring.D is not None or not plant.measures_state
    return replace(small, K=K, P=fields["poles"], integral_action=H, **fields)


def projected_stabilizer(
    route: Route, wiring: Wiring, search: Search, K0: Array | None, inward: Callable[..., Findings]
) -> tuple[Array, Any] | HeadStart | None:
    """A gain and its run's status. ``inward(search, task, K0, spare)`` finds a projection's."""
    readings = Readings.of(wiring.structure)
    plant = readings.of_plant(route.plant)
    energies = Energy.of(plant).G.diagonal()
    model = Model.of(plant, energies, 1, None, 1 / energies)
    start = None if K0 is None else readings.narrow(K0)
    if K0 is not None and start is not None:
        if not route.is_whole:
            return None
        rng = np.random.default_rng(search.entropy)
        with np.errstate(all="ignore"):
            if FullLoop(model.discounted(-search.decay), start, rng, Progress()).verdict is True:
                return K0, None
    goal = _StabilizingGain(model, view_of(plant, readings.structure), search, start, inward)
    if (settled := settle(goal, route)) is None:
        return None
    K = readings.wide(settled.K)
    return (K, settled.best.status) if settled.is_checked else HeadStart(K, settled)
