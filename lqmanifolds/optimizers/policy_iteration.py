"""Policy iteration."""

from .._types import Point
from .line_search import backtrack
from .loop import Iterates, IterativeOptimizer
from .objective import Objective
from .protocols import ImprovesPolicy, require
from .truncated_cg import verdict


class PolicyIteration(IterativeOptimizer):
    """``K ← R̂⁻¹(B'PZ + N')``, the gain that is greedy for the cost-to-go ``P`` of the last one.

    This is Kleinman's iteration in continuous time and Hewer's in discrete time, and converges
    quadratically. Under a structure the greedy gain is sought within it, as Anderson and Moore do
    for output feedback. A step may then have to be shortened, and convergence is linear.

    Parameters
    ----------
    **options
        See `IterativeOptimizer`.
    """

    _is_flat = True

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Evaluate the gain, then improve it."""
        problem = require(
            self, objective.problem, ImprovesPolicy, "the policy_step of a quadratic cost"
        )
        current = objective.at(point)
        yield current
        # Next to the boundary a full step gains a tiny share of what its slope promises.
        while new := backtrack(
            objective, current, problem.policy_step(current.point), 1.0, sufficient_decrease=0.0
        ):
            yield (current := new)
        return verdict(objective, current)
