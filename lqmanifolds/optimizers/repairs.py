"""Where Pymanopt 2.2's manifolds need help to convert Euclidean derivatives."""

import copy

from pymanopt.manifolds import FixedRankEmbedded, Product, UnitaryGroup
from pymanopt.manifolds.manifold import Manifold

from .._types import Array


def with_true_gradients(manifold: Manifold) -> Manifold:
    """`manifold` itself, or a copy if it has a `UnitaryGroup`.

    That group's projection transposes without conjugating, and its gradient is then no tangent.
    """
    if not _has_factor(manifold, UnitaryGroup):
        return manifold
    if isinstance(manifold, Product):
        return Product(list(map(with_true_gradients, manifold.manifolds)))

    def projection(point: Array, vector: Array) -> Array:
        return manifold.to_tangent_space(point, point.conj().swapaxes(-1, -2) @ vector)

    repaired = copy.copy(manifold)
    repaired.projection = projection
    return repaired


def cannot_convert_hessians(manifold: Manifold) -> bool:
    """Whether converting a Hessian would raise a shape error, not ``NotImplementedError``."""
    return _has_factor(manifold, FixedRankEmbedded)


def _has_factor(manifold: Manifold, kind: type) -> bool:
    factors = manifold.manifolds if isinstance(manifold, Product) else [manifold]
    return any(isinstance(factor, kind) for factor in factors)
