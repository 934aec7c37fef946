"""What an optimizer may ask of a problem or a manifold beyond Pymanopt's interface."""

from typing import Any, Protocol, runtime_checkable

from .._types import Point
from ..errors import InputError


@runtime_checkable
class MeasuresStationarity(Protocol):
    """A problem with a convergence test that does not depend on units."""

    def stationarity(self, point: Point) -> float:
        """A relative gradient norm, whose square estimates the share of the cost left to gain."""


def require(optimizer: object, subject: Any, protocol: type, need: str) -> Any:
    """`subject` if it follows `protocol`; otherwise an error that says what `optimizer` needs."""
    if not isinstance(subject, protocol):
        raise InputError(f"{optimizer} needs {need}, which {type(subject).__name__} does not offer")
    return subject
