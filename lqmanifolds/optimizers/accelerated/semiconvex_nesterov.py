"""Nesterov's method on a sequence of proximal problems, for costs that are not convex."""

import math
from collections.abc import Iterator
from typing import Any

from ... import _inputs
from ..._types import Point
from ..loop import Iterates
from ..objective import Iterate, Objective
from ..protocols import require_linear_space
from ..result import Status
from ..truncated_cg import verdict
from .momentum import AcceleratedOptimizer, initial_step, until_stalled
from .nesterov import accelerate
from .penalized import Penalized

REDUCTION = 0.1  # of the gradient, asked of a subproblem when no accuracy is given
_RELAXATION = 0.1  # of an estimated γ, after a subproblem that met no negative curvature


class SemiconvexNesterov(AcceleratedOptimizer):
    """Minimize ``f(K) + γ‖K - Kⱼ‖²`` by `Nesterov` to get ``Kⱼ₊₁``, in a linear space.

    This is Algorithm 2 of Feng and Ni, "Accelerated Optimization Landscape of Linear-Quadratic
    Regulator". If ``∇²f ⪰ -γI``, each subproblem is strongly convex. Every inner step counts as an
    iteration, and the history's column ``subproblem`` holds its ``j``.

    On `StabilizingGains` the norm and the gradient are Euclidean, whatever the problem's metric.

    Parameters
    ----------
    smoothness : float, optional
        ``L``. By default it is estimated by backtracking at every step.
    semiconvexity : float, optional
        γ. By default it follows the most negative curvature met along the steps of the last
        subproblem, and shrinks where there is none.
    accuracy : float, optional
        ε: converge once ``‖∇f(Kⱼ)‖ < ε``, and solve subproblems to ``ε√(γ/50(L + 2γ))``, or
        without ``L`` to ``ε/10``. By default each is solved to a tenth of its first gradient.
    **options
        See `IterativeOptimizer`. Here `max_iterations` is 20,000 by default.
    """

    def __init__(
        self,
        *,
        smoothness: float | None = None,
        semiconvexity: float | None = None,
        accuracy: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.smoothness = _inputs.optional_number("smoothness", smoothness)
        self.semiconvexity = _inputs.optional_number("semiconvexity", semiconvexity)
        self.accuracy = _inputs.optional_number("accuracy", accuracy)

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Solve proximal problems until the gradient is small or no step gains anything."""
        require_linear_space(self, objective.manifold)
        current = objective.at(point)
        yield current
        steps = proximal_steps(
            objective, current, self.smoothness, self.semiconvexity, self.accuracy
        )
        for current in until_stalled(steps):
            yield current
        if self.accuracy and gradient_size(objective, current) < self.accuracy:
            return Status.SMALL_GRADIENT
        return verdict(objective, current)


def proximal_steps(
    objective: Objective,
    current: Iterate,
    smoothness: float | None,
    semiconvexity: float | None,
    accuracy: float | None,
) -> Iterator[Iterate]:
    """Algorithm 2, one inner step at a time. It ends early if a subproblem allows no step."""
    gamma = semiconvexity or 1 / initial_step(objective, current)
    j = 0
    while (size := gradient_size(objective, current)) > (accuracy or 0.0):
        j, center, concavity = j + 1, current, 0.0
        proximal = Penalized(objective, center.point, gamma)
        L = smoothness and smoothness + 2 * gamma
        goal = accuracy * math.sqrt(gamma / (50 * L)) if accuracy and L else None
        for inner in accelerate(proximal, proximal.add_penalty(center), L, semiconvexity):
            previous, current = current, proximal.remove_penalty(inner)
            current.details["subproblem"] = j
            yield current
            concavity = max(concavity, -_curvature(objective, previous, current))
            if inner.gradient_norm < (goal or REDUCTION * (accuracy or size)):
                break
        if current is center:
            return
        gamma = semiconvexity or max(concavity, _RELAXATION * gamma)


def gradient_size(objective: Objective, at: Iterate) -> float:
    """The gradient's norm in the method's metric, which need not be the problem's."""
    return objective.norm(at.point, at.gradient)


def _curvature(objective: Objective, old: Iterate, new: Iterate) -> float:
    step = new.point - old.point
    squared = objective.inner(new.point, step, step)
    return objective.inner(new.point, step, new.gradient - old.gradient) / (squared or math.inf)
