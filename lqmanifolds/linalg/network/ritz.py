"""The poles that dominate a vector, as seen on the small subspace that a sweep has just made."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .adi import SparseLoop

_DEPENDENT = 1e-11  # an eigenvalue of the Gram matrix of unit vectors; below, it is rounding


class Ritz(NamedTuple):
    """Ritz values, the share of the vector that each holds, and the norms of their residuals."""

    values: Array
    shares: Array
    residuals: Array


def ritz_values(loop: SparseLoop, X: Array) -> Ritz:
    """On the span of `X`, with the shares of its first column."""
    U, MU = (loop.on_z(M @ X) / loop.units for M in (loop.E, loop.F))
    gram = U.T @ U
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None]
    squares, directions = np.linalg.eigh(gram / sizes / sizes.T)
    is_kept = squares > _DEPENDENT
    T = directions[:, is_kept] / np.sqrt(squares[is_kept]) / sizes
    values, vectors = np.linalg.eig(T.T @ (U.T @ MU) @ T)
    shares = np.abs(np.linalg.lstsq(vectors, T.T @ gram[:, 0], rcond=None)[0]) ** 2
    images = np.einsum("ij,ij->j", (T @ vectors).conj(), MU.T @ MU @ T @ vectors).real
    residuals = np.sqrt(np.abs(images - np.abs(values) ** 2))
    return Ritz(values.astype(complex), shares / shares.sum(), residuals)
