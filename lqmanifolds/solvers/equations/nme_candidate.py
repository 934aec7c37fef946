"""An approximate root of ``X + A'X⁻¹A = Q``: how good it is, and the step that improves it."""

import numpy as np
from scipy.linalg import blas

from ..._cached import cached_property
from ..._types import Array
from ...linalg.kernels import EPS, cholesky, is_definite, plus_identity
from ...linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ...linalg.time_domain import DISCRETE
from .refinement import Approximation

# At a double root, rounding moves X and the poles of F by the square root of the precision.
_CRITICAL_SLACK = 1e-6


class NMECandidate(Approximation):
    """A positive definite X, for an equation whose matrices are the caller's over `units`.

    Raises ``LinAlgError`` if X is not positive definite.
    """

    def __init__(self, A: Array, Q: Array, units: Array, X: Array) -> None:
        self._A, self._Q, self._L = A, Q, cholesky(X.T)
        self._U = blas.dtrsm(1.0, self._L, A, lower=True)
        self._quotient = self._U.T @ self._U
        super().__init__(X, Q - X - self._quotient, [X, self._quotient, Q], units)

    @cached_property
    def stabilizing(self) -> bool:
        """Whether ``F = X⁻¹A`` is stable. It is if ``X - F'XF`` is positive definite."""
        margin = plus_identity(self.X - self._quotient, -(EPS**0.5))
        return is_definite(margin) or self._operator is not None

    @cached_property
    def maximal(self) -> bool:
        """Whether F has no pole outside the unit circle, which singles out the maximal root."""
        return self.stabilizing or bool(
            np.abs(np.linalg.eigvals(self._F)).max() <= 1 + _CRITICAL_SLACK
        )

    def terms_of_defect(self) -> Array:
        F, X = np.abs(self._F), np.abs(self.X)
        return X + F.T @ X @ F

    def after_newton_step(self) -> "NMECandidate":
        """``X + E`` with ``E - F'EF = Q - X - A'X⁻¹A``."""
        if self._operator is None:
            raise np.linalg.LinAlgError("Newton's step needs a stable F")
        step = self._operator.solve_adjoint(self.defect)
        return NMECandidate(self._A, self._Q, self._units, self.X + step)

    @cached_property
    def _F(self) -> Array:
        return blas.dtrsm(1.0, self._L, self._U, lower=True, trans_a=True)

    @cached_property
    def _operator(self) -> LyapunovOperator | None:
        return lyapunov_operator(self._F, DISCRETE)
