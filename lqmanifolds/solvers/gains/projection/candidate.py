"""A gain for the large plant, and the fallback on gains that need no projection."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ....optimizers.result import Result, Status
from ..search.multistart import SearchResult
from ..search.optimizer import GainOptimizer, time_left
from .full_loop import FullLoop
from .reduced_problem import ReducedProblem
from .subspace import Projection


@dataclass(frozen=True)
class Candidate:
    """The gain `K` of the large plant, which is `best` in `task`, and the `first` search's starts.

    Attributes
    ----------
    loop, full_cost
        The large loop with the decay rate in it, and its cost and error, where those are at hand.
    is_checked : bool
        Whether the gain stabilizes the plant. If not, it is only a warm start for the dense path.
    is_faithful : bool
        Whether the `task` agrees with the plant well enough to give a lower bound.
    """

    K: Array
    best: Result
    task: Any
    first: SearchResult
    loop: FullLoop | None = None
    full_cost: tuple[float, float] | None = None
    is_checked: bool = False
    is_faithful: bool = False

    def with_status(self, status: Status) -> "Candidate":
        return replace(self, best=replace(self.best, status=status))

    def start_costs(self, cost: float) -> list[float]:
        """A projection's costs lack a constant, which the plant's own `cost` at `K` reveals."""
        assert self.first.best is not None
        return [cost + (own - self.first.best.cost) for own in self.first.costs]


def cheapest(
    problem: ReducedProblem,
    projection: Projection,
    best: Candidate | None,
    rng: np.random.Generator,
    bar: Progress,
) -> Candidate | None:
    """Of `best`, the first start and no feedback, on the plant. None if none is known stable."""
    if best and best.loop is None:
        loop = problem.loop(best.K, rng, bar)
        best = replace(best, loop=loop) if loop.verdict is True else None
    task = problem.task(projection)
    for K in (problem.spec.K0, problem.spec.idle_gain(task)):
        if K is None or (loop := problem.loop(K, rng, bar)).verdict is not True:
            continue
        if best is None or best.loop is None or best.loop.excess_over(loop) > 0:
            # The projection only gives the design its form, so it is damped until K stabilizes it.
            point = projection.frame.restricted(K)
            damped = task.shifted(max(task.abscissa(point), 0) + task.frequency_scale)
            status = Status.STALLED if time_left(problem.options.deadline) else Status.MAX_TIME
            run = replace(GainOptimizer(damped, max_iterations=0).descend(point), status=status)
            first = SearchResult(run, costs=[run.cost])
            best = Candidate(K, run, damped, first, loop, is_checked=True)
    return best
