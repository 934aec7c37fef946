"""The RADI iteration.

Benner, Bujanović, Kürschner and Saak, "RADI: a low-rank ADI-type algorithm for large scale
algebraic Riccati equations".
"""

import numpy as np
import scipy.linalg

from ..._types import Array
from .equation import SparseRiccati, triangular_factor
from .shifted_solves import ShiftedSolves
from .shifts import RecentColumns


class Adi:
    """Steps toward the solution of F'XE + E'XF - E'XBB'XE + RR' = 0, with F = A - BK.

    Each step adds a term ZZ' to X, and leaves an equation of the same form with a smaller R.
    Without the `quadratic` term K stays fixed, and this is the ADI iteration for F.
    """

    def __init__(
        self, equation: SparseRiccati, solves: ShiftedSolves, K: Array, R: Array, *, quadratic: bool
    ) -> None:
        self.equation, self.solves = equation, solves
        self.K, self.R = K, R
        self.steps = 0
        self.Z = R
        self.residual_norm = float(np.linalg.norm(R.T @ R))
        self._quadratic = quadratic
        self._recent = RecentColumns(equation, R)
        self._made_progress = True

    def step(self) -> None:
        """One real shift, or one complex pair in real arithmetic."""
        wanted = self._recent.hamiltonian_shift(self.K, self.R, quadratic=self._quadratic)
        shift, solve = self.solves.near(wanted, reuse=self._made_progress)
        V, S = _real_form(solve(self.K, self.R), shift)

        # With F'V + E'VS = RJ, adding VY⁻¹V' to X leaves a residual of the form RR' for this Y.
        J, b = np.eye(self.R.shape[1], len(S)), V.T @ self.equation.B * self._quadratic
        root = inverse_root(S, J.T @ J + b @ b.T)
        self.Z = np.dot(V, root)  # for a single column `dot` is several times faster than `@`
        U = self.equation.Et @ self.Z
        self.R = self.R + np.dot(U, (J @ root).T)
        if self._quadratic:
            self.K = self.K + np.dot(U, root.T @ b).T

        self._recent.add(self.Z, U)
        before, self.residual_norm = self.residual_norm, float(np.linalg.norm(self.R.T @ self.R))
        self._made_progress = self.residual_norm < before
        self.steps += 1


class Radi(Adi):
    """RADI for `equation` from X = 0, which keeps the factor of X."""

    def __init__(self, equation: SparseRiccati, solves: ShiftedSolves) -> None:
        K = np.zeros(equation.B.T.shape)
        super().__init__(equation, solves, K, equation.C.T, quadratic=True)
        self._blocks: list[Array] = [np.zeros((equation.n, 0))]

    @property
    def residual(self) -> float:
        """The relative residual, as the recurrence has it."""
        return self.residual_norm / self.equation.scale

    @property
    def columns(self) -> int:
        return min(sum(block.shape[1] for block in self._blocks), self.equation.n)

    def step(self) -> None:
        super().step()
        self._blocks.append(self.Z)
        if len(self._blocks) * self.R.shape[1] > 2 * self.equation.n:
            self.factor()

    def factor(self) -> Array:
        """The factor of X, with at most n columns."""
        Z = np.hstack(self._blocks)
        if Z.shape[1] > len(Z):
            Z = triangular_factor(Z.T).T
        self._blocks = [Z]
        return Z


def inverse_root(S: Array, W: Array) -> Array:
    """L with LL' = Y⁻¹, where S'Y + YS + W = 0."""
    Y = scipy.linalg.solve_continuous_lyapunov(S.T, -W)
    return np.linalg.inv(np.linalg.cholesky(Y)).T


def _real_form(V: Array, shift: complex) -> tuple[Array, Array]:
    """Real V and S with F'V + E'VS = [R, 0], from (F' + σE')V = R."""
    identity = np.eye(V.shape[1])
    if not shift.imag:
        return V, shift * identity
    stretch = abs(shift) / shift.imag  # gives both parts the same size
    S = [[shift.real, shift.imag * stretch], [-shift.imag / stretch, shift.real]]
    return np.hstack([V.real, stretch * V.imag]), np.kron(S, identity)
