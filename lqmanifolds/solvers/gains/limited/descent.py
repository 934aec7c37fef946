"""From a stabilizing gain to a local optimum within the limits, of a quadratic cost or a norm."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ...._types import Array
from ....feedback.gauges import Gauge, Quadratic, Worst
from ....optimizers.augmented_lagrangian import AugmentedLagrangian
from ....optimizers.bfgs import BFGS
from ....optimizers.observed import observed_run, within_time
from ....optimizers.result import History, Interrupted, Result, Status
from ....problems.constrained import ConstrainedProblem
from ....problems.gains.logarithmic import LogarithmicProblem
from ..search.optimizer import time_left
from ..search.verification import result_at
from ..task import Task
from .levels import SAFETY, bounded, gauges

_PENALTY = 10.0  # the first, on logarithms
_CAUTIOUS_EVERY = 4  # starts; one in so many begins with the first of these:
_BARRIERS = 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7  # weights of the quadratic cost beside the norm


@dataclass(frozen=True)
class LimitedDescent:
    """For a task's quadratic cost, which lacks a `constant`. The limits are on the true loop.

    A `rough` descent is enough to rank the starts.
    """

    optimizer: Optimizer | None
    deadline: float
    constant: float = 0.0
    rough: bool = False
    after: Result | None = None  # the rough descent that this one goes on from

    rough_decrease = 1e-3  # of the cost, in ten iterations
    first_starts: ClassVar[float] = 3  # from so many on, no more follow once most agree

    def __call__(self, task: Task, K: Array, keep_points: bool = False) -> Result:
        cost = Quadratic(task.cost, self.constant)
        first = cost(K)
        try:
            run = self._run(task, self._inner(), [(1.0, cost)], K, self._multipliers, keep_points)
        except Interrupted as interrupt:
            run = interrupt.result
            raise Interrupted(run and _without_logarithm(run, first, self.constant)) from None
        return _without_logarithm(run, first, self.constant)

    def for_start(self, index: int) -> Self:
        return self

    def resuming(self, rough: Result) -> Self:
        return replace(self, after=rough)

    @property
    def _multipliers(self) -> Array | None:
        return self.after.multipliers if self.after and not self.after.violation else None

    def _inner(self) -> Optimizer:
        least, most = (self.rough_decrease, 100) if self.rough else (1e-7, 1000)
        options = {"min_decrease": least, "max_iterations": most, "progress": False}
        return self.optimizer or BFGS(warm_start=True, **options)

    def _run(
        self,
        task: Task,
        inner: Optimizer,
        terms: list[tuple[float, Gauge]],
        K: Array,
        multipliers: Array | None,
        keep_points: bool,
    ) -> Result:
        """Minimize a sum of logarithms, less its value at `K`, within any limits."""
        at_start = LogarithmicProblem(task.cost, terms).cost(K)
        problem: Any = LogarithmicProblem(task.cost, terms, -at_start)
        constraints = [
            LogarithmicProblem(task.cost, [(1.0, gauge)], SAFETY - math.log(channel.bound))
            for channel, gauge in bounded(task.shifted(-task.shift))
        ]
        if constraints:
            problem = ConstrainedProblem(problem, constraints)
        if constraints and not isinstance(inner, AugmentedLagrangian):
            slack = 3e-3 if self.rough else SAFETY
            inner = AugmentedLagrangian(
                inner,
                penalty=_PENALTY,
                multipliers=multipliers,
                slack=slack,
                progress=False,
            )
        return observed_run(within_time(inner, time_left(self.deadline)), problem, K, keep_points)


@dataclass(frozen=True)
class NormDescent(LimitedDescent):
    """For the worst H∞ norm of each plant's first channel.

    The norm alone stays finite as a gain grows without bound, or as a pole that the channel does
    not see reaches the stability boundary. So ``ε log J`` is added to its logarithm, for ever
    smaller ε, and the gain goes only as far that way as pays. A descent that `is_bold` begins at
    a small ε, as a large one draws all starts to the same place.
    """

    is_bold: bool = False

    rough_decrease = 1e-4
    first_starts = math.inf  # the least norm is often far from where most starts end

    def for_start(self, index: int) -> Self:
        return replace(self, is_bold=index % _CAUTIOUS_EVERY > 0)

    def __call__(self, task: Task, K: Array, keep_points: bool = False) -> Result:
        norm, inner, runs = norm_of(task), self._inner(), list[Result]()
        multipliers, status = self._multipliers, None
        for weight in _BARRIERS[2 * bool(self.after or self.is_bold) : 3 if self.rough else None]:
            terms = [(1.0, norm), (weight, Quadratic(task.cost))]
            try:
                run = self._run(task, inner, terms, K, multipliers, keep_points)
            except Interrupted as interrupt:
                run, status = interrupt.result, Status.INTERRUPTED
            if run is not None and task.verified_cost(run.point).cost < math.inf:
                runs.append(result_at(run, run.point, norm.exact(run.point)))
                K, multipliers = run.point, None if run.violation else run.multipliers
            if status or not time_left(self.deadline) or run.violation:
                break
        if status:
            raise Interrupted(_joined(runs, status) if runs else None)
        return _joined(runs, None if time_left(self.deadline) else Status.MAX_TIME)


def norm_of(task: Task) -> Worst:
    """On the true loop."""
    each = gauges(task.shifted(-task.shift))
    return Worst([gauge for _, gauge in each[:: len(task.models[0].channels)]])


def _without_logarithm(run: Result, first: float, constant: float) -> Result:
    history = run.history.with_costs(first * np.exp(run.history["cost"]) - constant)
    return replace(
        result_at(run, run.point, first * math.exp(run.cost) - constant), history=history
    )


def _joined(runs: list[Result], status: Status | None) -> Result:
    """The best of the stages, with a row of the history for each."""
    best = min(runs, key=lambda run: (run.violation, run.cost))
    counts = np.cumsum([[run.iterations, run.cost_evaluations, run.time] for run in runs], axis=0)
    rows = [
        {"iteration": int(steps), "cost": run.cost, "cost_evaluations": int(costs), "time": seconds}
        for run, (steps, costs, seconds) in zip(runs, counts, strict=True)
    ]
    is_settled = len(runs) > 1 and runs[-1].cost > (1 - 1e-3) * runs[-2].cost
    status = status or (Status.STATIONARY if is_settled else runs[-1].status)
    return replace(best, history=History(rows), status=status)
