"""Solves with symmetric matrices that are positive definite, or semidefinite up to rounding."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from .._types import Array
from .kernels import EPS

_SMALLEST_PIVOT = 1e-12
_LIFT = 1e-10


def made_definite(W: Array) -> Array:
    """`W` itself if it is safely positive definite, otherwise with a slightly larger diagonal."""
    return _factor(W)[0]


def definite_solver(W: Array) -> Callable[[Array], Array]:
    """The function that applies the inverse of ``made_definite(W)``."""
    factor = _factor(W)[1]

    def solve(right_side: Array) -> Array:
        if right_side.ndim == 2:
            return lapack.dpotrs(factor, right_side, 1)[0]
        # For one vector this is three times faster than LAPACK's routine.
        return blas.dtrsv(factor, blas.dtrsv(factor, right_side, lower=True), lower=True, trans=1)

    return solve


def inverse_factors(stack: Array) -> Array:
    """For each matrix ``W`` of a stack, ``L⁻¹`` with ``LL' = made_definite(W)``."""
    try:
        factors = np.linalg.cholesky(stack)
        if _is_safe(factors, stack):
            return np.linalg.inv(factors)
    except np.linalg.LinAlgError:
        pass
    return np.linalg.inv([np.tril(_factor(W)[1]) for W in stack])


def _factor(W: Array) -> tuple[Array, Array]:
    lifted, lift = W, None
    while True:
        factor, failed = lapack.dpotrf(lifted.T, 1, 0)
        if not failed and _is_safe(factor, lifted):
            return lifted, factor
        largest = np.abs(W).max() or 1.0
        if not np.isfinite(largest):
            raise np.linalg.LinAlgError("the matrix has entries that are not finite")
        # The first lift does not depend on units. Later ones cover rounding errors of any size.
        if lift is None:
            lift = _LIFT * np.where(W.diagonal() > 0, W.diagonal(), largest)
        else:
            lift = np.maximum(10 * lift, EPS * largest)
        lifted = W + np.diag(lift)


def _is_safe(factor: Array, W: Array) -> bool:
    roots = factor.diagonal(0, -2, -1)
    return np.count_nonzero(roots * roots > _SMALLEST_PIVOT * W.diagonal(0, -2, -1)) == roots.size


def scaled_eigh(weight: Array) -> tuple[Array, Array, Array]:
    """The units that give a semidefinite `weight` a unit diagonal, and its eigenpairs in those."""
    sizes = np.sqrt(np.where(weight.diagonal() > 0, weight.diagonal(), 1.0))
    return sizes, *np.linalg.eigh(weight / sizes / sizes[:, None])


def square_root(weight: Array) -> Array:
    """Rows ``C`` with ``C'C = weight``, for a semidefinite weight in any units."""
    sizes, values, vectors = scaled_eigh(weight)
    kept = values >= 1e-14 * values[-1]
    return np.sqrt(values[kept])[:, None] * vectors[:, kept].T * (sizes * (weight.diagonal() > 0))
