"""What the methods that update a square root ``X = BB'`` in place have in common."""

import abc
import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt import Problem
from scipy.linalg import lapack

from .. import _inputs
from .._types import Array, Seed
from ..linalg import thin
from .loop import _PYMANOPT_GRADIENT_NORM, Iterates, IterativeOptimizer
from .low_rank_protocols import Restriction, Tracker, TracksLowRankSteps
from .objective import EPSILON, Iterate, Objective
from .protocols import require
from .result import Status

# The tracked cost is a running sum, so once it has fallen this far it has lost half its digits.
_FALL_BEFORE_REFRESH = 1e-8
_NEED = "a cost that follows low-rank steps, as CAREProblem and MatrixEquationProblem do"


@dataclass
class Step:
    """A move ``B ← B + left right'``, which is ``X ← X + VSV'``, not yet taken."""

    left: Array
    right: Array
    V: Array
    S: Array
    restriction: Restriction
    length: float
    gradient_norm: float  # estimated, before the move
    details: dict[str, float]


class Position:
    """The moving point of a run: its square root, and the problem's tracker there."""

    tracker: Tracker

    def __init__(self, problem: TracksLowRankSteps, start: Array) -> None:
        self._problem = problem
        self._track(start)
        # The start is the run's own copy, so its memory can hold the factor.
        self.factor = lapack.dpotrf(start.T, overwrite_a=True)[0].T

    def move(self, step: Step) -> None:
        thin.add(self.factor, step.left, step.right)
        step.restriction.move(step.S)
        self.age += 1

    def refresh(self) -> None:
        """Discard the rounding errors that the tracker has gathered."""
        del self.tracker
        self._track(thin.square(self.factor))

    def whitened_gradient_times(self, Y: Array) -> Array:
        """``B'∇f B Y``. The Frobenius norm of ``B'∇f B`` is that of the Riemannian gradient."""
        B = self.factor
        return thin.times(B, self.tracker.gradient_times(thin.times(B, Y)), transposed=True)

    def gradient_norm(self) -> float:
        """The exact norm, in O(n³) time but without another matrix of full size."""
        B, gradient_times = self.factor, self.tracker.gradient_times
        pieces = (thin.times(B, gradient_times(B[:, panel]), True) for panel in thin.panels(len(B)))
        return math.hypot(*map(np.linalg.norm, pieces))

    def _track(self, X: Array) -> None:
        self.tracker = self._problem.track(X)
        self.fresh_cost = self.tracker.cost
        self.age = 0


class LazyIterate(Iterate):
    """An iterate whose point and gradient, which cost O(n³), are computed only if they are read.

    The factor moves on in place, so an earlier point is found by undoing the later steps.
    """

    def __init__(self, problem: Problem, position: Position) -> None:
        self._problem, self._factor = problem, position.factor
        self._next: tuple[Array, Array, LazyIterate] | None = None
        self.cost, self.gradient_norm = position.tracker.cost, math.nan
        self.step_size, self.details = math.nan, {}
        self.settled = False  # the method confirms convergence itself, without a dense point

    @cached_property
    def point(self) -> Array:
        later, steps = self, []
        while later._next is not None and "point" not in vars(later):
            V, S, later = later._next
            steps.append((V, S))
        X = later.point.copy() if "point" in vars(later) else thin.square(self._factor)
        for V, S in reversed(steps):
            thin.symmetric_add(X, V, -S)
        thin.mirror(X)
        return X

    @cached_property
    def gradient(self) -> Array:
        return self._problem.riemannian_gradient(self.point)

    def after(self, step: Step, position: Position) -> "LazyIterate":
        """Take `step`, and return the iterate that it leads to."""
        if step.length > 10:  # undoing so long a step would lose this point to cancellation
            _ = self.point
        successor = LazyIterate(self._problem, position)
        successor.step_size, successor.details = step.length, step.details
        self._next = step.V, step.S, successor
        position.move(step)
        return successor

    def __repr__(self) -> str:
        return f"Iterate(cost={self.cost:.10g}, gradient_norm={self.gradient_norm:.3g})"


class FactoredOptimizer(IterativeOptimizer):
    """Takes the steps that a subclass proposes, and confirms convergence on fresh numbers."""

    def __init__(self, *, seed: Seed, **options: Any) -> None:
        _inputs.generator(seed)
        self.seed = copy.deepcopy(seed)
        self._has_budget = "max_iterations" in options
        options.setdefault("max_iterations", math.inf)
        if "target_cost" in options:
            options.setdefault("tolerance", 0.0)
        super().__init__(**options)

    @abc.abstractmethod
    def _steps(self, position: Position, random: np.random.Generator) -> Iterator[Step | None]:
        """The step to take from wherever `position` now is, or None if it would diverge."""

    @abc.abstractmethod
    def _sweep(self, n: int) -> int:
        """How many steps it takes to try every direction."""

    def iterates(self, objective: Objective, point: Array) -> Iterates:
        problem = require(self, objective.problem, TracksLowRankSteps, _NEED)
        position = Position(problem, point)
        iterate = LazyIterate(problem, position)
        steps = self._steps(position, _inputs.generator(copy.deepcopy(self.seed)))
        budget = math.inf if self._has_budget else 1000 * self._sweep(len(point) + 10)
        while math.isfinite(position.tracker.cost):
            step = next(steps)
            iterate.gradient_norm = math.nan if step is None else step.gradient_norm
            status = None
            if self._is_check_due(position, iterate.gradient_norm):
                status = self._check(position, iterate)
                step = None if status else next(steps)
            iterate.cost = position.tracker.cost
            objective.cost_evaluations += 1
            objective.gradient_evaluations += 1
            yield iterate
            if step is None or (budget := budget - 1) < 0:
                return status or (Status.DIVERGED if step is None else Status.MAX_ITERATIONS)
            iterate = iterate.after(step, position)
        iterate.cost = math.inf
        yield iterate
        return Status.DIVERGED

    def _is_check_due(self, position: Position, gradient_norm: float) -> bool:
        n, cost = len(position.factor), position.tracker.cost
        # The estimate of the gradient is noisy, so it may call for O(n³) work only now and then.
        may_be_flat = (
            gradient_norm <= self._gradient_goal(position) and not 0 < position.age < n / 8
        )
        return (
            may_be_flat
            or cost <= max(self.target_cost, self._cost_goal(position))
            or abs(cost) < _FALL_BEFORE_REFRESH * abs(position.fresh_cost)
            or position.age >= max(3 * self._sweep(n), 200)
        )

    def _check(self, position: Position, iterate: Iterate) -> Status | None:
        """Recompute the tracker, and say why the run ends here if it does."""
        earlier_cost, age = position.fresh_cost, position.age
        if age:
            position.refresh()
        cost, scale = position.tracker.cost, position.tracker.residual_scale
        if not math.isfinite(cost):
            return Status.DIVERGED
        if cost <= self.target_cost:
            return Status.COST_REACHED
        if cost <= self._cost_goal(position):
            return Status.SMALL_GRADIENT
        stuck = cost >= earlier_cost and age >= self._sweep(len(position.factor))
        if stuck or iterate.gradient_norm <= self._gradient_goal(position):
            iterate.gradient_norm = position.gradient_norm()
        if iterate.gradient_norm <= self._gradient_goal(position):
            return Status.SMALL_GRADIENT
        if not stuck:
            return None
        solved = scale is not None and cost <= EPSILON * scale**2
        flat = iterate.gradient_norm <= EPSILON ** (1 / 3) * abs(cost)
        return Status.WORKING_PRECISION if solved or flat else Status.STALLED

    def _cost_goal(self, position: Position) -> float:
        """The cost at which an equation's relative residual equals `tolerance`."""
        scale = position.tracker.residual_scale
        if scale is None or self.min_gradient_norm is not None:
            return -math.inf
        return (self.tolerance * scale) ** 2

    def _gradient_goal(self, position: Position) -> float:
        if self.min_gradient_norm is not None:
            return self.min_gradient_norm
        is_equation = position.tracker.residual_scale is not None
        return -math.inf if is_equation else _PYMANOPT_GRADIENT_NORM
