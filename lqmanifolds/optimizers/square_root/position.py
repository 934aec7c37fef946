"""A point ``X = BB'`` that moves in place by steps of low rank, and the iterates on its path."""

import math
from dataclasses import dataclass

from pymanopt import Problem
from scipy.linalg import lapack

from ..._cached import cached_property
from ..._types import Array
from ...linalg import thin
from ...linalg.kernels import norm
from ..objective import Iterate
from .protocols import Restriction, Tracker, TracksLowRankSteps


@dataclass
class Step:
    """A move ``B ← B + left right'``, which is ``X ← X + VSV'``, not yet taken."""

    left: Array
    right: Array
    V: Array
    S: Array
    restriction: Restriction
    length: float
    beta: float  # the length divided by the slope
    gradient_norm: float  # an estimate, before the move
    reversible: bool = True  # false if subtracting VSV' again would lose X to cancellation


class Position:
    """The square root of the current point, and the problem's tracker there.

    Attributes
    ----------
    moves, beta
        The number of moves so far, and the last one's length divided by its slope.
    age, fresh_cost
        The number of moves since the tracker was computed afresh, and the cost at that time.
    """

    tracker: Tracker
    age: int

    def __init__(self, problem: TracksLowRankSteps, start: Array) -> None:
        self._problem = problem
        self.moves, self.beta = 0, math.inf
        self._track(start)
        # The start is the run's own copy, so its memory can hold the factor.
        self.factor = lapack.dpotrf(start.T, overwrite_a=True)[0].T

    def move(self, step: Step) -> None:
        thin.add(self.factor, step.left, step.right)
        step.restriction.move(step.S)
        self.age, self.moves, self.beta = self.age + 1, self.moves + 1, step.beta

    def refresh(self) -> None:
        """Discard the rounding errors that the tracker has gathered."""
        del self.tracker
        self._track(thin.square(self.factor))

    def whitened_gradient_times(self, Y: Array) -> Array:
        """``B'∇f B Y``. The Frobenius norm of ``B'∇f B`` is that of the Riemannian gradient."""
        B = self.factor
        return thin.times(B, self.tracker.gradient_times(thin.times(B, Y)), transposed=True)

    def gradient_norm(self) -> float:
        """The exact norm, in O(n³) time but without another matrix of full size."""
        B, gradient_times = self.factor, self.tracker.gradient_times
        pieces = (thin.times(B, gradient_times(B[:, panel]), True) for panel in thin.panels(len(B)))
        return math.hypot(*map(norm, pieces))

    def _track(self, X: Array) -> None:
        self.tracker = self._problem.track(X)
        self.fresh_cost = self.tracker.cost
        self.age = 0


class LazyIterate(Iterate):
    """An iterate whose point and gradient, which cost O(n³), are computed only if they are read.

    The factor moves on in place, so an earlier point is found by undoing the later steps.
    """

    def __init__(self, problem: Problem, position: Position) -> None:
        self._problem, self._factor = problem, position.factor
        self._next: tuple[Array, Array, LazyIterate] | None = None
        self.cost = self.gradient_norm = self.step_size = math.nan
        self.details = {}
        self.settled = False  # the method confirms convergence itself, without a dense point

    @cached_property
    def point(self) -> Array:
        later, steps = self, []
        while later._next is not None and "point" not in vars(later):
            V, S, later = later._next
            steps.append((V, S))
        X = later.point.copy() if "point" in vars(later) else thin.square(self._factor)
        for V, S in reversed(steps):
            thin.symmetric_add(X, V, -S)
        thin.mirror(X)
        return X

    @cached_property
    def gradient(self) -> Array:
        return self._problem.riemannian_gradient(self.point)

    def _after(self, step: Step, position: Position) -> "LazyIterate":
        """Take `step`, and return the iterate that it leads to."""
        if not step.reversible:
            _ = self.point
        successor = LazyIterate(self._problem, position)
        successor.step_size, successor.details = step.length, {"beta": step.beta}
        self._next = step.V, step.S, successor
        position.move(step)
        return successor

    def __repr__(self) -> str:
        return f"Iterate(cost={self.cost:.10g}, gradient_norm={self.gradient_norm:.3g})"
