"""The fast Lyapunov solver: the squared Smith iteration, which is all matrix products."""

from functools import partial

import numpy as np

from .._types import Array
from .kernels import EPS, symmetric_part, symmetric_product
from .time_domain import TimeDomain

_MAX_SQUARINGS = 26  # by then a Schur form is as cheap, and more accurate
_MAX_GROWTH = 1e12  # a power of larger norm leaves stability undecided
_HALVED_FROM_ORDER = 384  # from here on it pays to compute half of a symmetric product

# Far from the diagonal, powers of a banded matrix fall to where their products are denormal
# numbers, on which many processors are tens of times slower.
_FLUSH_BELOW = 1e-70


class SmithSolver:
    """Sums ``Y = Σ Gᵏ W G'ᵏ`` with the powers ``G, G², G⁴, ...``, which serve the adjoint too.

    Attributes
    ----------
    stable : bool or None
        True if the powers vanish, False if a trace proves that they do not, None if undecided.
    """

    def __init__(self, F: Array, domain: TimeDomain) -> None:
        self._powers: list[Array] = []
        with np.errstate(all="ignore"):
            power, S = domain.as_discrete(F)
            self._S = None if S is None else _flushed(S, np.abs(S).max())
            self.stable = self._square(power)

    def solve(self, W: Array, adjoint: bool) -> Array:
        """``Y`` for the equation of ``F``, or of ``F'``."""
        S = self._S.T if adjoint and self._S is not None else self._S
        Y = W.copy() if S is None else S @ W @ S.T
        half, term = np.empty_like(Y), np.empty_like(Y)  # fresh arrays would cost a tenth more
        multiply = (
            symmetric_product if len(Y) >= _HALVED_FROM_ORDER else partial(np.matmul, out=term)
        )
        for power in self._powers:
            G = power.T if adjoint else power
            Y += multiply(np.matmul(G, Y, out=half), G.T)
        return symmetric_part(Y)

    def _square(self, power: Array) -> bool | None:
        for _ in range(_MAX_SQUARINGS):
            squared_norm = np.vdot(power, power)
            if squared_norm <= EPS:
                return True
            if not squared_norm < _MAX_GROWTH**2:
                return None
            if abs(power.trace()) > len(power) + 1e-4 * squared_norm**0.5:
                return False
            power = _flushed(power, 1.0)
            self._powers.append(power)
            if squared_norm**2 <= EPS:
                return True
            power = power @ power
        return None


def _flushed(matrix: Array, size: float) -> Array:
    """`matrix` without its tiny entries: adding and removing a constant rounds them to zero."""
    constant = _FLUSH_BELOW * size
    result = matrix + constant
    result -= constant
    return result
