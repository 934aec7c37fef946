"""Products with the solution of a large Lyapunov equation, which need not have low rank.

ADI steps with shifts that damp every mode of ``F`` write the solution of ``F'P + PF + W = 0`` as

    P = Σₖ Oₖ'W Oₖ,    Oₖ = √(-2σₖ) (F + σₖ)⁻¹ Tₖ₋₁ ⋯ T₁,    Tₖ = (F - σₖ)(F + σₖ)⁻¹.

So ``Z'PZ`` takes one sweep over the shifts and ``PZ`` a second one back, for ``W`` of any rank.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from ..._types import Array
from .stability import SparseLoop

Weight: TypeAlias = Callable[[Array], Array]
_Term: TypeAlias = tuple[complex, float]  # (c, d) stands for z ↦ Re(c (F + σ)⁻¹z) + dz

_PANEL = 16  # columns; wider panels leave the cache, and their temporaries would dominate memory
_MAX_PASSES = 20  # one leaves about 1e-6 of the sum, so more are needed only by bad luck


@dataclass(frozen=True)
class Sweeps:
    """``P`` for ``F = E⁻¹(A - BK)``, or if `dual`, the ``Y`` of ``FY + YF' + W = 0``.

    If `cayley`, then ``F = (G + I)⁻¹(G - I)``, and the equation is the discrete one of ``G``.
    """

    loop: SparseLoop
    shifts: Sequence[complex]
    cayley: bool = False
    dual: bool = False

    @property
    def T(self) -> "Sweeps":
        """The sweeps for the dual Lyapunov equation."""
        return replace(self, dual=not self.dual)

    def times(self, weight: Weight, Z: Array) -> Array:
        """``PZ``."""
        shifts = sorted(self.shifts, key=abs)  # the steps commute; so each is factored once a sweep
        outputs = []
        for shift in shifts:
            *parts, Z = self._step(shift, Z)
            outputs.append(parts)
        product, back = np.zeros_like(Z), self.T
        for shift in reversed(shifts):
            pairs = list(
                zip(self._terms(shift), [*map(weight, outputs.pop()), product], strict=True)
            )
            solved = back.resolvent(shift, np.sum([c * V for (c, _), V in pairs], axis=0))
            product = solved.real + sum(d * V for (_, d), V in pairs)
        return product

    def forms(self, weight: Weight, Z: Array) -> Array:
        """The diagonal of ``Z'PZ``."""
        return self.swept(weight, Z)[0]

    def swept(self, weight: Weight, Z: Array) -> tuple[Array, Array]:
        """The `forms`, and the remainder of `Z`, whose own forms are the truncation error."""
        shares, left = self._shares(sorted(self.shifts, key=abs), weight, Z)
        return shares.sum(axis=0), left

    def trace(
        self, weight: Weight, Z: Array, share: float, enough: float = 0.0
    ) -> tuple[float, float]:
        """``tr(Z'PZ)``, and an estimate of the truncation error, which is 0 if the sum converged.

        The shifts are repeated until a pass adds only this `share` of the sum, or only `enough`.
        """
        shifts, total, last = sorted(self.shifts, key=abs), 0.0, 0.0
        for _ in range(_MAX_PASSES):
            shares, Z = self._shares(shifts, weight, Z)
            before, last = last, float(shares.sum())
            total += last
            if abs(last) <= max(share * abs(total), enough):
                return total, 0.0
            shifts.reverse()  # the latest factorizations are the ones that are kept
        return total, last**2 / (before - last) if before > last else math.inf

    def doubled(self) -> "Sweeps":
        """With every shift twice, which squares the error."""
        return replace(self, shifts=2 * list(self.shifts))

    def shortened(self, weight: Weight, pilots: Array, tolerance: float) -> "Sweeps":
        """With only the shifts that give all but `tolerance` of the `pilots`' forms.

        A small remainder is no reason to stop: it lies in slow modes, which have a high cost.
        """
        # The shifts take turns, so that all modes are damped alike.
        turns = zip_longest(*([shift] * count for shift, count in Counter(self.shifts).items()))
        shifts = [shift for turn in turns for shift in turn if shift is not None]
        shares = np.abs(self._shares(shifts, weight, pilots)[0]).sum(axis=1)
        left = np.cumsum(shares[::-1])[::-1]
        return replace(self, shifts=shifts[: np.count_nonzero(left > tolerance * left[0])])

    def resolvent(self, shift: complex, Z: Array) -> Array:
        """``(F + σ)⁻¹Z``, or if `dual`, ``(F' + σ)⁻¹Z``."""
        loop = self.loop
        solve = loop.solves.kept(shift)
        if self.dual:
            return loop.equation.Et @ solve(loop.K, Z)
        return solve.transposed(loop.K, loop.equation.E @ Z)

    def _shares(self, shifts: Sequence[complex], weight: Weight, Z: Array) -> tuple[Array, Array]:
        """What each step adds to the form of each column, and the columns after the last."""
        shares, Z = np.zeros((len(shifts), Z.shape[1])), np.array(Z, order="F")
        for share, shift in zip(shares, shifts, strict=True):
            for part in _panels(Z):
                *outputs, Z[:, part] = self._step(shift, Z[:, part])
                share[part] = sum(np.einsum("ij,ij->j", V, weight(V)) for V in outputs)
        return shares, Z

    def _step(self, shift: complex, Z: Array) -> list[Array]:
        solved = self.resolvent(shift, Z)
        return [
            (c * solved).real + d * Z if d else (c * solved).real for c, d in self._terms(shift)
        ]

    def _terms(self, shift: complex) -> list[_Term]:
        """The step's ``O``, in two real parts for a pair of shifts, and last its ``T``."""
        if shift.imag:
            size, ratio = 2 * math.sqrt(-shift.real), shift.real / shift.imag
            factors = [size * complex(1, -ratio), -1j * size * math.hypot(1, ratio)]
        else:
            size = math.sqrt(-2 * shift.real)
            factors = [size]
        if self.cayley:  # the weight then acts on √2 (G + I)⁻¹x = (I - F)x / √2
            outputs = [(c * (1 + shift) / math.sqrt(2), -c.real / math.sqrt(2)) for c in factors]
        else:
            outputs = [(c, 0.0) for c in factors]
        return [*outputs, (size * factors[0], 1.0)]


def _panels(Z: Array) -> Iterator[slice]:
    return (slice(start, start + _PANEL) for start in range(0, Z.shape[1], _PANEL))
