"""Estimates of the peak norm of a closed loop's resolvent on the stability boundary."""

import math

import numpy as np

from ..._types import Array
from ..kernels import norm, plus_identity
from ..time_domain import TimeDomain

_MAX_SQUARINGS = 22
_MAX_GROWTH = 1e7  # rounding in the square of a larger power can hide a mode that persists


def resolvent_peaks(F: Array, B: Array, domain: TimeDomain) -> tuple[float, float]:
    """Generous estimates of the peaks of ``‖(z - F)⁻¹‖`` and ``‖(z - F)⁻¹B‖``.

    They are infinite unless the powers of F's discrete form T prove it stable. The resolvent is
    a sum of those powers, and ``Tᵏ`` for ``k = 1, 2, 4, ...`` stands for the next ``k`` of them.
    """
    power, S = domain.as_discrete(F)
    scale = 1.0
    if S is not None:
        S = S * (2 * norm(S) / norm(plus_identity(power, -1)))  # 2(F - γI)⁻¹
        B, scale = S @ B, norm(S)
    peak, input_peak = 1.0, norm(B)
    for squarings in range(_MAX_SQUARINGS):
        size = float(np.linalg.norm(power))
        peak, input_peak = peak + 2**squarings * size, input_peak + 2**squarings * norm(power @ B)
        if size < 0.5:
            return scale * peak, input_peak
        if not size < _MAX_GROWTH or abs(power.trace()) > 2 * len(F):
            break
        power = power @ power
    return math.inf, math.inf
