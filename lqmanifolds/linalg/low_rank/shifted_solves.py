"""Solves with a shifted closed loop, and the factorizations kept for reuse."""

import math
from typing import Any

import numpy as np

from ..._memory import memory_limit
from ..._types import Array
from .equation import SparseRiccati, side_by_side
from .lu import Pencil, Solve, woodbury

# The best shift for an unstable pole is its mirror image, which makes A + σE singular. Coming
# within δ of it would cost a factor of 1/δ in accuracy.
_SHIFT_FACTOR = 1.2
_COMPLEX_SHIFT_FACTOR = 1.03  # lightly damped poles need closer shifts
# A factorization costs some twenty solves, so an old shift is used again if it damps the wanted
# pole by at least this factor.
_REUSE_DAMPING = 0.6
_MAX_KEPT = 12  # factorizations; more take memory, and fewer are repeated more often
_BYTES_PER_ENTRY = {True: 24, False: 14}  # a complex or a real value, its index and spare room


class ClosedLoopSolve:
    """(K, R) ↦ ((A - BK)' + σE')⁻¹R, from a solve with A' + σE' and the Woodbury identity."""

    def __init__(self, solve: Solve, B: Array) -> None:
        self._solve, self._B = solve, B
        self._K: Array | None = None
        self._solved_K: Array

    def __call__(self, K: Array, R: Array) -> Array:
        if K is self._K:
            return woodbury(self._solve(R), self._solved_K, -self._B.T)
        solved = self._solve(side_by_side(R, K.T))
        self._K, self._solved_K = K, solved[:, R.shape[1] :]
        return woodbury(solved[:, : R.shape[1]], self._solved_K, -self._B.T)

    def transposed(self, K: Array, R: Array) -> Array:
        """(A - BK + σE)⁻¹R."""
        solved = self._solve(side_by_side(R, self._B), "T")
        return woodbury(solved[:, : R.shape[1]], solved[:, R.shape[1] :], -K)

    def response(self) -> Array:
        """(A + σE)⁻¹B."""
        return self._solve(self._B, "T")


class ShiftedSolves:
    """Solves with A' + σE', from a few kept factorizations where one of them is close enough.

    Those take no more than `memory` bytes, nor more than a quarter of what the process may use.

    Attributes
    ----------
    taken : list of complex
        The shifts that `near` has given, in order.
    """

    # Rounding moves a pole on the axis by about 1e-15. No shift may be small enough to damp that.
    _SMALLEST_SHIFT = 1e-12

    def __init__(self, equation: SparseRiccati, memory: float = math.inf) -> None:
        self._B = equation.B
        self._pencil = Pencil(equation.At, equation.Et)
        self.taken: list[complex] = []
        self._kept: dict[complex, ClosedLoopSolve] = {}  # the least recently used comes first
        self._spare_memory = min(memory, memory_limit() / 4)
        self.typical = _size(equation.A) / _size(equation.E)  # the size of a pole

    def near(self, wanted: complex, *, reuse: bool) -> tuple[complex, ClosedLoopSolve]:
        """A shift in the open left half-plane near `wanted`, and its solve."""
        wanted = self._off_the_axis(wanted)
        damping = {old: abs((wanted - old) / (wanted + old.conjugate())) for old in self._kept}
        if reuse and damping and min(damping.values()) < _REUSE_DAMPING:
            wanted = min(damping, key=damping.__getitem__)
        self.taken.append(wanted)
        return wanted, self.kept(wanted)

    def kept(self, shift: complex) -> ClosedLoopSolve:
        """The solve at exactly this shift, which is kept while there is room."""
        if (solve := self._kept.pop(shift, None)) is None:
            self._make_room(shift)
            solve = self.at(shift)
        self._kept[shift] = solve
        return solve

    def at(self, shift: complex) -> ClosedLoopSolve:
        """The solve at exactly this shift, which is not kept."""
        return ClosedLoopSolve(self._pencil.factor(shift), self._B)

    def responses(self) -> Array:
        """About how far the inputs move each state, on the time scales of the kept shifts."""
        squares = np.zeros(len(self._B))
        for shift, solve in self._kept.items():
            squares -= shift.real * (np.abs(solve.response()) ** 2).sum(axis=1)
        return np.sqrt(squares)

    def _off_the_axis(self, shift: complex) -> complex:
        # A projection that is still too small to see any damping has its poles on the axis.
        if abs(shift.real) <= 1e-12 * abs(shift):
            shift = -abs(shift) or -self.typical
        real = min(shift.real, -self._SMALLEST_SHIFT * self.typical)
        return (
            complex(_COMPLEX_SHIFT_FACTOR * real, shift.imag)
            if shift.imag
            else _SHIFT_FACTOR * real
        )

    def _make_room(self, new: complex) -> None:
        def memory() -> int:
            return self._pencil.fill * sum(
                _BYTES_PER_ENTRY[bool(x.imag)] for x in (new, *self._kept)
            )

        while self._kept and (len(self._kept) >= _MAX_KEPT or memory() > self._spare_memory):
            del self._kept[next(iter(self._kept))]


def _size(M: Any) -> float:
    """The size of a sparse matrix's entries, whatever the states' units and a few penalty terms."""
    for sizes in (abs(M * M.T).sum(axis=0) ** 0.5, abs(M).sum(axis=0)):
        if sizes.any():
            return float(np.median(sizes[sizes > 0]))
    return 1.0
