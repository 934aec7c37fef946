"""What an optimizer may ask of a problem or a manifold beyond Pymanopt's interface."""

from typing import Any, Protocol, runtime_checkable

from .._types import Array, Point
from ..errors import InputError


@runtime_checkable
class MeasuresStationarity(Protocol):
    """A problem with a convergence test that does not depend on units."""

    def stationarity(self, point: Point) -> float:
        """A relative gradient norm, whose square estimates the share of the cost left to gain."""


@runtime_checkable
class OpenSubset(Protocol):
    """A manifold that is an open part of an affine space, so that points and steps add."""

    def contains(self, point: Array) -> bool:
        """Whether a point of the affine space is on the manifold."""

    def lower_index(self, point: Array, tangent_vector: Array) -> Array:
        """The tangent vector that does in the Frobenius product what this does in the metric."""


def require(optimizer: object, subject: Any, protocol: type, need: str) -> Any:
    """`subject` if it follows `protocol`; otherwise an error that says what `optimizer` needs."""
    if not isinstance(subject, protocol):
        raise InputError(f"{optimizer} needs {need}, which {type(subject).__name__} does not offer")
    return subject
