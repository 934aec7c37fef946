"""Changes of a controller's states: balancing, dropping some, adding some."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ...._types import Array
from ....linalg.definite import made_definite

_UNEVEN = 2.0**10


def balancing(P: Array, Y: Array) -> tuple[Array, Array]:
    """``(T, T⁻¹)`` for the states ``Tξ`` in which P and Y are equal, diagonal and falling.

    With the controller's blocks of a closed loop's cost-to-go and covariance, the last of those
    states matter least to the cost. The controller itself need not be stable.
    """
    observed, reached = (np.linalg.cholesky(made_definite(M)) for M in (P, Y))
    left, values, right = np.linalg.svd(observed.T @ reached)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[0]))
    return (observed @ left / roots).T, reached @ right.T / roots


def transformed(K: Array, T: Array, inverse: Array) -> Array:
    """``[[D, C], [-B, -A]]`` in the states ``Tξ``, which may be fewer."""
    m, p = np.subtract(K.shape, T.shape[1])
    return scipy.linalg.block_diag(np.eye(m), T) @ K @ scipy.linalg.block_diag(np.eye(p), inverse)


def with_states(K: Array, shape: tuple[int, int], place: int, poles: Array, B: Array) -> Array:
    """With further states before state `place`, which the outputs drive and which drive nothing."""
    (m, p), new = shape, np.arange(len(poles))
    K = np.insert(
        np.insert(K, [m + place] * len(new), 0, axis=0), [p + place] * len(new), 0, axis=1
    )
    K[m + place + new, :p], K[m + place + new, p + place + new] = -B, -poles
    return K


def equilibrated(K: Array, order: int, *, only_if_uneven: bool = False) -> Array:
    """With each state scaled by a power of two, so that its row and column are alike in size."""
    m, p = np.subtract(K.shape, order)
    sizes = np.zeros((order + 1, order + 1))
    sizes[1:, 1:] = np.abs(K[m:, p:])
    sizes[0, 1:], sizes[1:, 0] = (
        np.linalg.norm(K[:m, p:], axis=0),
        np.linalg.norm(K[m:, :p], axis=1),
    )
    np.fill_diagonal(sizes, 0)
    units = lapack.dgebal(sizes, scale=True)[3]
    if only_if_uneven and units.max() < _UNEVEN * units.min():
        return K
    units = units[1:] / units[0]
    return transformed(K, np.diag(1 / units), np.diag(units))
