"""The optimizer that the one-call gain solvers use."""

import math
import time
from itertools import islice
from typing import Any

from ...._types import Point
from ....optimizers.lbfgs import LBFGS
from ....optimizers.loop import Iterates, IterativeOptimizer
from ....optimizers.objective import Objective
from ....optimizers.trust_region import NewtonTrustRegion
from .task import Task

_QUASI_NEWTON_STEPS = 30


class GainOptimizer(IterativeOptimizer):
    """`NewtonTrustRegion`, after some `LBFGS` steps where Hessian products are dear.

    With many inputs a product costs as much as a gradient, and a well-conditioned problem is then
    solved sooner without any.
    """

    _is_flat = True

    def __init__(self, task: Task, deadline: float = math.inf, **options: Any) -> None:
        super().__init__(max_time=time_left(deadline), **options)
        self._has_expensive_hessian = task.has_expensive_hessian

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        if not self._has_expensive_hessian:
            return (yield from NewtonTrustRegion().iterates(objective, point))
        for iterate in islice(LBFGS(memory=10).iterates(objective, point), _QUASI_NEWTON_STEPS):
            yield iterate
        newton = NewtonTrustRegion().iterates(objective, iterate.point)
        next(newton)  # its start is the iterate just reported
        return (yield from newton)

    def __str__(self) -> str:
        return "lqr"


def time_left(deadline: float) -> float:
    """Seconds until a time on the wall clock, which other processes share."""
    return max(deadline - time.time(), 0.0)
