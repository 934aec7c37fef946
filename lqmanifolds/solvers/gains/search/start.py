"""One start: from any gain to a stabilizing one, and from there down to a local optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._types import Array
from ....feedback.continuation import MAX_STAGES, Stabilization, continuation
from ....linalg.threads import product_threads_for
from ....optimizers.result import Interrupted, Result
from ..task import Task
from .optimizer import GainOptimizer, time_left
from .verification import verified


@dataclass(frozen=True)
class Start:
    """One start's work, as a function of its number: stabilize it, then let `descend` improve it.

    The last argument of `descend` asks it to keep its iterates.
    """

    task: Task
    descend: Callable[[Task, Array, bool], Result]
    K0: Array | None
    entropy: int
    deadline: float = math.inf

    def __call__(self, index: int) -> Result | Stabilization:
        task, rng = self.task, np.random.default_rng([self.entropy, index])
        # Wild trial gains overflow. What is kept is verified.
        with product_threads_for(task.order), np.errstate(all="ignore"):
            if self.K0 is None:
                K = task.start(index, rng)
            else:
                K = task.start(index - 1, rng) if index else self.K0
            margin = 0.1 if index < 2 else 10 ** rng.uniform(-2, 0)
            if not (reached := stabilized(task, K, margin, self._stage)).stabilizes:
                return reached
            K = reached.K
            run = self.descend(task, K, False)
            result = verified(task, run, lambda: self.descend(task, K, True).history.points or [])
            return result or Stabilization(K, task.abscissa(K), False)

    def _stage(self, stage: Task, K: Array, shift: float) -> Array | None:
        if not time_left(self.deadline):
            return None
        # The next stage moves the minimum again, so most of the way to it is enough.
        tolerance = max(3e-2, 0.2 * min(stage.cost.stationarity(K), 1))
        optimizer = GainOptimizer(
            stage, self.deadline, tolerance=tolerance, max_iterations=10, progress=False
        )
        # Where steps are expensive, it pays to ask after each whether the plant is stable by now.
        goal = stage.shifted(-1.02 * shift).cost if stage.has_expensive_hessian else None
        try:
            return optimizer.descend(
                K, (lambda at: goal.contains(at.point)) if goal else None
            ).point
        except Interrupted:  # its gain stabilizes only the shifted plant
            raise Interrupted from None


def stabilized(
    task: Task,
    K: Array,
    margin: float,
    descend: Callable[[Task, Array, float], Array | None],
    stages: int = MAX_STAGES,
) -> Stabilization:
    """`K` if it stabilizes, and else the end of a `continuation` from it.

    `margin` is in units of a typical pole. ``descend(stage, K, shift)`` lowers the cost of a
    shifted task, or is None to give up.
    """

    def stabilizes(K: Array) -> bool:
        return task.cost(K) < math.inf

    def improved(K: Array, shift: float, input_scale: float) -> Array | None:
        stage = task.stage(shift, input_scale)
        return descend(stage, K, shift) if stage.cost(K) < math.inf else None

    if stabilizes(K):
        return Stabilization(K, math.nan, True)
    return continuation(
        task.abscissa, stabilizes, improved, K, margin * task.frequency_scale, stages
    )
