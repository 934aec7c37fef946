"""``exp(At)`` and the integrals that a held input and white noise give rise to.

Van Loan's block exponential has them all, but holds ``exp(-A't)`` too, which overflows on a stiff
plant. Here they are taken over a short step, by Taylor's series and Gauss's rule, and the step is
then doubled. Doubling ``exp(At) - I`` keeps the digits of the slow modes, and every term of an
integral is semidefinite.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .kernels import plus_identity, symmetric_part

# Up to this ‖A‖t, so many terms and nodes leave only rounding errors.
_SHORT, _TERMS, _NODES = 0.25, 12, 6

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(_NODES)
_POINTS, _WEIGHTS = (1 + _POINTS) / 2, _WEIGHTS / 2


class Integrals(NamedTuple):
    """``exp(At)``, ``G(t) = ∫₀ᵗ exp(As) W exp(A's) ds``, and ``∫₀ᵗ G(s) ds``."""

    transition: Array
    gramian: Array
    summed: Array


def transition(A: Array, time: float) -> Array:
    """``exp(A·time)``."""
    doublings, terms = _series(A, time)
    change = terms[::-1].sum(axis=0)
    for _ in range(doublings):
        change = 2 * change + change @ change
    return plus_identity(change)


def integrals(A: Array, W: Array, time: float) -> Integrals:
    """For a symmetric `W`."""
    doublings, terms = _series(A, time)
    step, change = math.ldexp(time, -doublings), terms[::-1].sum(axis=0)
    at_nodes = np.eye(len(A)) + np.tensordot(np.vander(_POINTS, _TERMS + 1, True)[:, 1:], terms, 1)
    rules = np.array([step * _WEIGHTS, step**2 * _WEIGHTS * (1 - _POINTS)])
    both = np.tensordot(rules, at_nodes @ W @ at_nodes.swapaxes(1, 2), 1)
    for _ in range(doublings):
        Phi = plus_identity(change)
        later = Phi @ both @ Phi.T
        later[1] += step * both[0]
        both, change, step = both + later, 2 * change + change @ change, 2 * step
    return Integrals(plus_identity(change), *map(symmetric_part, both))


def _series(A: Array, time: float) -> tuple[int, Array]:
    """How often `time` is halved, and the terms of ``exp(At) - I`` over that step."""
    size = max(np.abs(A).sum(axis=axis).max() for axis in (0, 1))
    doublings = max(math.frexp(size * time / _SHORT)[1], 0)
    terms = np.empty((_TERMS, *A.shape))
    terms[0] = A * math.ldexp(time, -doublings)
    for k in range(1, _TERMS):
        terms[k] = terms[k - 1] @ terms[0] / (k + 1)
    return doublings, terms
