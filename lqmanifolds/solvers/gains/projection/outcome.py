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
from ..search.multistart import Findings
from ..search.run import Search
from ..search.verification import ACCURATE
from .cost import cost_of
from .full_loop import FullLoop
from .goal import Goal
from .model import Model
from .modes import slowest_poles
from .settled import Settled
from .weights import ClosedWeight


@dataclass(frozen=True)
class HeadStart:
    """The gain `K`, from which the dense path has next to nothing left to do."""

    K: Array
    settled: Settled

    def finish(self, search: Search, run: Callable[[Search, Array], Any]) -> Any:
        """The findings of ``run(search, K)``, with the starts that the projection has tried."""
        found = run(replace(search, starts=1), self.K)
        costs = self.settled.start_costs(found.best.cost)
        return replace(found, costs=costs, errors=self.settled.first.errors + found.errors)


def large_fields(goal: Goal, settled: Settled, small: Any) -> dict[str, Any]:
    """The fields in which the plant's design differs from the projection's, `small`."""
    rng, decay = goal.probes(), goal.options.decay
    model = goal.under_gain(goal.model)
    with one_thread(), np.errstate(all="ignore"):
        loop = settled.loop or _stable_loop(
            goal.under_gain(goal.model.discounted(-decay)), settled.K, rng
        )
        cost, error = settled.price or cost_of(loop, rng)
        minimized, rounding = cost, loop.rounding
        if decay:
            cost, error = cost_of(loop := _stable_loop(model, settled.K, rng), rng)
        move, rate = np.vectorize(model.plant.domain.discounted_pole, [complex]), model.plant.rate
        slowest = move(slowest_poles(loop, move(small.poles, rate), rng), -rate)
    is_blurred = small.converged and not (
        max(rounding, loop.rounding) <= ACCURATE and error <= cost
    )
    return {
        "status": Status.INACCURATE if is_blurred else small.status,
        "cost": cost,
        "cost_error": error,
        "lower_bound": _lower_bound(cost, small) if settled.is_faithful else 0.0,
        "poles": _DenseParts(slowest, model, settled.K),
        "history": _raised(small.history, minimized - settled.best.cost),
        "start_costs": np.array(settled.start_costs(minimized)),
    }


def findings_of(settled: Settled) -> Findings:
    return replace(settled.first, best=settled.best)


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
                    [plant.domain.discounted_pole(x, -plant.rate) for x in plant.poles(K)]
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
