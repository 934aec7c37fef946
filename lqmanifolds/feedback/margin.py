"""The disk margin of a finished design, whose loop may have modes that do not decay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from .._types import Array
from ..linalg.hinf_norm import hinf_norm
from ..linalg.kernels import norm
from .channel import Channel
from .controller_states import plant_with_controller_states
from .dynamics import Dynamics
from .gauges import PeakGain
from .known_states import KnownStates
from .scales import scales_of

_HIDDEN = 1e-6  # of its terms; a smaller share of the modes that are left in a response is rounding


def input_margin(plant: Dynamics, known: KnownStates, K: Array, left: int) -> float:
    """``1/‖S - I/2‖∞`` at the inputs of a plant that is sampled already; 0 if it is unstable.

    `K` measures the `known` states, and may have states of its own. So many modes were `left` on
    the stability boundary. They do not count unless the loop through the inputs shows them.
    """
    m, order = known.inputs, len(K) - known.inputs
    D12 = np.eye(m, m + known.past, known.past)
    channel = Channel.at_inputs(plant)
    channel = replace(channel, C1=channel.C1[:m], D11=D12 / 2, D12=D12, lags=known.lags)
    channel = channel.with_integrators(known.H).with_past(known.past).with_controller_states(order)
    A, B, C, D = PeakGain(channel, plant_with_controller_states(known.plant(plant), order)).loop(K)
    rates = -np.sort(-plant.domain.growth_rate(np.linalg.eigvals(A)))
    if (rates[left:] >= 0).any():
        return 0.0
    if left:
        level = max(np.append(rates, -1)[left], -1 if plant.dt else -np.inf) / 2
        if (decaying := _decaying_part(Dynamics(A, B, C, plant.dt), level)) is None:
            return 0.0
        A, B, C = decaying
    peak = hinf_norm(A, B, C, D, bool(plant.dt)).gain
    return 1 / peak if peak else np.inf


def _decaying_part(loop: Dynamics, level: float) -> Sequence[Array] | None:
    """The system less the modes that grow faster than `level`; None if they are in its response."""
    scales, rate = scales_of(loop), loop.domain.growth_rate
    T, Z, k = scipy.linalg.schur(
        scales.balanced(loop.A), sort=lambda x, y: rate(x + 1j * y) > level
    )
    B, C = Z.T @ (loop.B / scales.units[:, None]), loop.C * scales.units @ Z
    X = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:]) if k < len(T) else T[:, k:]
    reached, terms = B[:k] - X @ B[k:], norm(C) * norm(B) * (1 + norm(X) if X.size else 1)
    for _ in range(k):
        if norm(C[:, :k] @ reached) > _HIDDEN * terms:
            return None
        reached = T[:k, :k] @ reached / (norm(T) or 1.0)
    return T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X
