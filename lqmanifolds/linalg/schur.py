"""The safe Lyapunov solver: Bartels and Stewart's method on a real Schur form."""

import numpy as np
from scipy.linalg import lapack

from .._cached import cached_property
from .._types import Array
from .kernels import EPS, symmetric_part
from .time_domain import TimeDomain

_BLOCK = 48  # LAPACK's trsyl uses no matrix products, so larger equations are split first
_MARGIN = 4 * EPS


class SchurSolver:
    """Solves the Lyapunov equation of ``F = UTU'`` and its adjoint, whatever its eigenvectors."""

    def __init__(self, F: Array, domain: TimeDomain) -> None:
        self._domain = domain
        self._T, _, real, imaginary, self._U, _, failed = lapack.dgees(
            lambda *_: False, F, lwork=64 * len(F)
        )
        # A pole within rounding of the boundary could lie on either side of it.
        rounding = _MARGIN * lapack.dlange("M", self._T) * len(F) ** 0.5
        self.stable = not failed and domain.growth_rate(real + 1j * imaginary).max() < -rounding

    def solve(self, W: Array, adjoint: bool) -> Array:
        """``Y`` for the equation of ``F``, or of ``F'``."""
        G, into, back = self._adjoint if adjoint else self._forward
        return symmetric_part(back @ _sylvester(G, G, -(into @ W @ into.T)) @ back.T)

    @cached_property
    def _continuous(self) -> tuple[Array, Array | None]:
        G, S = self._domain.as_continuous(self._T)
        # LAPACK would take rounding noise below the diagonal for the block of a complex pair.
        return G if S is None else np.where(np.tril(self._T == 0, -1), 0.0, G), S

    @cached_property
    def _forward(self) -> tuple[Array, Array, Array]:
        G, S = self._continuous
        return G, self._U.T if S is None else S @ self._U.T, self._U

    @cached_property
    def _adjoint(self) -> tuple[Array, Array, Array]:
        # Reversing the order of the basis makes the transpose upper triangular again.
        G, S = self._continuous
        into = self._U.T if S is None else S.T @ self._U.T
        return np.asfortranarray(G.T[::-1, ::-1]), into[::-1].copy(), self._U[:, ::-1].copy()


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
