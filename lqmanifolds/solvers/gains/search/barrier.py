"""A stabilizing gain near the least cost, where that cost is least on the stability boundary.

Plain descent would creep up to the boundary and jam there, with the other modes unfinished. A small
decay rate is a barrier: holding a mode beyond it costs the more the closer the mode comes. The rate
is lowered until it adds next to nothing to the cost, or until rounding hides the cost.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...._types import Array
from ....optimizers.result import Result, Status
from .task import Task
from .verification import is_sound, result_at

_SHRINK = 4  # of the decay rate in each stage; more would save stages, and overshoot
_GAIN = 4e-3  # of the cost; all further stages together would gain a third more than this at most
_MAX_STAGES = 16


def barrier_method(
    task: Task, minimize: Callable[[Task, Any], Result | None], K: Array | None, shift: float
) -> Result | None:
    """The optimum of `task` under the largest decay rate up to `shift` that is near enough."""

    def stage(shift: float) -> Result | None:
        if (run := minimize(task.shifted(-shift), K)) is None:
            return None
        true = task.verified_cost(run.point)
        return result_at(run, run.point, true.cost) if is_sound(true, task.lower_bound) else None

    best = None
    for _ in range(_MAX_STAGES):
        run = stage(shift)
        if best and not (run and run.cost < (1 - _GAIN) * best.cost):
            if not (run and run.cost < best.cost):  # rounding has set in, perhaps not yet halfway
                run = stage(shift * _SHRINK**0.5)
                best = run if run and run.cost < (1 - _GAIN) * best.cost else best
            break
        if run:  # or else some other mode is slower than this rate, and out of reach
            best, K = run, run.point
        shift /= _SHRINK
    return best and replace(best, status=Status.MARGINAL)
