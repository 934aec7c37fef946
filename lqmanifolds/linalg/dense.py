"""Dense kernels without the checks and copies that dominate NumPy's versions at small sizes."""

import numpy as np
from scipy.linalg import blas, lapack

from .._types import Array

EPS = float(np.finfo(float).eps)

_BLOCK = 64  # columns of workspace, without which LAPACK inverts one column at a time


def norm(M: Array) -> float:
    """The Frobenius norm, safe from overflow and underflow."""
    return blas.dnrm2(M.ravel("K"))


def symmetric_part(M: Array) -> Array:
    total = M + M.T
    total *= 0.5
    return total


def inverse(M: Array) -> Array:
    """The inverse of `M`, which is overwritten. Raises ``LinAlgError`` if it is singular."""
    lu, pivots, singular = lapack.dgetrf(M.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return lapack.dgetri(lu, pivots, lwork=_BLOCK * len(M), overwrite_lu=True)[0].T
