"""The limited-memory BFGS method."""

from functools import partial
from typing import Any, NamedTuple

from .. import _inputs
from .._types import Point, Tangent
from .line_search import backtrack
from .loop import Iterates, IterativeOptimizer
from .objective import FlatObjective, Iterate, Objective
from .truncated_cg import verdict


class _Pair(NamedTuple):
    step: Tangent
    change: Tangent  # of the gradient
    curvature: float


class LBFGS(IterativeOptimizer):
    """Limited-memory BFGS with Armijo steps, on any manifold.

    The inverse Hessian is modelled as a multiple of the problem's preconditioner, corrected by
    the last few steps and their changes of gradient. On `StabilizingGains` these are taken in
    Euclidean coordinates, where they need no transport.

    Parameters
    ----------
    memory : int
        How many steps to remember.
    preconditioned : bool
        False starts the model from the identity instead.
    **options
        See `IterativeOptimizer`.
    """

    _is_flat = True

    def __init__(self, *, memory: int = 20, preconditioned: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.memory = _inputs.integer("memory", memory)
        self.preconditioned = preconditioned

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Search along the model's step; where that fails, forget the model once."""
        current = objective.at(point)
        yield current
        pairs: list[_Pair] = []
        step = 1.0
        while True:
            direction = -self._inverse_hessian(objective, current, pairs)
            new = backtrack(objective, current, direction, step)
            if new is None:
                if not pairs:
                    return verdict(objective, current)
                pairs, step = [], 1.0
                continue
            yield new
            taken = new.details["step_multiple"]
            carried = partial(objective.transport, current.point, new.point)
            if not isinstance(objective, FlatObjective):
                pairs = [_Pair(carried(p.step), carried(p.change), p.curvature) for p in pairs]
            s, y = carried(taken * direction), new.gradient - carried(current.gradient)
            pair = _Pair(s, y, objective.inner(new.point, s, y))
            if self._is_outdated(objective, current, new):
                pairs, step = [], min(3 * taken, 1.0)
            elif pair.curvature > 0:
                pairs, step = [*pairs, pair][-self.memory :], 1.0
            else:  # negative curvature: skip the update, and lengthen the next step
                step = 3 * taken
            current = new

    def _is_outdated(self, objective: Objective, old: Iterate, new: Iterate) -> bool:
        """Whether to drop the memory: a 10% fall in cost changes a gain's preconditioner too."""
        has_moved = old.cost - new.cost > 0.1 * abs(old.cost)
        return has_moved and self.preconditioned and objective._has_stationarity

    def _inverse_hessian(self, objective: Objective, at: Iterate, pairs: list[_Pair]) -> Tangent:
        """The model applied to the gradient, by the two-loop recursion."""
        point, inner = at.point, objective.inner
        start = objective.precondition if self.preconditioned else lambda _, vector: vector
        vector, weights = at.gradient, []
        for pair in reversed(pairs):
            weights.append(inner(point, pair.step, vector) / pair.curvature)
            vector = vector - weights[-1] * pair.change
        vector = start(point, vector)
        if pairs:
            last = pairs[-1]
            vector = last.curvature / inner(point, last.change, start(point, last.change)) * vector
        for pair, weight in zip(pairs, reversed(weights), strict=True):
            vector = (
                vector + (weight - inner(point, pair.change, vector) / pair.curvature) * pair.step
            )
        return vector
