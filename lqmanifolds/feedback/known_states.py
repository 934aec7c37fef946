"""The states that a controller knows exactly, as it computes them: integrators and past inputs.

A design appends them to the plant's states and outputs, in that order. In service they are the
controller's last states.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..linalg.kernels import bordered
from .dynamics import System
from .integrators import plant_with_integrators, require_reachable, with_integrators
from .model import Model


@dataclass(frozen=True, eq=False)
class KnownStates:
    """``z' = Hy`` or ``z⁺ = z + Hy``, and the last `lags` values of the `inputs`, newest first.

    The plants that it takes have those past values as their last inputs.
    """

    H: Array
    inputs: int
    lags: int = 0

    def __len__(self) -> int:
        return len(self.H) + self.past

    @property
    def past(self) -> int:
        """The number of states that hold past inputs."""
        return self.inputs * self.lags

    def plant(self, plant: System) -> System:
        """`plant` with these states."""
        return self.with_past(plant_with_integrators(plant, self.H) if len(self.H) else plant)

    def model(self, model: Model) -> Model:
        """`model`, whose weights cover them already, with these states. The past starts at zero."""
        x, m = with_integrators(model, self.H), self.inputs
        if not self.lags:
            return x
        zero, cross = np.zeros((self.past, self.past)), x.N[:, m:]
        Q, N = bordered(x.Q, x.R[m:, m:], cross.T, cross), np.vstack([x.N[:, :m], x.R[m:, :m]])
        Sigma, V, S = (None if M is None else bordered(M, zero) for M in (x.Sigma, x.V, x.S))
        past = np.append(np.full(len(x.Q), -1), np.tile(np.arange(m), self.lags))
        R, channels = x.R[:m, :m].copy(), tuple(y.with_past(self.past) for y in x.channels)
        return Model(self.with_past(x.plant), Q, R, N, Sigma, V, S, past, channels)

    def with_past(self, plant: System) -> System:
        """With a shift register, fed by the first inputs, in place of the past ones."""
        if not self.lags:
            return plant
        m, p = plant.B.shape[1] - self.past, len(plant.C)
        shift, feed = plant.domain.shifted(self._shift, self._feed(m), plant.shift)
        D = np.zeros((p, m + self.past)) if plant.D is None else plant.D
        A = bordered(plant.A, shift, None, plant.B[:, m:])
        C = bordered(plant.C, np.eye(self.past), None, D[:, m:])
        B, D = np.vstack([plant.B[:, :m], feed]), np.pad(D[:, :m], ((0, self.past), (0, 0)))
        return replace(plant, A=A, B=B, C=C, D=D if D.any() else None)

    def require_reachable(self, plant: System, augmented: System | None = None) -> None:
        """Raise if the integrators cannot be stabilized, in `augmented` or else on `plant`."""
        require_reachable(self.with_past(plant), augmented or self.plant(plant), self.H)

    def computing(self, K: Array, discrete: bool) -> Array:
        """The controller ``[[D, C], [-B, -A]]`` that computes the states which `K` measures."""
        (q, p), count = self.H.shape, len(self)
        K = np.hstack([K[:, :p], K[:, p + count :], K[:, p : p + count]])
        own = np.zeros((count, K.shape[1]))
        own[:q, :p] = self.H
        own[:, K.shape[1] - count :] = bordered(discrete * np.eye(q), self._shift)
        own[q:] -= self._feed(self.inputs) @ K[: self.inputs]
        return np.vstack([K, -own])

    def measuring(self, K: Array, discrete: bool) -> Array | None:
        """The inverse of `computing`; None unless these are the last states of the controller."""
        p, count, (rows, columns) = self.H.shape[1], len(self), np.subtract(K.shape, len(self))
        if rows < self.inputs:
            return None
        inner = np.hstack([K[:rows, :p], K[:rows, columns:], K[:rows, p:columns]])
        again = self.computing(inner, discrete)[rows:]
        return inner if not count or np.allclose(K[rows:], again) else None

    def with_lags(self, K: Array, lags: int) -> Array:
        """`K`, which measures these states, with the oldest inputs dropped or older ones unused."""
        start, past = sum(self.H.shape), self.inputs * lags
        columns = np.pad(K[:, start : start + self.past], ((0, 0), (0, past)))[:, :past]
        return np.hstack([K[:, :start], columns, K[:, start + self.past :]])

    def less_past(self, K: Array, T: Array) -> Array:
        """`K`, which measures these states, with ``ξ - T·past`` in place of its own states ξ."""
        K, m, first = K.copy(), self.inputs, sum(self.H.shape)
        past = slice(first, first + self.past)
        K[:, past] += K[:, past.stop :] @ T
        K[m:, past] += T @ self._shift
        K[m:] -= T[:, :m] @ K[:m]
        return K

    @property
    def _shift(self) -> Array:
        return np.eye(self.past, k=-self.inputs)

    def _feed(self, columns: int) -> Array:
        return np.eye(self.past, columns) * (np.arange(columns) < self.inputs)
