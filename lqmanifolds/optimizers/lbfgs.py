"""The limited-memory BFGS method."""

from functools import partial
from typing import Any

from .. import _inputs
from .._types import Point, Tangent
from .line_search import backtrack
from .loop import Iterates, IterativeOptimizer
from .objective import Iterate, Objective
from .secant import Pair, transported, two_loop
from .truncated_cg import verdict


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
        pairs: list[Pair] = []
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
            pairs = transported(objective, pairs, current.point, new.point)
            pair = Pair.between(objective, current, new, taken * direction)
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

    def _inverse_hessian(self, objective: Objective, at: Iterate, pairs: list[Pair]) -> Tangent:
        """The model applied to the gradient. It starts at the scale that the last pair shows."""
        start = partial(objective.precondition, at.point) if self.preconditioned else lambda x: x
        if not pairs:
            return start(at.gradient)
        change = pairs[-1].change
        scale = pairs[-1].curvature / objective.inner(at.point, change, start(change))
        return two_loop(objective, at, pairs, lambda vector: scale * start(vector))
