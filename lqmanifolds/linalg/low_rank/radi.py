"""The RADI iteration.

Benner, Bujanović, Kürschner and Saak, "RADI: a low-rank ADI-type algorithm for large scale
algebraic Riccati equations".
"""

import numpy as np
import scipy.linalg

from ..._types import Array
from .equation import SparseRiccati, triangular_factor
from .shifted_solves import ShiftedSolves
from .shifts import RecentColumns, shift_for

_UNDERFLOW = 1e-60  # entries of V below this share of the largest are set to zero
_REDUNDANT = 1e-14  # the relative singular value below which a column of C' is dropped
_PROGRESS = 0.99  # a step that leaves more of the residual switches the shift rule and stops reuse


class Radi:
    """Steps from X = 0 toward the solution of `equation`.

    Each adds a term ZZ' to X, and leaves F'XE + E'XF - E'XBB'XE + RR' = 0 to be solved, with the
    closed loop F = A - BK and a smaller R.
    """

    def __init__(self, equation: SparseRiccati, solves: ShiftedSolves) -> None:
        self._equation, self._solves = equation, solves
        self.K, self._R = np.zeros(equation.B.T.shape), _independent(equation.C.T)
        self._blocks: list[Array] = [np.zeros((equation.n, 0))]
        self._recent = RecentColumns(equation, self._R)
        self._made_progress = True
        self.steps = 0
        self.latest = self._R
        self.residual = self._relative_residual()

    @property
    def columns(self) -> int:
        return min(sum(block.shape[1] for block in self._blocks), self._equation.n)

    def step(self) -> None:
        """One real shift, or one complex pair in real arithmetic."""
        shift, solve = self._solves.near(self._next_shift(), reuse=self._made_progress)
        V, S = _real_form(solve(self.K, self._R), shift)
        # Far from an output V decays to subnormal numbers, which slow every later product down.
        sizes = np.abs(V)
        V[sizes < _UNDERFLOW * sizes.max()] = 0

        # With F'V + E'VS = RJ, adding VY⁻¹V' to X leaves a residual of the form RR' for this Y.
        J, b = np.eye(self._R.shape[1], len(S)), V.T @ self._equation.B
        root = inverse_root(S, J.T @ J + b @ b.T)
        self.latest = Z = np.dot(V, root)  # for one column `dot` is several times faster than `@`
        U = self._equation.Et @ Z
        self._R = self._R + np.dot(U, (J @ root).T)
        self.K = self.K + np.dot(U, root.T @ b).T

        self._recent.add(Z, U)
        self._blocks.append(Z)
        if len(self._blocks) * self._R.shape[1] > 2 * self._equation.n:
            self.factor()
        before, self.residual = self.residual, self._relative_residual()
        self._made_progress = self.residual < _PROGRESS * before
        self.steps += 1

    def factor(self) -> Array:
        """The factor of X, with at most n columns."""
        Z = np.hstack(self._blocks)
        if Z.shape[1] > len(Z):
            Z = triangular_factor(Z.T).T
        self._blocks = [Z]
        return Z

    def residual_in(self, units: Array) -> float:
        """The residual once the states are measured in `units`."""
        R, C = units[:, None] * self._R, self._equation.C * units
        return float(np.linalg.norm(R.T @ R) / (np.linalg.norm(C @ C.T) or 1.0))

    def _next_shift(self) -> complex:
        if self._made_progress:
            return self._recent.hamiltonian_shift(self.K, self._R)
        # Among lightly damped poles that rule can keep missing the one that holds the residual.
        poles, parts = self._recent.poles(self.K, self._R)
        return shift_for(poles[parts.argmax()])

    def _relative_residual(self) -> float:
        return float(np.linalg.norm(self._R.T @ self._R)) / self._equation.scale


def inverse_root(S: Array, W: Array) -> Array:
    """L with LL' = Y⁻¹, where S'Y + YS + W = 0."""
    # SciPy's own solver warns of a nearly singular S, where the caller's checks decide.
    T, U = scipy.linalg.schur(S.T)
    Y, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, U.T @ (-W @ U), tranb="T")
    return np.linalg.inv(np.linalg.cholesky(U @ (Y / scale) @ U.T)).T


def _independent(R: Array) -> Array:
    """A factor of RR' without redundant columns, each of which would widen every step."""
    sizes = np.abs(R).max(axis=1, keepdims=True)  # or the states' units would decide
    triangle = triangular_factor(R / np.where(sizes > 0, sizes, 1))
    _, lengths, rotation = np.linalg.svd(triangle, full_matrices=False)
    kept = lengths >= _REDUNDANT * lengths[0]
    return R if kept.sum() == R.shape[1] else R @ rotation[kept].T


def _real_form(V: Array, shift: complex) -> tuple[Array, Array]:
    """Real V and S with F'V + E'VS = [R, 0], from (F' + σE')V = R."""
    identity = np.eye(V.shape[1])
    if not shift.imag:
        return V, shift * identity
    stretch = abs(shift) / shift.imag  # gives both parts the same size
    S = [[shift.real, shift.imag * stretch], [-shift.imag / stretch, shift.real]]
    return np.hstack([V.real, stretch * V.imag]), np.kron(S, identity)
