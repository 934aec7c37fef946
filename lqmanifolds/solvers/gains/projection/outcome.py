"""From the design of a projection to that of the large plant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ....errors import NotStabilizableError
from ....linalg.lyapunov import lyapunov_operator
from ....linalg.threads import one_thread, product_threads_for
from ....optimizers.result import History, Status
from ....plant import dense_dynamics
from ..report import Deferred
from ..search.multistart import SearchResult
from ..search.run import Search
from ..search.verification import ACCURATE
from .candidate import Candidate
from .cost import cost_of
from .full_loop import FullLoop
from .model import Model
from .modes import slowest_poles
from .reduced_problem import ReducedProblem
from .weights import ClosedWeight


@dataclass(frozen=True)
class HeadStart:
    """The gain `K`, from which the dense path has next to nothing left to do."""

    K: Array
    candidate: Candidate

    def finish(self, search: Search, run: Callable[[Search, Array], Any]) -> Any:
        """The findings of ``run(search, K)``, with the starts that the projection has tried."""
        found = run(replace(search, starts=1), self.K)
        costs = self.candidate.start_costs(found.best.cost)
        return replace(found, costs=costs, errors=self.candidate.first.errors + found.errors)


def large_fields(problem: ReducedProblem, candidate: Candidate, small: Any) -> dict[str, Any]:
    """The fields in which the plant's design differs from the projection's, `small`."""
    rng, decay = problem.probes(), problem.options.decay
    model = problem.under_gain(problem.model)
    with one_thread(), np.errstate(all="ignore"):
        loop = candidate.loop or _stable_loop(
            problem.under_gain(problem.model.shifted(-decay)), candidate.K, rng
        )
        cost, error = candidate.full_cost or cost_of(loop, rng)
        minimized, rounding = cost, loop.rounding
        if decay:
            cost, error = cost_of(loop := _stable_loop(model, candidate.K, rng), rng)
        move, shift = np.vectorize(model.plant.domain.shifted_pole, [complex]), model.plant.shift
        slowest = move(slowest_poles(loop, move(small.poles, shift), rng), -shift)
    is_blurred = small.converged and not (
        max(rounding, loop.rounding) <= ACCURATE and error <= cost
    )
    return {
        "status": Status.INACCURATE if is_blurred else small.status,
        "cost": cost,
        "cost_error": error,
        "lower_bound": _lower_bound(cost, small) if candidate.is_faithful else 0.0,
        "poles": _DenseParts(slowest, model, candidate.K),
        "history": _raised(small.history, minimized - candidate.best.cost),
        "start_costs": np.array(candidate.start_costs(minimized)),
    }


def findings_of(candidate: Candidate) -> SearchResult:
    return replace(candidate.first, best=candidate.best)


@dataclass(frozen=True)
class _DenseParts(Deferred):
    slowest_poles: Array
    model: Model
    K: Array

    def compute(self, name: str) -> Array:
        model, K = self.model, self.K
        plant = dense_dynamics(model.plant, f"{name} of a design for {model.plant.order} states")
        with product_threads_for(len(plant.A)):
            if name == "poles":
                return np.array(
                    [plant.domain.shifted_pole(x, -plant.shift) for x in plant.poles(K)]
                )
            weight = ClosedWeight.of(model.Q, (K @ plant.C).T, model.R, model.N)(
                np.eye(len(plant.A))
            )
            if (lyapunov := lyapunov_operator(plant.closed_loop(K), plant.domain)) is None:
                raise NotStabilizableError(
                    "P cannot be computed: as a dense matrix, the closed loop is too "
                    "ill-conditioned for double precision to confirm that it is stable."
                )
            return lyapunov.solve_adjoint((weight + weight.T) / 2)


def _lower_bound(cost: float, small: Any) -> float:
    """The constant that the projection lacks is the same under every gain.

    A projection that beats its own bound shows that it is off by that much. If that is more than
    rounding, it gives no bound.
    """
    gap = small.cost - small.lower_bound
    return max(cost - abs(gap), 0.0) if gap >= -ACCURATE * cost else 0.0


def _stable_loop(model: Model, K: Array, rng: np.random.Generator) -> FullLoop:
    loop = FullLoop(model, K, rng, Progress())
    if loop.verdict is not True:
        raise NotStabilizableError(
            "The gain that the projection found passed one check of stability and failed another, "
            "so some pole is within rounding of the boundary. A decay_rate moves it inside."
        )
    return loop


def _raised(history: History, constant: float) -> History:
    """The same with the `constant` added to each cost."""
    columns = dict(history) | {"cost": history["cost"] + constant}
    rows = zip(*columns.values(), strict=True)
    return History([dict(zip(columns, row, strict=True)) for row in rows])
