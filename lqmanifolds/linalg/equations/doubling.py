"""Structure-preserving doubling for Riccati equations and for ``X + A'X⁻¹A = Q``.

Step k holds iterate 2ᵏ of a fixed-point iteration, so every step squares the error. Nothing here
checks its answer: the limit need not be the root that the caller wants.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..._progress import progress
from ..._types import Array
from ..kernels import EPS, norm, plus_identity, symmetric_product
from .cayley_shift import cayley_shift
from .doubling_step import Gramian, feedback_of

_MAX_STEPS = 64  # enough for a pole within rounding of the stability boundary


def discrete_doubling(A: Array, B: Array, S: Array, H: Array) -> Array:
    """The limit of ``X ← H + A'X(I + GX)⁻¹A`` from zero, with ``G = BSB'``.

    Raises ``LinAlgError`` after a breakdown or an overflow.
    """
    return _double(A, (B, S), H)


def continuous_doubling(A: Array, B: Array, S: Array, H: Array) -> Array:
    """A root of ``A'X + XA - XGX + H = 0``, with ``G = BSB'``.

    A Cayley transform gives a discrete equation with the same roots, for `discrete_doubling`.
    """
    shift, resolvent = cayley_shift(A, symmetric_product(B @ S, B.T), H)
    feedback = feedback_of((resolvent @ B, S), H)
    Z, H = feedback.apply(resolvent)
    return _double(plus_identity(2 * shift * Z), feedback.damped(2 * shift), 2 * shift * H)


def cyclic_reduction(A: Array, Q: Array) -> Array:
    """The limit of ``X ← Q - A'X⁻¹A`` from Q, or the last iterate before a breakdown.

    In exact arithmetic, W stays positive definite if the equation has a positive definite solution.
    """
    X = W = previous = Q
    with progress("Doubling") as bar:
        for _ in range(_MAX_STEPS):
            L, indefinite = lapack.dpotrf(W.T, lower=True)
            if indefinite:  # the step that led here may have overshot by any amount
                return previous
            U, V = blas.dtrsm(1.0, L, A, lower=True), blas.dtrsm(1.0, L, A.T, lower=True)
            decrement = U.T @ U
            previous, X = X, X - decrement
            if _is_negligible(decrement, X):
                break
            A, W = V.T @ U, W - decrement - V.T @ V
            bar.step()
    return X


def _double(A: Array, G: Gramian, H: Array) -> Array:
    """``H ← H + A'H(I + GH)⁻¹A``, ``G ← G + A(I + GH)⁻¹GA'`` and ``A ← A(I + GH)⁻¹A``."""
    tolerance = EPS * max(1, len(A) / 4)
    with progress("Doubling") as bar:
        feedback = feedback_of(G, H)
        for _ in range(_MAX_STEPS):
            closed_loop, increment = feedback.apply(A)
            H = H + increment
            if _is_negligible(increment, H):
                break
            A_next = A @ closed_loop
            # The next increment is of second order in A_next, and this step's changes to G and H
            # reach it in third order.
            size = norm(A_next)
            if size <= tolerance ** (1 / 2):
                break
            if size <= tolerance ** (1 / 3):
                return H + feedback.apply(A_next)[1]
            A, feedback = A_next, feedback_of(feedback.next_gramian(A), H)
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
