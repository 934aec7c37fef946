"""An approximate root of a Riccati equation: how good it is, and the steps that improve it."""

from functools import cached_property

import numpy as np

from ..._types import Array
from ...linalg.dense import EPS, Factorization, is_definite, norm, plus_identity, symmetric_part
from ...linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ...linalg.squaring import powers_decay, rough_adjoint_solution
from .diagnosis import POLE_ROUNDING
from .equation import RiccatiEquation
from .refinement import NEWTON_RANGE, TOLERANCE
from .residual import RelativeNorm

_CLEAR_MARGIN = 1e-6
_PRODUCTS_FROM_ORDER = 24  # below it, eigenvalues take less time than a few matrix products
_DOUBTFUL_MARGIN = 1e-11  # rounding moves an ill-conditioned pole this far
_ROUNDING_TRIALS = 3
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
        terms += [equation.Q, -(M.T @ self.K)]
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
        domain, n = self.equation.domain, len(self.F)
        margin = _CLEAR_MARGIN * (1 if domain.discrete else norm(self.F) / n**0.5)
        if n < _PRODUCTS_FROM_ORDER:
            return bool(domain.growth(np.linalg.eigvals(self.F)).max() < -margin)
        return self._proves_stability() or powers_decay(self._discounted(-margin), domain)

    @cached_property
    def gain_stabilizes(self) -> bool:
        """Whether ``A - BK`` itself is stable, and not only F, which is its rounded value.

        Rounding can decide the poles of F away from a root, where K may be huge, and very near the
        boundary. They must then stay stable when each entry moves either way by a few times its
        rounding error.
        """
        if not self.stabilizing:
            return False
        if self.error <= TOLERANCE and (
            self.clearly_stabilizing or self._is_stable_at(-_DOUBTFUL_MARGIN)
        ):
            return True
        equation, random = self.equation, np.random.default_rng(0)
        rounding = 4 * EPS * (np.abs(equation.A) + np.abs(equation.B) @ np.abs(self.K))
        changes = (rounding * random.standard_normal(self.F.shape) for _ in range(_ROUNDING_TRIALS))
        loops = (self.F + sign * change for change in changes for sign in (1, -1))
        return all(equation.domain.growth(np.linalg.eigvals(F)).max() < 0 for F in loops)

    @cached_property
    def marginal(self) -> bool:
        """Whether the slowest pole of F is on the stability boundary, up to rounding."""
        return not self.gain_stabilizes and self._is_stable_at(POLE_ROUNDING)

    def neglects_a_state(self) -> bool:
        """Whether some state's own entry of the equation is far less accurate than the whole."""
        allowed = max(_STATE_ERROR, _STATE_SLACK * self.error) * self._diagonal_sizes
        return bool((np.abs(self.defect.diagonal()) > allowed).any())

    def rounding_level(self) -> float:
        """The `error` that rounding X and evaluating the equation can cause."""
        equation = self.equation
        F = np.abs(equation.A) + np.abs(equation.B) @ np.abs(self.K)
        return EPS * self._relative.at_worst(equation.lyapunov_bound(F, np.abs(self.X)))

    def after_doubling(self) -> "Candidate":
        """The limit of the Riccati recursion that starts here."""
        if self.error == 0:
            return self
        S = symmetric_part(self._R_hat.solve(np.eye(len(self.K))))
        step = self.equation.doubling(self.F, S, self.defect)
        return Candidate(self.equation, self.X + step)

    def after_newton_step(self) -> "Candidate":
        """The cost matrix of the gain K: a step of Kleinman's or Hewer's iteration."""
        if len(self.F) >= _PRODUCTS_FROM_ORDER and self.error <= NEWTON_RANGE:
            step = rough_adjoint_solution(self.F, self.equation.domain, self.defect)
            if step is not None:
                following = Candidate(self.equation, self.X + step)
                if following.error <= self.error / 2:
                    return following
        if self._operator is None:
            raise np.linalg.LinAlgError("Newton's step needs a stable closed loop")
        return Candidate(self.equation, self.X + self._operator.solve_adjoint(self.defect))

    @cached_property
    def _operator(self) -> LyapunovOperator | None:
        return lyapunov_operator(self.F, self.equation.domain)

    def _discounted(self, rate: float) -> Array:
        return self.equation.domain.discounted(self.F, self.K, rate)[0]

    def _is_stable_at(self, rate: float) -> bool:
        """Whether F is stable once discounted by `rate` times its norm."""
        discounted = self._discounted(rate * (norm(self.F) or 1))
        return lyapunov_operator(discounted, self.equation.domain) is not None

    def _proves_stability(self) -> bool:
        """Whether X is a Lyapunov matrix of F: a cheap test, which definite weights pass."""
        if not is_definite(self.X):
            return False
        size = norm(self.F)
        gain = 1 + size * size if self.equation.domain.discrete else size
        rounding = POLE_ROUNDING * gain * norm(self.X)
        return is_definite(plus_identity(-self.equation.lyapunov(self.F, self.X), -rounding))
