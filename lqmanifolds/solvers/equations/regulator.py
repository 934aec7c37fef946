"""The Riccati root of a regulator problem, with two degenerate cases handled separately.

- Under a small decay rate, modes that the cost ignores are barely unstable. Rounding errors in the
  equation then outweigh the least effort that stabilizes them, so that effort is added by formula.
- In discrete time, redundant free inputs leave ``R + B'XB`` singular. R is then regularized.

A filter's equation is the dual: the same holds for modes without noise, and for exact sensors.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._types import Array
from ...errors import NoSolutionError
from ...linalg.kernels import cholesky, norm, symmetric_part
from ...linalg.lyapunov import lyapunov_operator
from ...linalg.quotient import Quotient, null_combinations
from .balance import balanced
from .boundary import costless_modes
from .equation import RiccatiEquation
from .riccati_candidate import Candidate
from .root import RiccatiRoot, on_the_boundary, riccati_root

_MAX_MIRRORED_RESIDUAL = 1e-11  # above this, the plain equation does better than the formula
_GENERIC_POINT = 1.001 * np.exp(1.2j)  # unlikely to be a pole or a zero of any plant
_SINGULAR, _REGULARIZATION = 1e-13, 1e-10  # relative to the diagonal of the Popov function
_SAFETY = 10  # the cost may grow as a root of the regularization, faster than its slope says


@dataclass(frozen=True)
class _Mirrored(RiccatiRoot):
    """The stabilizing root, found from the root `leaving` by mirroring the ignored modes."""

    leaving: RiccatiRoot

    def least_cost(self, Sigma: Array) -> float | None:
        return self.leaving.least_cost(Sigma)


@dataclass(frozen=True)
class _Priced(RiccatiRoot):
    """The regularized root: `priced` solves the equation with ``R + diag(price)`` for R."""

    priced: RiccatiRoot
    price: Array

    def least_cost(self, Sigma: Array) -> float | None:
        cost, rest = self.priced.least_cost(Sigma), self.rest
        if not cost or rest is None or rest.operator is None:
            return cost
        K = rest.K * rest.equation.inputs[:, None]
        penalty = np.vdot(self.price[:, None] * K, K @ rest.operator.solve(self.covariance(Sigma)))
        return cost - _SAFETY * float(penalty)


def regulator_root(equation: RiccatiEquation, shift: float) -> RiccatiRoot:
    """As `riccati_root`, for semidefinite weights and a plant that is discounted by `shift`."""
    price = None
    with np.errstate(all="ignore"):
        if equation.domain.discrete and len(null_combinations(equation.R).kept):
            equation = _weight_idle_inputs(equation)
            if (price := _regularization(equation)) is not None:
                equation = replace(equation, R=equation.R + np.diag(price))
        root = (_mirrored(balanced(equation), shift) if shift else None) or riccati_root(equation)
    if price is None:
        return root
    return _Priced(root.whole, root.method, root.ignored, root.rest, root, price)


def _weight_idle_inputs(equation: RiccatiEquation) -> RiccatiEquation:
    """Add a weight to the unweighted input directions that B annihilates. No cost changes."""
    free, B = null_combinations(equation.R), equation.B / balanced(equation).states[:, None]
    sizes = np.linalg.norm(np.abs(free.projection) @ np.abs(B.T), axis=1)
    idle = Quotient(free.project(B.T), np.where(sizes > 0, sizes, 1)).projection @ free.projection
    term_sizes = _popov_function(equation)[1]
    rows = idle * term_sizes / np.sqrt(idle**2 @ term_sizes)[:, None]
    return replace(equation, R=equation.R + rows.T @ rows)


def _regularization(equation: RiccatiEquation) -> Array | None:
    """A small weight for each input if the Popov function is singular, and else None."""
    popov, term_sizes = _popov_function(equation)
    least = np.linalg.eigvalsh(popov / np.sqrt(np.outer(term_sizes, term_sizes)))[0]
    return _REGULARIZATION * term_sizes if least < _SINGULAR else None


def _popov_function(equation: RiccatiEquation) -> tuple[Array, Array]:
    """The Popov function at `_GENERIC_POINT`, and the size of the terms on its diagonal."""
    x, (n, m) = balanced(equation), equation.B.shape
    response = (
        np.vstack([np.linalg.solve(_GENERIC_POINT * np.eye(n) - x.A, x.B), np.eye(m)]) / x.inputs
    )
    weight = np.block([[x.Q, x.N], [x.N.T, x.R]])
    term_sizes = np.sum(np.abs(response) * (np.abs(weight) @ np.abs(response)), axis=0)
    unweighted = (norm(weight) or 1.0) * np.linalg.norm(response, axis=0) ** 2
    return response.conj().T @ weight @ response, np.where(term_sizes > 0, term_sizes, unweighted)


def _mirrored(equation: RiccatiEquation, shift: float) -> RiccatiRoot | None:
    """The root by formula, if the cost ignores modes on the boundary before the shift; or None."""
    A, B = equation.domain.shifted(equation.A, equation.B, -shift)
    if (ignored := costless_modes(replace(equation, A=A, B=B))) is None:
        return None
    with suppress(np.linalg.LinAlgError, NoSolutionError):
        leaving = on_the_boundary(equation, ignored)
        root = leaving.whole
        if shift < 0:
            root = Candidate(equation, root.X + _mirroring_cost(root, ignored.quotient))
        if root.error <= _MAX_MIRRORED_RESIDUAL and root.gain_stabilizes:
            return _Mirrored(root, leaving.method, None, root, leaving)
    return None


def _mirroring_cost(root: Candidate, modes: Quotient) -> Array:
    """``W'Z⁻¹W``, the cost of mirroring the unstable `modes` of the root's loop ``F``.

    ``WF = JW`` gives their amplitudes, and ``Z`` is their Gramian in reversed time.
    """
    equation, F, kept = root.equation, root.F, modes.kept
    V = np.linalg.qr(modes.basis)[0]
    J, rotation = scipy.linalg.schur(V.T @ F @ V)
    W = (V @ rotation).T
    if kept.size:
        coupling = W @ F[:, kept] - J @ W[:, kept]
        others = modes.projection @ F[:, kept]
        W = W + scipy.linalg.solve_sylvester(J, -others, coupling) @ modes.projection
    backward, B = -J, W @ equation.B
    if equation.domain.discrete:
        backward = np.linalg.inv(J)
        B = backward @ B
    if (lyapunov := lyapunov_operator(backward, equation.domain)) is None:
        raise np.linalg.LinAlgError("rounding hides on which side of the boundary the modes are")
    R_hat = equation.domain.input_weight(equation.R, equation.B, root.X)
    Z = lyapunov.solve(symmetric_part(B @ np.linalg.solve(R_hat, B.T)))
    half = scipy.linalg.solve_triangular(cholesky(Z), W, lower=True, check_finite=False)
    return half.T @ half
