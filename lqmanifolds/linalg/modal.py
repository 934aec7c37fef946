"""Lyapunov solves in the eigenbasis, where the equation is an entrywise product."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .time_domain import TimeDomain


class Modes(NamedTuple):
    """``F = VΛV⁻¹``, so that ``L(W) = V (gains ∘ V⁻¹WV⁻ᵀ) Vᵀ``. Unsafe for a defective ``F``.

    The rows of a conjugate pair are conjugate. So only the first ``len(gains)`` modes have a row,
    one for each real pole or pair; a pair's counts twice, and the real part is the result.
    """

    V: Array
    inverse: Array
    gains: Array

    def solve_outer(self, x: Array) -> Array:
        """``L(xx')``."""
        rows, modal = len(self.gains), self.inverse @ x
        return (self.V[:, :rows] @ (self.gains * np.outer(modal[:rows], modal)) @ self.V.T).real

    def rescaled(self, scaling: Array) -> "Modes":
        """The modes of ``DFD⁻¹``, for the diagonal ``D``."""
        return Modes(scaling[:, None] * self.V, self.inverse / scaling, self.gains)


def modes_of(F: Array, domain: TimeDomain) -> Modes | None:
    """The modes of `F`, or None if its eigenvectors are dependent."""
    try:
        poles, V = np.linalg.eig(F)
        real, upper = np.flatnonzero(poles.imag == 0), np.flatnonzero(poles.imag > 0)
        # Inverting the real and imaginary parts takes a quarter of the work.
        parts = np.linalg.inv(np.hstack([V[:, real].real, V[:, upper].real, V[:, upper].imag]))
    except np.linalg.LinAlgError:
        return None
    rows = len(real) + len(upper)
    paired = (parts[len(real) : rows] - 1j * parts[rows:]) / 2
    gains = domain.modal_gains(np.r_[poles[real], poles[upper], poles[upper].conj()])[:rows]
    gains[len(real) :] *= 2
    return Modes(
        np.hstack([V[:, real], V[:, upper], V[:, upper].conj()]).astype(complex),
        np.vstack([parts[: len(real)], paired, paired.conj()]),
        gains.astype(complex),
    )


class ModalProduct:
    """``E ↦ M (gains ∘ (BED' + DE'B')) C'`` for modal factors and a real ``E``."""

    def __init__(self, gains: Array, B: Array, D: Array, M: Array, C: Array) -> None:
        rows = len(gains)
        self._gains, self._M = gains, M[:, :rows].copy()
        self._Bt = np.ascontiguousarray(B.T)
        # A complex matrix viewed as real has its parts side by side, which halves the work of a
        # product with a real factor, or of one whose imaginary part is not needed.
        self._Dt = np.ascontiguousarray(D.T).view(float)
        self._C = np.ascontiguousarray(C.conj()).view(float)

    def __call__(self, E: Array) -> Array:
        rows, EDt = len(self._gains), (E @ self._Dt).view(complex)
        W = np.concatenate([self._Bt[:, :rows], EDt[:, :rows]]).T @ np.concatenate([EDt, self._Bt])
        W *= self._gains
        return (self._M @ W).view(float) @ self._C.T
