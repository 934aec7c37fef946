"""Whether a run's cost can be believed. Descent on rounding errors finds costs below any bound."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

from ...._types import Array
from ...._wording import pole_text
from ....errors import NotStabilizableError
from ....feedback.exact_cost import ExactCost
from ....optimizers.result import Interrupted, Result, Status
from .task import EstimatedTask, SearchTask

ACCURATE = 1e-4  # a larger relative error in a cost makes the status INACCURATE
_BELIEVABLE = 1e-2  # with a larger one, the run's last accurate gain is used


def verified(task: SearchTask, result: Result, path: Callable[[], list[Array]]) -> Result | None:
    """`result` with its true cost, and marked if it had another; None if rounding hides that.

    Where the end of a run is far off, the last accurate gain of `path` takes its place.
    """
    if isinstance(task, EstimatedTask):
        return _on_fresh_probes(task, result)
    true = task.verified_cost(result.point)
    if (error := true.relative_error(result.cost)) <= ACCURATE:
        return result_at(result, result.point, true.cost)
    K = result.point
    if error > _BELIEVABLE:
        for earlier in reversed(path()):
            other = task.verified_cost(earlier)
            if other.relative_error(task.cost(earlier)) <= ACCURATE:
                K, true = earlier, other
                break
    if true.relative_error(true.cost) > _BELIEVABLE:
        return None
    return replace(result_at(result, K, true.cost), status=Status.INACCURATE)


def _on_fresh_probes(task: EstimatedTask, result: Result) -> Result | None:
    """The run's own probes flatter it, which is no fault."""
    try:
        cost = task.verified_cost(result.point).cost
    except KeyboardInterrupt:
        raise Interrupted(result) from None
    return result_at(result, result.point, cost) if cost < math.inf else None


def unverifiable(task: SearchTask, K: Array) -> NotStabilizableError:
    """The error for a gain that looks stabilizing, but cannot be checked."""
    pole = task.slowest_pole(K)
    return NotStabilizableError(
        f"The best gain found seems to put the slowest pole at {pole_text(pole)}, but its closed "
        "loop is too ill-conditioned for double precision to confirm that; a usable gain may still "
        "exist. A mode that the inputs barely reach has this effect.",
        pole,
    )


def is_sound(true: ExactCost, lower_bound: float) -> bool:
    """Whether a cost is known, and is not that of a weight which rounding has made negative."""
    return true.relative_error(true.cost) <= ACCURATE and true.respects(lower_bound)


def checked_status(status: Status, true: ExactCost, lower_bound: float) -> Status:
    """The status of a design that reports this cost and bound."""
    is_cut_short = status in (Status.INTERRUPTED, Status.MAX_TIME)
    return status if is_cut_short or is_sound(true, lower_bound) else Status.INACCURATE


def result_at(result: Result, K: Array, cost: float) -> Result:
    """`result` with another gain and cost."""
    result = copy.copy(result)
    result.point, result.cost = K, cost
    return result
