"""From a stabilizing gain to a local optimum within the limits, of a quadratic cost or a norm."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ...._types import Array
from ....feedback.gauges import Gauge, Quadratic, Worst
from ....optimizers.augmented_lagrangian import AugmentedLagrangian
from ....optimizers.bfgs import BFGS
from ....optimizers.observed import observed_run, within_time
from ....optimizers.result import History, Interrupted, Result, Status, with_costs
from ....problems.constrained import ConstrainedProblem
from ....problems.gains.logarithmic import LogarithmicProblem
from ..search.optimizer import time_left
from ..search.verification import result_at
from ..task import Task
from .levels import SAFETY, bounded, gauges, violation

_PENALTY = 10.0  # the first, on logarithms
_ROUGH_SLACK = 3e-3  # inside each limit; it costs every start about the same
_ROUGH_ITERATIONS, _ITERATIONS = 100, 500  # in each stage
_DECREASE = 1e-7  # of the cost in ten iterations, below which a descent is done
_ATTEMPTS = 3  # to get inside limits that rounding blurs

_BARRIERS = 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7  # weights of the quadratic cost beside the norm
_SCREENED_AT = 2  # the index of the barrier at which starts are compared
_CAUTIOUS_EVERY = 4  # one start in so many goes through the barriers before that one
_RESTARTS = 4  # of the last stage, while they gain
_ZERO = 1e-10  # of the first norm; so little is as good as none
_SETTLED = 1e-3  # of the norm; a last stage that gains more has not converged


@dataclass(frozen=True)
class LimitedDescent:
    """For a task's quadratic cost, which lacks a `constant`. The limits are on the true loop.

    It minimizes ``log(J + floor)``. The `floor` is about what the limits will cost, since otherwise
    a cost that is near zero without them would be a well too deep for any penalty.

    Newton's method, whose steps are far cheaper, first takes a random start down to `ceiling`.

    A `rough` descent is enough to rank the starts. A full one may go on `after` it.
    """

    optimizer: Optimizer | None
    deadline: float
    constant: float = 0.0
    floor: float = 0.0
    ceiling: float = math.inf
    rough: bool = False
    after: Result | None = None

    rough_decrease: ClassVar[float] = 1e-3
    enough_agreeing: ClassVar[float] = 3  # starts at the least cost, after which no more follow

    def __call__(self, task: Task, K: Array, keep_points: bool = False) -> Result:
        own, multipliers = abs(task.cost(K) + self.constant), _multipliers(self.after)
        floor = own if self.floor and self.after and not self.after.violation else self.floor
        cost = Quadratic(task.cost, self.constant + floor)
        if multipliers is not None and floor:
            multipliers = multipliers * own / cost(K)
        plain = partial(self._without_logarithm, task, cost(K), floor)
        try:
            run = self._run(task, self._inner(), cost, [(1.0, cost)], K, multipliers, keep_points)
        except Interrupted as interrupt:
            raise Interrupted(interrupt.result and plain(interrupt.result)) from None
        return plain(run)

    def for_start(self, index: int) -> Self:
        return self

    def _without_logarithm(self, task: Task, first: float, floor: float, run: Result) -> Result:
        """With the cost itself, and with multipliers for its own logarithm, which are prices."""
        costs, cost = first * np.exp(run.history["cost"]) - floor, task.cost(run.point)
        history, prices = with_costs(run.history, costs - self.constant), run.multipliers
        if prices is not None and cost + self.constant > 0:
            prices = prices * (1 + floor / (cost + self.constant))
        return replace(result_at(run, run.point, cost), history=history, multipliers=prices)

    def _inner(self) -> Optimizer:
        return self.optimizer or BFGS(
            min_decrease=self.rough_decrease if self.rough else _DECREASE,
            max_iterations=_ROUGH_ITERATIONS if self.rough else _ITERATIONS,
            warm_start=True,
            progress=False,
        )

    def _run(
        self,
        task: Task,
        inner: Optimizer,
        cost: Quadratic,
        terms: list[tuple[float, Gauge]],
        K: Array,
        multipliers: Array | None,
        keep_points: bool,
    ) -> Result:
        """Minimize a sum of logarithms, less its value at `K`, on the scale of a quadratic `cost`.

        Where a careful check finds the result just outside the limits, it aims further inside.
        """
        problem: Any = LogarithmicProblem(cost, terms)
        problem = LogarithmicProblem(cost, terms, -problem.cost(K))
        true, safety = task.shifted(-task.shift), SAFETY
        if not (limits := bounded(true)):
            return observed_run(within_time(inner, self._seconds), problem, K, keep_points)
        for _ in range(_ATTEMPTS):
            constraints = [
                LogarithmicProblem(cost, [(1.0, gauge)], safety - math.log(channel.bound))
                for channel, gauge in limits
            ]
            constrained = ConstrainedProblem(problem, constraints)
            run = observed_run(self._outer(inner, multipliers), constrained, K, keep_points)
            if run.violation or not (missed := violation(true, run.point)):
                return run
            K, multipliers, safety = run.point, _multipliers(run), 3 * (safety + missed)
        return replace(run, violation=missed, status=Status.INFEASIBLE)

    def _outer(self, inner: Optimizer, multipliers: Array | None) -> Optimizer:
        if not isinstance(inner, AugmentedLagrangian):
            inner = AugmentedLagrangian(
                inner,
                penalty=_PENALTY,
                multipliers=multipliers,
                slack=_ROUGH_SLACK if self.rough else SAFETY,
                progress=False,
            )
        return within_time(inner, self._seconds)

    @property
    def _seconds(self) -> float:
        return time_left(self.deadline)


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
    enough_agreeing = math.inf  # the least norm is often far from where most starts end

    def __call__(self, task: Task, K: Array, keep_points: bool = False) -> Result:
        norm, inner, runs = norm_of(task), self._inner(), list[Result]()
        first = _SCREENED_AT if self.after or self.is_bold else 0
        weights = _BARRIERS[first : _SCREENED_AT + 1 if self.rough else None]
        restarts, zero = () if self.rough else weights[-1:] * _RESTARTS, _ZERO * norm(K)
        for stage, weight in enumerate(weights + restarts):
            if stage >= len(weights):  # a model that has jammed at a kink is dropped
                if stage > len(weights) and runs[-1].cost > (1 - _SETTLED / 4) * runs[-2].cost:
                    break
                inner = self._inner()
            terms = [(1.0, norm), (weight, cost := Quadratic(task.cost))]
            multipliers = _multipliers([self.after, *runs][-1])
            try:
                run = self._run(task, inner, cost, terms, K, multipliers, keep_points)
            except Interrupted as interrupt:
                if (run := interrupt.result) is not None:
                    runs.append(result_at(run, run.point, norm.exact(run.point)))
                raise Interrupted(_joined(runs, keep_points) if runs else None) from None
            if runs and task.verified_cost(run.point).cost == math.inf:
                break  # it has come within rounding of instability
            runs.append(result_at(run, K := run.point, norm.exact(run.point)))
            if runs[-1].cost <= zero and not run.violation:
                return replace(_joined(runs, keep_points), status=Status.COST_REACHED)
            if run.violation or run.status is Status.MAX_TIME:
                break
        return _joined(runs, keep_points)

    def for_start(self, index: int) -> Self:
        return replace(self, is_bold=index % _CAUTIOUS_EVERY > 0)


def _multipliers(run: Result | None) -> Array | None:
    """To go on from. Those of a run that failed would lead the next astray."""
    return run.multipliers if run and run.converged else None


def norm_of(task: Task) -> Worst:
    """On the true loop."""
    each = gauges(task.shifted(-task.shift))
    return Worst([gauge for _, gauge in each[:: len(task.models[0].channels)]])


def _joined(runs: list[Result], keep_points: bool) -> Result:
    """The best of the stages, with a row of the history for the end of each."""
    best, rows = min(runs, key=lambda run: (run.violation, run.cost)), list[dict[str, Any]]()
    for run in runs:
        row = {name: column[-1] for name, column in run.history.items()} | {"cost": run.cost}
        sums = (name for name in row if name.endswith(("iteration", "time", "evaluations")))
        rows.append(row | {name: row[name] + rows[-1][name] for name in sums if rows})
    status, gains = runs[-1].status, len(runs) < 2 or runs[-1].cost < (1 - _SETTLED) * runs[-2].cost
    if status in (Status.STALLED, Status.MAX_ITERATIONS, Status.INFEASIBLE):
        status = Status.STATIONARY if not (gains or best.violation) else status
    history = History(rows, [run.point for run in runs] if keep_points else None)
    return replace(best, history=history, status=status)
