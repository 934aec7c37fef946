"""What the accelerated methods share."""

import math
from collections.abc import Iterator
from typing import Any

from ..line_search import backtrack
from ..loop import IterativeOptimizer
from ..objective import Iterate, Objective, rounding

_PATIENCE = 200  # iterations without progress beyond rounding, after which a run ends
_MAX_EXPANSIONS = 20


class AcceleratedOptimizer(IterativeOptimizer):
    """A method of Feng and Ni's. It takes many cheap steps, in Euclidean coordinates for a gain."""

    _is_flat = True

    def __init__(self, *, max_iterations: int = 20_000, **options: Any) -> None:
        super().__init__(max_iterations=max_iterations, **options)


def exceeds(cost: float, level: float) -> bool:
    """Whether `cost` is above `level` by more than rounding explains."""
    return cost > level + rounding(level)


def gradient_step(objective: Objective, at: Iterate, smoothness: float | None) -> Iterate | None:
    """The step ``-∇f/L`` for the first ``L`` from `smoothness` up that gains ``‖∇f‖²/2L``.

    Its ``step_multiple`` is ``1/L``.
    """
    if not 0 < objective.norm(at.point, at.gradient) < math.inf:
        return None
    step = 1 / smoothness if smoothness else initial_step(objective, at)
    return backtrack(objective, at, -at.gradient, step, sufficient_decrease=0.5, contraction=0.5)


def initial_step(objective: Objective, at: Iterate) -> float:
    """A step to backtrack from: ``|f|/‖∇f‖²``, enlarged while it still passes Armijo's test."""
    slope = objective.inner(at.point, at.gradient, at.gradient)
    step = (abs(at.cost) or 1.0) / (slope or 1.0)
    for _ in range(_MAX_EXPANSIONS):
        _, cost = objective.move(at.point, -step * at.gradient)
        if cost != at.cost and not cost <= at.cost - step * slope / 2:
            break
        step *= 16
    return step


def until_stalled(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """Pass `iterates` on until neither cost nor gradient has improved in `_PATIENCE` steps."""
    cost, gradient_norm, idle = math.nan, math.inf, 0
    for iterate in iterates:
        yield iterate
        if abs(iterate.cost - cost) <= rounding(cost) and iterate.gradient_norm >= gradient_norm:
            idle += 1
        else:
            cost, gradient_norm, idle = iterate.cost, iterate.gradient_norm, 0
        if idle == _PATIENCE:
            return
