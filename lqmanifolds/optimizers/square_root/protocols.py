"""What a problem offers so that a step of low rank costs O(n²) instead of O(n³)."""

from typing import Protocol, runtime_checkable

from ..._types import Array


class Restriction(Protocol):
    """The cost on the matrices ``X + VSV'``, for a fixed `V` of few columns and symmetric `S`."""

    def change(self, S: Array, column: int | None = None) -> float:
        """``f(X + VSV') - f(X)`` from small matrices alone; infinite outside the domain.

        Given a `column`, `V` stands for that column alone and `S` is 1 × 1.
        """

    def move(self, S: Array) -> None:
        """Update the tracker in place to ``X + VSV'``. The restriction is then out of date."""


class Tracker(Protocol):
    """The matrices that describe the cost at a moving point `X`.

    Attributes
    ----------
    cost : float
        ``f(X)``, updated with each move.
    residual_scale : float or None
        For an equation, the norm that its residual is measured against.
    """

    cost: float
    residual_scale: float | None

    def gradient_times(self, V: Array) -> Array:
        """The symmetric Euclidean gradient times the columns of `V`."""

    def restrict(self, V: Array) -> Restriction:
        """The cost along the changes ``VSV'``."""


@runtime_checkable
class TracksLowRankSteps(Protocol):
    """A problem on positive definite matrices that can follow steps of low rank cheaply."""

    def track(self, point: Array) -> Tracker:
        """A tracker computed afresh at `point`. It neither changes nor keeps that array."""
