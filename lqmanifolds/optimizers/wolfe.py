"""The weak Wolfe search, which also finds a step where the cost has kinks."""

import math
from typing import NamedTuple

from .._types import Tangent
from .objective import Iterate, Objective, rounding

_DECREASE, _CURVATURE = 1e-4, 0.5
_MAX_DOUBLINGS = 30
_MAX_TRIALS = 60


class WolfeStep(NamedTuple):
    """Where a search ended, if it lowered the cost, and every iterate at which it had a slope."""

    iterate: Iterate | None
    multiple: float
    trials: list[Iterate]


def weak_wolfe(objective: Objective, at: Iterate, direction: Tangent) -> WolfeStep:
    """A step that lowers the cost enough, and after which the slope has risen by half.

    It doubles and bisects, as in Lewis and Overton, "Nonsmooth optimization via quasi-Newton
    methods". The slope need not become small, which across a kink it never does. If the bracket
    closes first, the step is the longest that lowered the cost enough.
    """
    slope, length = objective.inner(at.point, at.gradient, direction), None
    short, long, step = 0.0, math.inf, 1.0
    reached, trials, is_found = None, [], False
    for _ in range(_MAX_TRIALS if slope < 0 else 0):
        point, cost = objective.move(at.point, step * direction)
        if -math.inf < cost < at.cost + _DECREASE * step * slope:
            length = length or objective.norm(at.point, direction)
            reached, short = objective.at(point, cost, step * length, step_multiple=step), step
            trials.append(reached)
            carried = objective.transport(at.point, point, direction)
            if is_found := objective.inner(point, reached.gradient, carried) >= _CURVATURE * slope:
                break
        else:
            long = step
        if -(long - short) * slope <= rounding(at.cost) / 1e2 or short >= 2**_MAX_DOUBLINGS:
            break
        step = 2 * step if math.isinf(long) else (short + long) / 2 if short else long / 3
    if math.isfinite(long) and not is_found:  # the slope beyond the kink that stopped it
        beyond = objective.at(*objective.move(at.point, long * direction))
        if math.isfinite(beyond.cost):
            trials.append(beyond)
    return WolfeStep(reached, short, trials)
