"""A random vector that ADI steps shrink if, and only if, a closed loop is stable."""

import numpy as np

from ..._types import Array
from .equation import SparseRiccati, side_by_side
from .shifted_solves import ClosedLoopSolve, ShiftedSolves
from .shifts import RecentColumns, shift_for

_STEPS_PER_ROUND = 8  # choosing shifts costs more than a step, so one projection serves several


class Probe:
    """z ← (F' - σ̄E')(F' + σE')⁻¹z for F = A - BK and shifts σ in the left half-plane.

    A step multiplies the part of z along a mode λ by |λ - σ̄| / |λ + σ|, which is at least 1 unless
    λ is stable. If z is standard normal and independent of F, so is each part. So if ‖z‖ falls to
    δ, the loop is stable, or else that part was below δ, which has a probability of less than δ.
    """

    def __init__(self, equation: SparseRiccati, K: Array, solves: ShiftedSolves, z: Array) -> None:
        self._equation, self._K, self._solves = equation, K, solves
        self._z = self.latest = z[:, None]
        self._recent = RecentColumns(equation, self._z)
        self._made_progress = True
        self.steps = 0
        self.length = float(np.linalg.norm(self._z))

    def advance(self) -> tuple[float, ClosedLoopSolve, Array]:
        """Take a few ADI steps, each with the shift for the mode that dominates z.

        Returns the least -Re σ among them, with that step's solve and the vector that it gave.
        """
        poles, parts = self._recent.poles(self._K, self._z)
        stable = -np.abs(poles.real) + 1j * np.abs(poles.imag)
        columns, taken = [], []
        steps = min(_STEPS_PER_ROUND, len(poles))  # the first projections see few poles
        for _ in range(steps):
            wanted = shift_for(stable[parts.argmax()])
            shift, solve = self._solves.near(wanted, reuse=self._made_progress)
            v = solve(self._K, self._z)
            columns += self._step(shift, v)
            taken.append((-shift.real, solve, v[:, 0]))
            parts *= np.abs((stable - shift) / (stable + shift.conjugate()))
        V = side_by_side(*columns)
        self._recent.add(V, self._equation.Et @ V)
        before, self.length = self.length, float(np.linalg.norm(self._z))
        self._made_progress = self.length < before
        self.steps += steps
        return min(taken, key=lambda step: step[0])

    def _step(self, shift: complex, v: Array) -> list[Array]:
        """Update z from v = (F' + σE')⁻¹z, for σ̄ as well, and return the real columns of v."""
        columns = [v.real, v.imag] if shift.imag else [v]
        change = 2 * (v.real + shift.real / shift.imag * v.imag) if shift.imag else v
        self._z = self._z - 2 * shift.real * (self._equation.Et @ change)
        self.latest = side_by_side(*columns)
        return columns
