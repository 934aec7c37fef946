"""Lyapunov solves whose right-hand side and result are both seen through thin matrices."""

from .._types import Array
from .lyapunov import LyapunovOperator
from .modal import ModalSolver


class LyapunovResponse:
    """The linear map ``E ↦ M L(BED' + DE'B') C'`` and its adjoint.

    Derivatives of a Lyapunov solution with respect to a gain have this form. In the eigenbasis
    a product costs O(n²m), for ``B`` with m columns, in place of O(n³).
    """

    def __init__(self, operator: LyapunovOperator, B: Array, D: Array, M: Array, C: Array) -> None:
        self._solver: LyapunovOperator | ModalSolver = operator
        n, m = B.shape
        if 4 * m <= n and operator.modes is not None:
            self._solver, V, inverse = operator.modes
            B, D, M, C = inverse @ B, inverse @ D, M @ V, C @ V
        self._B, self._D, self._M, self._C = B, D, M, C

    def forward(self, E: Array) -> Array:
        """``M L(BED' + DE'B') C'``."""
        half = self._B @ (E @ self._D.T)
        return (self._M @ self._solver.solve(half + half.T) @ self._C.T).real

    def adjoint(self, G: Array) -> Array:
        """``B' L*(M'GC + C'G'M) D``."""
        half = self._M.T @ (G @ self._C)
        return (self._B.T @ self._solver.solve_adjoint(half + half.T) @ self._D).real
