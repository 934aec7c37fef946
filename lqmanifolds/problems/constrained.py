"""A problem with inequality constraints."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymanopt import Problem

from .. import _inputs
from .._types import Array, Point
from ..errors import InputError


class ConstrainedProblem(Problem):
    """Minimize the cost of `problem` where the cost of each of the `constraints` is at most 0.

    `optimizers.AugmentedLagrangian` solves it. Any other optimizer would ignore the constraints,
    so this problem refuses to give one its derivatives.

    Parameters
    ----------
    problem : pymanopt.Problem
        It gives the manifold, the metric and the preconditioner.
    constraints : sequence of pymanopt.Problem
        On the same points. One whose manifold has another metric needs a Euclidean gradient.

    Attributes
    ----------
    problem, constraints
    """

    def __init__(self, problem: Problem, constraints: Iterable[Problem]) -> None:
        self.problem = _plain("problem", problem)
        given = constraints if isinstance(constraints, Iterable) else [constraints]
        self.constraints = tuple(_plain(f"constraints[{i}]", x) for i, x in enumerate(given))
        self.manifold, self.preconditioner = problem.manifold, problem.preconditioner

    def cost(self, point: Point) -> float:
        """That of `problem`, wherever the point is."""
        return self.problem.cost(point)

    def constraint_values(self, point: Point) -> Array:
        """The cost of each constraint."""
        return np.array([float(constraint.cost(point)) for constraint in self.constraints])

    def _refuse(self, *_: Any) -> Any:
        """Raises `InputError`."""
        raise InputError(
            "a ConstrainedProblem needs AugmentedLagrangian, which takes any other optimizer as "
            "its inner one. The derivatives of the cost alone are those of its .problem"
        )

    euclidean_gradient = riemannian_gradient = euclidean_hessian = riemannian_hessian = _refuse


def _plain(name: str, problem: Any) -> Problem:
    if isinstance(problem, ConstrainedProblem):
        raise InputError(f"{name} must have no constraints of its own: put them all in one list")
    return _inputs.instance(name, problem, Problem)
