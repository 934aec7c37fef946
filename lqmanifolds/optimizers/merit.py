"""A problem with constraints as an optimizer sees it, and its augmented Lagrangian."""

import math
from typing import Any

import numpy as np
from pymanopt import Problem

from .._types import Array, Point, Tangent
from ..errors import InputError
from .objective import Iterate, Objective
from .protocols import HasConstraints


class ConstrainedObjective(Objective):
    """The cost, and the `constraints` with their gradients in the cost's metric."""

    merit: "Merit"  # of the run

    def __init__(self, problem: Problem) -> None:
        is_constrained = isinstance(problem, HasConstraints)
        super().__init__(problem.problem if is_constrained else problem)
        given = problem.constraints if is_constrained else ()
        self.constraints = [Objective(constraint, self.manifold) for constraint in given]


class Merit(Problem):
    """``f + (‖w‖² - ‖λ‖²)/2ρ``, with ``w = max(0, λ + ρ(c + slack))``.

    Attributes
    ----------
    value, constraints
        ``f`` and ``c`` at the last point that was evaluated.
    best
        The cheapest feasible point so far, or else that of the least violation.
    """

    multipliers: Array
    penalty: float

    def __init__(self, objective: ConstrainedObjective, slack: float, point: Point) -> None:
        # Pymanopt's constructor wraps functions of a point's parts. These methods take it whole.
        self.manifold, self.preconditioner = objective.manifold, objective.precondition
        self._objective, self._slack = objective, slack
        self.best, self._rank, self._point = point, (math.inf, math.inf), None
        self._evaluate(point)
        if math.isfinite(self.value) and self.violation == math.inf:
            raise InputError(f"initial_point must have finite constraints, got {self.constraints}")

    @property
    def violation(self) -> float:
        return float(self.constraints.max(initial=0))

    @property
    def weights(self) -> Array:
        """``w``."""
        return np.maximum(self.multipliers + self.penalty * (self.constraints + self._slack), 0)

    @property
    def distance(self) -> float:
        """From feasibility and complementarity."""
        gaps = np.maximum(self.constraints + self._slack, -self.multipliers / self.penalty)
        return float(np.abs(gaps).max(initial=0))

    def cost(self, point: Point) -> float:
        self._evaluate(point)
        if not math.isfinite(self.value + self.violation):
            return math.inf
        new, old = self.weights, self.multipliers
        return self.value + float((new - old) @ (new + old)) / (2 * self.penalty)

    def riemannian_gradient(self, point: Point) -> Tangent:
        self._evaluate(point)
        return self._gradient(point, self.weights)

    def riemannian_hessian(self, point: Point, vector: Tangent) -> Tangent:
        """A difference of gradients, as ``w`` has no second derivative."""
        return Objective(self)._gradient_difference(point, vector)

    def euclidean_gradient(self, *_: Any) -> Any:
        raise NotImplementedError

    euclidean_hessian = euclidean_gradient

    def iterate(self, point: Point, **details: float) -> Iterate:
        """With ``f``, and the gradient of the Lagrangian ``f + λ'c``."""
        self._evaluate(point)
        if not math.isfinite(self.value):
            return Iterate(point, self.value, None, math.nan)
        gradient = self._gradient(point, self.multipliers)
        return Iterate(
            point,
            self.value,
            gradient,
            self._objective.norm(point, gradient),
            details={"violation": self.violation, "penalty": self.penalty, **details},
            settled=False,
            violation=self.violation,
            multipliers=self.multipliers,
        )

    def _gradient(self, point: Point, weights: Array) -> Tangent:
        total = self._objective.gradient(point)
        for index in np.flatnonzero(weights):
            part = self._objective.constraints[index].gradient(point)
            total = total + float(weights[index]) * part
        return total

    def _evaluate(self, point: Point) -> None:
        if point is self._point:
            return
        self._point, self.value = point, self._objective.cost(point)
        is_inside, parts = math.isfinite(self.value), self._objective.constraints
        self.constraints = np.array([x.cost(point) if is_inside else math.inf for x in parts])
        if (rank := (self.violation, self.value)) < self._rank:
            self.best, self._rank = point, rank
