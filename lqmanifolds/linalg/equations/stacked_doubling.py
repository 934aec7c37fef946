"""Doubling for small equations, one or a stack, to about half of the digits.

Call overhead outweighs arithmetic here, so these are the plain formulas, unguarded. Neither the
shift nor the end of the Riccati iteration depends on the units of the states.
"""

from typing import Any

import numpy as np

from ..._types import Array
from .stacks import diagonal, each, identity, inner, limit, mean_modulus, rough_inverse, transposed

_MAX_STEPS = 26  # enough for a pole 3e-7 inside the unit circle
_LAST_INCREMENT = 1e-5  # the next would be about its square
_LAST_POWER = 1e-4  # the norm of Fᵏ at which the Lyapunov sum stops; the rest is about its square
_SHIFT_FACTOR = 1.13  # not 1, as the mean modulus may be exactly an unstable pole of A


def riccati_limit(A: Array, G: Array, H: Array) -> Array:
    """The limit of ``X ← H + A'X(I + GX)⁻¹A`` from zero."""
    if A.ndim > 2:
        G, H = np.broadcast_to(G, A.shape), np.broadcast_to(H, A.shape)
    return limit(_riccati_step, (H, G, A), _MAX_STEPS)


def lyapunov_limit(F: Array, W: Array) -> Array:
    """The limit of ``Y ← W + F'YF`` for several W, along the third axis from the end."""
    return limit(_lyapunov_step, (W, F), _MAX_STEPS)


def cayley_riccati(A: Array, G: Array, H: Array) -> tuple[Any, tuple[Array, Array, Array]]:
    """A shift, and the discrete equation with the roots of ``A'X + XA - XGX + H = 0``."""
    n = A.shape[-1]
    hamiltonian = np.empty((*A.shape[:-2], 2 * n, 2 * n))
    hamiltonian[..., :n, :n], hamiltonian[..., :n, n:] = A, G
    hamiltonian[..., n:, :n], hamiltonian[..., n:, n:] = H, -transposed(A)
    shift = each(_SHIFT_FACTOR * mean_modulus(hamiltonian))
    shifted = A - shift * identity(n)
    resolvent = transposed(rough_inverse(shifted))
    G = G @ resolvent
    Z = 2 * shift * rough_inverse(shifted + G @ H)
    return shift, (Z + identity(n), Z @ G, resolvent @ H @ Z)


def cayley_lyapunov(F: Array, W: Array, shift: Any) -> tuple[Array, Array]:
    """The arguments of `lyapunov_limit` for ``F'Y + YF + W = 0``."""
    eye = identity(F.shape[-1])
    S = rough_inverse(F - shift * eye)
    T = 2 * shift * S
    return T + eye, transposed(T)[..., None, :, :] @ W @ S[..., None, :, :]


def _riccati_step(H: Array, G: Array, A: Array) -> tuple[tuple[Array, ...], Any]:
    dot: Any = np.ndarray.dot if A.ndim == 2 else np.matmul  # the first has half the overhead
    damping, At = rough_inverse(dot(G, H) + identity(A.shape[-1])), transposed(A)
    closed_loop = dot(damping, A)
    increment = dot(At, dot(H, closed_loop))
    H = H + increment
    is_unconverged = (abs(diagonal(increment) / diagonal(H)) > _LAST_INCREMENT).any(-1)
    return (H, G + dot(dot(A, dot(damping, G)), At), dot(A, closed_loop)), is_unconverged


def _lyapunov_step(Y: Array, F: Array) -> tuple[tuple[Array, ...], Any]:
    power, F = F[..., None, :, :], F @ F
    return (Y + transposed(power) @ Y @ power, F), inner(F, F) > _LAST_POWER**2
