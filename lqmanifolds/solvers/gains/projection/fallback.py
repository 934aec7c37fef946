"""Where a projection falls short: the gains that need none, the caller's first start and zero."""

from dataclasses import replace

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ....optimizers.result import Status
from ..search.multistart import SearchResult
from ..search.optimizer import GainOptimizer, time_left
from ..search.task import Task
from .candidate import Candidate
from .full_loop import FullLoop
from .reduced_problem import ReducedProblem
from .subspace import Projection


def cheapest(
    problem: ReducedProblem,
    projection: Projection,
    candidate: Candidate | None,
    rng: np.random.Generator,
    bar: Progress,
) -> Candidate | None:
    """Of those gains and the `candidate` one, on the plant itself. None if none is known stable."""
    model = problem.under_gain(problem.model.shifted(-problem.options.decay))
    if candidate and candidate.loop is None:
        loop = FullLoop(model, candidate.K, rng, bar)
        candidate = replace(candidate, loop=loop) if loop.verdict is True else None
    task = problem.task(projection)
    for K in (problem.K0, problem.idle_gain(task)):
        if K is None or (loop := FullLoop(model, K, rng, bar)).verdict is not True:
            continue
        if candidate is None or candidate.loop is None or candidate.loop.excess_over(loop) > 0:
            candidate = replace(_unimproved(problem, task, projection, K), loop=loop)
    return candidate


def _unimproved(problem: ReducedProblem, task: Task, projection: Projection, K: Array) -> Candidate:
    """`K` as the end of a search that took no step.

    The projection only gives the design its form, so it is damped until `K` stabilizes it too.
    """
    point = projection.frame.restricted(K)
    task = task.shifted(max(task.abscissa(point), 0) + task.frequency_scale)
    run = GainOptimizer(task, max_iterations=0).run(task.problem, initial_point=point)
    status = Status.STALLED if time_left(problem.options.deadline) else Status.MAX_TIME
    best = replace(run, status=status)
    return Candidate(K, best, task, SearchResult(best, costs=[best.cost]), is_checked=True)
