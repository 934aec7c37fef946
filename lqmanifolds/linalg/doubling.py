"""Structure-preserving doubling for Riccati equations and for ``X + A'X⁻¹A = Q``.

Step k holds iterate 2ᵏ of a fixed-point iteration, so every step squares the error. Nothing here
checks its answer: the limit need not be the root that the caller wants.
"""

from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from .._progress import progress
from .._types import Array
from .cayley import cayley_shift
from .dense import EPS, Factorization, norm, plus_identity, symmetric_part, symmetric_product

_Gramian: TypeAlias = Array | tuple[Array, Array]  # G, or L and S with G = LSL'

_MAX_STEPS = 64  # enough for a pole within rounding of the stability boundary
_FACTORED_FROM_ORDER = 40
_FACTORED_UP_TO_RANK = 0.6  # as a share of the order


def discrete_doubling(A: Array, B: Array, S: Array, H: Array) -> Array:
    """The limit of ``X ← H + A'X(I + GX)⁻¹A`` from zero, with ``G = BSB'``.

    Raises ``LinAlgError`` after a breakdown or an overflow.
    """
    return _double(A, (B, S), H)


def continuous_doubling(A: Array, B: Array, S: Array, H: Array) -> Array:
    """A root of ``A'X + XA - XGX + H = 0``, with ``G = BSB'``.

    A Cayley transform gives a discrete equation with the same roots, for `discrete_doubling`.
    """
    shift, resolvent = cayley_shift(A, B @ S @ B.T, H)
    feedback = _feedback((resolvent @ B, S), H)
    Z = 2 * shift * feedback.closed_loop(resolvent)
    G, H = feedback.damped(2 * shift), symmetric_product(resolvent.T, H @ Z)
    return _double(plus_identity(Z), G, H)


def cyclic_reduction(A: Array, Q: Array) -> Array:
    """The limit of ``X ← Q - A'X⁻¹A`` from Q, or the last iterate before a breakdown.

    In exact arithmetic, W stays positive definite if the equation has a positive definite solution.
    """
    X = W = sound = Q
    with progress("Doubling") as bar:
        for _ in range(_MAX_STEPS):
            L, indefinite = lapack.dpotrf(W.T, lower=True)
            if indefinite:  # the step that led here may have overshot by any amount
                return sound
            U, V = blas.dtrsm(1.0, L, A, lower=True), blas.dtrsm(1.0, L, A.T, lower=True)
            decrement = U.T @ U
            sound, X = X, X - decrement
            if _is_negligible(decrement, X):
                break
            A, W = V.T @ U, W - decrement - V.T @ V
            bar.step()
    return X


def _double(A: Array, G: _Gramian, H: Array) -> Array:
    with progress("Doubling") as bar:
        for _ in range(_MAX_STEPS):
            feedback = _feedback(G, H)
            closed_loop = feedback.closed_loop(A)
            increment = symmetric_product(A.T, H @ closed_loop)
            H = H + increment
            if _is_negligible(increment, H):
                break
            A_next = A @ closed_loop
            if norm(A_next) <= EPS**0.5:  # the next increment is quadratic in it
                break
            A, G = A_next, feedback.next_gramian(A)
            bar.step()
    return H


def _is_negligible(change: Array, total: Array) -> bool:
    """Whether `change` is rounding beside `total`, even for states in very small units."""
    size = norm(total)
    if not size < np.inf:
        raise np.linalg.LinAlgError("doubling diverged")
    return norm(change) <= EPS * size and bool(
        (np.abs(change.diagonal()) <= EPS * np.abs(total.diagonal())).all()
    )


class _Dense:
    """The parts of a step that involve G, for a full G."""

    def __init__(self, G: Array, H: Array) -> None:
        self._G = G
        self._inverse = Factorization(plus_identity(G @ H)).inverse()

    def closed_loop(self, A: Array) -> Array:
        """``(I + GH)⁻¹A``."""
        return self._inverse @ A

    def damped(self, factor: float) -> _Gramian:
        """``factor·(I + GH)⁻¹G``."""
        return factor * symmetric_product(self._inverse, self._G)

    def next_gramian(self, A: Array) -> _Gramian:
        """``G + A(I + GH)⁻¹GA'``."""
        return self._G + symmetric_product(A @ (self._inverse @ self._G), A.T)


class _Factored:
    """The same for ``G = LSL'``, whose rank starts at the number of inputs and doubles each step.

    By Woodbury's identity, ``(I + GH)⁻¹G = LTL'`` with the small ``T = (I + SL'HL)⁻¹S``.
    """

    def __init__(self, L: Array, S: Array, H: Array) -> None:
        self._L, self._S, self._LH = L, S, L.T @ H
        self._T = Factorization(plus_identity(S @ (self._LH @ L))).solve(S)

    def closed_loop(self, A: Array) -> Array:
        return A - self._L @ (self._T @ (self._LH @ A))

    def damped(self, factor: float) -> _Gramian:
        return self._L, factor * symmetric_part(self._T)

    def next_gramian(self, A: Array) -> _Gramian:
        zero = np.zeros_like(self._S)
        S = np.block([[self._S, zero], [zero, symmetric_part(self._T)]])
        return np.hstack([self._L, A @ self._L]), S


def _feedback(G: _Gramian, H: Array) -> _Dense | _Factored:
    """Factor ``I + GH`` in the cheaper way."""
    if not isinstance(G, tuple):
        return _Dense(G, H)
    L, S = G
    order, rank = L.shape
    if order >= _FACTORED_FROM_ORDER and rank <= _FACTORED_UP_TO_RANK * order:
        return _Factored(L, S, H)
    return _Dense(symmetric_product(L @ S, L.T), H)
