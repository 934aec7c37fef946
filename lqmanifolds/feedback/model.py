"""A plant with the weights of its cost, and any noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _inputs
from .._cached import cached_property
from .._types import Array
from ..linalg.kernels import bordered
from ..linalg.quotient import Quotient
from .channel import Channel
from .closed_loop import GainSpace, SensorNoise
from .cost import GainCost
from .dynamics import Dynamics
from .scales import Scales, regularized, scales_of
from .sparse_weight import SparseWeight
from .structure import Structure

_SLIGHT = 1e-6  # of a typical weight or variance; enough to make them definite


@dataclass(frozen=True, eq=False)
class Model:
    """The cost is that of ``x'Qx + u'Ru + 2x'Nu``, from an initial state with covariance `Sigma`.

    With `V`, it is the steady mean in white noise: ``[[Sigma, S], [S', V]]`` is then the covariance
    of the noise on the states and on the outputs.

    The plant is a `Dynamics`, or a `SparseDynamics` with `Q` and `Sigma` as `SparseWeight`. With
    a `NetworkDynamics`, so is `R`, and `N` is sparse. The weights may cover integrators that are
    still to be appended to the plant.

    `past` has, for each of the first states, the input of which it is a past value, or else -1.
    The `channels` are those of any limits.
    """

    plant: Any
    Q: Any
    R: Any
    N: Any
    Sigma: Any
    V: Any = None
    S: Any = None
    past: Array | None = None
    channels: tuple[Channel, ...] = ()

    @classmethod
    def neutral(cls, plant: Dynamics) -> "Model":
        """With a cost that weighs all states and inputs alike, in units that balance the plant."""
        units, frequency = scales_of(plant)
        strengths = np.linalg.norm(plant.B / units[:, None], axis=0) / frequency
        R = regularized(np.diag(strengths**2))
        return cls(plant, np.diag(units**-2), R, np.zeros(plant.B.shape), np.diag(units**2))

    def shifted(self, shift: float) -> "Model":
        """On ``A - σI``. Noise is scaled with the inputs, but an initial state is not."""
        if not shift:
            return self
        plant = self.plant.shifted(shift)
        if self.V is None:
            return Model(
                plant, self.Q, self.R, self.N, self.Sigma, None, None, self.past, self.channels
            )
        g = plant.domain.input_factor(shift)
        return replace(self, plant=plant, Sigma=self.Sigma * (g * g), S=g * self.S)

    def modulo(self, states: Quotient, U: Array | None = None) -> "Model":
        """In the states that are kept, without modes that have no weight under the input `-U`."""
        kept = np.append(states.kept, np.arange(self.plant.order, len(self.N)))
        Q, Sigma = self.Q[np.ix_(kept, kept)], states.covariance(self.Sigma)
        S = None if self.V is None else states.project(self.S)
        past = None if self.past is None else self.sources[kept]
        plant = self.plant.modulo(states)
        channels = tuple(x.modulo(self.plant, states, U) for x in self.channels)
        return Model(plant, Q, self.R, self.N[kept], Sigma, self.V, S, past, channels)

    def reweighted(self, multipliers: Array, own: float = 1.0) -> "Model":
        """With `own` times its cost, plus each channel's mean square times its multiplier."""
        Q, R, N, n = own * self.Q, own * self.R, own * self.N, self.plant.order
        for index in np.flatnonzero(multipliers):
            on_x, on_u, cross = (multipliers[index] * M for M in self.channels[index].weights)
            Q[:n, :n] += on_x
            R += on_u
            N[:n] += cross
        return replace(self, Q=Q, R=R, N=N)

    def with_definite_weights(self, input_scale: float = 1.0) -> "Model":
        """A similar cost without noise, which is infinite on the stability boundary."""
        Q, R, Sigma = self.definite_weights
        return Model(self.plant, Q, input_scale * R, np.zeros(self.N.shape), Sigma)

    def require_definite_R(self) -> None:
        if isinstance(self.R, SparseWeight):
            self.R.require_definite("R")
        else:
            _inputs.definite("R", self.R, len(self.R))

    def cost(self, structure: Structure) -> GainCost:
        """``J(K)`` on a dense plant."""
        noise = None if self.V is None else SensorNoise(self.V, self.S)
        return GainCost(GainSpace(self.plant, structure, self.Sigma, noise), self.Q, self.R, self.N)

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.plant)

    @cached_property
    def definite_weights(self) -> tuple[Array, ...]:
        """``Q``, ``R`` and ``Sigma``, each made definite."""
        if self.past is None:
            return tuple(map(regularized, (self.Q, self.R, self.Sigma)))
        # A past input has an input's unit, and no state's. Its weight is moved to the input.
        is_past, others = self.sources >= 0, np.ix_(*[self.sources < 0] * 2)
        sources, weights = self.sources[is_past], self.Q.diagonal()[is_past]
        R = regularized(self.R + np.diag(np.bincount(sources, weights, len(self.R))))
        Q, Sigma = np.zeros_like(self.Q), np.zeros_like(self.Sigma)
        Q[others], Sigma[others] = regularized(self.Q[others]), regularized(self.Sigma[others])
        prices = R.diagonal()[sources]
        Sigma[is_past, is_past] = _SLIGHT * np.vdot(Q, Sigma) / prices
        Q[is_past, is_past] = _SLIGHT * prices
        return Q, R, Sigma

    @property
    def sources(self) -> Array:
        """`past`, for every state."""
        past = np.zeros(0, int) if self.past is None else self.past
        return np.pad(past, (0, len(self.N) - len(past)), constant_values=-1)


def bordered_weight(weight: Any, corner: Array, cross: Array | None = None) -> Any:
    """``[[weight, cross], [cross', corner]]``, for an array or a `SparseWeight`."""
    if isinstance(weight, SparseWeight):
        return weight.bordered(corner, cross)
    return bordered(weight, corner, None if cross is None else cross.T, cross)
