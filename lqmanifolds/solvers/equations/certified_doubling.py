"""Doubling with a stability certificate, for one small Riccati equation or a stack of them.

Doubling and one Newton step give X. The same step gives P, the Lyapunov matrix of the closed loop F
for the weight I, which proves that X stabilizes and that rounding could not change that. A root
that is not `proven` says nothing about its equation: `riccati_root` decides those.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...linalg.equations.stacked_doubling import (
    cayley_lyapunov,
    cayley_riccati,
    lyapunov_limit,
    riccati_limit,
)
from ...linalg.equations.stacks import (
    diagonal,
    each,
    identity,
    inner,
    inverse,
    norm,
    outer,
    symmetric_part,
    transposed,
)
from ...linalg.kernels import EPS, root_as_power_of_two
from ...linalg.unseen import NEGLIGIBLE
from .equation import RiccatiEquation

_ROUNDING = 2 * EPS  # the largest residual that is certified, relative to the bound on its terms
_ENTRY_ERROR = 1e-10  # the largest relative residual of one entry, however loose tol is
_LYAPUNOV_ERROR = 0.1  # P proves stability if the norm of its residual is below 1
_SAFETY = 10  # the margin of the test for boundary modes; more sends more to `riccati_root`
_CANCELLATION = 1e5  # more margin with N, as `costless_modes` may take Q - NR⁻¹N' for zero
_CLEARLY_DEFINITE = 0.02  # the least eigenvalue of Q, scaled to a unit diagonal


class CertifiedRoot(NamedTuple):
    """Where `proven`, the stabilizing root to working precision, with its gain and its residual.

    The exact root, and the cost matrix of `K`, lie within ``X ± error_bound``.
    """

    X: Array
    K: Array
    residual: Any
    error_bound: Array
    proven: Any


class Terms:
    """An equation at X: the gain K, the loop F, the four `terms` and their sum, the `defect`."""

    def __init__(self, equation: RiccatiEquation, X: Array, E: Array | None = None) -> None:
        terms, M, R_hat = equation.parts(X) if E is None else equation.descriptor_parts(X, E)
        self.S = inverse(R_hat)
        self.K = self.S @ M
        if M.shape[-2] > 1:  # a product with an inverse is not backward stable
            self.K += self.S @ (M - R_hat @ self.K)
        self.F = equation.A - equation.B @ self.K
        self.terms = [*terms, equation.Q, -(transposed(M) @ self.K)]
        self.defect = symmetric_part(sum(self.terms[1:], terms[0]))

    def residual(self, units: Array) -> Any:
        """The norm of the defect over the sum of the terms' norms, each multiplied by `units`."""
        return norm(self.defect * units) / sum(norm(term * units) for term in self.terms)

    def is_within(self, tol: float) -> Any:
        """Whether the residual is within `tol` entry by entry, and so in any units."""
        sizes = sum(abs(diagonal(term)) for term in self.terms) ** 0.5
        allowed = min(tol / self.F.shape[-1] ** 0.5, _ENTRY_ERROR)
        return (abs(self.defect) <= allowed * outer(sizes)).all((-2, -1))


def certified_root(equation: RiccatiEquation, tol: float) -> CertifiedRoot:
    """Solve an equation in the caller's units, and certify it. If any matrix is a stack, A is."""
    X, shift = _doubling_estimate(equation)
    scales = root_as_power_of_two(diagonal(X))
    units = outer(scales)  # in which X has about a unit diagonal
    equation, X = equation.in_states(1 / scales), symmetric_part(X / units)
    step, P = _newton_step(Terms(equation, X), shift)
    X = X + step
    at = Terms(equation, X)
    loop_terms = abs(equation.A) + abs(equation.B) @ abs(at.K)
    size = norm(equation.lyapunov_bound(loop_terms, abs(X)) + abs(equation.Q))
    defect = norm(at.defect)
    residual = at.residual(units / units.max((-2, -1), keepdims=True))  # or squares might overflow
    proven = (defect <= _ROUNDING * size) & (residual <= tol) & at.is_within(tol)
    proven &= _proves_stability(P, equation, at.F, loop_terms)
    proven &= _excludes_boundary_modes(equation, P, at.S, size)
    error_bound = each(2 * (defect + _ROUNDING * size)) * P * units
    return CertifiedRoot(X * units, at.K * scales[..., None, :], residual, error_bound, proven)


def _proves_stability(P: Array, equation: RiccatiEquation, F: Array, loop_terms: Array) -> Any:
    """Whether the semidefinite P solves its Lyapunov equation, however F is rounded."""
    error = norm(equation.lyapunov(F, P) + identity(F.shape[-1]))
    rounding = NEGLIGIBLE * norm(equation.lyapunov_bound(loop_terms, abs(P)))
    return error + rounding <= _LYAPUNOV_ERROR


def _excludes_boundary_modes(equation: RiccatiEquation, P: Array, S: Array, size: Any) -> Any:
    """Whether no negligible change to the terms, of norm `size`, puts a pole on the boundary.

    All along the boundary ``‖(z - F)⁻¹b‖ ≤ 2‖Pb‖``, so that takes a change of at least
    ``1/(4‖PBSB'P‖)``, with ``S = R̂⁻¹``. A mode that the cost ignores fails this test, however far
    rounding has moved its pole. Without a cross term, a clearly definite Q is enough too.
    """
    PB, has_cross_term = abs(P @ equation.B), inner(equation.N, equation.N) > 0
    safety = _SAFETY + _CANCELLATION * has_cross_term
    is_far = safety * NEGLIGIBLE * size * inner(PB @ abs(S), PB) < 1
    if is_far.all():
        return is_far
    Q = equation.Q / outer(abs(diagonal(equation.Q)) ** 0.5)
    least = np.linalg.eigvalsh(np.where(abs(Q) < 2, Q, 0))[..., 0]
    return is_far | ((least > _CLEARLY_DEFINITE) & (abs(Q) < 2).all((-2, -1)) & ~has_cross_term)


def _doubling_estimate(equation: RiccatiEquation) -> tuple[Array, Any]:
    """A rough root, and in continuous time the shift of the Cayley transform."""
    A, B, H, N = equation.A, equation.B, equation.Q, equation.N
    S = inverse(equation.R)
    if N.any():
        K = S @ transposed(N)
        A, H = A - B @ K, H - N @ K
    G, shift = B @ S @ transposed(B), None
    if not equation.domain.discrete:
        shift, (A, G, H) = cayley_riccati(A, G, H)
    return riccati_limit(A, G, H), shift


def _newton_step(at: Terms, shift: Any) -> tuple[Array, Array]:
    """Newton's step and the Lyapunov matrix P, from the same powers of the closed loop."""
    F, n = at.F, at.F.shape[-1]
    W = np.empty((*F.shape[:-2], 2, n, n))
    W[..., 0, :, :], W[..., 1, :, :] = at.defect, identity(n)
    if shift is not None:
        F, W = cayley_lyapunov(F, W, shift)
    Y = symmetric_part(lyapunov_limit(F, W))
    return Y[..., 0, :, :], Y[..., 1, :, :]
