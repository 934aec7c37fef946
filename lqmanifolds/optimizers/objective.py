"""A problem as an optimizer sees it during one run."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.manifolds.manifold import Manifold

from .._types import Array, Point, Tangent
from ..errors import InputError
from ..linalg.kernels import EPS
from ..manifolds.low_rank.fixed_rank_psd import FixedRankPSD
from .protocols import MeasuresStationarity, OpenSubset
from .repairs import cannot_convert_hessians, with_true_gradients


@dataclass
class Iterate:
    """A point on an optimizer's path.

    Attributes
    ----------
    point, cost, gradient, gradient_norm
        The point, and the cost and Riemannian gradient there.
    step_size : float
        Length of the step that led here; NaN where none was taken.
    details : dict
        Further numbers to record, each of which becomes a column of the history.
    settled : bool
        False while the method knows that a small gradient here need not mean a minimum.
    violation : float
        Under constraints ``c ≤ 0``, the largest ``c`` if that is positive.
    multipliers : ndarray or None
        The estimates of their Lagrange multipliers.
    """

    point: Point
    cost: float
    gradient: Tangent
    gradient_norm: float
    step_size: float = math.nan
    details: dict[str, float] = field(default_factory=dict)
    settled: bool = True
    violation: float = 0.0
    multipliers: Array | None = None


def rounding(cost: float) -> float:
    """The change in a cost that rounding errors alone may cause."""
    return 1e3 * EPS * abs(cost)


class Objective:
    """A problem's cost and derivatives, with a count of the evaluations of each.

    A `manifold` of the same points gives the gradient in its metric, in place of the problem's.
    """

    def __init__(self, problem: Problem, manifold: Manifold | None = None) -> None:
        self.problem = problem
        self.manifold = manifold or with_true_gradients(problem.manifold)
        self.cost_evaluations = self.gradient_evaluations = self.hessian_evaluations = 0
        self._has_hessian = True
        self._is_open_subset = isinstance(self.manifold, OpenSubset)
        self._has_stationarity = isinstance(problem, MeasuresStationarity)

    def cost(self, point: Point) -> float:
        """The cost, with NaN turned into infinity so that no comparison accepts it."""
        self.cost_evaluations += 1
        if np.size(cost := self.problem.cost(point)) != 1:
            raise InputError(f"a cost or a constraint must be one number, got {np.size(cost)}")
        cost = float(cost)
        return math.inf if math.isnan(cost) else cost

    def move(self, point: Point, step: Tangent) -> tuple[Point, float]:
        """The point that `step` leads to, and its cost: infinite if it is off the manifold.

        The retraction of an open subset would shorten such a step without telling the caller.
        """
        if not self._is_open_subset:
            candidate = self.manifold.retraction(point, step)
        elif not self.manifold.contains(candidate := point + step):
            self.cost_evaluations += 1
            return candidate, math.inf
        return candidate, self.cost(candidate)

    def gradient(self, point: Point) -> Tangent:
        """The Riemannian gradient."""
        self.gradient_evaluations += 1
        if self.manifold is not self.problem.manifold:
            with suppress(NotImplementedError):  # the problem may have only a Riemannian gradient
                gradient = self.problem.euclidean_gradient(point)
                return self.manifold.euclidean_to_riemannian_gradient(point, gradient)
        try:
            return self.problem.riemannian_gradient(point)
        except NotImplementedError as error:
            raise InputError(
                "problem must have a gradient: give it one, or write its cost with an autodiff "
                f"backend such as @pymanopt.function.autograd ({error})"
            ) from None

    def hessian(self, at: Iterate, direction: Tangent) -> Tangent:
        """The Riemannian Hessian product, or a gradient difference if the problem has none."""
        if self._has_hessian:
            try:
                product = self._exact_hessian(at.point, direction)
            except NotImplementedError:
                self._has_hessian = False
            else:
                self.hessian_evaluations += 1
                return product
        return self._gradient_difference(at.point, direction)

    def _downhill(self, at: Iterate) -> Tangent:
        """The direction of steepest descent in the problem's own metric."""
        return -at.gradient

    def precondition(self, point: Point, vector: Tangent) -> Tangent:
        """The problem's approximation to the inverse Hessian, applied to `vector`."""
        return self.problem.preconditioner(point, vector)

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        """The manifold's inner product, to which some of Pymanopt's give a complex type."""
        return float(self.manifold.inner_product(point, a, b).real)

    def norm(self, point: Point, vector: Tangent) -> float:
        """The manifold's norm."""
        return float(self.manifold.norm(point, vector).real)

    def transport(self, start: Point, end: Point, vector: Tangent) -> Tangent:
        """`vector` carried from `start` to `end`; projected, if the manifold has no transport."""
        try:
            return self.manifold.transport(start, end, vector)
        except NotImplementedError:
            return self.manifold.to_tangent_space(end, vector)

    def at(
        self, point: Point, cost: float | None = None, step_size: float = math.nan, **details: Any
    ) -> Iterate:
        """The iterate at `point`. Outside the cost's domain it has no gradient."""
        cost = self.cost(point) if cost is None else cost
        if not math.isfinite(cost):
            return Iterate(point, cost, None, math.nan, step_size, details)
        gradient = self.gradient(point)
        return Iterate(
            point, cost, gradient, self._gradient_norm(point, gradient), step_size, details
        )

    def _gradient_norm(self, point: Point, gradient: Tangent) -> float:
        return self.norm(point, gradient)

    def _exact_hessian(self, point: Point, direction: Tangent) -> Tangent:
        try:
            return self.problem.riemannian_hessian(point, direction)
        except (ValueError, IndexError):
            if cannot_convert_hessians(self.manifold):
                raise NotImplementedError from None
            raise

    def _gradient_difference(self, point: Point, direction: Tangent) -> Tangent:
        length = self.norm(point, direction)
        if length == 0:
            return direction
        step = EPS ** (1 / 3) / length

        def gradient_after(multiple: float) -> Tangent:
            nearby = self.manifold.retraction(point, multiple * direction)
            return self.transport(nearby, point, self.gradient(nearby))

        return (gradient_after(step) - gradient_after(-step)) * (0.5 / step)


class FlatObjective(Objective):
    """A problem on an `OpenSubset`, seen with the Euclidean metric whatever its own.

    An iterate's ``gradient_norm`` stays in the problem's metric, so stopping rules agree.
    """

    def gradient(self, point: Point) -> Tangent:
        return self.manifold.lower_index(point, super().gradient(point))

    def _downhill(self, at: Iterate) -> Tangent:
        return -self._raise_index(at.point, at.gradient)

    def precondition(self, point: Point, vector: Tangent) -> Tangent:
        return super().precondition(point, self._raise_index(point, vector))

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return float(np.vdot(a, b))

    def norm(self, point: Point, vector: Tangent) -> float:
        return math.sqrt(np.vdot(vector, vector))

    def _gradient_norm(self, point: Point, gradient: Tangent) -> float:
        return math.sqrt(abs(np.vdot(gradient, self._raise_index(point, gradient))))

    def _exact_hessian(self, point: Point, direction: Tangent) -> Tangent:
        product = self.problem.euclidean_hessian(point, direction)
        return self.manifold.to_tangent_space(point, product)

    def _raise_index(self, point: Point, vector: Tangent) -> Tangent:
        return self.manifold.euclidean_to_riemannian_gradient(point, vector)


class FactorObjective(Objective):
    """A problem on `FixedRankPSD`, with the Hessian of its cost along the lines ``Y + tξ``.

    Steps follow those lines. The tuned metric's geodesics bend away from them ever more sharply as
    `Y` nears a lower rank, where the Riemannian Hessian then predicts only vanishing steps.
    """

    def _exact_hessian(self, point: Point, direction: Tangent) -> Tangent:
        try:
            product = self.problem.euclidean_hessian(point, direction)
        except NotImplementedError:  # the problem may have only a Riemannian Hessian
            return super()._exact_hessian(point, direction)
        return self.manifold.euclidean_to_riemannian_gradient(point, product)


def flattened(problem: Problem) -> Objective:
    """The view of a problem that suits straight steps, if its manifold takes such."""
    if isinstance(problem.manifold, FixedRankPSD):
        return FactorObjective(problem)
    return (FlatObjective if isinstance(problem.manifold, OpenSubset) else Objective)(problem)
