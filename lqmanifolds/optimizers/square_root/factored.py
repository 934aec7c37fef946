"""The loop of the methods that update a factor of ``X = BB'``: when to recompute, and to stop."""

import abc
import copy
import math
from typing import Any

import numpy as np
import scipy.sparse
from pymanopt import Problem

from ... import _inputs
from ..._types import Array, Point, Seed
from ...linalg.kernels import EPS
from ..loop import PYMANOPT_GRADIENT_NORM, Callback, Iterates, IterativeOptimizer
from ..objective import Iterate, Objective
from ..protocols import require
from ..result import Result, Status
from .position import LazyIterate, Position, Step
from .protocols import TracksLowRankSteps

# The tracked cost is a running sum, so once it has fallen this far it has lost half its digits.
_FALL_BEFORE_REFRESH = 1e-8
_START_DECADES = 30  # the default start is 10ᵏI, for k from 0 to this
_NEED = "a cost that follows low-rank steps, as CAREProblem and MatrixEquationProblem do"


class FactoredOptimizer(IterativeOptimizer):
    """Takes the steps that a subclass proposes, and confirms convergence on fresh numbers."""

    def __init__(self, *, seed: Seed, **options: Any) -> None:
        _inputs.generator(seed)
        self.seed = copy.deepcopy(seed)
        self._has_budget = "max_iterations" in options
        options.setdefault("max_iterations", math.inf)
        if options.get("target_cost", -math.inf) != -math.inf:
            options.setdefault("tolerance", 0.0)
        super().__init__(**options)

    @abc.abstractmethod
    def _propose(self, position: Position, random: np.random.Generator) -> Step | None:
        """The step to take from `position`, or None if it would leave the manifold."""

    @abc.abstractmethod
    def _sweep(self, n: int) -> int:
        """How many steps it takes to try every direction once."""

    def run(
        self, problem: Problem, *, initial_point: Point = None, callback: Callback | None = None
    ) -> Result:
        """Minimize `problem` from `initial_point`, or from a multiple of ``I`` of a fitting size.

        A scalar start is a multiple of ``I`` and a vector is the diagonal. `callback` and Ctrl-C
        work as for `IterativeOptimizer`.
        """
        if initial_point is None:
            n = math.isqrt(2 * _inputs.instance("problem", problem, Problem).manifold.dim)
            size = _initial_scale(require(self, problem, TracksLowRankSteps, _NEED), n)
            initial_point = size * scipy.sparse.identity(n)  # so that only the run's copy is dense
        return super().run(problem, initial_point=initial_point, callback=callback)

    def iterates(self, objective: Objective, point: Array) -> Iterates:
        problem = require(self, objective.problem, TracksLowRankSteps, _NEED)
        position = Position(problem, point)
        iterate = LazyIterate(problem, position)
        random = _inputs.generator(copy.deepcopy(self.seed))
        budget = math.inf if self._has_budget else 1000 * (self._sweep(len(point)) + 10)
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                outcome = self._decide(position, iterate, random)
            iterate.cost = position.tracker.cost
            objective.cost_evaluations += 1
            objective.gradient_evaluations += 1
            yield iterate
            if isinstance(outcome, Status):
                return outcome
            if position.moves >= budget:
                return Status.MAX_ITERATIONS
            iterate = iterate._after(outcome, position)
            del outcome  # it holds the tracker, whose memory a refresh needs

    def _decide(
        self, position: Position, iterate: Iterate, random: np.random.Generator
    ) -> Step | Status:
        """The next step from `iterate`, or the reason why there is none."""
        step = self._propose(position, random) if math.isfinite(position.tracker.cost) else None
        if step is None:
            return Status.DIVERGED
        iterate.gradient_norm = step.gradient_norm
        # The estimate is noisy, so it may call for O(n³) work only now and then.
        may_refresh = not 0 < position.age < len(position.factor) / 8
        may_be_flat = may_refresh and step.gradient_norm <= self._gradient_goal(position)
        if not (may_be_flat or self._is_refresh_due(position)):
            return step
        del step
        return self._check(position, iterate) or self._propose(position, random) or Status.DIVERGED

    def _is_refresh_due(self, position: Position) -> bool:
        cost = position.tracker.cost
        return (
            cost <= max(self.target_cost, self._cost_goal(position))
            or abs(cost) < _FALL_BEFORE_REFRESH * abs(position.fresh_cost)
            or position.age >= max(3 * self._sweep(len(position.factor)), 50)
        )

    def _check(self, position: Position, iterate: Iterate) -> Status | None:
        """Recompute the tracker, and say why the run ends here if it does."""
        earlier_cost = position.fresh_cost
        expects_progress = position.age > 0 and self._is_refresh_due(position)
        if position.age > 0:
            position.refresh()
        cost, scale = position.tracker.cost, position.tracker.residual_scale
        if not math.isfinite(cost):
            return Status.DIVERGED
        if cost <= self.target_cost:
            return Status.COST_REACHED
        if cost <= self._cost_goal(position):
            return Status.SMALL_GRADIENT
        stuck = expects_progress and cost >= earlier_cost
        if stuck or iterate.gradient_norm <= self._gradient_goal(position):
            iterate.gradient_norm = position.gradient_norm()
        if iterate.gradient_norm <= self._gradient_goal(position):
            return Status.SMALL_GRADIENT
        if not stuck:
            return None
        if scale is not None and cost <= EPS * scale**2:
            return Status.WORKING_PRECISION
        if iterate.gradient_norm > EPS ** (1 / 3) * abs(cost):
            return Status.STALLED
        return Status.WORKING_PRECISION if scale is None else Status.NO_ROOT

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
        return -math.inf if is_equation or not self.tolerance else PYMANOPT_GRADIENT_NORM


def _initial_scale(problem: TracksLowRankSteps, n: int) -> float:
    """The last 10ᵏ before the cost of ``10ᵏI`` is over ten times the least, or else the best.

    A start far above the solution costs a few sweeps, and one far below may never arrive.
    """
    best_size, best_cost = 1.0, math.inf
    for size in np.logspace(0, _START_DECADES, _START_DECADES + 1):
        cost = problem.track(np.diag(np.full(n, size))).cost
        if cost > best_cost + 10 * abs(best_cost):
            return size / 10
        if cost < best_cost:
            best_size, best_cost = size, cost
    return best_size
