"""From any gain to a stabilizing one, by continuation in the shift σ of ``A - σI``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

MAX_STAGES = 60
# A start is abandoned when σ is within this share of the spectral abscissa, and much sooner if the
# gain has stopped moving.
_TOUCHING, _STILL = 1e-3, 2e-2


class Stabilization(NamedTuple):
    """The most stable gain found, and its spectral abscissa."""

    K: Array
    abscissa: float
    stabilizes: bool


def spare_starts(states: int) -> int:
    """How many starts may follow while none has stabilized. More make a failure slower."""
    return min(max(2000 // states, 3), 40)


def continuation(
    abscissa_under: Callable[[Array], float],
    stabilizes: Callable[[Array], bool],
    improved: Callable[[Array, float, float], Array | None],
    K: Array,
    margin: float,
    stages: int = MAX_STAGES,
) -> Stabilization:
    """Move the poles of `K` into the stable region, or as far toward it as descent can.

    Every gain stabilizes ``A - σI`` if σ exceeds its spectral abscissa, at first by `margin`.
    Minimizing the cost on that plant pushes the poles back from σ, which can then follow them.
    ``improved(K, σ, scale)`` lowers that cost with ``R`` times ``scale``, or is None to give up.
    """
    abscissa, input_scale = abscissa_under(K), 1.0
    best = Stabilization(K, abscissa, False)
    gap = margin + 0.1 * abs(abscissa)
    for _ in range(stages):
        if abscissa < -1e-9 * gap and stabilizes(K):
            return Stabilization(K, abscissa, True)
        shift = abscissa + gap
        if (better := improved(K, shift, input_scale)) is None:
            break
        is_still = np.linalg.norm(better - K) <= _STILL * np.linalg.norm(K)
        K, previous, abscissa = better, abscissa, abscissa_under(better)
        best = min(best, Stabilization(K, abscissa, False), key=lambda reached: reached.abscissa)
        if shift - abscissa < (_STILL if is_still else _TOUCHING) * abscissa:
            break  # the boundary all but touches the poles, and they are far from the goal
        if previous - abscissa > 0.1 * gap:
            gap = 0.3 * (shift - abscissa)
        else:  # the poles hardly feel the boundary, or control is too expensive to move them
            gap, input_scale = 0.15 * (shift - abscissa), input_scale / 4
        if gap < -1e-5 * abscissa or gap < 1e-12 * margin:
            break
    return best
