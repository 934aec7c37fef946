"""The augmented Lagrangian method for inequality constraints on a manifold."""

import copy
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
from .loop import PYMANOPT_GRADIENT_NORM, Callback, Iterates, IterativeOptimizer
from .merit import ConstrainedObjective, Merit
from .objective import Iterate, Objective
from .observed import observed_run, within_time
from .result import Interrupted, Status

_GROWTH = 10  # of the penalty, after a stage that did not lower the violation by `_PROGRESS`
_PROGRESS = 0.25
_STUCK = 0.97  # a run gives up if the violation stays above this share of the last,
_OUTWEIGHED = 30  # while it weighs so many times as much as the cost
_RUNAWAY = 1e12  # times the cost so far; an infeasible point so far below is on no way to a minimum
_MAX_STAGES = 40
_SOLVED = Status.SMALL_GRADIENT, Status.WORKING_PRECISION, Status.STATIONARY
_CUT_SHORT = Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS, Status.MAX_TIME


class AugmentedLagrangian(IterativeOptimizer):
    """Minimize ``f`` subject to ``c ≤ 0``, for a `problems.ConstrainedProblem` on any manifold.

    Each iteration lets `inner` minimize ``f + (‖w‖² - ‖λ‖²)/2ρ`` with ``w = max(0, λ + ρc)``, and
    then sets ``λ = w``. The penalty ρ grows tenfold unless the violation has fallen fourfold. See
    Liu and Boumal, "Simple algorithms for optimization on Riemannian manifolds with constraints".

    The start need not be feasible. The result is the cheapest feasible point that was evaluated,
    or else the least violation, with the status ``INFEASIBLE``. It has the ``multipliers``. The
    history has ``violation``, ``penalty`` and ``inner_iterations``, and the Lagrangian's gradient.

    The feasible set needs an interior. Write ``h = 0`` as ``|h| ≤ ε``, with ε above `slack`.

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
        See `IterativeOptimizer`. Convergence is the inner optimizer's to test, and
        ``min_gradient_norm`` is passed on to the default one.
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
        objective.merit = merit = Merit(objective, self.slack, point)
        merit.multipliers = self._first_multipliers(len(merit.constraints))
        merit.penalty = self.penalty or _first_penalty(merit)
        yield (first := merit.iterate(point))
        try:
            point, is_done = yield from self._stages(objective, first)
        except Interrupted:  # its result is that of the merit function
            yield merit.iterate(merit.best)
            raise KeyboardInterrupt from None
        if merit.best is not point:  # it may even lie in another valley, where nothing is solved
            last, best = merit.iterate(point), merit.iterate(merit.best)
            is_done &= last.cost - best.cost <= self._blur(merit, first)
            yield best
        if merit.iterate(merit.best).violation:
            return Status.INFEASIBLE
        return Status.STATIONARY if is_done else Status.STALLED

    def __str__(self) -> str:
        return super().__str__() + (f"({self.inner})" if self.inner else "")

    def _stages(
        self, objective: Any, first: Iterate
    ) -> Generator[Iterate, None, tuple[Point, bool]]:
        """Returns the last point, and whether it is a solution."""
        deadline, inner = time.perf_counter() + self.max_time, self._inner(first)
        merit, point, size = objective.merit, first.point, max(abs(first.cost), 1)
        distances: list[float] = []
        for _ in range(_MAX_STAGES):
            limited = within_time(inner, max(deadline - time.perf_counter(), 0))
            if isinstance(limited, IterativeOptimizer):
                left = self.max_cost_evaluations - objective.cost_evaluations
                limited.max_cost_evaluations = min(limited.max_cost_evaluations, left)
            with np.errstate(over="ignore", invalid="ignore"):
                run = observed_run(limited, merit, point)
                merit.cost(run.point)
            if merit.violation and not merit.value > -_RUNAWAY * size:  # ρ was too small to hold it
                merit.penalty, inner = _GROWTH * merit.penalty, self._inner(first)
                yield merit.iterate(point, inner_iterations=run.iterations)
                continue
            point, size = run.point, max(size, abs(merit.value))
            distances.append(merit.distance)
            merit.multipliers = merit.weights
            weighed = merit.multipliers @ np.maximum(merit.constraints, 0)
            yield merit.iterate(point, inner_iterations=run.iterations)
            if distances[-1] <= self.slack:
                if run.status not in _CUT_SHORT:
                    return point, run.status in _SOLVED or self._is_minimal(merit, point, first)
            elif weighed > _OUTWEIGHED * size and _is_stuck(distances):
                break
            elif len(distances) > 1 and distances[-1] > _PROGRESS * distances[-2]:
                merit.penalty *= _GROWTH
        return point, False

    def _is_minimal(self, merit: Merit, point: Point, first: Iterate) -> bool:
        """For an inner run that cannot tell: whether less is left to gain than the slack costs."""
        cost = merit.cost(point)
        allowed = self._blur(merit, first)
        judge = BFGS(min_decrease=allowed, max_iterations=30, progress=False)
        run = judge.run(merit, initial_point=point)
        return run.converged and cost - run.cost <= allowed

    def _blur(self, merit: Merit, first: Iterate) -> float:
        """A change in the cost that the slack may well explain."""
        size = max(abs(merit.value), first.cost - merit.value)
        return _GROWTH * self.slack * (size + merit.multipliers.sum())

    def _advance(self, iterates: Iterates, record: Any, callback: Callback | None) -> Status | None:
        """A run that is cut short has evaluated points between its iterates."""
        status = super()._advance(iterates, record, callback)
        if status and not status.converged:
            record.best = record.objective.merit.iterate(record.objective.merit.best)
        return status

    def _objective(self, problem: Problem) -> Objective:
        return ConstrainedObjective(problem)

    def _inner(self, first: Iterate) -> Optimizer:
        if (inner := self.inner) is None:
            relative = PYMANOPT_GRADIENT_NORM * min(1, max(first.gradient_norm, 1e-8))
            inner = BFGS(min_gradient_norm=self.min_gradient_norm or relative, progress=False)
        if isinstance(inner, BFGS) and not inner.warm_start:
            inner = copy.copy(inner)
            inner.warm_start, inner._kept = True, {}
        return inner

    def _first_multipliers(self, count: int) -> Array:
        given = np.zeros(count) if self.multipliers is None else self.multipliers.ravel()
        if len(given) != count or (given < 0).any():
            raise InputError(f"multipliers must be {count} non-negative numbers, got {given}")
        return given


def _is_stuck(distances: list[float]) -> bool:
    """Whether the last stage gained little, and less than the one before, for all its penalty."""
    if len(distances) < 3:
        return False
    older, old, new = distances[-3:]
    return new > _STUCK * old and old - new <= max(older - old, 0)


def _first_penalty(merit: Merit) -> float:
    return 10 * max(abs(merit.value), 1) / max(np.sum(np.maximum(merit.constraints, 0) ** 2) / 2, 1)
