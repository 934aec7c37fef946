"""The cost ¼‖R‖² of a low-rank Riccati residual R and its derivatives, all from thin factors."""

import numpy as np

from ..._cached import cached_property
from ..._types import Array
from .equation import SparseRiccati, side_by_side, thin_qr

_BACKTRACKS = 60
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant


class FactoredResidual:
    """R = QMQ' at X = YY', with Q orthonormal and M small.

    With the closed loop F = A - BK, a change dX changes R by F'dX E + E'dX F, and so the cost has
    the gradient S/2 with respect to X, where S = FRE' + ERF'.
    """

    def __init__(self, equation: SparseRiccati, Y: Array) -> None:
        self.Y = Y
        self._equation = equation
        self._Q, triangle = thin_qr(equation.residual_factors(Y))
        self._M = equation.residual_core(Y, triangle)
        self.norm = float(np.linalg.norm(self._M))
        self.cost = self.norm * self.norm / 4

    @cached_property
    def gradient(self) -> Array:
        """SY, the gradient with respect to Y."""
        return self._F(self._R_EtY) + self._equation.E @ self._R(self._FtY)

    @property
    def sensitivity(self) -> float:
        """About how much R changes under a step of unit Euclidean length in a rough direction."""
        pencil = self._equation.A, self._equation.E
        A, E = (np.linalg.norm(M.data) / np.sqrt(len(self.Y)) for M in pencil)
        return float(A * np.linalg.norm(self._EtY) + E * np.linalg.norm(self._FtY))

    def hessian(self, xi: Array) -> Array:
        """The derivative of SY along ξ."""
        B, E = self._equation.B, self._equation.E
        Et_xi, Ft_xi = self._equation.Et @ xi, self._Ft(xi)
        dKt = Et_xi @ (self.Y.T @ B) + self._EtY @ (xi.T @ B)
        left = np.hstack([Ft_xi, self._FtY, self._EtY, Et_xi])
        right = np.hstack([self._EtY, Et_xi, Ft_xi, self._FtY])  # dR = left right'
        d_R_EtY = left @ (right.T @ self._EtY) + self._R(Et_xi)
        d_R_FtY = left @ (right.T @ self._FtY) + self._R(Ft_xi - dKt @ (B.T @ self.Y))
        return self._F(d_R_EtY) - B @ (dKt.T @ self._R_EtY) + E @ d_R_FtY

    def rank_one_descent(self) -> Array | None:
        """[Y, tu] with a lower cost, or None if there is none.

        u is the eigenvector of S with the most negative eigenvalue, and t comes from backtracking.
        """
        basis, triangle = thin_qr(side_by_side(self._F(self._Q), self._equation.E @ self._Q))
        FQ, EQ = np.split(triangle, 2, axis=1)
        half = FQ @ self._M @ EQ.T
        values, vectors = np.linalg.eigh(half + half.T)
        if values[0] >= 0:
            return None
        u, slope = basis @ vectors[:, :1], values[0] / 2

        # Start from the t² that is best if R changes linearly.
        Ftu, Etu = self._Ft(u), self._equation.Et @ u
        curvature = np.vdot(Ftu, Ftu) * np.vdot(Etu, Etu) + np.vdot(Ftu, Etu) ** 2
        for weight in -slope / curvature * 0.5 ** np.arange(_BACKTRACKS):
            Y = np.hstack([self.Y, np.sqrt(weight) * u])
            cost = FactoredResidual(self._equation, Y).cost
            if cost < self.cost + _SUFFICIENT_DECREASE * weight * slope:
                return Y
        return None

    def _R(self, V: Array) -> Array:
        return self._Q @ (self._M @ (self._Q.T @ V))

    def _F(self, V: Array) -> Array:
        return self._equation.A @ V - self._equation.B @ (self._K @ V)

    def _Ft(self, V: Array) -> Array:
        return self._equation.closed_loop_transposed(self._K, V)

    @cached_property
    def _K(self) -> Array:
        return self._equation.gain(self.Y)

    @cached_property
    def _EtY(self) -> Array:
        return self._equation.Et @ self.Y

    @cached_property
    def _FtY(self) -> Array:
        return self._Ft(self.Y)

    @cached_property
    def _R_EtY(self) -> Array:
        return self._R(self._EtY)
