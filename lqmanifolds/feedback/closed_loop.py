"""A plant under one stabilizing gain."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._recent import Recent
from .._types import Array
from .._wording import pole_text
from ..errors import InputError
from ..linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ..linalg.response import LyapunovResponse
from .dynamics import Dynamics
from .structure import Structure


class SensorNoise(NamedTuple):
    """White noise on the outputs: its covariance V, and S, that with the noise on the states."""

    V: Array
    S: Array


class Covariance:
    """The accumulated state covariance ``Y = L(Σ)``, as formulas for derivatives need it.

    Attributes
    ----------
    Y, YCt, W : ndarray
        ``Y``, ``YC'``, and ``CYC'``, the covariance of the outputs.
    D : ndarray
        ``ZYC'``, with ``Z = I`` in continuous and ``Z = F`` in discrete time. With sensor
        noise, less the loop's `leak`.
    """

    def __init__(self, loop: "ClosedLoop", Sigma: Array) -> None:
        plant = loop.plant
        self.Y = loop.lyapunov.solve(Sigma)
        self.YCt = plant.times_Ct(self.Y)
        W = plant.times_Ct(self.YCt.T)
        self.W = 0.5 * (W + W.T)
        self.D = plant.domain.advance(loop.F, self.YCt)
        if loop.noise is not None:
            self.D = self.D - loop.leak


class ClosedLoop:
    """``F = A - BKC``, factored once for the cost, the metric and all their derivatives.

    `K` is the gain on ``Cx``. `Sigma` includes the sensor noise that it feeds to the states, whose
    change with the gain is ``BE·leak' + leak·E'B'``, for ``leak = BKV - S``.
    """

    def __init__(
        self,
        plant: Dynamics,
        K: Array,
        F: Array,
        lyapunov: LyapunovOperator,
        Sigma: Array,
        noise: SensorNoise | None,
    ) -> None:
        self.plant, self.K, self.F, self.lyapunov, self.noise = plant, K, F, lyapunov, noise
        self.KC, self.Sigma = plant.times_C(K), Sigma
        if noise is not None:
            BK = plant.B @ K
            self.leak = BK @ noise.V - noise.S
            half = BK @ (self.leak - noise.S).T / 2
            self.Sigma = Sigma + (half + half.T)

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self, self.Sigma)

    def response(self, covariance: Covariance, M: Array) -> LyapunovResponse:
        """``E ↦ -M Y'[E] C'``, for the change ``Y'[E]`` that ``K + E`` causes through ``F``."""
        return LyapunovResponse(self.lyapunov, self.plant.B, covariance.D, M, self.plant.C)


class GainSpace:
    """The gains of one structure for a plant, with the closed loops of the last few."""

    def __init__(
        self, plant: Dynamics, structure: Structure, Sigma: Array, noise: SensorNoise | None = None
    ) -> None:
        self.plant, self.structure, self.Sigma = plant, structure, Sigma
        # A closed loop holds some twenty n × n matrices, so a large plant remembers one less.
        self.remembered = 3 if len(Sigma) < 500 else 2
        close = partial(_closed, plant, Sigma, noise, _state_units(Sigma))
        self._loops = Recent(close, self.remembered)

    def contains(self, K: Array) -> bool:
        return self._loops(K) is not None

    def loop(self, K: Array, name: str = "the gain") -> ClosedLoop:
        """The closed loop; `InputError` unless it is stable."""
        if (loop := self._loops(K)) is None:
            raise InputError(
                f"{name} must stabilize the plant, got a closed-loop pole at "
                f"{pole_text(self.plant.slowest_pole(K))}. "
                "lqmanifolds.stabilize finds a gain that does."
            )
        return loop


def _closed(
    plant: Dynamics, Sigma: Array, noise: SensorNoise | None, units: Array | None, K: Array
) -> ClosedLoop | None:
    with np.errstate(all="ignore"):
        F = plant.closed_loop(K)
    lyapunov = lyapunov_operator(F, plant.domain, units)
    return (
        None if lyapunov is None else ClosedLoop(plant, plant.inner(K), F, lyapunov, Sigma, noise)
    )


def _state_units(Sigma: Array) -> Array | None:
    """The states' typical sizes, as powers of two, where `Sigma` shows that they differ."""
    variances = Sigma.diagonal()
    if variances.min() <= 0 or variances.max() < 1e4 * variances.min():
        return None
    return 2.0 ** np.round(np.log2(variances / variances.max()) / 2)
