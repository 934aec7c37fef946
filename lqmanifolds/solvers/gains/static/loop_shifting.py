"""Loop shifting: with ``y = Cx + Du``, the law ``u = -Ky`` is ``u = -(I + KD)⁻¹K Cx``.

A free gain for one plant is designed as that inner gain, on the plant without ``D``. Closing the
loop would mix the entries of a structure, so there, and for several plants, the cost keeps ``D``.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._types import Array
from ....errors import InputError, NotStabilizableError
from ....feedback.structure import Free
from ....linalg.kernels import norm
from ..specification import Kind, Solution


def loop_shifted(spec: Kind) -> Kind:
    model, K0 = spec.models[0], spec.K0
    if (D := model.plant.D) is None or len(spec.models) > 1:
        return spec
    if K0 is not None and (K0 := closed_through(K0, D)) is None:
        raise InputError("K0 must make I + K0 D invertible, got a singular algebraic loop")
    if not isinstance(spec.structure, Free):
        return spec
    model = replace(model, plant=replace(model.plant, D=None))
    return spec.transformed(partial(_lift, D), models=(model,), K0=K0)


def closed_through(K: Array, D: Array) -> Array | None:
    """``(I + KD)⁻¹K``, or None where rounding would decide it. With ``-D`` it is the inverse."""
    loop = np.eye(len(K)) + K @ D
    return np.linalg.solve(loop, K) if np.abs(np.linalg.eigvals(loop)).min() > 1e-12 else None


def _lift(D: Array, solution: Solution) -> Solution:
    inner = solution.K
    K = closed_through(inner, -D)
    effect = None if K is None else closed_through(K, D)
    if K is None or effect is None or norm(effect - inner) > 1e-6 * norm(inner):
        raise NotStabilizableError(
            "The gain that was found cannot act through the feedthrough D: I + KD is singular "
            "to working precision. Other weights will move the gain."
        )
    return replace(solution, K=K)
