"""The optimizer that the one-call gain solvers use."""

import math
import time
from itertools import islice
from typing import Any, NamedTuple

from scipy.linalg.blas import ddot

from ...._types import Array
from ....feedback.cost import Cost
from ....feedback.structure import Free
from ....optimizers.lbfgs import LBFGS
from ....optimizers.loop import Callback, Iterates, IterativeOptimizer
from ....optimizers.objective import Iterate, Objective
from ....optimizers.result import Result
from ....optimizers.trust_region import NewtonTrustRegion
from .task import SearchTask

_NEWTON, _QUASI_NEWTON = NewtonTrustRegion(), LBFGS(memory=10)


class GainOptimizer(IterativeOptimizer):
    """`NewtonTrustRegion`, after some `LBFGS` steps where Hessian products are expensive.

    With many inputs a product costs as much as a gradient, and a well-conditioned problem is then
    solved sooner without any.
    """

    def __init__(self, task: SearchTask, deadline: float = math.inf, **options: Any) -> None:
        super().__init__(max_time=time_left(deadline), **options)
        self._task = task

    def descend(self, K: Array, callback: Callback | None = None) -> Result:
        """Minimize the task's cost from `K`, which has its structure and stabilizes."""
        return self._run(_GainObjective(self._task.cost), K, callback)

    def iterates(self, objective: Objective, point: Array) -> Iterates:
        if not self._task.has_expensive_hessian:
            return (yield from _NEWTON.iterates(objective, point))
        if (steps := self._task.quasi_newton_steps) is None:
            return (yield from _QUASI_NEWTON.iterates(objective, point))
        for iterate in islice(_QUASI_NEWTON.iterates(objective, point), steps):
            yield iterate
        newton = _NEWTON.iterates(objective, iterate.point)
        next(newton)  # its start is the iterate just reported
        return (yield from newton)

    def __str__(self) -> str:
        return "lqr"


class _Subspace(NamedTuple):
    """As much of a manifold as those two methods ask for."""

    dim: int
    to_tangent_space: Any


class _GainObjective(Objective):
    """A cost in the Euclidean metric, without Pymanopt's layers, which small plants would feel."""

    def __init__(self, cost: Cost) -> None:
        self.problem, self._restrict = cost, cost.structure.restrict
        if isinstance(cost.structure, Free):  # no array here is ever changed, so none is copied
            self._restrict = lambda G: G
        restrict = self._restrict  # through self, a cycle would keep the cost and its factors alive
        self.manifold = _Subspace(cost.structure.dim, lambda _, vector: restrict(vector))
        self.cost_evaluations = self.gradient_evaluations = self.hessian_evaluations = 0
        self._has_stationarity = True

    def cost(self, point: Array) -> float:
        self.cost_evaluations += 1
        return self.problem(point)

    def move(self, point: Array, step: Array) -> tuple[Array, float]:
        return (candidate := point + step), self.cost(candidate)

    def gradient(self, point: Array) -> Array:
        self.gradient_evaluations += 1
        return self._restrict(self.problem.at(point).gradient)

    def hessian(self, at: Iterate, direction: Array) -> Array:
        self.hessian_evaluations += 1
        return self._restrict(self.problem.at(at.point).hessian(direction))

    def precondition(self, point: Array, vector: Array) -> Array:
        return self.problem.at(point).preconditioner(vector)

    def inner(self, point: Array, a: Array, b: Array) -> float:
        return ddot(a.ravel(), b.ravel())

    def norm(self, point: Array, vector: Array) -> float:
        return math.sqrt(self.inner(point, vector, vector))

    def transport(self, start: Array, end: Array, vector: Array) -> Array:
        return vector


def time_left(deadline: float) -> float:
    """Seconds until a time on the wall clock, which other processes share."""
    return max(deadline - time.time(), 0.0)
