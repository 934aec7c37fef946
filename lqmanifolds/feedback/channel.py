"""A path through the closed loop whose size is measured, and perhaps limited."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import Array
from ..linalg.quotient import Quotient, unreached
from .dynamics import Dynamics

_UNSEEN = 1e-7  # of a signal's terms; the modes that are left are known to about that


@dataclass(frozen=True, eq=False)
class Channel:
    """From w to ``z = C1 x + D11 w + D12 u``. It adds ``B1 w`` to the motion and ``D21 w`` to y.

    It rides with a `Model` through every transform but a shift, so it is always the true loop's.

    Attributes
    ----------
    is_peak : bool
        Whether its size is the H∞ norm. Otherwise it is the RMS of z, where w is white noise of
        unit intensity, or without any w, in the model's own noise.
    bound : float
        On that size.
    constant : float
        What the mean square lacks under every gain. It is infinite if z sees a mode that is left
        on the stability boundary.
    is_delayed : bool
        Whether w passes the delay that u does. Once sampled, the columns of `B1`, `D11` and `D21`
        are then for its present value and its last `lags` ones.
    """

    B1: Array
    C1: Array
    D11: Array
    D12: Array
    D21: Array
    is_peak: bool = True
    bound: float = math.inf
    constant: float = 0.0
    is_delayed: bool = False
    lags: int = 0

    @classmethod
    def of_signal(cls, plant: Dynamics, C1: Array, D12: Array, bound: float) -> Self:
        """The RMS of a signal in the model's own noise."""
        B1, D11, D21 = (np.zeros((len(M), 0)) for M in (plant.B, C1, plant.C))
        return cls(B1, C1, D11, D12, D21, False, bound)

    @classmethod
    def at_inputs(cls, plant: Dynamics, bound: float = math.inf) -> Self:
        """``S - I/2``, for the sensitivity S at the plant's inputs."""
        (m, p), identity = plant.gain_shape, np.eye(plant.B.shape[1])
        C1, D21 = np.zeros((m, plant.order)), np.zeros((p, m)) if plant.D is None else plant.D
        return cls(plant.B, C1, identity / 2, identity, D21, bound=bound, is_delayed=True)

    @classmethod
    def at_outputs(cls, plant: Dynamics, bound: float = math.inf) -> Self:
        """The same at its outputs."""
        (m, p), identity = plant.gain_shape, np.eye(len(plant.C))
        B1, D12 = np.zeros((plant.order, p)), np.zeros((p, m)) if plant.D is None else plant.D
        return cls(B1, plant.C, identity / 2, D12, identity, bound=bound)

    @property
    def limits_rms(self) -> bool:
        """Whether it is an RMS with a bound."""
        return not self.is_peak and self.bound < math.inf

    @property
    def weights(self) -> tuple[Array, Array, Array]:
        """The ``Q``, ``R`` and ``N`` of ``z'z``."""
        return self.C1.T @ self.C1, self.D12.T @ self.D12, self.C1.T @ self.D12

    @property
    def noise(self) -> tuple[Array, Array, Array]:
        """The ``W``, ``V`` and ``S`` that w causes."""
        return self.B1 @ self.B1.T, self.D21 @ self.D21.T, self.B1 @ self.D21.T

    def with_integrators(self, H: Array) -> Self:
        """They sum up what w adds to the outputs too."""
        return replace(self._with_states(len(H)), B1=np.vstack([self.B1, H @ self.D21]))

    def with_past(self, past: int) -> Self:
        """With states in place of so many last inputs."""
        D12, on_past = np.split(self.D12, [self.D12.shape[1] - past], axis=1)
        return replace(self._with_states(past), C1=np.hstack([self.C1, on_past]), D12=D12)

    def with_controller_states(self, order: int) -> Self:
        return replace(self._with_states(order), D12=np.pad(self.D12, ((0, 0), (0, order))))

    def modulo(self, plant: Dynamics, states: Quotient, U: Array | None) -> Self:
        """Without the modes ``x = Va``, ``u = -Ua`` of `plant`."""
        C1, seen, terms = self.C1, self.C1 @ states.basis, np.abs(self.C1) @ states.units
        if U is not None:
            seen, terms = seen - self.D12 @ U, terms + np.abs(self.D12) @ np.abs(U).sum(axis=1)
        allowed = _UNSEEN * (terms[:, None] if self.is_peak else terms.max())
        if self.is_peak and (np.abs(seen) > allowed).any():
            # Such as a load. What neither u nor w reaches stays zero, so z may as well lack it.
            idle = unreached(plant.A, np.hstack([plant.B, self.B1]), states.units).projection
            shares = np.linalg.lstsq((idle @ states.basis).T, seen.T, rcond=_UNSEEN)[0].T
            C1, seen = C1 - shares @ idle, seen - shares @ idle @ states.basis
        constant = math.inf if (np.abs(seen) > allowed).any() else self.constant
        return replace(self, B1=states.project(self.B1), C1=C1[:, states.kept], constant=constant)

    def _with_states(self, count: int) -> Self:
        """With further states, each an output too, that w and z have nothing to do with."""
        B1, D21 = (np.pad(M, ((0, count), (0, 0))) for M in (self.B1, self.D21))
        return replace(self, B1=B1, C1=np.pad(self.C1, ((0, 0), (0, count))), D21=D21)
