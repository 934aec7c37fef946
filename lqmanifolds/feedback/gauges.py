"""The size of a channel under a stabilizing gain, and its gradient: a peak gain or an RMS."""

import abc
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._recent import Recent
from .._types import Array
from ..linalg.hinf_norm import Peak, hinf_norm, peak_direction
from ..linalg.kernels import bordered
from .channel import Channel
from .closed_loop import GainSpace, SensorNoise
from .cost import Cost, GainCost
from .dynamics import Dynamics
from .exact_cost import exact_cost

_REMEMBERED = 6  # peaks, from which the next search starts; beside a kink several take turns
_BLOCKED = 1e-9  # of its terms; white noise that reaches a signal so weakly is rounding


class Gauge(abc.ABC):
    """A function of the gain that is never negative. The gain must stabilize."""

    @abc.abstractmethod
    def __call__(self, K: Array) -> float: ...

    @abc.abstractmethod
    def gradient(self, K: Array) -> Array: ...

    def exact(self, K: Array) -> float:
        """The value to report, where that takes more care."""
        return self(K)


def gauge_of(channel: Channel, space: GainSpace) -> Gauge:
    """For a channel on the plant of `space`, which must not be shifted."""
    return PeakGain(channel, space.plant) if channel.is_peak else RootMeanSquare(channel, space)


class PeakGain(Gauge):
    """The H∞ norm. Where several frequencies or directions share the peak, it has a kink."""

    def __init__(self, channel: Channel, plant: Dynamics) -> None:
        self._channel, self._plant = _with_delay_line(channel, plant)
        self._peak, self._near = Recent(self._evaluate), deque[float](maxlen=_REMEMBERED)

    def __call__(self, K: Array) -> float:
        return self._peak(K)[0].gain

    def exact(self, K: Array) -> float:
        return hinf_norm(*self.loop(K), bool(self._plant.dt)).gain + self._channel.constant

    def gradient(self, K: Array) -> Array:
        (peak, loop), channel, plant = self._peak(K), self._channel, self._plant
        v, x, u, p = peak_direction(*loop, peak.frequency, bool(plant.dt))
        left, right = plant.B.T @ p + channel.D12.T @ u, plant.C @ x + channel.D21 @ v
        if plant.D is not None:  # the inner gain changes by (I + KD)⁻¹ E (I + DK)⁻¹
            inner = plant.inner(K)
            left, right = left - (inner @ plant.D).T @ left, right - plant.D @ inner @ right
        return -np.outer(left.conj(), right).real

    def loop(self, K: Array) -> tuple[Array, Array, Array, Array]:
        """The closed loop from w to z."""
        plant, x = self._plant, self._channel
        inner = plant.inner(K)
        on_x, on_w = plant.times_C(inner), inner @ x.D21
        A, B = plant.A - plant.B @ on_x, x.B1 - plant.B @ on_w
        return A, B, x.C1 - x.D12 @ on_x, x.D11 - x.D12 @ on_w

    def _evaluate(self, K: Array) -> tuple[Peak, tuple[Array, Array, Array, Array]]:
        loop = self.loop(K)
        try:
            peak = hinf_norm(*loop, bool(self._plant.dt), tuple(self._near))
        except np.linalg.LinAlgError:  # a wild trial gain, with a pole on the boundary by rounding
            return Peak(math.inf, 0.0), loop
        self._near.append(peak.frequency)
        return peak, loop


class RootMeanSquare(Gauge):
    """The root of a quadratic cost. All signals in one noise share the loop's covariance."""

    def __init__(self, channel: Channel, space: GainSpace) -> None:
        if channel.B1.size:
            W, V, S = channel.noise
            space = GainSpace(space.plant, space.structure, W, SensorNoise(V, S))
        self._channel, self.square = channel, GainCost(space, *channel.weights)

    def __call__(self, K: Array) -> float:
        if not self.square.space.contains(K):
            return math.inf
        loop, x = self.square.space.loop(K), self._channel
        C = x.C1 - x.D12 @ loop.KC
        square = np.vdot(C @ loop.covariance.Y, C)
        if loop.noise is not None and loop.plant.dt:
            square += np.vdot(x.D12 @ loop.K @ loop.noise.V, x.D12 @ loop.K)
        return math.sqrt(abs(square) + x.constant)

    def gradient(self, K: Array) -> Array:
        return self.square.gradient(K) / (2 * self(K) or 1.0)

    def exact(self, K: Array) -> float:
        """Infinite in continuous time where white noise passes straight to the signal."""
        loop, D12 = self.square.space.loop(K), self._channel.D12
        if loop.noise is not None and not loop.plant.dt:
            passed, terms = D12 @ loop.K, np.abs(D12) @ np.abs(loop.K)
            most = np.vdot(terms @ np.abs(loop.noise.V), terms)
            if np.vdot(passed @ loop.noise.V, passed) > _BLOCKED * most:
                return math.inf
        return math.sqrt(abs(exact_cost(self.square, K).cost) + self._channel.constant)


class Quadratic(Gauge):
    """A quadratic cost, plus a `constant`."""

    def __init__(self, cost: Cost, constant: float = 0.0) -> None:
        self.cost, self._constant = cost, constant

    def __call__(self, K: Array) -> float:
        return abs(self.cost(K) + self._constant)

    def gradient(self, K: Array) -> Array:
        return self.cost.gradient(K)


class Worst(Gauge):
    """The largest of several."""

    def __init__(self, parts: Sequence[Gauge]) -> None:
        self.parts = parts

    def __call__(self, K: Array) -> float:
        return max(part(K) for part in self.parts)

    def exact(self, K: Array) -> float:
        return max(part.exact(K) for part in self.parts)

    def gradient(self, K: Array) -> Array:
        return max(self.parts, key=lambda part: part(K)).gradient(K)


def _with_delay_line(channel: Channel, plant: Dynamics) -> tuple[Channel, Dynamics]:
    """With states for the past of w. The controller does not know it, unlike that of u."""
    if not channel.lags:
        return channel, plant
    count = channel.B1.shape[1] // (channel.lags + 1)
    past = count * channel.lags
    (B1, on_x), (D11, on_z), (D21, on_y) = (
        np.split(M, [count], axis=1) for M in (channel.B1, channel.D11, channel.D21)
    )
    A, B = (
        bordered(plant.A, np.eye(past, k=-count), None, on_x),
        np.pad(plant.B, ((0, past), (0, 0))),
    )
    B1, C1 = np.vstack([B1, np.eye(past, count)]), np.hstack([channel.C1, on_z])
    larger = replace(plant, A=A, B=B, C=np.hstack([plant.C, on_y]))
    return replace(channel, B1=B1, C1=C1, D11=D11, D21=D21, lags=0), larger
