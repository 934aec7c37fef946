"""The loop that every optimizer shares: stopping, history, callback, progress and Ctrl-C."""

import abc
import copy
import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing, nullcontext
from typing import TypeAlias

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .. import _inputs
from .._progress import progress
from .._types import Point
from ..errors import InputError
from ..linalg.threads import one_thread, product_threads_for, threads_for
from ..manifolds.gains.base import StabilizingSet, spaces_of
from .objective import Iterate, Objective, flattened
from .record import Record
from .result import Interrupted, Result, Status

Iterates: TypeAlias = Generator[Iterate, None, Status]
Callback: TypeAlias = Callable[[Iterate], bool | None]

PYMANOPT_GRADIENT_NORM = 1e-6


class IterativeOptimizer(Optimizer):
    """Base class of this package's optimizers. A subclass writes `iterates`; the rest is here.

    Parameters
    ----------
    max_time, max_iterations, max_cost_evaluations, min_step_size
        Pymanopt's limits. Reaching one does not count as convergence.
    min_gradient_norm : float, optional
        Converge when the Riemannian gradient norm is at most this. By default a problem that has
        a unit-free ``stationarity`` (`LQRProblem` does) is tested on that, and any other on 1e-6.
    tolerance : float
        The bound on ``stationarity``.
    target_cost : float, optional
        Converge when the cost is at most this.
    verbosity : int
        0 is silent, 1 prints the outcome, 2 also every iteration.
    log_verbosity : int
        1 fills ``result.log`` as Pymanopt does.
    keep_points : bool
        Keep every iterate in ``result.history.points``.
    callback : callable, optional
        Called with each `Iterate`, the first included. Returning True stops the run.
    progress : bool
        Show a bar once a run has taken two seconds, on a terminal or in a notebook.
    """

    _is_flat = False  # whether the method models the cost along straight lines, where it can

    def __init__(
        self,
        *,
        max_time: float = math.inf,
        max_iterations: int = 1000,
        min_gradient_norm: float | None = None,
        min_step_size: float = 0.0,
        max_cost_evaluations: float = math.inf,
        tolerance: float = 1e-7,
        target_cost: float = -math.inf,
        verbosity: int = 0,
        log_verbosity: int = 0,
        keep_points: bool = False,
        callback: Callback | None = None,
        progress: bool = True,
    ) -> None:
        self.max_time = _inputs.limit("max_time", max_time)
        self.max_iterations = _inputs.limit("max_iterations", max_iterations)
        self.min_gradient_norm = _inputs.optional_number(
            "min_gradient_norm", min_gradient_norm, allow_zero=True
        )
        self.min_step_size = _inputs.number("min_step_size", min_step_size, allow_zero=True)
        self.max_cost_evaluations = _inputs.limit("max_cost_evaluations", max_cost_evaluations)
        self.tolerance = _inputs.number("tolerance", tolerance, allow_zero=True)
        self.target_cost = float(target_cost)
        self.verbosity = _inputs.integer("verbosity", verbosity, minimum=0)
        self.log_verbosity = _inputs.integer("log_verbosity", log_verbosity, minimum=0)
        self.keep_points = keep_points
        self.callback = _inputs.optional_function("callback", callback)
        self.progress = progress
        super().__init__(
            max_time,
            max_iterations,
            min_gradient_norm,
            min_step_size,
            max_cost_evaluations,
            verbosity,
            log_verbosity,
        )

    @abc.abstractmethod
    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Yield the iterate at `point`, then one per iteration for as long as asked.

        The state of a run lives in this generator. A method that cannot go on returns a `Status`.
        """

    def run(
        self, problem: Problem, *, initial_point: Point = None, callback: Callback | None = None
    ) -> Result:
        """Minimize `problem` from `initial_point`, or from a random point of its manifold.

        `callback` replaces the optimizer's own for this run. Ctrl-C raises `Interrupted`, a
        ``KeyboardInterrupt`` whose ``result`` holds the best iterate so far.
        """
        point = starting_point(problem, initial_point)
        with threads_at(problem, point):
            return self._run(self._objective(problem), point, callback)

    def _objective(self, problem: Problem) -> Objective:
        return flattened(problem) if self._is_flat else Objective(problem)

    def _run(self, objective: Objective, point: Point, callback: Callback | None) -> Result:
        record = Record(
            str(self), objective, keep_points=self.keep_points, log=self.log_verbosity >= 1
        )
        try:
            with (
                progress(str(self), enabled=self.progress and self.verbosity < 2) as bar,
                closing(self.iterates(objective, point)) as iterates,
            ):
                status = None
                while status is None:
                    status = self._advance(iterates, record, callback or self.callback)
                    bar.step(cost=record.last.cost)
        except KeyboardInterrupt:
            raise Interrupted(record.result(Status.INTERRUPTED) if record.rows else None) from None
        result = record.result(status)
        if self.verbosity >= 1:
            print(f"{self}: {status} after {result.iterations} iterations, {result.time:.2f} s")
        return result

    def _advance(
        self, iterates: Iterates, record: Record, callback: Callback | None
    ) -> Status | None:
        """Take one iterate, and say why the run ends there if it does."""
        try:
            iterate = next(iterates)
        except StopIteration as stop:
            return stop.value or Status.STALLED
        if not math.isfinite(iterate.cost):
            if record.rows:
                return Status.DIVERGED
            raise InputError(f"initial_point must have a finite cost, got {iterate.cost}")
        record.add(iterate)
        if self.verbosity >= 2:
            print(
                f"{record.iteration:6d}   cost {iterate.cost:+.12e}   "
                f"gradient norm {iterate.gradient_norm:.3e}"
            )
        asked_to_stop = callback is not None and callback(iterate)
        status = self._convergence(record.objective, iterate) or self._limit(record)
        return status or (Status.CALLBACK if asked_to_stop else None)

    def _convergence(self, objective: Objective, iterate: Iterate) -> Status | None:
        if iterate.cost <= self.target_cost and not iterate.violation:
            return Status.COST_REACHED
        if not iterate.settled:
            return None
        if self.min_gradient_norm is not None:
            small = iterate.gradient_norm <= self.min_gradient_norm
        elif objective._has_stationarity:
            small = objective.problem.stationarity(iterate.point) <= self.tolerance
        else:
            small = iterate.gradient_norm <= PYMANOPT_GRADIENT_NORM
        return Status.SMALL_GRADIENT if small else None

    def _limit(self, record: Record) -> Status | None:
        if record.last.step_size < self.min_step_size:
            return Status.SMALL_STEP
        if record.iteration >= self.max_iterations:
            return Status.MAX_ITERATIONS
        if record.objective.cost_evaluations >= self.max_cost_evaluations:
            return Status.MAX_EVALUATIONS
        if record.elapsed >= self.max_time:
            return Status.MAX_TIME
        return None


def starting_point(problem: Problem, given: Point) -> Point:
    """A private copy of the start, checked by the manifold if it has an ``as_point``."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a pymanopt.Problem, got {type(problem).__name__}")
    manifold = problem.manifold
    is_ours = hasattr(manifold, "as_point")
    if given is None:  # the copy's generator moves on, so the next run starts at the same point
        return (copy.deepcopy(manifold) if is_ours else manifold).random_point()
    if is_ours:
        return manifold.as_point(given, "initial_point")
    if manifold.point_layout == 1 and not np.iscomplexobj(given):
        return _inputs.array("initial_point", given)
    return given


def threads_at(problem: Problem, point: Point) -> AbstractContextManager[None]:
    """The BLAS threads that suit a run. A gain's shape says nothing of the work it takes."""
    if isinstance(problem.manifold, StabilizingSet):
        spaces = spaces_of(problem.manifold)
        return product_threads_for(len(spaces[0].Sigma)) if spaces else one_thread()
    is_array = isinstance(point, np.ndarray)
    return threads_for(max(point.shape, default=1)) if is_array else nullcontext()
