"""The Hessian's least eigenvalue and its eigenvector, from Hessian products alone."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._types import Tangent
from ...errors import InputError
from ..objective import Iterate, Objective

_INVARIANT = 1e-9  # share of a product that is too little to be a new direction


class Curvature(NamedTuple):
    """The Hessian's least eigenvalue with a unit eigenvector, and the Hessian's norm."""

    least: float
    direction: Tangent
    largest: float


def least_curvature(
    objective: Objective, at: Iterate, max_products: int, rng: np.random.Generator
) -> Curvature:
    """Lanczos's estimate from a random start; exact if `max_products` reaches the dimension."""
    point, manifold = at.point, objective.manifold
    vector = manifold.to_tangent_space(point, rng.standard_normal(point.shape))
    length = objective.norm(point, vector)
    basis, diagonal, lengths = [], [], []
    for _ in range(min(max_products, int(manifold.dim))):
        basis.append(vector / length)
        lengths.append(length)
        vector = image = objective.hessian(at, basis[-1])
        diagonal.append(objective.inner(point, basis[-1], image))
        if not np.isfinite(diagonal[-1]):
            raise InputError(f"problem must have a finite Hessian, got a product of {diagonal[-1]}")
        for earlier in basis[-2:] + basis:  # the recurrence, then full reorthogonalization
            vector = vector - objective.inner(point, earlier, vector) * earlier
        vector = manifold.to_tangent_space(point, vector)
        length = objective.norm(point, vector)
        if not length > _INVARIANT * objective.norm(point, image):
            break
    values, weights = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(lengths[1:]))
    direction = np.tensordot(weights[:, 0], basis, axes=1)
    return Curvature(float(values[0]), direction, float(np.abs(values).max()))
