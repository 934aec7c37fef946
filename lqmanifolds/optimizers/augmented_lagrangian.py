"""The augmented Lagrangian method for inequality constraints on a manifold."""

import copy
import math
import time
from collections.abc import Generator
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .. import _inputs
from .._types import Array, MatrixLike, Point
from ..errors import InputError
from .bfgs import BFGS
from .loop import Iterates, IterativeOptimizer
from .merit import ConstrainedObjective, Merit
from .objective import Iterate, Objective
from .observed import observed_run, within_time
from .result import Interrupted, Status

_GROWTH = 10  # of the penalty, after a stage that did not lower the violation by `_PROGRESS`
_PROGRESS = 0.25
_STUCK = 0.97  # a run gives up if the violation stays above this share of the last,
_OUTWEIGHED = 30  # while it weighs so many times as much as the cost
_MAX_STAGES = 40
_CUT_SHORT = Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME


class AugmentedLagrangian(IterativeOptimizer):
    """Minimize ``f`` subject to ``c ≤ 0``, for a `problems.ConstrainedProblem` on any manifold.

    Each iteration lets `inner` minimize ``f + (‖w‖² - ‖λ‖²)/2ρ`` with ``w = max(0, λ + ρc)``, and
    then sets ``λ = w``. The penalty ρ grows tenfold unless the violation has fallen fourfold. See
    Liu and Boumal, "Simple algorithms for optimization on Riemannian manifolds with constraints".

    The start need not be feasible. The result is the cheapest feasible point that was evaluated,
    or else the least violation, with the status ``INFEASIBLE``. It has the ``multipliers``. The
    history has ``violation``, ``penalty`` and ``inner_iterations``, and the Lagrangian's gradient.

    Parameters
    ----------
    inner : pymanopt.optimizers.Optimizer, optional
        By default `BFGS`, which allows kinks, and keeps its inverse Hessian between iterations.
    penalty : float, optional
        The first ρ. By default it is such that the violation at the start weighs about as much
        as ten times the cost.
    multipliers : array_like, optional
        The first λ, by default zero.
    slack : float
        The method aims at ``c = -slack`` for a constraint that binds, and has converged when it is
        within `slack` of that.
    **options
        See `IterativeOptimizer`.
    """

    def __init__(
        self,
        inner: Optimizer | None = None,
        *,
        penalty: float | None = None,
        multipliers: MatrixLike = None,
        slack: float = 1e-6,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.inner = None if inner is None else _inputs.instance("inner", inner, Optimizer)
        self.penalty = _inputs.optional_number("penalty", penalty)
        self.multipliers = (
            None if multipliers is None else _inputs.array("multipliers", multipliers)
        )
        self.slack = _inputs.number("slack", slack)

    def iterates(self, objective: Any, point: Point) -> Iterates:
        """One iterate for each run of the inner optimizer, and the best point last."""
        merit = Merit(objective, self.slack, point)
        merit.multipliers = self._first_multipliers(len(merit.constraints))
        merit.penalty = self.penalty or _first_penalty(merit)
        yield merit.iterate(point)
        try:
            point, is_done = yield from self._stages(merit, point)
        except Interrupted:  # its result is that of the merit function
            yield merit.iterate(merit.best)
            raise KeyboardInterrupt from None
        if merit.best is not point:
            yield merit.iterate(merit.best)
        if merit.violation:
            return Status.INFEASIBLE
        return Status.STATIONARY if is_done else Status.STALLED

    def _stages(self, merit: Merit, point: Point) -> Generator[Iterate, None, tuple[Point, bool]]:
        """Returns the last point, and whether it is a solution."""
        deadline, inner = time.perf_counter() + self.max_time, self._inner()
        previous, size = math.inf, max(abs(merit.value), 1)
        for _ in range(_MAX_STAGES):
            limited = within_time(inner, max(deadline - time.perf_counter(), 0))
            run = observed_run(limited, merit, point)
            merit.cost(point := run.point)
            distance, merit.multipliers = merit.distance, merit.weights
            if run.status is Status.MAX_TIME:  # the loop may stop here, and keeps the best iterate
                point = merit.best
            yield merit.iterate(point, inner_iterations=run.iterations)
            if distance <= self.slack and run.status not in _CUT_SHORT:
                return point, True
            weighed = merit.multipliers @ np.maximum(merit.constraints, 0)
            size = max(size, abs(merit.value))
            if distance > _STUCK * previous and weighed > _OUTWEIGHED * size:
                break
            if distance > max(_PROGRESS * previous, self.slack):
                merit.penalty *= _GROWTH
            previous = distance
        return point, False

    def _objective(self, problem: Problem) -> Objective:
        return ConstrainedObjective(problem)

    def _inner(self) -> Optimizer:
        inner = self.inner or BFGS(progress=False)
        if isinstance(inner, BFGS) and not inner.warm_start:
            inner = copy.copy(inner)
            inner.warm_start, inner._kept = True, []
        return inner

    def _first_multipliers(self, count: int) -> Array:
        given = np.zeros(count) if self.multipliers is None else self.multipliers.ravel()
        if len(given) != count or (given < 0).any():
            raise InputError(f"multipliers must be {count} non-negative numbers, got {given}")
        return given


def _first_penalty(merit: Merit) -> float:
    return 10 * max(abs(merit.value), 1) / max(np.sum(np.maximum(merit.constraints, 0) ** 2) / 2, 1)
