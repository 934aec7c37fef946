"""The two Riccati equations: all that differs between continuous and discrete time."""

import abc
import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from .._types import Array
from ..linalg.dense import EPS, norm, symmetric_part
from ..linalg.doubling import continuous_doubling, discrete_doubling

_POLE_ROUNDING = 4 * EPS


@dataclass(frozen=True)
class RiccatiEquation(abc.ABC):
    """An equation whose states and inputs are the caller's divided by `states` and `inputs`."""

    A: Array
    B: Array
    Q: Array
    R: Array
    N: Array
    states: Array
    inputs: Array

    @abc.abstractmethod
    def weights(self, X: Array) -> tuple[Array, Array, list[Array]]:
        """``R̂``, ``M`` and terms for which the equation is ``Q + sum(terms) - M'R̂⁻¹M = 0``."""

    @abc.abstractmethod
    def input_weights(self) -> Array:
        """The size of the diagonal of ``R̂``, as far as it is known before solving."""

    @abc.abstractmethod
    def double(self, F: Array, G: Array, H: Array) -> Array:
        """Doubling on the equation without a cross term."""

    @abc.abstractmethod
    def qz(self) -> Array:
        """SciPy's solution."""

    @abc.abstractmethod
    def excess(self, poles: Array) -> Array:
        """How far each pole is beyond the stability boundary."""

    @abc.abstractmethod
    def lyapunov(self, F: Array, W: Array) -> Array:
        """Solve."""

    @abc.abstractmethod
    def typical_size(self) -> float:
        """The root of a scalar equation with coefficients of the same sizes."""

    @abc.abstractmethod
    def sensitivity(self, F: Array, X: Array) -> Array:
        """Entrywise bound on the linearized equation, for non-negative `F` and `X`."""

    def rescaled(self, states: Array, inputs: Array) -> Self:
        """The same equation in other units."""
        column = states[:, None]
        return replace(
            self,
            A=self.A * states / column,
            B=self.B * inputs / column,
            Q=self.Q * states * column,
            R=self.R * inputs * inputs[:, None],
            N=self.N * inputs * column,
            states=self.states * states,
            inputs=self.inputs * inputs,
        )

    def in_callers_units(self, M: Array) -> Array:
        """A matrix that transforms like X or Q."""
        return M / self.states / self.states[:, None]


class ContinuousEquation(RiccatiEquation):
    """``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0``."""

    def weights(self, X: Array) -> tuple[Array, Array, list[Array]]:
        XA = X @ self.A
        return self.R, self.B.T @ X + self.N.T, [XA, XA.T]

    def input_weights(self) -> Array:
        return np.abs(self.R).diagonal()

    def double(self, F: Array, G: Array, H: Array) -> Array:
        return continuous_doubling(F, G, H)

    def qz(self) -> Array:
        return scipy.linalg.solve_continuous_are(self.A, self.B, self.Q, self.R, s=self.N)

    def excess(self, poles: Array) -> Array:
        return poles.real

    def lyapunov(self, F: Array, W: Array) -> Array:
        return scipy.linalg.solve_continuous_lyapunov(F.T, -W)

    def typical_size(self) -> float:
        a, g, q = np.linalg.norm(self.A), np.linalg.norm(self.B) ** 2, np.linalg.norm(self.Q)
        return (a + np.sqrt(a * a + g * q)) / g / np.sqrt(len(self.A)) or 1.0

    def sensitivity(self, F: Array, X: Array) -> Array:
        return 2 * symmetric_part(X @ F)


class DiscreteEquation(RiccatiEquation):
    """``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0``."""

    def weights(self, X: Array) -> tuple[Array, Array, list[Array]]:
        XA = X @ self.A
        R_hat = self.R + symmetric_part(self.B.T @ X @ self.B)
        return R_hat, self.B.T @ XA + self.N.T, [self.A.T @ XA, -X]

    def input_weights(self) -> Array:
        return np.abs(self.R.diagonal()) + np.abs(self.Q.diagonal()) @ self.B**2

    def double(self, F: Array, G: Array, H: Array) -> Array:
        return discrete_doubling(F, G, H)

    def qz(self) -> Array:
        return scipy.linalg.solve_discrete_are(self.A, self.B, self.Q, self.R, s=self.N)

    def excess(self, poles: Array) -> Array:
        return np.abs(poles) - 1

    def lyapunov(self, F: Array, W: Array) -> Array:
        return scipy.linalg.solve_discrete_lyapunov(F.T, W, method="bilinear")

    def typical_size(self) -> float:
        return (np.linalg.norm(self.Q) + norm(self.R) / np.linalg.norm(self.B) ** 2) or 1.0

    def sensitivity(self, F: Array, X: Array) -> Array:
        return X + F.T @ X @ F


class Candidate:
    """A symmetric X, its gain and how well it solves the equation.

    Raises ``LinAlgError`` where the equation is not defined at X.
    """

    def __init__(self, equation: RiccatiEquation, X: Array) -> None:
        self.equation = equation
        self.X = X
        self._R_hat, M, terms = equation.weights(X)
        self.K = np.linalg.solve(self._R_hat, M)
        self.F = equation.A - equation.B @ self.K
        terms += [equation.Q, -M.T @ self.K]
        self.defect = symmetric_part(sum(terms[1:], terms[0]))
        self._size = sum(map(norm, terms))
        self._callers_size = sum(norm(equation.in_callers_units(term)) for term in terms)
        if not np.isfinite(self._size + self._callers_size):
            raise np.linalg.LinAlgError("the residual is not finite")
        self.residual, balanced = self._relative(self.defect)
        self.error = max(self.residual, balanced)

    def _relative(self, M: Array) -> tuple[float, float]:
        callers = norm(self.equation.in_callers_units(M))
        return callers / (self._callers_size or 1), norm(M) / (self._size or 1)

    @functools.cached_property
    def excess(self) -> float:
        return float(self.equation.excess(np.linalg.eigvals(self.F)).max())

    @property
    def stabilizing(self) -> bool:
        return self.excess < -_POLE_ROUNDING * norm(self.F)

    @property
    def marginal(self) -> bool:
        return abs(self.excess) <= _POLE_ROUNDING * norm(self.F)

    def rounding_level(self) -> float:
        """The error that rounding X and evaluating the equation can cause."""
        equation = self.equation
        F = np.abs(equation.A) + np.abs(equation.B) @ np.abs(self.K)
        return EPS * max(self._relative(equation.sensitivity(F, np.abs(self.X))))

    def after_newton_step(self) -> "Candidate":
        step = self.equation.lyapunov(self.F, self.defect)
        return Candidate(self.equation, self.X + symmetric_part(step))

    def after_doubling(self) -> "Candidate":
        B = self.equation.B
        G = symmetric_part(B @ np.linalg.solve(self._R_hat, B.T))
        return Candidate(self.equation, self.X + self.equation.double(self.F, G, self.defect))
