"""The two ways to an optimal gain: descent from a stabilizing one, or a formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ...._types import Array
from ....optimizers.loop import IterativeOptimizer
from ....optimizers.objective import flattened
from ....optimizers.observed import is_derivative_free, observed_run, within_time
from ....optimizers.result import Result, Status
from ....optimizers.truncated_cg import verdict
from .optimizer import GainOptimizer, time_left
from .rounds import default_round, in_rounds
from .task import EstimatedTask, SearchTask
from .verification import is_sound, result_at, unverifiable, verified

_SHRINK = 4  # of the decay rate in each stage; more would save stages, and overshoot
_GAIN = 4e-3  # of the cost; all further stages together would gain a third more than this at most
_MAX_STAGES = 16
_MAX_RESTARTS = 5  # past a saddle, a stall or an infinite gain; each takes another descent
_TOLERANCE, _LARGE_TOLERANCE = 1e-7, 1e-5  # on the stationarity
_SMALL = 50  # states; below, the last step to the tighter tolerance is cheap
_NUDGED_BELOW = 100  # states; the check takes several more iterations


@dataclass(kw_only=True, repr=False)
class Solved(Result):
    """A gain from a formula, with the `parts` of its `Optimum`."""

    parts: Any


@dataclass(frozen=True)
class Descent:
    """From a stabilizing gain to a local optimum, by the caller's optimizer or the default."""

    optimizer: Optimizer | None = None
    deadline: float = math.inf
    max_iterations: int = 1000  # ends a default run whose cost keeps falling as the gain grows

    def __call__(self, task: SearchTask, K: Array, keep_points: bool = False) -> Result:
        if not task.ignores_boundary:
            return self._plain(task, K, keep_points)

        def minimize(shifted: SearchTask, K: Array) -> Result | None:
            is_inside = shifted.cost(K) < math.inf
            return self._plain(shifted, K, keep_points) if is_inside else None

        near = _barrier_method(task, minimize, K, min(-task.abscissa(K) / 2, _small_rate(task)))
        if near is None:
            return self._plain(task, K, keep_points)
        # Under a structure it may pay to feed an ignored mode back. Then there is a true optimum.
        margin = -task.abscissa(near.point)
        if task.shifted(-margin / 2).cost(near.point) > 1.02 * near.cost:
            inside = self._plain(task, near.point, keep_points)
            if inside.converged and task.abscissa(inside.point) < -margin / 2:
                return inside
        return near

    def _plain(self, task: SearchTask, K: Array, keep_points: bool) -> Result:
        if isinstance(task, EstimatedTask):
            return in_rounds(task, K, self._round)
        result = self._run(task, K, keep_points)
        for _ in range(_MAX_RESTARTS):
            again = task.reconditioned(result.point) if result.status is Status.STALLED else None
            gains = task.beyond_infinity(result.point) if again is None else [again]
            starts = (K for K in gains if task.cost(K) < math.inf)
            runs = (self._run(task, K, keep_points) for K in starts)
            if (better := next((x for x in runs if x.cost < result.cost), None)) is None:
                break
            result = better
        return result

    def _round(self, task: EstimatedTask, K: Array) -> Result:
        if self.optimizer is None:
            return default_round(task, K, self.deadline)
        return self._run(task, K, False)

    def _run(self, task: SearchTask, K: Array, keep_points: bool) -> Result:
        if self.optimizer is None:
            options = {"max_iterations": self.max_iterations, "keep_points": keep_points}
            return _default_optimizer(task, self.deadline, **options).descend(K)
        problem = task.problem(is_derivative_free(self.optimizer))
        result = observed_run(
            within_time(self.optimizer, time_left(self.deadline)), problem, K, keep_points
        )
        if isinstance(self.optimizer, IterativeOptimizer):
            return result
        # Pymanopt's own stopping rules depend on the scale of the cost.
        objective = flattened(problem)
        status = verdict(objective, objective.at(result.point))
        return result if status.converged == result.converged else replace(result, status=status)


def solved(task: SearchTask) -> Result | None:
    """The optimum of a formula, or a gain near it. No step is taken, which would add rounding."""
    if task.ignores_boundary:
        return _near_the_boundary(task)
    if (optimum := task.optimum()) is None:
        return None
    if result := (run := _by_formula(task)) and verified(task, run, list):
        return result
    # A tiny decay rate leaves an ignored mode within rounding of the boundary. A larger one may do.
    is_barely_shifted = task.shift and task.shifted(-task.shift).ignores_boundary
    if is_barely_shifted and (result := _near_the_boundary(task)):
        return result
    raise unverifiable(task, optimum.K)


def _near_the_boundary(task: SearchTask) -> Result | None:
    return _barrier_method(task, lambda shifted, _: _by_formula(shifted), None, _small_rate(task))


def _by_formula(task: SearchTask) -> Result | None:
    if (optimum := task.optimum()) is None or task.cost(optimum.K) == math.inf:
        return None
    run = GainOptimizer(task, max_iterations=0).descend(optimum.K)
    # A stiff plant can keep the residuals large, though the gain attains the lower bound.
    is_solved = optimum.is_accurate or task.verified_cost(optimum.K).attains(task.lower_bound)
    status = Status.SOLVED_DIRECTLY if is_solved else Status.INACCURATE
    fields: dict[str, Any] = vars(result_at(run, run.point, optimum.cost)) | {"status": status}
    return Solved(**fields, parts=optimum.parts)


def _barrier_method(
    task: SearchTask,
    minimize: Callable[[SearchTask, Any], Result | None],
    K: Array | None,
    shift: float,
) -> Result | None:
    """The optimum of `task` under the largest decay rate up to `shift` that is near enough.

    This is for a cost that is least on the stability boundary, where plain descent would jam with
    the other modes unfinished. A small decay rate is a barrier. It is lowered until it adds next to
    nothing to the cost, or until rounding hides the cost.
    """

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


def _small_rate(task: SearchTask) -> float:
    """A decay rate that is small beside a typical pole."""
    return 0.05 * task.frequency_scale


def past_saddles(task: SearchTask, result: Result, deadline: float = math.inf) -> Result:
    """`result`, or a lower minimum if a nudge shows it to be a saddle.

    On a symmetric plant, descent from a symmetric start never leaves the symmetric gains.
    """
    cost, rng = task.cost, np.random.default_rng(0)
    for _ in range(_MAX_RESTARTS if task.order < _NUDGED_BELOW else 0):
        if not (result.converged and result.cost > 0):
            break
        K = result.point
        noise = cost.structure.restrict(rng.standard_normal(K.shape))
        nudge = cost.at(K).preconditioner(noise)
        nudged = K + 1e-3 * math.sqrt(result.cost / np.vdot(noise, nudge)) * nudge
        if not cost(nudged) < 1.01 * result.cost:
            break
        again = verified(task, _default_optimizer(task, deadline).descend(nudged), list)
        if again is None or again.cost > (1 - 1e-6) * result.cost:
            break
        result = again
    return result


def _default_optimizer(task: SearchTask, deadline: float, **options: Any) -> GainOptimizer:
    tolerance = _TOLERANCE if task.order < _SMALL else _LARGE_TOLERANCE
    return GainOptimizer(task, deadline, tolerance=tolerance, **options)
