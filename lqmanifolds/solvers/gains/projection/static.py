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
from ..loop_shifting import Wiring
from ..search.multistart import SearchResult
from ..search.run import Search
from ..static.outcome import design_of
from ..static.task import StaticTask
from .energy import Energy
from .full_loop import FullLoop
from .model import Model
from .outcome import HeadStart, findings_of, large_fields
from .output_compression import OutputCompression
from .parametrization import parametrization_of
from .rational_krylov import settle
from .reduced_problem import ReducedProblem
from .route import Route
from .subspace import Projection


class _OptimalGain(ReducedProblem):
    def task(self, projection: Projection) -> StaticTask:
        plant, Q, N, Sigma = projection.plant, projection.Q, projection.N, projection.Sigma
        return StaticTask(plant, projection.frame.structure, Q, self.model.R, Sigma, N)


@dataclass(frozen=True)
class _StabilizingGain(ReducedProblem):
    inward: Callable[..., SearchResult]

    is_optimal = False

    def task(self, projection: Projection) -> StaticTask:
        return StaticTask.neutral(projection.plant, projection.frame.structure)

    def first_search(self, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        return self.inward(self.options, task, K0, spare)

    def next_search(self, task: Any, K: Array) -> SearchResult:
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
    if H is not None and not plant.shift:
        plant.require_inputs_for(H)
    compression = OutputCompression.of(wiring.structure)
    try:
        model = Model.of(compression.of_plant(plant), *weights)
    except InputError:
        if route.is_whole:
            raise
        return None  # where the result is the dense path's, so are the checks
    parametrization = parametrization_of(model.plant, compression.structure)
    problem = _OptimalGain(
        model, parametrization, search, None if K0 is None else compression.narrow(K0)
    )
    if (candidate := settle(problem, route)) is None:
        return None
    if not candidate.is_checked:
        return HeadStart(compression.wide(candidate.K), candidate)
    small = design_of(candidate.task.shifted(search.decay), findings_of(candidate))
    fields = large_fields(problem, candidate, small)
    K = wiring.outer_gain(compression.wide(candidate.K))
    fields["output_feedback"] = wiring.D is not None or not plant.measures_state
    return replace(small, K=K, P=fields["poles"], integral_action=H, **fields)


def projected_stabilizer(
    route: Route,
    wiring: Wiring,
    search: Search,
    K0: Array | None,
    inward: Callable[..., SearchResult],
) -> tuple[Array, Any] | HeadStart | None:
    """A gain and its run's status. ``inward(search, task, K0, spare)`` finds a projection's."""
    compression = OutputCompression.of(wiring.structure)
    plant = compression.of_plant(route.plant)
    energies = Energy.of(plant).G.diagonal()
    model = Model.of(plant, energies, 1, None, 1 / energies)
    start = None if K0 is None else compression.narrow(K0)
    if K0 is not None and start is not None:
        if not route.is_whole:
            return None
        rng = np.random.default_rng(search.entropy)
        with np.errstate(all="ignore"):
            if FullLoop(model.shifted(-search.decay), start, rng, Progress()).verdict is True:
                return K0, None
    problem = _StabilizingGain(
        model, parametrization_of(plant, compression.structure), search, start, inward
    )
    if (candidate := settle(problem, route)) is None:
        return None
    K = compression.wide(candidate.K)
    return (K, candidate.best.status) if candidate.is_checked else HeadStart(K, candidate)
