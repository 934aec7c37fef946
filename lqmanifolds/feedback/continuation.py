"""From any gain to a stabilizing one, by discounting the plant less and less."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

_MAX_STAGES = 60
_TOUCHING, _STILL = 1e-3, 2e-2


class Stabilization(NamedTuple):
    """The most stable gain found, and the growth rate of its slowest mode."""

    K: Array
    abscissa: float
    stabilizes: bool


def continuation(
    abscissa_under: Callable[[Array], float],
    stabilizes: Callable[[Array], bool],
    improved: Callable[[Array, float, float], Array | None],
    K: Array,
    margin: float,
) -> Stabilization:
    """Move the poles of `K` into the stable region, or as far toward it as descent can.

    Every gain stabilizes the plant once that is discounted by more than the gain's growth rate.
    Minimizing the discounted cost pushes the poles back from that rate, which can then follow them.
    `margin` is how far beyond the worst pole the first rate lies. ``improved(K, shift, input_scale)``
    lowers that cost with the input weight times `input_scale`, or is None where the cost is infinite.
    """
    abscissa, input_scale = abscissa_under(K), 1.0
    best = Stabilization(K, abscissa, False)
    gap = margin + 0.1 * abs(abscissa)
    for _ in range(_MAX_STAGES):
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
        else:  # the poles hardly feel the boundary, or control is too dear to move them
            gap, input_scale = 0.15 * (shift - abscissa), input_scale / 4
        if gap < -1e-5 * abscissa or gap < 1e-12 * margin:
            break
    return best
