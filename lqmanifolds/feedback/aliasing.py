"""Periods at which a plant cannot be controlled: too long ones, and pathological ones.

Two poles that differ by a multiple of ``2πi/h`` become one pole of the sampled plant. The inputs
may then fail to reach it, or the outputs to see it (Kalman, Ho and Narendra's condition).
"""

import math

import numpy as np
import scipy.linalg

from .._types import Array
from .._wording import pole_text
from ..errors import InputError, NotStabilizableError
from ..linalg.kernels import eigenvalues
from .dynamics import Dynamics
from .sampling import Hold, sampled_plant
from .scales import lengths, scales_of

# Of λt. A period's cost loses exp(2λh) roundings, and a prediction over the delay exp(λτ).
_MOST_GROWTH = {"sample_time": 12.0, "delay": 24.0}
_ALIASED = 1e-6  # of a turn per period
_LOST = 1e-7  # of a mode's coupling; the cost grows as the inverse square
_PROVEN = 1e-12
_UNDAMPED = 1e-9  # a smaller damping ratio may be rounding


def require_usable_period(
    plant: Dynamics, hold: Hold, rate: float, spares: bool, needs_inputs: bool
) -> None:
    """Raise if sampling loses a mode that must be moved, as it grows at `rate` or faster.

    If the design `spares` modes on the stability boundary, those may be lost. Unless it
    `needs_inputs`, a mode need only be seen.
    """
    poles, period = eigenvalues(plant.A), hold.period
    for name, time in {"sample_time": period, "delay": hold.delay}.items():
        if (growth := (poles.real.max() - max(rate, 0)) * time) > _MOST_GROWTH[name]:
            raise InputError(
                f"{name} must be shorter, got {time:g}: in that time the mode at "
                f"{pole_text(plant.domain.slowest(poles))} grows by a factor of exp({growth:.3g}), "
                "and is lost to rounding"
            )
    margins = _UNDAMPED * np.abs(poles) * (1 if spares else -1)
    for pole in poles[(poles.real - rate > margins) & (poles.imag * period > 3)]:
        turns = (pole - poles) * period / (2j * math.pi)
        is_alias = np.abs(turns - np.round(turns.real)) < _ALIASED
        if (is_alias & (np.abs(turns) > 0.5)).any():
            _require_kept(plant, period, pole, poles[is_alias], needs_inputs)


def _require_kept(
    plant: Dynamics, period: float, pole: complex, aliases: Array, needs_inputs: bool
) -> None:
    """By Hautus's test, before and after sampling."""
    scales, discrete = scales_of(plant), sampled_plant(plant, Hold(period))
    A, Phi = scales.balanced(plant.A) / abs(pole), scales.balanced(discrete.A)
    sizes = scales.units[:, None] * lengths(plant.B / scales.units[:, None])
    Ct = (plant.C * scales.units).T
    Ct, image = Ct / lengths(Ct), np.exp(pole * period)
    tests = {"no sample shows it": (A.T, Ct, Phi.T, abs(image) * Ct)}
    if needs_inputs:
        tests["no held input reaches it"] = A, plant.B / sizes, Phi, discrete.B / sizes / period
    for reason, (M, ports, sampled_M, sampled_ports) in tests.items():
        before = min(_coupling(M, alias / abs(pole), ports) for alias in aliases)
        after = _coupling(sampled_M, image, sampled_ports) / abs(image)
        if before > _LOST and after < _LOST * before:
            raise NotStabilizableError(
                f"The mode at {pole_text(pole)} is lost at sample_time={period:g}: sampling "
                f"aliases it with another, and {reason}. Choose another period, best one "
                f"well below {math.pi / pole.imag:.4g}.",
                complex(pole),
                proven=bool(after < _PROVEN),
            )


def _coupling(M: Array, pole: complex, ports: Array) -> float:
    return float(scipy.linalg.svdvals(np.hstack([M - pole * np.eye(len(M)), ports]))[-1])
