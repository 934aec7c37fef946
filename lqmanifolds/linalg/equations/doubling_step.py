"""The parts of a doubling step that involve ``(I + GH)⁻¹``, for a full or a factored G."""

from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from ..._types import Array
from ..kernels import (
    EPS,
    Factorization,
    cholesky,
    plus_identity,
    root_as_power_of_two,
    symmetric_part,
    symmetric_product,
)

Gramian: TypeAlias = Array | tuple[Array, Array]
"""G, or the pair L, S with ``G = LSL'``."""

_FACTORED_FROM_ORDER = 40  # below this order, G is always formed in full
_FACTORED_UP_TO_RANK = 0.6  # as a share of the order
_DEFINITE_FROM_ORDER = 100  # from here on, `_Definite` is tried for a full G
_ROOT_ERROR = 1e-12  # the largest entry of G - LL' that is accepted, for a diagonal near 1


class _Dense:
    """For a full G, by the explicit inverse of ``I + GH``."""

    def __init__(self, G: Array, H: Array) -> None:
        self._G, self._H = G, H
        self._inverse = Factorization(plus_identity(G @ H)).inverse()

    def apply(self, A: Array) -> tuple[Array, Array]:
        """``Z = (I + GH)⁻¹A`` and ``A'HZ``."""
        Z = self._inverse @ A
        return Z, symmetric_product(A.T, self._H @ Z)

    def damped(self, factor: float) -> Gramian:
        """``factor·(I + GH)⁻¹G``."""
        return factor * symmetric_product(self._inverse, self._G)

    def next_gramian(self, A: Array) -> Gramian:
        """``G + A(I + GH)⁻¹GA'``."""
        return self._G + symmetric_product(A @ symmetric_product(self._inverse, self._G), A.T)


class _Definite:
    """For a full G where ``(I + GH)⁻¹G = MM'`` with a triangular M, which halves most products.

    With ``G = LL'`` and ``I + L'HL = UU'``, U upper triangular, ``M = LU⁻ᵀ``. Raises
    ``LinAlgError`` unless both matrices are positive definite.
    """

    def __init__(self, G: Array, H: Array) -> None:
        self._G, self._H = G, H
        L = cholesky(G.T)
        gram = lapack.dsygst(H.T, L, itype=2, lower=True)[0]
        gram[np.diag_indices(len(G))] += 1
        U = cholesky(gram.T[::-1, ::-1])[::-1, ::-1]
        self._M = blas.dtrsm(1.0, U, L, side=1, trans_a=True, overwrite_b=True)

    def apply(self, A: Array) -> tuple[Array, Array]:
        HA = self._H @ A
        transposed = blas.dtrmm(1.0, self._M, HA.T, side=1, lower=True)
        transposed = blas.dtrmm(
            1.0, self._M, transposed, side=1, lower=True, trans_a=True, overwrite_b=True
        )
        Z = A - transposed.T
        return Z, symmetric_product(HA.T, Z)

    def damped(self, factor: float) -> Gramian:
        return factor * (self._M @ self._M.T)

    def next_gramian(self, A: Array) -> Gramian:
        MA = blas.dtrmm(1.0, self._M, A.T, lower=True, trans_a=True)
        return self._G + MA.T @ MA


class _Factored:
    """For ``G = LSL'``, whose rank starts at the number of inputs and doubles each step.

    By Woodbury's identity, ``(I + GH)⁻¹G = LTL'`` with the small ``T = (I + SL'HL)⁻¹S``.
    """

    def __init__(self, L: Array, S: Array, H: Array) -> None:
        self._L, self._S, self._H, self._LH = L, S, H, L.T @ H
        gram = symmetric_product(self._LH, L)
        self._T = symmetric_part(Factorization(plus_identity(S @ gram)).solve(S))

    def apply(self, A: Array) -> tuple[Array, Array]:
        Z = A - self._L @ (self._T @ (self._LH @ A))
        return Z, symmetric_product(A.T, self._H @ Z)

    def damped(self, factor: float) -> Gramian:
        return self._L, factor * self._T

    def next_gramian(self, A: Array) -> Gramian:
        zero = np.zeros_like(self._S)
        S = np.block([[self._S, zero], [zero, self._T]])
        return np.hstack([self._L, A @ self._L]), S


def feedback_of(G: Gramian, H: Array) -> _Dense | _Definite | _Factored:
    """Factor ``I + GH`` in the cheaper way."""
    if not isinstance(G, tuple):
        return _full(G, H)
    L, S = G
    order, rank = L.shape
    if order < _FACTORED_FROM_ORDER:
        return _Dense(symmetric_product(L @ S, L.T), H)
    limit = _FACTORED_UP_TO_RANK * order
    if rank <= limit:
        return _Factored(L, S, H)
    G = symmetric_product(L @ S, L.T)
    root = _low_rank_root(G, limit)
    return _full(G, H) if root is None else _Factored(root, np.eye(root.shape[1]), H)


def _full(G: Array, H: Array) -> _Dense | _Definite:
    if len(G) >= _DEFINITE_FROM_ORDER:
        with suppress(np.linalg.LinAlgError):
            return _Definite(G, H)
    return _Dense(G, H)


def _low_rank_root(G: Array, limit: float) -> Array | None:
    """L with ``G = LL'`` to rounding, if `limit` columns suffice, as they do with few inputs."""
    scales = root_as_power_of_two(G.diagonal())[:, None]
    G = G / scales / scales.T
    factor, pivots, rank, _ = lapack.dpstrf(G.T, tol=4 * EPS, lower=True)
    if not 0 < rank <= limit:
        return None
    L = np.empty((len(G), rank))
    L[pivots - 1] = np.tril(factor[:, :rank])
    # The factorization also stops early where G is indefinite.
    return scales * L if np.abs(G - L @ L.T).max() <= _ROOT_ERROR else None
