"""Solves with one closed loop, at shifts where the open loop may be singular.

A shift σ moves a pole of multiplicity k by σᵏ, which rounding may hide. The Woodbury identity then
cancels most digits, however well conditioned the closed loop is. Iterative refinement restores
them, even from the factors of a slightly different matrix.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..._types import Array
from .equation import SparseRiccati
from .lu import Solve
from .shifted_solves import ClosedLoopSolve, ShiftedSolves

_ACCURATE = 1e-10  # a solve with this error is not refined, as each step is another solve
_USABLE = 1e-6  # a larger error is worth another factorization
_MAX_STEPS = 6
_MIN_CONTRACTION = 0.2  # a step that leaves more of the error than this has reached rounding level


class RefinedSolves(ShiftedSolves):
    """Shifted solves with iterative refinement, for the fixed gain `K`.

    Attributes
    ----------
    errors : dict
        For each shift, the relative error of a trial solve.
    """

    # A slow state beside a fine grid needs such shifts. The `errors` show where rounding rules.
    _SMALLEST_SHIFT = 1e-18

    def __init__(self, equation: SparseRiccati, K: Array, memory: float = math.inf) -> None:
        super().__init__(equation, memory)
        self._equation, self._K = equation, K
        self.errors: dict[complex, float] = {}

    def at(self, shift: complex) -> ClosedLoopSolve:
        best = None
        for factors in self._pencil.factorizations(shift):
            with suppress(np.linalg.LinAlgError):
                solve = _RefinedSolve(factors, self._equation, self._K, shift)
                if best is None or solve.error < best.error:
                    best = solve
                if best.error <= _USABLE:
                    break
        if best is None:
            raise np.linalg.LinAlgError("the closed loop has a pole at a shift")
        self.errors[shift] = best.error
        return best


class _RefinedSolve(ClosedLoopSolve):
    """A solve with as many refinement steps as improve a trial solve, which leaves `error`.

    It ignores the gain that is passed to it, and uses the one that it was built with.
    """

    def __init__(self, solve: Solve, equation: SparseRiccati, K: Array, shift: complex) -> None:
        super().__init__(solve, equation.B)
        A, At, B, E, Et = equation.A, equation.At, equation.B, equation.E, equation.Et
        plain, trial = ClosedLoopSolve(solve, B), np.random.default_rng(0).standard_normal(len(B))
        self._forward, error = _refined(
            partial(plain, K), lambda V: At @ V - K.T @ (B.T @ V) + shift * (Et @ V), trial
        )
        self._transposed, other = _refined(
            partial(plain.transposed, K), lambda V: A @ V - B @ (K @ V) + shift * (E @ V), trial
        )
        self.error = max(error, other)

    def __call__(self, K: Array, R: Array) -> Array:
        return self._forward(R)

    def transposed(self, K: Array, R: Array) -> Array:
        return self._transposed(R)


def _refined(solve: Solve, product: Callable[[Array], Array], trial: Array) -> tuple[Solve, float]:
    """`solve` with iterative refinement against `product`, and its relative error on `trial`."""
    V, steps, least = solve(trial[:, None]), 0, math.inf
    for step in range(_MAX_STEPS + 1):
        V = V + (correction := solve(trial[:, None] - product(V)))
        error = float(np.linalg.norm(correction) / np.linalg.norm(V))
        if error < _MIN_CONTRACTION * least:
            steps, least = step, error
        elif step > 1:  # the first step may only undo a start that was all rounding
            break
        if error <= _ACCURATE:
            break

    def refined(R: Array) -> Array:
        V = solve(R)
        for _ in range(steps):
            V = V + solve(R - product(V))
        return V

    return refined, least
