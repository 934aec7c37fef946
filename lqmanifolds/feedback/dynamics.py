"""A plant's checked matrices."""

import abc
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import scipy.linalg

from .._cached import cached_property
from .._types import Array
from .._warnings import warn
from ..linalg.kernels import bordered, eigenvalues
from ..linalg.poles import loop_poles
from ..linalg.quotient import Quotient
from ..linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain

_TRUSTED = 3e-3  # how far two computations of a pole may differ, relative to its speed


@dataclass(frozen=True, eq=False)
class StateSpace(abc.ABC):
    """``E dx/dt = Ax + Bu`` or ``Ex⁺ = Ax + Bu``, with ``y = Cx + Du``, dense or sparse.

    `shift` is σ: these are the caller's matrices with ``A - σE``, or in discrete time with ``A``
    and ``B`` times ``exp(-σ)``.
    """

    A: Any
    B: Any
    C: Any
    dt: float
    shift: float = 0.0
    D: Array | None = None
    E: Any = None

    @property
    def order(self) -> int:
        return self.B.shape[0]

    @cached_property
    def domain(self) -> TimeDomain:
        return DISCRETE if self.dt else CONTINUOUS

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B.shape[1], self.C.shape[0]

    @cached_property
    @abc.abstractmethod
    def measures_state(self) -> bool:
        """Whether ``C = I``."""

    @property
    def feeds_outputs(self) -> bool:
        """Whether ``y`` is anything but the state."""
        return self.D is not None or not self.measures_state

    def inner(self, K: Array) -> Array:
        """``(I + KD)⁻¹K``, which acts on ``Cx`` as `K` does on ``y``; NaN if there is none."""
        if self.D is None:
            return K
        try:
            return np.linalg.solve(np.eye(len(K)) + K @ self.D, K)
        except np.linalg.LinAlgError:
            return np.full_like(K, np.nan)

    def shifted(self, shift: float) -> Self:
        """With `shift` added to σ."""
        A, B = self.domain.shifted(self.A, self.B, shift, self.E)
        return type(self)(A, B, self.C, self.dt, self.shift + shift, self.D, self.E)

    def unshifted(self, poles: Array) -> Array:
        """Where these poles are on the caller's plant."""
        return np.array([self.domain.shifted_pole(pole, -self.shift) for pole in poles], complex)

    def with_states(self, own: Array, drive: Array | None, B: Array, D: Array | None) -> Self:
        """With further states, each an output too, whose rows of ``A`` are ``[drive, own]``."""
        identity = np.eye(len(own))
        E = None if self.E is None else bordered(self.E, identity)
        A, C = bordered(self.A, own, drive), bordered(self.C, identity)
        return replace(self, A=A, B=B, C=C, D=D, E=E)


System = TypeVar("System", bound=StateSpace)


@dataclass(frozen=True, eq=False)
class Dynamics(StateSpace):
    """In dense matrices, with any mass matrix divided out."""

    @cached_property
    def measures_state(self) -> bool:
        return self.C.shape == self.A.shape and not np.count_nonzero(np.eye(self.order) != self.C)

    def times_C(self, X: Array) -> Array:
        return X if self.measures_state else X.dot(self.C)

    def times_Ct(self, X: Array) -> Array:
        return X if self.measures_state else X.dot(self.C.T)

    def closed_loop(self, K: Array) -> Array:
        return self.A - self.B.dot(self.times_C(self.inner(K)))

    def terms(self, K: Array) -> Array:
        """The size of what is summed to give each entry of the closed loop."""
        return np.abs(self.A) + np.abs(self.B) @ np.abs(self.inner(K)) @ np.abs(self.C)

    def abscissa(self, K: Array) -> float:
        """The closed loop's spectral abscissa; in discrete time, the log of its spectral radius."""
        return float(self.domain.growth_rate(eigenvalues(self.closed_loop(K))).max())

    def slowest_pole(self, K: Array) -> complex:
        """The pole that attains it, on the caller's plant."""
        pole = self.domain.slowest(np.linalg.eigvals(self.closed_loop(K)))
        return self.domain.shifted_pole(pole, -self.shift)

    def poles(self, K: Array, delays: int = 0) -> Array:
        """All poles of the closed loop, slowest first. So many `delays` hold past inputs."""
        poles, error = loop_poles(self.A, self.B, self.inner(K), self.C, self.domain, delays)
        if error > _TRUSTED:
            warn(
                "Some poles are so sensitive to rounding that they cannot be trusted, as happens "
                "with a pole that is repeated many times.",
                scipy.linalg.LinAlgWarning,
            )
        return poles[np.lexsort((-poles.imag, -self.domain.growth_rate(poles)))]

    def modulo(self, states: Quotient) -> "Dynamics":
        """The motion of the states that are kept, and their share of the outputs."""
        A, B = states.project(self.A[:, states.kept]), states.project(self.B)
        return replace(self, A=A, B=B, C=self.C[:, states.kept])
