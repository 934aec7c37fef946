"""Metrics on n × r factors Y that do not change under Y → YO, for `FixedRankPSD`."""

from typing import Protocol

import numpy as np
import scipy.linalg

from ..._cached import cached_property
from ..._types import Array
from ...linalg.kernels import symmetric_part
from ...linalg.low_rank.equation import SparseRiccati, triangular_factor
from ...linalg.low_rank.lu import Pencil, Solve, woodbury


class MetricAtPoint(Protocol):
    """A metric g(ξ, ζ) = tr(ξ'G(ζ)) at one factor Y."""

    def apply(self, xi: Array) -> Array:
        """G(ξ)."""

    def solve(self, Z: Array) -> Array:
        """G⁻¹(Z)."""

    def vertical_part(self, xi: Array) -> Array:
        """The YΩ, with Ω skew, that is closest to ξ."""

    def hessian_correction(self, xi: Array, euclidean_gradient: Array) -> Array:
        """What is added to the Euclidean Hessian along ξ before G⁻¹ makes it the Riemannian one."""


class EuclideanAtPoint:
    """g(ξ, ζ) = tr(ξ'ζ)."""

    def __init__(self, Y: Array) -> None:
        self._Y = Y

    def apply(self, xi: Array) -> Array:
        return xi

    def solve(self, Z: Array) -> Array:
        return Z

    def vertical_part(self, xi: Array) -> Array:
        YO, rotation, squares = self._principal_axes
        overlap = YO.T @ xi @ rotation
        return YO @ ((overlap - overlap.T) / (squares[:, None] + squares)) @ rotation.T

    def hessian_correction(self, xi: Array, euclidean_gradient: Array) -> Array:
        return np.zeros_like(xi)

    @cached_property
    def _principal_axes(self) -> tuple[Array, Array, Array]:
        U, lengths, Ot = np.linalg.svd(self._Y, full_matrices=False)
        return U * lengths, Ot.T, lengths**2


class TunedMetric:
    """g(ξ, ζ) = tr(ξ'A₁ζM₁) + tr(ξ'A₀ζM₂), equation (6) of Mishra and Vandereycken.

    Here A₀ = EE', A₁ = AA' + BKK'B' with the gain K = B'YY'E, M₁ = Y'A₀Y and M₂ = Y'A₁Y.
    """

    def __init__(self, equation: SparseRiccati) -> None:
        self.n = equation.n
        self._equation = equation
        self._pencil = Pencil(equation.A @ equation.At, equation.E @ equation.Et)

    def at(self, Y: Array) -> MetricAtPoint:
        """The metric at Y, with whatever it factors there."""
        return _TunedAtPoint(self._equation, self._pencil, Y)


class _TunedAtPoint:
    """With b = Y'B and Γ = KK' = b'M₁b, the metric depends on Y through M₁, M₂ and Γ."""

    def __init__(self, equation: SparseRiccati, pencil: Pencil, Y: Array) -> None:
        self._equation, self._pencil, self._Y = equation, pencil, Y
        self._B, self._b = equation.B, Y.T @ equation.B
        EtY, AtY = equation.Et @ Y, equation.At @ Y
        self._root_M1 = triangular_factor(EtY.copy())
        root_Gamma = self._root_M1 @ self._b
        self._root_M2 = np.vstack([AtY, root_Gamma @ self._b.T])
        self._Gamma = root_Gamma.T @ root_Gamma
        self._M1, self._M2 = EtY.T @ EtY, self._root_M2.T @ self._root_M2
        self._A0Y, self._A1Y = self._A0(Y), self._A1(Y)
        # A `Recent` of `solve` would form a cycle, and keep the factorizations alive after a step.
        self._gradients: tuple[Array, Array] | None = None

    def apply(self, xi: Array) -> Array:
        return self._A1(xi) @ self._M1 + self._A0(xi) @ self._M2

    def solve(self, Z: Array) -> Array:
        """System (7). For ξ = ηT' it falls apart into (A₁ + λA₀)η = ZT, one λ for each column."""
        T, _ = self._eigenbasis
        GammaBt = self._Gamma @ self._B.T
        columns = [
            woodbury(solve(column), solved_B, GammaBt)
            for column, (solve, solved_B) in zip((Z @ T).T, self._factorizations, strict=True)
        ]
        return np.column_stack(columns) @ T.T

    def vertical_part(self, xi: Array) -> Array:
        """Solve M₂ΩM₁ + M₁ΩM₂ = skew(Y'G(ξ)), which is diagonal for Ω = TΦT'."""
        T, values = self._eigenbasis
        YT = self._Y @ T
        # T'M₁ = T⁻¹ is applied as a product of well-scaled factors.
        xi_dual = xi @ (self._root_M1.T @ (self._root_M1 @ T))
        overlap = (self._A1Y @ T).T @ xi_dual + (self._A0Y @ T).T @ xi_dual * values
        return YT @ ((overlap - overlap.T) / (2 * (values[:, None] + values))) @ T.T

    def hessian_correction(self, xi: Array, euclidean_gradient: Array) -> Array:
        """Koszul's formula: ½ (DG[grad] ξ - DG[ξ] grad - ∇ g(ξ, grad))."""
        gradient = self._raised(euclidean_gradient)
        A0xi, A1xi, A0grad, A1grad = (A(v) for v in (xi, gradient) for A in (self._A0, self._A1))
        along_gradient = self._derivative(gradient, xi, A0xi, A1xi)
        along_xi = self._derivative(xi, gradient, A0grad, A1grad)

        # The coefficients of dM₂, dΓ and dM₁ in the differential of g(ξ, grad).
        B, b = self._B, self._b
        of_M2 = symmetric_part(xi.T @ A0grad)
        of_Gamma = symmetric_part((B.T @ gradient) @ self._M1 @ (xi.T @ B)) + b.T @ of_M2 @ b
        of_M1 = symmetric_part(xi.T @ A1grad) + b @ of_Gamma @ b.T
        half_slope = self._A0Y @ of_M1 + self._A1Y @ of_M2 + B @ (of_Gamma @ b.T @ self._M1)
        return (along_gradient - along_xi) / 2 - half_slope

    def _raised(self, euclidean_gradient: Array) -> Array:
        """The Riemannian gradient, which all Hessian products at this point share."""
        latest = self._gradients
        if latest is None or not np.array_equal(latest[0], euclidean_gradient):
            latest = self._gradients = euclidean_gradient.copy(), self.solve(euclidean_gradient)
        return latest[1]

    def _derivative(self, eta: Array, xi: Array, A0xi: Array, A1xi: Array) -> Array:
        """DG[η] ξ, the change of G(ξ) as Y moves along η."""
        B, b = self._B, self._b
        dM1 = 2 * symmetric_part(eta.T @ self._A0Y)
        dGamma = 2 * symmetric_part((B.T @ eta) @ self._M1 @ b) + b.T @ dM1 @ b
        dM2 = 2 * symmetric_part(eta.T @ self._A1Y) + b @ dGamma @ b.T
        return B @ (dGamma @ (B.T @ xi) @ self._M1) + A1xi @ dM1 + A0xi @ dM2

    def _A0(self, xi: Array) -> Array:
        return self._equation.E @ (self._equation.Et @ xi)

    def _A1(self, xi: Array) -> Array:
        low_rank = self._B @ (self._Gamma @ (self._B.T @ xi))
        return self._equation.A @ (self._equation.At @ xi) + low_rank

    @cached_property
    def _eigenbasis(self) -> tuple[Array, Array]:
        """T and λ with T'M₁T = I and T'M₂T = diag(λ), from square roots to save half the digits."""
        whitening = scipy.linalg.inv(self._root_M1)
        _, roots, Vt = np.linalg.svd(self._root_M2 @ whitening, full_matrices=False)
        return whitening @ Vt.T, roots**2

    @cached_property
    def _factorizations(self) -> list[tuple[Solve, Array]]:
        solves = [self._pencil.factor(value) for value in self._eigenbasis[1]]
        return [(solve, solve(self._B)) for solve in solves]
