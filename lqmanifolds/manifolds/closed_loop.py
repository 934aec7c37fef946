"""A plant under one stabilizing gain."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ..linalg.response import LyapunovResponse
from ..plant import Plant


class Covariance:
    """The accumulated state covariance ``Y = L(Σ)``, as formulas for derivatives need it.

    Attributes
    ----------
    Y, YCt, W : ndarray
        ``Y``, ``YC'``, and ``CYC'``, the covariance of the outputs.
    D : ndarray
        ``ZYC'``, with ``Z = I`` in continuous and ``Z = F`` in discrete time.
    """

    def __init__(self, loop: "ClosedLoop", Sigma: Array) -> None:
        plant = loop.plant
        self.Y = loop.lyapunov.solve(Sigma)
        self.YCt = plant._times_Ct(self.Y)
        W = plant._times_Ct(self.YCt.T)
        self.W = (W + W.T) / 2
        self.D = plant._domain.advance(loop.F, self.YCt)


class ClosedLoop:
    """``F = A - BKC``, factored once for the cost, the metric and all their derivatives."""

    def __init__(
        self, plant: Plant, K: Array, F: Array, lyapunov: LyapunovOperator, Sigma: Array
    ) -> None:
        self.plant, self.K, self.F, self.lyapunov, self.Sigma = plant, K, F, lyapunov, Sigma
        self.KC = plant._times_C(K)

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self, self.Sigma)

    def response(self, covariance: Covariance, M: Array) -> LyapunovResponse:
        """``E ↦ -M Y'[E] C'``, for the change ``Y'[E]`` that ``K + E`` causes through ``F``."""
        return LyapunovResponse(self.lyapunov, self.plant.B, covariance.D, M, self.plant.C)


def close_loop(plant: Plant, Sigma: Array, units: Array | None, K: Array) -> ClosedLoop | None:
    """The closed loop, or None if `K` does not stabilize."""
    with np.errstate(all="ignore"):
        F = plant.A - plant.B @ plant._times_C(K)
    lyapunov = lyapunov_operator(F, plant._domain, units)
    return None if lyapunov is None else ClosedLoop(plant, K, F, lyapunov, Sigma)


def state_units(Sigma: Array) -> Array | None:
    """The states' typical sizes, as powers of two, where `Sigma` shows that they differ."""
    variances = Sigma.diagonal()
    if variances.min() <= 0 or variances.max() < 1e4 * variances.min():
        return None
    return 2.0 ** np.round(np.log2(variances / variances.max()) / 2)
