"""Modes on the stability boundary that are unobservable in the cost.

No stabilizing root exists then. The least cost is that of the equation modulo these modes, and
solving the whole equation instead would lose half of the digits, or more.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...linalg.kernels import EPS, is_definite, norm, plus_identity, symmetric_part
from ...linalg.quotient import Quotient
from ...linalg.stability import PRODUCTS_FROM_ORDER, clearly_stable
from ...linalg.unseen import NEGLIGIBLE, is_near_a_pole, unseen_modes
from .diagnosis import weights_are_semidefinite
from .equation import RiccatiEquation

# A small row of Q may be rounding left by cancellation, as in I - qq', so it is scaled down in the
# observability test. The scale stops here, so that a small true weight is still seen.
_MIN_ROW_SCALE = 1e-2


class IgnoredModes(NamedTuple):
    """The boundary modes that the cost ignores: the quotient by them, and their poles.

    They are modes of ``A - BK`` and cost nothing under that gain. The units are the equation's.
    """

    quotient: Quotient
    poles: Array
    K: Array


def unweighted_modes(equation: RiccatiEquation) -> IgnoredModes | None:
    """The modes of A itself on the boundary that Q does not weigh, for a balanced equation."""
    return _unobservable_modes(
        equation, np.zeros_like(equation.B.T), equation.Q, np.abs(equation.Q)
    )


def costless_modes(equation: RiccatiEquation) -> IgnoredModes | None:
    """As `unweighted_modes`, and also those that a cross term or a free input can sustain."""
    A, B, Q, R, N = equation.A, equation.B, equation.Q, equation.R, equation.N
    if not N.any() and not equation.domain.discrete and is_definite(R):
        return unweighted_modes(equation)
    Q_terms = np.abs(Q)
    for _ in range(len(A) + 1):
        weights, axes = np.linalg.eigh(R)
        is_nonzero = np.abs(weights) > NEGLIGIBLE * np.abs(weights).max()
        K = axes[:, is_nonzero] / weights[is_nonzero] @ (N @ axes[:, is_nonzero]).T
        H, Q_terms = Q - symmetric_part(N @ K), Q_terms + np.abs(N) @ np.abs(K)
        if is_nonzero.all():
            return _unobservable_modes(equation, K, H, Q_terms)
        if _is_clearly_definite(equation, H, Q_terms) or not weights_are_semidefinite(equation):
            break
        # H is the least cost of one step. Charging the next step's H in advance leaves the modes
        # as they are, and puts a weight on a free input. In continuous time H stays, and the
        # state's derivative is charged too.
        H[np.abs(H) < NEGLIGIBLE * Q_terms] = 0
        Q = Q - equation.domain.discrete * H + symmetric_part(A.T @ H @ A)
        N, R = N + A.T @ H @ B, R + B.T @ H @ B
        Q_terms = Q_terms + np.abs(A.T) @ np.abs(H) @ np.abs(A)
    return None


def is_cheaper_to_solve_first(equation: RiccatiEquation) -> bool:
    """Whether to solve first, and rule out such modes by the root instead of A's eigenvectors.

    Nearly all ignored modes are at a real pole, which one factorization shows.
    """
    A, Q, R = equation.A, equation.Q, equation.R
    if (
        len(A) < PRODUCTS_FROM_ORDER
        or equation.N.any()
        or _is_clearly_definite(equation, Q, np.abs(Q))
    ):
        return False
    if not is_definite(plus_identity(R, -(EPS**0.5) * norm(R))):
        return False
    size = norm(A) or 1.0
    return not any(is_near_a_pole(A, size, point) for point in equation.domain.real_boundary)


def modulo(equation: RiccatiEquation, quotient: Quotient) -> RiccatiEquation:
    """The equation for ``X_r``, where ``X = Π'X_rΠ``."""
    kept = quotient.kept
    return replace(
        equation,
        A=quotient.project(equation.A[:, kept]),
        B=quotient.project(equation.B),
        Q=equation.Q[np.ix_(kept, kept)],
        N=equation.N[kept],
        states=equation.states[kept],
    )


def _unobservable_modes(
    equation: RiccatiEquation, K: Array, Q: Array, Q_terms: Array
) -> IgnoredModes | None:
    """The boundary modes of ``A - BK`` that `Q`, the state weight under `K`, does not see."""
    if _is_clearly_definite(equation, Q, Q_terms):
        return None
    A, domain = equation.A - equation.B @ K, equation.domain
    A_terms = np.abs(equation.A) + np.abs(equation.B) @ np.abs(K)
    if clearly_stable(A, A_terms, domain):  # rounding alone can put a boundary mode just inside
        return None
    as_given = (Q_terms * equation.units).max(axis=1)
    row_scale = np.maximum(as_given / (as_given.max() or 1.0), _MIN_ROW_SCALE)
    rows = Q_terms.max(axis=1)
    H = Q[rows > 0] * (row_scale[rows > 0] / rows[rows > 0])[:, None]
    size = norm(A_terms) or 1.0
    V, poles = unseen_modes(A, size, H / max(np.sqrt(len(A)) / 4, 1), domain)
    if not poles.size:
        return None
    return IgnoredModes(Quotient(np.linalg.qr(V)[0], np.ones(len(A))), poles, K)


def _is_clearly_definite(equation: RiccatiEquation, Q: Array, terms: Array) -> bool:
    """Whether `Q` is positive definite beyond the rounding errors of its `terms`."""
    diagonal, units = terms.diagonal(), equation.units.diagonal()
    cancelled = NEGLIGIBLE * (diagonal * units).max() / units
    error_bound = EPS**0.5 * diagonal + np.minimum(cancelled, _MIN_ROW_SCALE * diagonal)
    return is_definite(Q - np.diag(error_bound))
