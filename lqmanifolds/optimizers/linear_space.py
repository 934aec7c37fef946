"""The requirement of methods that subtract points."""

from pymanopt.manifolds import Euclidean, SkewSymmetric, Symmetric
from pymanopt.manifolds.manifold import Manifold

from ..errors import InputError
from .protocols import OpenSubset


def require_linear_space(method: object, manifold: Manifold) -> None:
    """Refuse a manifold on which the difference of two points is no tangent vector."""
    if not isinstance(manifold, (OpenSubset, Euclidean, Symmetric, SkewSymmetric)):
        raise InputError(
            f"{method} needs a linear space or an open part of one, such as Euclidean or "
            f"StabilizingGains, got {type(manifold).__name__}"
        )
