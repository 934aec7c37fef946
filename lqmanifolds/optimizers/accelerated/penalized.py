"""A cost plus a penalty on the distance from a point, in a linear space."""

import math
from dataclasses import dataclass
from typing import Any

from ..._types import Array, Point, Tangent
from ..objective import Iterate, Objective


@dataclass(kw_only=True)
class _PenalizedIterate(Iterate):
    plain: Iterate


class Penalized(Objective):
    """``f(K) + weight·[‖K - center‖ - radius]₊²``, for first-order methods.

    Evaluations are counted by the objective of ``f``.
    """

    def __init__(self, plain: Objective, center: Array, weight: float, radius: float = 0.0) -> None:
        super().__init__(plain.problem)
        self._plain, self._center, self._weight, self._radius = plain, center, weight, radius
        self._last_move: tuple[Point, float] = (None, math.nan)

    def move(self, point: Point, step: Tangent) -> tuple[Point, float]:
        self._last_move = point, cost = self._plain.move(point, step)
        return point, cost + self._penalty(point)[0]

    def at(
        self, point: Point, cost: float | None = None, step_size: float = math.nan, **details: Any
    ) -> Iterate:
        # Taking the penalty off `cost` again would lose digits.
        last_point, last_cost = self._last_move
        plain_cost = last_cost if point is last_point else None
        return self.add_penalty(self._plain.at(point, plain_cost, step_size, **details))

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return self._plain.inner(point, a, b)

    def norm(self, point: Point, vector: Tangent) -> float:
        return self._plain.norm(point, vector)

    def add_penalty(self, plain: Iterate) -> Iterate:
        """An iterate of ``f`` as one of this objective. The two share their details."""
        if not math.isfinite(plain.cost):
            return plain
        penalty, pull = self._penalty(plain.point)
        gradient = plain.gradient + pull
        return _PenalizedIterate(
            plain.point,
            plain.cost + penalty,
            gradient,
            self.norm(plain.point, gradient),
            plain.step_size,
            plain.details,
            plain=plain,
        )

    @staticmethod
    def remove_penalty(iterate: Iterate) -> Iterate:
        """The inverse of `add_penalty`."""
        return iterate.plain if isinstance(iterate, _PenalizedIterate) else iterate

    def _penalty(self, point: Array) -> tuple[float, Array]:
        """The penalty and its gradient."""
        offset = point - self._center
        distance = self.norm(point, offset)
        excess = max(distance - self._radius, 0.0)
        outward = offset / (distance or 1.0)
        return self._weight * excess * excess, 2 * self._weight * excess * outward
