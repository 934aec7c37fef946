"""Kernels that take one matrix or a stack of them, and treat each matrix on its own.

Nothing here raises: a matrix that fails turns to NaN, and its neighbours go on.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._types import Array
from .. import kernels

Step = Callable[..., tuple[tuple[Array, ...], Any]]

# `rough_inverse` eliminates on stacks of many small matrices, where LAPACK's calls dominate.
_ELIMINATED_FROM_COUNT = 50
_ELIMINATED_UP_TO_ORDER = 16


def transposed(M: Array) -> Array:
    """``M'``. A stack is copied, as products with a transposed view take up to 3 times as long."""
    return M.T if M.ndim == 2 else np.ascontiguousarray(M.swapaxes(-1, -2))


def diagonal(M: Array) -> Array:
    return M.diagonal(0, -2, -1)


def outer(vector: Array) -> Array:
    return vector[..., None] * vector[..., None, :]


def each(number: Any) -> Any:
    """A number for each matrix, shaped to multiply it."""
    return number[:, None, None] if number.ndim else number


@functools.lru_cache(8)
def identity(order: int) -> Array:
    """A cached, read-only identity matrix."""
    matrix = np.eye(order)
    matrix.flags.writeable = False
    return matrix


def symmetric_part(M: Array) -> Array:
    return 0.5 * (M + M.swapaxes(-1, -2))


def symmetric_product(left: Array, right: Array) -> Array:
    if left.ndim == right.ndim == 2:
        return kernels.symmetric_product(left, right)
    return symmetric_part(left @ right)


def inner(left: Array, right: Array) -> Any:
    """``tr(left'right)``."""
    if left.ndim == right.ndim == 2:
        return np.vdot(left, right)
    return np.einsum("...ij,...ij->...", left, right)


def norm(M: Array) -> Any:
    """The Frobenius norm. It overflows where the square of an entry does."""
    return inner(M, M) ** 0.5


def inverse(M: Array) -> Array:
    if M.shape[-1] == 1:
        return 1 / M
    if M.ndim == 2:
        factors, pivots, singular = lapack.dgetrf(M.T)
        return M * np.nan if singular else lapack.dgetri(factors, pivots, 64 * len(M), True)[0].T
    try:
        return np.linalg.inv(M)
    except np.linalg.LinAlgError:
        is_singular = each(~np.isfinite(np.linalg.slogdet(M)[1]))
        regular = np.where(is_singular, identity(M.shape[-1]), M)
        return np.where(is_singular, np.nan, np.linalg.inv(regular))


def rough_inverse(M: Array) -> Array:
    """A fast, less accurate inverse, for iterations whose limit is refined and checked.

    A long stack gets Gauss-Jordan elimination on all matrices at once, without pivoting. That now
    and then loses a few digits, and takes a third of the time of a LAPACK call for each.
    """
    if M.ndim == 2 or len(M) < _ELIMINATED_FROM_COUNT or M.shape[-1] > _ELIMINATED_UP_TO_ORDER:
        return inverse(M)
    M = M.transpose(1, 2, 0).copy()
    update = np.empty_like(M)
    for k in range(len(M)):
        column = M[:, k].copy()
        M[:, k], M[k, k] = 0, 1
        row = M[k] / column[k]
        M -= np.multiply(column[:, None], row, out=update)
        M[k] = row
    return M.transpose(2, 0, 1).copy()


def mean_modulus(M: Array) -> Any:
    """The geometric mean of the moduli of the eigenvalues."""
    return np.exp(np.linalg.slogdet(M)[1] / M.shape[-1])


def limit(step: Step, state: tuple[Array, ...], max_steps: int) -> Array:
    """Iterate `step` to convergence and return the first array of `state`; NaN where that fails.

    `step` takes the arrays, and returns the next ones and whether they have yet to converge. The
    members of a stack drop out as they converge.
    """
    result = state[0] * np.nan
    if state[-1].ndim == 2:
        for _ in range(max_steps):
            state, is_unconverged = step(*state)
            if not is_unconverged:
                return state[0]
        return result
    active = np.arange(len(result))
    for _ in range(max_steps):
        state, is_unconverged = step(*state)
        if not is_unconverged.all():
            result[active[~is_unconverged]] = state[0][~is_unconverged]
            active, state = active[is_unconverged], tuple(array[is_unconverged] for array in state)
        if not active.size:
            break
    return result
