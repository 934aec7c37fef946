"""From any gain to a stabilizing one, by discounting the plant less and less."""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._types import Array
from ...optimizers.result import Interrupted
from .optimizer import GainOptimizer
from .task import GainTask

_MAX_STAGES = 60


class Reached(NamedTuple):
    """The most stable gain found, and the growth rate of its slowest mode."""

    K: Array
    growth: float
    stabilizes: bool


def continuation(task: GainTask, K: Array, margin: float) -> Reached:
    """Move the poles of `K` into the stable region, or as far toward it as descent can.

    Every gain stabilizes the plant once that is discounted by more than the gain's growth rate.
    Minimizing the discounted cost pushes the poles back from that rate, which can then follow them.
    `margin` is how far beyond the worst pole the first rate lies.
    """
    optimizer = GainOptimizer(tolerance=3e-2, max_iterations=10, progress=False)
    growth = task.plant._growth(K)
    best = Reached(K, growth, False)
    gap = margin + 0.1 * abs(growth)
    for _ in range(_MAX_STAGES):
        if growth < -1e-9 * gap and task.problem.cost(K) < math.inf:
            return Reached(K, growth, True)
        rate = growth + gap
        problem = task.discounted(rate).problem
        if problem.cost(K) == math.inf:
            break
        try:
            K = optimizer.run(problem, initial_point=K).point
        except Interrupted:  # its gain stabilizes only the discounted plant
            raise Interrupted from None
        previous, growth = growth, task.plant._growth(K)
        best = min(best, Reached(K, growth, False), key=lambda reached: reached.growth)
        if previous - growth > 0.1 * gap:
            gap = 0.3 * (rate - growth)
        else:  # the poles hardly feel the boundary, or control is too dear to move them
            gap = 0.15 * (rate - growth)
            task = replace(task, R=task.R / 4)
        if gap < 1e-5 * abs(growth) or gap < 1e-12 * margin:
            break
    return best
