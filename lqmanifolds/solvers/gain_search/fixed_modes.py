"""Poles that no gain of a family can move."""

import numpy as np
import scipy.linalg

from ..._types import Array
from .scales import lengths
from .starts import random_gain
from .task import GainTask

_SINGULAR = 2e-14
_CANDIDATES = 8


def fixed_mode(task: GainTask) -> tuple[complex, str] | None:
    """The slowest fixed pole that is not stable, with the reason, or None if there is none.

    A pole that stays put under two unrelated random gains stays put under almost every gain, and
    so, by continuity, under all (Wang and Davison's fixed modes).
    """
    plant, scales, rng = task.plant, task.scales, np.random.default_rng(0)
    first, second = (scales.balanced(plant.closed_loop(random_gain(task, rng, 1))) for _ in "12")
    poles, others = np.linalg.eigvals(first), np.linalg.eigvals(second)
    size = np.linalg.norm(second) or 1.0
    growth = plant._domain.growth(poles)
    stays = np.abs(poles[:, None] - others).min(axis=1) < 1e-3 * size
    rounding = min(1e-12 * size, 1e-7 * scales.pace)
    candidates = [i for i in np.argsort(-growth) if stays[i] and growth[i] > -rounding]
    candidates.sort(key=lambda i: np.abs(poles[i] - others).min() > 1e-9 * size)
    for pole in poles[candidates[:_CANDIDATES]]:
        if _is_rank_deficient(second - pole * np.eye(len(second))):
            pole = complex(pole.real, abs(pole.imag))
            B, C = plant.B / scales.units[:, None], plant.C * scales.units
            return pole, _reason(scales.balanced(plant.A), B, C, pole)
    return None


def _reason(A: Array, B: Array, C: Array, pole: complex) -> str:
    """Hautus's test."""
    shifted = A - pole * np.eye(len(A))
    if _is_rank_deficient(_beside(shifted, B), 1e-9):
        return "is uncontrollable: no input reaches it"
    if _is_rank_deficient(_beside(shifted.T, C.T), 1e-9):
        return "is unobservable: no output sees it"
    return "is fixed by the pattern: no free entry of the gain can move it"


def _beside(shifted: Array, columns: Array) -> Array:
    size = np.linalg.norm(shifted) or 1.0
    return np.hstack([shifted, size * columns / lengths(columns)])


def _is_rank_deficient(matrix: Array, tolerance: float = _SINGULAR) -> bool:
    values = scipy.linalg.svdvals(matrix)
    return bool(values[-1] <= tolerance * values[0])
