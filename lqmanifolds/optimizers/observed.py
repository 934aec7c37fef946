"""Runs of any optimizer, with the status, history and counts that Pymanopt's own do not keep."""

import copy
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from .._types import Point, Tangent
from ..errors import InputError
from .loop import IterativeOptimizer, starting_point, threads_at
from .objective import Iterate, Objective
from .protocols import HasConstraints
from .record import Record
from .result import Interrupted, Result, Status

_PYMANOPT_REASONS = {
    "min grad norm": Status.SMALL_GRADIENT,
    "min step_size": Status.SMALL_STEP,
    "max iterations": Status.MAX_ITERATIONS,
    "max cost evals": Status.MAX_EVALUATIONS,
    "max time": Status.MAX_TIME,
}
_global_state = threading.RLock()


def observed_run(
    optimizer: Optimizer, problem: Problem, point: Point, keep_points: bool = False
) -> Result:
    """The result of `optimizer` from `point`, in this package's form whoever wrote it."""
    optimizer = copy.copy(optimizer)
    if isinstance(optimizer, IterativeOptimizer):
        optimizer.keep_points |= keep_points
        return optimizer.run(problem, initial_point=point)
    point = starting_point(problem, point)
    if isinstance(problem, HasConstraints):
        raise InputError(
            f"{optimizer} ignores constraints: make it AugmentedLagrangian's inner one"
        )
    recording = _RecordingProblem(problem, is_derivative_free(optimizer), keep_points)
    start, draws = point, _global_seed() if isinstance(optimizer, ParticleSwarm) else nullcontext()
    if is_derivative_free(optimizer):
        recording.manifold, start = _drawing_around(problem.manifold, point), None
    try:
        # An unstable gain costs infinity, Pymanopt subtracts costs, and particles overflow.
        with threads_at(problem, point), np.errstate(all="ignore"), draws:
            raw = optimizer.run(recording, initial_point=start)
    except KeyboardInterrupt:
        last = recording.record.last.point if recording.record.rows else point
        raise Interrupted(recording.result(last, Status.INTERRUPTED)) from None
    reasons = (s for words, s in _PYMANOPT_REASONS.items() if words in raw.stopping_criterion)
    return recording.result(raw.point, next(reasons, Status.STALLED))


def within_time(optimizer: Optimizer, seconds: float) -> Optimizer:
    """A copy that stops in time. Pymanopt's optimizers have no public name for their limit."""
    optimizer = copy.copy(optimizer)
    name = "max_time" if isinstance(optimizer, IterativeOptimizer) else "_max_time"
    setattr(optimizer, name, min(seconds, getattr(optimizer, name, math.inf)))
    return optimizer


def is_derivative_free(optimizer: Optimizer) -> bool:
    """Whether `optimizer` starts from a population and moves by logarithms."""
    return isinstance(optimizer, NelderMead | ParticleSwarm)


@contextmanager
def _global_seed() -> Iterator[None]:
    """Seed NumPy's global state, from which `ParticleSwarm` draws, for one thread at a time."""
    with _global_state:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002


def _drawing_around(manifold: Manifold, point: Point) -> Manifold:
    """A copy of `manifold` whose random points are `point` and then its neighbours.

    A population cannot be passed instead: Pymanopt 2.2 refuses a simplex of the right size.
    """

    def points() -> Iterator[Point]:
        yield point
        while True:
            yield manifold.retraction(point, source.random_tangent_vector(point))

    source, around = copy.deepcopy(manifold), copy.deepcopy(manifold)
    around.random_point = points().__next__
    return around


class _RecordingProblem:
    """Wraps a problem, counts its evaluations and records the iterates.

    An iterate is a point whose gradient is asked for or, with `follow_costs`, the best so far. The
    `Objective` only counts: Pymanopt must see a NaN or a missing Hessian as the problem gives it.
    """

    def __init__(self, problem: Problem, follow_costs: bool, keep_points: bool) -> None:
        self.manifold = problem.manifold
        self._problem, self._follow_costs, self._counts = problem, follow_costs, Objective(problem)
        self.record = Record("", self._counts, keep_points=keep_points, log=False)
        self._last_cost: tuple[Point, float] = None, math.nan

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def cost(self, point: Point) -> float:
        self._counts.cost_evaluations += 1
        self._last_cost = _, cost = point, self._problem.cost(point)
        if self._follow_costs and cost < (self.record.last.cost if self.record.rows else math.inf):
            self._add_iterate(point)
        return cost

    def riemannian_gradient(self, point: Point) -> Tangent:
        self._counts.gradient_evaluations += 1
        gradient = self._problem.riemannian_gradient(point)
        self._add_iterate(point, self._counts.norm(point, gradient))
        return gradient

    def riemannian_hessian(self, point: Point, vector: Tangent) -> Tangent:
        self._counts.hessian_evaluations += 1
        return self._problem.riemannian_hessian(point, vector)

    def result(self, point: Point, status: Status) -> Result:
        if not (self.record.rows and self.record.last.point is point):
            self._add_iterate(point)
        if math.isnan((last := self.record.last).gradient_norm):
            with suppress(NotImplementedError):
                norm = self._counts.norm(point, self._problem.riemannian_gradient(point))
                last.gradient_norm = self.record.rows[-1]["gradient_norm"] = norm
        result = self.record.result(status, last)
        result.step_size = result.log = None  # neither is known here
        return result

    def _add_iterate(self, point: Point, gradient_norm: float = math.nan) -> None:
        seen, cost = self._last_cost
        cost = cost if seen is point else self._problem.cost(point)
        self.record.add(Iterate(point, float(cost), None, gradient_norm))
