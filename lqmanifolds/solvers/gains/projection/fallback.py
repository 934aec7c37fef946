"""Where a projection falls short: the gains that need none, the caller's first start and zero."""

from dataclasses import replace

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ....optimizers.result import Status
from ..search.multistart import Findings
from ..search.optimizer import GainOptimizer, time_left
from ..search.task import Task
from .full_loop import FullLoop
from .goal import Goal
from .settled import Settled
from .subspace import Projection


def cheapest(
    goal: Goal,
    projection: Projection,
    settled: Settled | None,
    rng: np.random.Generator,
    bar: Progress,
) -> Settled | None:
    """Of those gains and the `settled` one, on the plant itself. None if none is known stable."""
    model = goal.under_gain(goal.model.discounted(-goal.options.decay))
    if settled and settled.loop is None:
        loop = FullLoop(model, settled.K, rng, bar)
        settled = replace(settled, loop=loop) if loop.verdict is True else None
    task = goal.task(projection)
    for K in (goal.K0, goal.idle_gain(task)):
        if K is None or (loop := FullLoop(model, K, rng, bar)).verdict is not True:
            continue
        if settled is None or settled.loop is None or settled.loop.excess_over(loop) > 0:
            settled = replace(_unimproved(goal, task, projection, K), loop=loop)
    return settled


def _unimproved(goal: Goal, task: Task, projection: Projection, K: Array) -> Settled:
    """`K` as the end of a search that took no step.

    The projection only gives the design its form, so it is damped until `K` stabilizes it too.
    """
    point = projection.frame.restricted(K)
    task = task.discounted(max(task.growth(point), 0) + task.pace)
    run = GainOptimizer(task, max_iterations=0).run(task.problem, initial_point=point)
    status = Status.STALLED if time_left(goal.options.deadline) else Status.MAX_TIME
    best = replace(run, status=status)
    return Settled(K, best, task, Findings(best, costs=[best.cost]), is_checked=True)
