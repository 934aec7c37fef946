"""An approximate root of a Riccati equation: how good it is, and the steps that improve it."""

import numpy as np

from ..._cached import cached_property
from ..._types import Array
from ...linalg.equations.resolvent import resolvent_peaks
from ...linalg.kernels import (
    Factorization,
    cholesky,
    is_definite,
    norm,
    plus_identity,
    symmetric_part,
)
from ...linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ...linalg.squaring import rough_adjoint_solution
from ...linalg.stability import PRODUCTS_FROM_ORDER, clearly_stable, stable_beyond_rounding
from ...linalg.unseen import NEGLIGIBLE
from .diagnosis import POLE_ROUNDING
from .equation import RiccatiEquation
from .refinement import NEWTON_RANGE, Approximation

# A diagonal entry's relative residual may reach the first, or the second times `error`.
_STATE_ERROR, _STATE_SLACK = 1e-11, 1e3
_SAFETY = 2  # the estimates of the resolvent's peaks are not bounds
_LEAST_WEIGHT = 1e3  # below so many times `NEGLIGIBLE`, `costless_modes` may take a weight for zero


class Candidate(Approximation):
    """A symmetric X with its gain K, its closed loop F and the equation's left side, `defect`.

    The difference from X to any root solves a Riccati equation again, with F for A, `defect` for
    Q, ``R̂`` for R and no cross term. Doubling solves that equation, and Newton's step its linear
    part. Raises ``LinAlgError`` where ``R̂`` is singular or a term overflows.
    """

    def __init__(self, equation: RiccatiEquation, X: Array) -> None:
        self.equation = equation
        terms, M, R_hat = equation.parts(X)
        self._R_hat = Factorization(R_hat.copy())
        self.K = self._R_hat.solve(M)
        self.F = equation.A - equation.B @ self.K
        terms += [equation.Q, -(M.T @ self.K)]
        super().__init__(X, symmetric_part(sum(terms[1:], terms[0])), terms, equation.units)
        self._diagonal_sizes = np.abs([term.diagonal() for term in terms]).sum(axis=0)

    @cached_property
    def stabilizing(self) -> bool:
        """Whether F, as it was rounded, is stable."""
        return self.clearly_stabilizing or self.operator is not None

    @cached_property
    def clearly_stabilizing(self) -> bool:
        """Whether F is stable by a wide margin, so that no finer test is needed."""
        if len(self.F) >= PRODUCTS_FROM_ORDER:
            if self._proves_stability():
                return True
            # With a singular Q the peaks are needed anyway.
            if not is_definite(self.equation.Q) and self._resolvent_peaks is not None:
                return True
        return clearly_stable(self.F, self._terms, self.equation.domain)

    @property
    def sees_every_mode(self) -> bool:
        """Whether this root shows that the cost, with no cross term, ignores no boundary mode.

        For such a mode v, the equation leaves ``v'K'R̂Kv`` no larger than a negligible change to its
        terms. Since ``v = -(z - F)⁻¹BKv`` at the mode's pole z, the resolvent would be huge there.
        """
        if self._resolvent_peaks is None:
            return False
        A, Q = self.equation.A, self.equation.Q
        change = NEGLIGIBLE * (2 * norm(A) * norm(self.X) + _LEAST_WEIGHT * norm(Q))
        return _SAFETY * (change + norm(self.defect)) ** 0.5 * self._resolvent_peaks[1] < 1

    @cached_property
    def gain_stabilizes(self) -> bool:
        """Whether ``A - BK`` itself is stable, and not only F, which is its rounded value."""
        return self.clearly_stabilizing or stable_beyond_rounding(
            self.F, self._terms, self.equation.domain
        )

    @cached_property
    def marginal(self) -> bool:
        """Whether the slowest pole of F is on the stability boundary, up to rounding."""
        domain = self.equation.domain
        damped, _ = domain.shifted(self.F, self.K, POLE_ROUNDING * (norm(self.F) or 1))
        return not self.gain_stabilizes and lyapunov_operator(damped, domain) is not None

    def has_inaccurate_state(self) -> bool:
        """Whether some state's own entry of the equation is far less accurate than the whole."""
        allowed = max(_STATE_ERROR, _STATE_SLACK * self.error) * self._diagonal_sizes
        return bool((np.abs(self.defect.diagonal()) > allowed).any())

    def terms_of_defect(self) -> Array:
        return self.equation.lyapunov_bound(self._terms, np.abs(self.X))

    def after_doubling(self) -> "Candidate":
        """The limit of the Riccati recursion that starts here."""
        if self.error == 0:
            return self
        S = symmetric_part(self._R_hat.solve(np.eye(len(self.K))))
        step = self.equation.doubling(self.F, S, self.defect)
        return Candidate(self.equation, self.X + step)

    def after_newton_step(self) -> "Candidate":
        """The cost matrix of the gain K: a step of Kleinman's or Hewer's iteration."""
        if len(self.F) >= PRODUCTS_FROM_ORDER and self.error <= NEWTON_RANGE:
            step = rough_adjoint_solution(self.F, self.equation.domain, self.defect)
            if step is not None:
                following = Candidate(self.equation, self.X + step)
                if following.error <= self.error / 2:
                    return following
        if self.operator is None:
            raise np.linalg.LinAlgError("Newton's step needs a stable closed loop")
        return Candidate(self.equation, self.X + self.operator.solve_adjoint(self.defect))

    @cached_property
    def operator(self) -> LyapunovOperator | None:
        """The Lyapunov operator of F, if that is stable."""
        return lyapunov_operator(self.F, self.equation.domain)

    @cached_property
    def _terms(self) -> Array:
        return np.abs(self.equation.A) + np.abs(self.equation.B) @ np.abs(self.K)

    @cached_property
    def _resolvent_peaks(self) -> tuple[float, float] | None:
        """Peaks of ``‖(z - F)⁻¹‖`` and ``‖(z - F)⁻¹BR̂^-½‖``; None if rounding F could matter."""
        try:
            B = self.equation.B @ cholesky(self._R_hat.solve(np.eye(len(self.K))))
        except np.linalg.LinAlgError:
            return None
        peaks = resolvent_peaks(self.F, B, self.equation.domain)
        return peaks if _SAFETY * NEGLIGIBLE * norm(self._terms) * peaks[0] < 1 else None

    def _proves_stability(self) -> bool:
        """Whether X is a Lyapunov matrix of F: a cheap test, which definite weights pass."""
        if not is_definite(self.X):
            return False
        size = norm(self._terms)
        gain = 1 + size * size if self.equation.domain.discrete else size
        rounding = POLE_ROUNDING * gain * norm(self.X)
        return is_definite(plus_identity(-self.equation.lyapunov(self.F, self.X), -rounding))
