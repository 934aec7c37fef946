"""Why no gain stabilizes: the fixed modes, which no gain of a structure can move."""

import math

import numpy as np
import scipy.linalg

from ...._types import Array
from ...._wording import pole_text
from ....errors import NotStabilizableError
from ....feedback.dynamics import Dynamics
from ....feedback.model import Model
from ....feedback.scales import Scales, lengths, random_gain
from ....feedback.structure import Free, Structure
from ....linalg.unseen import unseen_modes
from .regulator import Regulator

_SINGULAR = 2e-14
_REGULAR = 1e-9
_CANDIDATES = 8
UNCONTROLLABLE = "is uncontrollable: no input reaches it"
UNOBSERVABLE = "is unobservable: no output sees it"
BY_PATTERN = "is fixed by the pattern: no free entry of the gain can move it"


def aim(shift: float, plants: int = 1) -> str:
    """What a gain was to do, in words."""
    subject = "all of these plants" if plants > 1 else "this plant"
    if shift > 0:
        return "keeps the discounted cost finite"
    return f"gives {subject} that decay_rate" if shift else f"stabilizes {subject}"


def fixed_mode_error(product: str, aim: str, pole: complex, reason: str) -> NotStabilizableError:
    """The error for a pole of the caller's plant that stays put under every gain."""
    proof = f"To working precision, the pole at {pole_text(pole)} {reason}."
    return NotStabilizableError(f"No {product} {aim}. {proof}", pole, proven=True)


def diagnose_gain(regulator: Regulator, structure: Structure, reached: float | None) -> None:
    """Raise if no gain stabilizes. `reached` is the least spectral abscissa so far, if any."""
    model, goal = regulator.model, aim(regulator.model.plant.shift)
    family = model.plant, structure
    if reached is None:
        if regulator.ignores_boundary and (mode := fixed_on_the_boundary(*family, model.scales)):
            raise fixed_mode_error("gain", goal, *mode)
        if regulator.stabilizing_root or Regulator(Model.neutral(model.plant)).stabilizing_root:
            return
    if mode := fixed_mode(*family, model.scales, math.inf if reached is None else reached):
        raise fixed_mode_error("gain", goal, *mode)
    is_plain = isinstance(structure, Free) and model.plant.measures_state
    if reached is None and is_plain and model.cost(structure)(structure.offset) == math.inf:
        pole = model.plant.slowest_pole(structure.offset)
        raise NotStabilizableError(
            f"No gain was found that {goal}, whose slowest pole is at {pole_text(pole)}; "
            "one may still exist. Its Riccati equation is too ill-conditioned for double "
            "precision, as happens with many unstable poles and few inputs.",
            pole,
        )


def fixed_mode(
    plant: Dynamics, structure: Structure, scales: Scales, reached: float
) -> tuple[complex, str] | None:
    """The slowest fixed pole that is not stable, with the reason, or None if there is none.

    A pole that stays put under two unrelated random gains stays put under almost every gain, and
    so, by continuity, under all (Wang and Davison's fixed modes). Rounding can make a pole look
    fixed; one that a search has moved, to the spectral abscissa `reached`, is not.
    """
    rng = np.random.default_rng(0)
    gains = [random_gain(plant, structure, scales, rng, 1) for _ in "12"]
    first, second = (scales.balanced(plant.closed_loop(K)) for K in gains)
    poles, others = np.linalg.eigvals(first), np.linalg.eigvals(second)
    size = np.linalg.norm(second) or 1.0
    rates = plant.domain.growth_rate(poles)
    stays = np.abs(poles[:, None] - others).min(axis=1) < 1e-3 * size
    rounding = min(1e-12 * size, 1e-7 * scales.frequency_scale)
    candidates = [i for i in np.argsort(-rates) if stays[i] and rates[i] > -rounding]
    candidates.sort(key=lambda i: np.abs(poles[i] - others).min() > 1e-9 * size)
    for pole in poles[candidates[:_CANDIDATES]]:
        if _singularity(second - pole * np.eye(len(second))) <= _SINGULAR:
            pole = complex(pole.real, abs(pole.imag))
            if abs(plant.domain.growth_rate(np.array(pole))) <= rounding:
                pole = complex(plant.domain.on_boundary(pole))
            B, C = plant.B / scales.units[:, None], plant.C * scales.units
            if reason := _reason(scales.balanced(plant.A), B, C, pole):
                rate = float(plant.domain.growth_rate(np.array(pole)))
                is_moved = reached < rate - 1e-4 * max(abs(rate), scales.frequency_scale)
                return None if is_moved else (plant.domain.shifted_pole(pole, -plant.shift), reason)
    return (
        fixed_on_the_boundary(plant, structure, scales)
        if reached > -1e-4 * scales.frequency_scale
        else None
    )


def fixed_on_the_boundary(
    plant: Dynamics, structure: Structure, scales: Scales
) -> tuple[complex, str] | None:
    """As `fixed_mode`, for poles on the boundary, which rounding scatters if they are repeated."""
    rng = np.random.default_rng(0)
    A, B, C = scales.balanced(plant.A), plant.B / scales.units[:, None], plant.C * scales.units
    tests = [(A.T, B.T, UNCONTROLLABLE), (A, C, UNOBSERVABLE)]
    if not isinstance(structure, Free):
        tests.append(
            (
                A,
                np.vstack([random_gain(plant, structure, scales, rng, 1) @ C for _ in "12"]),
                BY_PATTERN,
            )
        )
    for M, rows, reason in tests:
        H = rows / lengths(rows.T)[:, None]
        _, poles = unseen_modes(M, float(np.linalg.norm(A)) or 1.0, H, plant.domain)
        if poles.size:
            return plant.domain.shifted_pole(poles[0], -plant.shift), reason
    return None


def _reason(A: Array, B: Array, C: Array, pole: complex) -> str | None:
    """By Hautus's test. None if the pole may be merely very hard to move."""
    shifted = A - pole * np.eye(len(A))
    reach, sight = _singularity(_beside(shifted, B)), _singularity(_beside(shifted.T, C.T))
    if reach <= _SINGULAR:
        return UNCONTROLLABLE
    if sight <= _SINGULAR:
        return UNOBSERVABLE
    if min(reach, sight) > _REGULAR:
        return BY_PATTERN
    return None


def _beside(shifted: Array, columns: Array) -> Array:
    size = np.linalg.norm(shifted) or 1.0
    return np.hstack([shifted, size * columns / lengths(columns)])


def _singularity(matrix: Array) -> float:
    """The least singular value over the greatest."""
    values = scipy.linalg.svdvals(matrix)
    return float(values[-1] / (values[0] or 1.0))
