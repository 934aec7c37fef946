"""The continuous and the discrete Riccati equation behind one interface."""

import abc
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy.linalg

from ..._cached import cached_property
from ..._types import Array
from ...linalg.equations.doubling import continuous_doubling, discrete_doubling
from ...linalg.equations.stacks import symmetric_product, transposed
from ...linalg.extended import Extended
from ...linalg.kernels import Factorization, norm, symmetric_part
from ...linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain


@dataclass(frozen=True)
class RiccatiEquation(abc.ABC):
    """An equation whose states and inputs are the caller's divided by `states` and `inputs`.

    The matrices may be stacks for `in_states` and for the formulas of the terms.
    """

    domain: ClassVar[TimeDomain]

    A: Array
    B: Array
    Q: Array
    R: Array
    N: Array
    states: Array
    inputs: Array

    @abc.abstractmethod
    def parts(self, X: Array) -> tuple[list[Array], Array, Array]:
        """Two terms, ``M`` and ``R̂`` with which the equation is ``terms + Q - M'R̂⁻¹M = 0``."""

    @abc.abstractmethod
    def descriptor_parts(self, X: Array, E: Array) -> tuple[list[Array], Array, Array]:
        """As `parts`, where the plant has the mass matrix E."""

    @abc.abstractmethod
    def lyapunov(self, F: Array, X: Array) -> Array:
        """``F'X + XF`` or ``F'XF - X``: the derivative of the equation where the loop is F."""

    @abc.abstractmethod
    def lyapunov_bound(self, F: Array, X: Array) -> Array:
        """A bound on each entry of `lyapunov`, from bounds on those of its arguments."""

    @abc.abstractmethod
    def input_weights(self) -> Array:
        """The size of the diagonal of ``R̂``, as far as it is known before solving."""

    @abc.abstractmethod
    def _typical_size(self) -> float:
        """Roughly the root of a scalar equation with coefficients of the same sizes."""

    @abc.abstractmethod
    def doubling(self, F: Array, S: Array, H: Array) -> Array:
        """Doubling on the equation with F for A, H for Q, ``S⁻¹`` for R and no cross term."""

    @abc.abstractmethod
    def qz(self) -> Array:
        """SciPy's solution, from the generalized Schur form of the extended pencil."""

    def rescaled(self, states: Array, inputs: Array) -> Self:
        """The same equation in other units."""
        column = states[:, None]
        return replace(
            self,
            A=self.A * (states / column),
            B=self.B * (inputs / column),
            Q=self.Q * (states * column),
            R=self.R * (inputs * inputs[:, None]),
            N=self.N * (inputs * column),
            states=self.states * states,
            inputs=self.inputs * inputs,
        )

    def in_states(self, states: Array) -> Self:
        """The same equation in other units of the states alone."""
        row, column = states[..., None, :], states[..., None]
        A, B, Q, N = self.A * (row / column), self.B / column, self.Q * (row * column), self.N
        return type(self)(A, B, Q, self.R, N * column, self.states * states, self.inputs)

    def exact_defect(self, X: Array, K: Array) -> Array:
        """The left side at X, in extended precision. Errors in its gain K are of second order."""
        F, gain = Extended.of(self.A) - Extended.of(self.B) @ K, Extended.of(K)
        FX, cross = F.T @ X, gain.T @ self.N.T
        motion = FX @ F - X if self.domain.discrete else FX + FX.T
        return symmetric_part((motion + self.Q + gain.T @ self.R @ K - cross - cross.T).value)

    def typical_point(self) -> Array:
        """A positive definite matrix of about the solution's size."""
        return (self._typical_size() or 1.0) * np.eye(len(self.A))

    def without_cross_term(self) -> tuple[Array, Array, Array]:
        """``A - BR⁻¹N'``, ``R⁻¹`` and ``Q - NR⁻¹N'``. Raises ``LinAlgError`` if R is singular."""
        S = symmetric_part(Factorization(self.R.copy()).inverse())
        if not self.N.any():
            return self.A, S, self.Q
        K = S @ self.N.T
        return self.A - self.B @ K, S, self.Q - symmetric_product(self.N, K)

    @cached_property
    def units(self) -> Array:
        """The entrywise factor that takes X, Q or a residual to the caller's units."""
        return 1 / (self.states * self.states[:, None])

    def _sizes(self) -> tuple[float, float, float]:
        """Typical singular values of A, ``BB'`` and Q."""
        n, m = self.B.shape
        b = norm(self.B) / m**0.5
        return norm(self.A) / n**0.5, b * b or 1.0, norm(self.Q) / n**0.5


def riccati_equation(
    A: Array, B: Array, Q: Array, R: Array, N: Array | None, discrete: bool
) -> RiccatiEquation:
    """The equation in the caller's units."""
    kind = DiscreteEquation if discrete else ContinuousEquation
    n, m = B.shape[-2:]
    return kind(A, B, Q, R, np.zeros((n, m)) if N is None else N, np.ones(n), np.ones(m))


class ContinuousEquation(RiccatiEquation):
    """``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0``."""

    domain = CONTINUOUS

    def parts(self, X: Array) -> tuple[list[Array], Array, Array]:
        XA = X @ self.A
        return [XA, transposed(XA)], transposed(X @ self.B + self.N), self.R

    def descriptor_parts(self, X: Array, E: Array) -> tuple[list[Array], Array, Array]:
        return self.parts(transposed(E) @ X)

    def lyapunov(self, F: Array, X: Array) -> Array:
        XF = X @ F
        return XF + transposed(XF)

    lyapunov_bound = lyapunov

    def input_weights(self) -> Array:
        return np.abs(self.R.diagonal())

    def _typical_size(self) -> float:
        a, g, q = self._sizes()
        return a / g + (q / g) ** 0.5

    def doubling(self, F: Array, S: Array, H: Array) -> Array:
        return continuous_doubling(F, self.B, S, H)

    def qz(self) -> Array:
        return scipy.linalg.solve_continuous_are(self.A, self.B, self.Q, self.R, s=self.N)


class DiscreteEquation(RiccatiEquation):
    """``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0``."""

    domain = DISCRETE

    def parts(self, X: Array) -> tuple[list[Array], Array, Array]:
        XA, Bt = X @ self.A, transposed(self.B)
        M, R_hat = Bt @ XA + transposed(self.N), self.R + symmetric_product(Bt @ X, self.B)
        return [symmetric_product(transposed(self.A), XA), -X], M, R_hat

    def descriptor_parts(self, X: Array, E: Array) -> tuple[list[Array], Array, Array]:
        terms, M, R_hat = self.parts(X)
        return [terms[0], -transposed(E) @ X @ E], M, R_hat

    def lyapunov(self, F: Array, X: Array) -> Array:
        return symmetric_product(transposed(F), X @ F) - X

    def lyapunov_bound(self, F: Array, X: Array) -> Array:
        return self.lyapunov(F, X) + 2 * X

    def input_weights(self) -> Array:
        return np.abs(self.R.diagonal()) + np.abs(self.Q.diagonal()) @ self.B**2

    def _typical_size(self) -> float:
        _, g, q = self._sizes()
        return q + norm(self.R) / g

    def doubling(self, F: Array, S: Array, H: Array) -> Array:
        return discrete_doubling(F, self.B, S, H)

    def qz(self) -> Array:
        return scipy.linalg.solve_discrete_are(self.A, self.B, self.Q, self.R, s=self.N)
