"""Step lengths along a descent direction."""

import math
from typing import Any

from .._types import Point, Tangent
from .objective import Iterate, Objective, rounding

_MAX_TRIALS = 100


def moved(objective: Objective, at: Iterate, step: Tangent, **details: Any) -> Iterate:
    """The iterate that `step` leads to, whose cost is infinite if it is off the manifold."""
    point, cost = objective.move(at.point, step)
    return objective.at(point, cost, objective.norm(at.point, step), **details)


def backtrack(
    objective: Objective,
    at: Iterate,
    direction: Tangent,
    step: float,
    *,
    sufficient_decrease: float = 1e-4,
    contraction: float | None = None,
    **details: Any,
) -> Iterate | None:
    """The first step from `step` down that passes Armijo's test, or None if there is none.

    A failed step is multiplied by `contraction`, or else moved to the minimum of a parabola. The
    multiple of `direction` that was taken is recorded as ``step_multiple``.
    """

    def reached(step: float, point: Point, cost: float) -> Iterate:
        length = step * objective.norm(at.point, direction)
        return objective.at(point, cost, length, step_multiple=step, **details)

    slope = objective.inner(at.point, at.gradient, direction)
    noise = rounding(at.cost)
    for _ in range(_MAX_TRIALS if slope < 0 else 0):
        point, cost = objective.move(at.point, step * direction)
        change = cost - at.cost
        if abs(change) <= noise and -step * slope <= noise:
            # The change is rounding, so test the slope. For a parabola that is Armijo's test.
            new = reached(step, point, cost)
            carried = objective.transport(at.point, point, direction)
            new_slope = objective.inner(point, new.gradient, carried)
            if new_slope <= (2 * sufficient_decrease - 1) * slope:
                return new if new_slope != slope else None
            change = step * (slope + new_slope) / 2
        elif change <= sufficient_decrease * step * slope:
            return reached(step, point, cost)
        elif math.isfinite(cost) and -step * slope <= noise / 1e3:
            break
        step *= contraction or shortening(step * slope, change)
    return None


def shortening(predicted: float, change: float) -> float:
    """The factor for a failed step: the minimizer of the interpolating parabola, in [0.1, 0.5]."""
    if not predicted < change < math.inf:
        return 0.25
    return min(max(predicted / (2 * (predicted - change)), 0.1), 0.5)
