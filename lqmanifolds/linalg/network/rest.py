"""The modes at rest that a sparse weight ignores, such as the common position of free masses.

They span the largest ``V`` with ``QV = 0`` and ``AV = EVJ`` for a nilpotent ``J``. Its eigenvectors
are the null space of ``A'A + Q``, and each further link of a Jordan chain is a solve with that.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import diags_array

from ..._types import Array
from ..low_rank.lu import Pencil

MOST_MODES = 32
NOISE = 1e-7  # the error of the basis, in balanced units

_NULL = 1e-14  # an eigenvalue of A'A + Q, whose norm is about 1
_AT_REST = 1e-12  # a singular value of A; a slower pole could not be told from one at rest
_ITERATIONS = 5


def ignored_at_rest(A: Any, E: Any, Q: Any, units: Array) -> Array:
    """``V``, for states that the `units` balance. In discrete time, pass ``A - E`` for `A`.

    The search ends once ``V`` has more than `MOST_MODES` columns.
    """
    n = len(units)
    A, E, Q = A @ diags_array(units), E @ diags_array(units), Q * units * units[:, None]
    lengths = np.sqrt(A.power(2).sum(axis=1))
    rows = diags_array(1 / np.where(lengths > 0, lengths, np.sqrt(E.power(2).sum(axis=1))))
    A, E, Q = rows @ A, rows @ E, Q / (Q.diagonal().max() or 1.0)
    solve = Pencil(A.T @ A + Q, scipy.sparse.eye_array(n)).factor(_NULL)

    def refined(X: Array, images: Array | float) -> Array:
        """Toward ``AX = images`` and ``QX = 0``. The residual lacks the rounding in ``A'A``."""
        return X - solve(A.T @ (A @ X - images) + Q @ X)

    def continued(V: Array, X: Array) -> Array:
        """`V`, with the combinations of `X` that cost nothing, and that `A` takes into it."""
        X, images = np.linalg.qr(np.hstack([V, X]))[0][:, V.shape[1] :], np.linalg.qr(E @ V)[0]
        residual = A @ X - images @ (images.T @ (A @ X))
        squares, combinations = np.linalg.eigh(residual.T @ residual + X.T @ (Q @ X))
        X, residual = (M @ combinations[:, squares < _NULL] for M in (X, residual))
        # Squares cannot tell a mode at rest from the slowest ones of a long chain.
        _, sizes, combinations = np.linalg.svd(residual, full_matrices=False)
        return np.hstack([V, X @ combinations[sizes < _AT_REST].T])

    V, X = np.zeros((n, 0)), np.random.default_rng(0).standard_normal((n, min(n, MOST_MODES + 1)))
    for _ in range(_ITERATIONS):
        X = np.linalg.qr(refined(X, 0.0))[0]
    while V.shape[1] < (V := continued(V, X)).shape[1] <= MOST_MODES:
        X = np.zeros_like(V)
        for _ in range(_ITERATIONS):
            X = refined(X, E @ V)
            X -= V @ (V.T @ X)
    is_noise = np.linalg.norm(V, axis=1) < NOISE * np.abs(V).max(initial=0)
    return np.where(is_noise[:, None], 0, V * units[:, None])
