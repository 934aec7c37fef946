"""The safe Lyapunov solver: Bartels and Stewart's method on a real Schur form."""

import numpy as np
from scipy.linalg import lapack

from .._cached import cached_property
from .._types import Array
from .kernels import EPS
from .time_domain import TimeDomain

_BLOCK = 48  # LAPACK's trsyl uses no matrix products, so larger equations are split first
_MARGIN = 4 * EPS


class SchurSolver:
    """Solves the Lyapunov equation of a matrix and its adjoint, whatever its eigenvectors.

    ``F = UTU'`` is that matrix with its states in `units`. A solution is
    ``2·back·core(into·W·into')·back'``, for the `bases` and the triangular `core`.
    """

    def __init__(self, F: Array, domain: TimeDomain, units: Array) -> None:
        self._domain, self._units = domain, units
        self._T, _, real, imaginary, self._U, _, failed = lapack.dgees(
            _unsorted, F, lwork=64 * len(F)
        )
        # A pole within rounding of the boundary could lie on either side of it.
        rounding = _MARGIN * lapack.dlange("M", self._T) * len(F) ** 0.5
        rates = domain.growth_rate(real + 1j * imaginary) if domain.discrete else real
        self.stable = not failed and max(rates.tolist()) < -rounding

    def solve(self, W: Array, adjoint: bool) -> Array:
        """``Y`` for the equation of ``F``, or of ``F'``."""
        into, back = self.bases[adjoint]
        half = back.dot(self.core(adjoint, into.dot(W).dot(into.T))).dot(back.T)
        return half + half.T

    def core(self, adjoint: bool, W: Array) -> Array:
        """Half the solution in the Schur basis, for a symmetric `W`."""
        G = self._G
        if len(G) <= _BLOCK:
            first, second = "TN" if adjoint else "NT"
            X, scale, perturbed = lapack.dtrsyl(G, G, W.T, first, second)
            if scale == 1 and not perturbed:
                return X
        if not adjoint:
            return _sylvester(G, G, W)
        # Reversing the order of the basis makes the transpose upper triangular again.
        G = np.asfortranarray(G.T[::-1, ::-1])
        return np.ascontiguousarray(_sylvester(G, G, W[::-1, ::-1])[::-1, ::-1])

    @cached_property
    def bases(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """``(into, back)`` for the equation and for its adjoint."""
        G, S = self._domain.as_continuous(self._T)
        column = self._units[:, None]
        right, left = self._U * column, self._U / column
        if S is None:
            self._G = -2 * G
            return (left.T, right), (right.T, left)
        # LAPACK would take rounding noise below the diagonal for the block of a complex pair.
        self._G = np.asfortranarray(np.where(np.tril(self._T == 0, -1), 0.0, -2 * G))
        return (S @ left.T, right), (S.T @ right.T, left)


def _unsorted(real: float, imaginary: float) -> bool:
    return False


def _sylvester(G: Array, H: Array, W: Array) -> Array:
    """``X`` with ``GX + XH' = W``, for upper quasi-triangular ``G`` and ``H``."""
    if max(W.shape) <= _BLOCK:
        X, scale, perturbed = lapack.dtrsyl(G, H, W, tranb="T")
        if perturbed:
            return _with_normal_blocks(G, H, W)
        return X if scale == 1 else X / scale
    if len(G) < len(H):
        return _sylvester(H, G, W.T).T
    half = len(G) // 2
    half += bool(G[half, half - 1])  # keep a complex pair's block whole
    lower = _sylvester(G[half:, half:], H, W[half:])
    upper = _sylvester(G[:half, :half], H, W[:half] - G[:half, half:] @ lower)
    return np.vstack([upper, lower])


def _with_normal_blocks(G: Array, H: Array, W: Array) -> Array:
    """A second try where LAPACK took a lopsided 2 × 2 block for singular; NaN if it still does."""
    g, h = _block_scaling(G), _block_scaling(H)
    outer = np.outer(g, h)
    X, scale, perturbed = lapack.dtrsyl(
        G * g / g[:, None], H * h / h[:, None], W / outer, tranb="T"
    )
    return np.full_like(X, np.nan) if perturbed else X * outer / scale


def _block_scaling(T: Array) -> Array:
    """A diagonal similarity that gives each block's two off-diagonal entries the same size."""
    pairs = np.flatnonzero(T.diagonal(-1))
    scaling = np.ones(len(T))
    scaling[pairs] = np.abs(T.diagonal(1)[pairs] / T.diagonal(-1)[pairs]) ** 0.25
    scaling[pairs + 1] = 1 / scaling[pairs]
    return scaling
