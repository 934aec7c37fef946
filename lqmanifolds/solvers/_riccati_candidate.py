"""An approximate root of a Riccati equation: how good it is, and the steps that improve it."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..linalg.dense import EPS, Factorization, is_definite, norm, plus_identity, symmetric_part
from ..linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ._residual import RelativeNorm
from ._riccati_diagnosis import POLE_ROUNDING
from ._riccati_equation import RiccatiEquation

_CLEAR_MARGIN = 1e-6
_CERTIFICATE_FROM_ORDER = 24
_STATE_ERROR, _STATE_SLACK = 1e-11, 1e3


class Candidate:
    """A symmetric X with its gain K, its closed loop F and the equation's left side, `defect`.

    The difference from X to any root solves a Riccati equation again, with F for A, `defect` for
    Q, ``R̂`` for R and no cross term. Doubling solves that equation, and Newton's step its linear
    part. Raises ``LinAlgError`` where ``R̂`` is singular or a term overflows.

    Attributes
    ----------
    residual : float
        The norm of the defect over the sum of its terms' norms, in the caller's units.
    error : float
        The larger of that and the same in balanced units, where no state hides the others.
    """

    def __init__(self, equation: RiccatiEquation, X: Array) -> None:
        self.equation, self.X = equation, X
        terms, M, R_hat = equation.parts(X)
        self._R_hat = Factorization(R_hat.copy())
        self.K = self._R_hat.solve(M)
        self.F = equation.A - equation.B @ self.K
        terms += [equation.Q, -M.T @ self.K]
        self.defect = symmetric_part(sum(terms[1:], terms[0]))
        self._relative = RelativeNorm(terms, equation.units)
        self.residual = self._relative.in_callers_units(self.defect)
        self.error = self._relative.at_worst(self.defect)
        self._diagonal_sizes = np.abs([term.diagonal() for term in terms]).sum(axis=0)

    @cached_property
    def stabilizing(self) -> bool:
        """Whether F is stable by more than rounding."""
        return self.clearly_stabilizing or self._operator is not None

    @cached_property
    def clearly_stabilizing(self) -> bool:
        """Whether F is stable by more than rounding could move a double pole off the boundary."""
        if self._proves_stability():
            return True
        domain = self.equation.domain
        margin = _CLEAR_MARGIN * (1 if domain.discrete else norm(self.F) / len(self.F) ** 0.5)
        faster, _ = domain.discounted(self.F, self.K, -margin)
        return lyapunov_operator(faster, domain) is not None

    @cached_property
    def marginal(self) -> bool:
        """Whether the slowest pole of F is on the stability boundary, up to rounding."""
        growth = self.equation.domain.growth(np.linalg.eigvals(self.F)).max()
        return bool(abs(growth) <= POLE_ROUNDING * norm(self.F))

    def neglects_a_state(self) -> bool:
        """Whether some state's own entry of the equation is far less accurate than the whole."""
        allowed = max(_STATE_ERROR, _STATE_SLACK * self.error) * self._diagonal_sizes
        return bool((np.abs(self.defect.diagonal()) > allowed).any())

    def rounding_level(self) -> float:
        """The `error` that rounding X and evaluating the equation can cause."""
        equation = self.equation
        F = np.abs(equation.A) + np.abs(equation.B) @ np.abs(self.K)
        return EPS * self._relative.at_worst(equation.lyapunov_bound(F, np.abs(self.X)))

    def R_hat_inverse(self) -> Array:
        """The inverse of R, or of ``R + B'XB`` in discrete time."""
        return symmetric_part(self._R_hat.solve(np.eye(len(self.K))))

    def after_doubling(self) -> "Candidate":
        """The limit of the Riccati recursion that starts here."""
        if self.error == 0:
            return self
        step = self.equation.doubling(self.F, self.R_hat_inverse(), self.defect)
        return Candidate(self.equation, self.X + step)

    def after_newton_step(self) -> "Candidate":
        """The cost matrix of the gain K: a step of Kleinman's or Hewer's iteration."""
        if self._operator is None:
            raise np.linalg.LinAlgError("Newton's step needs a stable closed loop")
        return Candidate(self.equation, self.X + self._operator.solve_adjoint(self.defect))

    @cached_property
    def _operator(self) -> LyapunovOperator | None:
        return lyapunov_operator(self.F, self.equation.domain)

    def _proves_stability(self) -> bool:
        """Whether X is a Lyapunov matrix of F: a cheap test, which definite weights pass."""
        if len(self.X) < _CERTIFICATE_FROM_ORDER or not is_definite(self.X):
            return False
        size = norm(self.F)
        gain = 1 + size * size if self.equation.domain.discrete else size
        rounding = POLE_ROUNDING * gain * norm(self.X)
        return is_definite(plus_identity(-self.equation.lyapunov(self.F, self.X), -rounding))
