"""Everything in which continuous and discrete time differ."""

import abc
import math
from typing import Any

import numpy as np
import scipy.linalg

from .._types import Array
from .definite import made_definite
from .kernels import Factorization, greatest_modulus, norm, plus_identity


class TimeDomain(abc.ABC):
    """The dynamics ``dx/dt = Fx`` or ``x⁺ = Fx``, and their Lyapunov equation.

    That equation is ``FY + YF' + W = 0`` or ``Y = FYF' + W``. The Cayley transform turns one into
    the other: `as_discrete` and `as_continuous` return ``(G, S)`` such that ``Y`` solves the
    other equation for ``G`` and ``SWS'``, with ``S = None`` where there is nothing to do.
    """

    discrete: bool
    real_boundary: tuple[float, ...]

    @abc.abstractmethod
    def growth_rate(self, poles: Array) -> Array:
        """The exponential growth rate of each pole's mode; negative means stable."""

    @abc.abstractmethod
    def on_boundary(self, poles: Any) -> Any:
        """The nearest points of the stability boundary."""

    @abc.abstractmethod
    def speed(self, poles: Array) -> Array:
        """How far each pole is from that of a state that stands still."""

    @abc.abstractmethod
    def shifted(self, A: Any, B: Array, shift: float, E: Any = None) -> tuple[Any, Array]:
        """``A - σE`` and ``B``, or both times ``exp(-σ)``: each mode's growth rate falls by σ."""

    @abc.abstractmethod
    def input_factor(self, shift: float) -> float:
        """What `shifted` multiplies ``B`` by, and so any noise that drives the states."""

    @abc.abstractmethod
    def shifted_pole(self, pole: complex, shift: float) -> complex:
        """Where `shifted` moves a pole."""

    @abc.abstractmethod
    def advance(self, F: Array, X: Array) -> Array:
        """``ZX``, where ``Z`` is ``I`` in continuous and ``F`` in discrete time."""

    @abc.abstractmethod
    def input_weight(self, R: Array, B: Array, P: Array) -> Array:
        """The curvature of the cost in the input: ``R``, or ``R + B'PB``."""

    @abc.abstractmethod
    def backward_error(self, F: Array, Y: Array, W: Array) -> tuple[Array, float]:
        """The residual of a symmetric ``Y``, and its norm relative to the equation's terms."""

    @abc.abstractmethod
    def modal_gains(self, poles: Array) -> Array:
        """The entrywise factor that takes ``W`` to ``Y`` when ``F`` is diagonal."""

    @abc.abstractmethod
    def as_discrete(self, F: Array) -> tuple[Array, Array | None]:
        """The equivalent discrete equation."""

    @abc.abstractmethod
    def as_continuous(self, F: Array) -> tuple[Array, Array | None]:
        """The equivalent continuous equation."""

    @abc.abstractmethod
    def certificate_pencil(
        self, F: Array, change: Array, Y: Array, W: Array
    ) -> tuple[Array, Array]:
        """``(G, H)`` such that ``Y`` proves ``F + t·change`` stable while ``H - tG ≻ 0``."""

    def longest_step(self, F: Array, change: Array, Y: Array, W: Array) -> float:
        """The ``t`` at which ``Y``, the solution for ``W ≻ 0``, stops proving stability."""
        G, H = self.certificate_pencil(F, change, Y, W)
        largest = scipy.linalg.eigvalsh(G, made_definite(H))[-1]
        return 1 / float(largest) if largest > 0 else math.inf

    def slowest(self, poles: Array) -> complex:
        """The pole whose mode decays last; of a complex pair, the upper one."""
        pole = complex(poles[np.argmax(self.growth_rate(poles))])
        return complex(pole.real, abs(pole.imag))


class _Continuous(TimeDomain):
    discrete, real_boundary = False, (0.0,)

    def on_boundary(self, poles: Any) -> Any:
        return 1j * np.imag(poles)

    def growth_rate(self, poles: Array) -> Array:
        return np.real(poles)

    def speed(self, poles: Array) -> Array:
        return np.abs(poles)

    def shifted(self, A: Any, B: Array, shift: float, E: Any = None) -> tuple[Any, Array]:
        return plus_identity(A, -shift) if E is None else A - shift * E, B

    def input_factor(self, shift: float) -> float:
        return 1.0

    def shifted_pole(self, pole: complex, shift: float) -> complex:
        return complex(pole - shift)

    def advance(self, F: Array, X: Array) -> Array:
        return X

    def input_weight(self, R: Array, B: Array, P: Array) -> Array:
        return R

    def backward_error(self, F: Array, Y: Array, W: Array) -> tuple[Array, float]:
        FY = F @ Y
        residual = FY + FY.T + W
        return residual, _ratio(norm(residual), 2 * norm(F) * norm(Y) + norm(W))

    def modal_gains(self, poles: Array) -> Array:
        return -1 / np.add.outer(poles, poles)

    def as_discrete(self, F: Array) -> tuple[Array, Array | None]:
        # This shift puts the fastest and the slowest pole about equally far inside the circle.
        fastest, slowest = greatest_modulus(F.dot, len(F)), Factorization(F.copy()).least_modulus()
        shift = math.sqrt(fastest * slowest)
        S = _inverse(plus_identity(F, -shift))
        return plus_identity(2 * shift * S, 1), math.sqrt(2 * shift) * S

    def as_continuous(self, F: Array) -> tuple[Array, Array | None]:
        return F, None

    def certificate_pencil(
        self, F: Array, change: Array, Y: Array, W: Array
    ) -> tuple[Array, Array]:
        G = change @ Y
        return G + G.T, W


class _Discrete(TimeDomain):
    discrete, real_boundary = True, (1.0, -1.0)

    def on_boundary(self, poles: Any) -> Any:
        return np.exp(1j * np.angle(poles))

    def growth_rate(self, poles: Array) -> Array:
        return np.log(np.maximum(np.abs(poles), np.finfo(float).tiny))

    def speed(self, poles: Array) -> Array:
        return np.abs(poles - 1)

    def shifted(self, A: Any, B: Array, shift: float, E: Any = None) -> tuple[Any, Array]:
        return math.exp(-shift) * A, math.exp(-shift) * B

    def input_factor(self, shift: float) -> float:
        return math.exp(-shift)

    def shifted_pole(self, pole: complex, shift: float) -> complex:
        return complex(math.exp(-shift) * pole)

    def advance(self, F: Array, X: Array) -> Array:
        return F @ X

    def input_weight(self, R: Array, B: Array, P: Array) -> Array:
        return R + B.T @ P @ B

    def backward_error(self, F: Array, Y: Array, W: Array) -> tuple[Array, float]:
        residual = F @ Y @ F.T - Y + W
        return residual, _ratio(norm(residual), (1 + norm(F)) * norm(Y) + norm(W))

    def modal_gains(self, poles: Array) -> Array:
        return 1 / (1 - np.multiply.outer(poles, poles))

    def as_discrete(self, F: Array) -> tuple[Array, Array | None]:
        return F, None

    def as_continuous(self, F: Array) -> tuple[Array, Array | None]:
        # F and -F have the same equation. Take the one whose poles are farther from -1.
        S = min((_inverse(plus_identity(sign * F, 1)) for sign in (1, -1)), key=norm)
        return plus_identity(-2 * S, 1), math.sqrt(2) * S

    def certificate_pencil(
        self, F: Array, change: Array, Y: Array, W: Array
    ) -> tuple[Array, Array]:
        # The Schur complement of H - tG is Y - (F + t·change) Y (F + t·change)'.
        moved = change @ Y
        cross = moved @ F.T
        G = np.block([[cross + cross.T, moved], [moved.T, np.zeros_like(Y)]])
        return G, scipy.linalg.block_diag(W, Y)


CONTINUOUS: TimeDomain = _Continuous()
DISCRETE: TimeDomain = _Discrete()


def _inverse(matrix: Array) -> Array:
    """The inverse, or infinities for a singular matrix, which no caller takes for stable."""
    factors = Factorization(matrix)
    return np.full_like(matrix, np.inf) if factors.singular else factors.inverse()


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
