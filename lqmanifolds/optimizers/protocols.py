"""What an optimizer may ask of a problem or a manifold beyond Pymanopt's interface."""

from typing import Any, Protocol, runtime_checkable

from pymanopt.manifolds import Euclidean, SkewSymmetric, Symmetric
from pymanopt.manifolds.manifold import Manifold

from .._types import Array, Point
from ..errors import InputError

CERTIFIED_SHARE = 0.9  # of a certificate, whose own end may lie on the stability boundary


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


@runtime_checkable
class CertifiesStability(Protocol):
    """A manifold of gains that can say how long a step is sure to stabilize."""

    def stability_certificate(
        self, point: Array, tangent_vector: Array, *, kind: str, weight: Any
    ) -> float:
        """A number ``s`` such that ``point + t·tangent_vector`` stabilizes for ``0 ≤ t < s``."""


@runtime_checkable
class HasStageWeight(Protocol):
    """A problem whose cost accrues at a rate that is quadratic in the state."""

    def stage_weight(self, point: Array) -> Array:
        """The matrix of that rate under the gain `point`."""


@runtime_checkable
class ImprovesPolicy(Protocol):
    """A problem that knows the greedy gain for the cost-to-go of a given one."""

    def policy_step(self, point: Array) -> Array:
        """The step from `point` to that gain."""


@runtime_checkable
class HasConstraints(Protocol):
    """A `problem` whose point must make the cost of each of the `constraints` at most 0."""

    problem: Any
    constraints: Any


def require(optimizer: object, subject: Any, protocol: type, need: str) -> Any:
    """`subject` if it follows `protocol`; otherwise an error that says what `optimizer` needs."""
    if not isinstance(subject, protocol):
        raise InputError(f"{optimizer} needs {need}, which {type(subject).__name__} does not offer")
    return subject


def require_linear_space(method: object, manifold: Manifold) -> None:
    """Refuse a manifold on which the difference of two points is no tangent vector."""
    if not isinstance(manifold, (OpenSubset, Euclidean, Symmetric, SkewSymmetric)):
        raise InputError(
            f"{method} needs a linear space or an open part of one, such as Euclidean or "
            f"StabilizingGains, got {type(manifold).__name__}"
        )
