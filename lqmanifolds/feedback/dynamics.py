"""A plant's checked matrices, with any mass matrix divided out."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .. import _inputs
from .._cached import cached_property
from .._types import Array
from .._warnings import warn
from ..linalg.poles import loop_poles
from ..linalg.quotient import Quotient
from ..linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain

_TRUSTED = 3e-3  # how far two computations of a pole may differ, relative to its speed


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``dx/dt = Ax + Bu`` or ``x⁺ = Ax + Bu``, with ``y = Cx + Du``.

    Its modes grow more slowly than those of the caller's plant by `shift`, under every gain.
    """

    A: Array
    B: Array
    C: Array
    dt: float
    shift: float = 0.0
    D: Array | None = None

    @property
    def domain(self) -> TimeDomain:
        return DISCRETE if self.dt else CONTINUOUS

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B.shape[1], len(self.C)

    @cached_property
    def measures_state(self) -> bool:
        return np.array_equal(self.C, np.eye(len(self.A)))

    @property
    def feeds_outputs(self) -> bool:
        """Whether ``y`` is anything but the state."""
        return self.D is not None or not self.measures_state

    def times_C(self, X: Array) -> Array:
        return X if self.measures_state else X @ self.C

    def times_Ct(self, X: Array) -> Array:
        return X if self.measures_state else X @ self.C.T

    def inner(self, K: Array) -> Array:
        """``(I + KD)⁻¹K``, which acts on ``Cx`` as `K` does on ``y``; NaN if there is none."""
        if self.D is None:
            return K
        try:
            return np.linalg.solve(np.eye(len(K)) + K @ self.D, K)
        except np.linalg.LinAlgError:
            return np.full_like(K, np.nan)

    def closed_loop(self, K: Array) -> Array:
        return self.A - self.B @ self.times_C(self.inner(K))

    def terms(self, K: Array) -> Array:
        """The size of what is summed to give each entry of the closed loop."""
        return np.abs(self.A) + np.abs(self.B) @ np.abs(self.inner(K)) @ np.abs(self.C)

    def abscissa(self, K: Array) -> float:
        """The growth rate of the closed loop's slowest mode, per unit time or per sample."""
        return float(self.domain.growth_rate(np.linalg.eigvals(self.closed_loop(K))).max())

    def slowest_pole(self, K: Array) -> complex:
        """That mode's pole on the caller's plant."""
        pole = self.domain.slowest(np.linalg.eigvals(self.closed_loop(K)))
        return self.domain.shifted_pole(pole, -self.shift)

    def poles(self, K: Array) -> Array:
        """All poles of the closed loop, slowest first, fit to be shown."""
        poles, error = loop_poles(self.A, self.B, self.inner(K), self.C, self.domain)
        if error > _TRUSTED:
            warn(
                "Some poles are so sensitive to rounding that they cannot be trusted, as happens "
                "with a pole that is repeated many times.",
                scipy.linalg.LinAlgWarning,
            )
        return poles[np.lexsort((-poles.imag, -self.domain.growth_rate(poles)))]

    def shifted(self, shift: float) -> "Dynamics":
        """The plant whose modes all grow more slowly by `shift`, under every gain."""
        A, B = self.domain.shifted(self.A, self.B, shift)
        return replace(self, A=A, B=B, shift=self.shift + shift)

    def modulo(self, states: Quotient) -> "Dynamics":
        """The motion of the states that are kept, and their share of the outputs."""
        A, B = states.project(self.A[:, states.kept]), states.project(self.B)
        return replace(self, A=A, B=B, C=self.C[:, states.kept])

    def decay(self, decay_rate: float) -> float:
        """A caller's rate per unit time, checked, as a rate per sample where there are samples."""
        decay = _inputs.number("decay_rate", decay_rate, allow_zero=True)
        if self.dt:
            _inputs.number("decay_rate · dt", decay * self.dt, allow_zero=True, below=50)
        return decay * (self.dt or 1)
