"""Why a Riccati equation has no stabilizing solution. Nothing here runs after a clear success."""

import numpy as np

from ..._types import Array
from ..._wording import pole_text
from ...errors import NoSolutionError
from ...linalg.kernels import EPS, is_definite, norm, plus_identity
from .equation import RiccatiEquation

POLE_ROUNDING = 100 * EPS
"""How far rounding may move a simple pole, relative to the norm of its matrix."""

_ROUNDING = 1000 * EPS  # below this, a scaled R counts as singular and a mode as uncontrollable


def require_stabilizable(equation: RiccatiEquation) -> None:
    """Raise `NoSolutionError` if a mode that is not stable is out of the inputs' reach."""
    A, domain = equation.A, equation.domain
    poles = _unreachable_poles(A, equation.B)
    fixed = poles[domain.growth_rate(poles) >= -POLE_ROUNDING * norm(A)]
    if fixed.size:
        pole = domain.slowest(fixed)
        raise NoSolutionError(
            "No stabilizing solution exists: the pole of A at "
            f"{pole_text(pole)} is not stable, and to working precision B "
            "cannot move it. In a filter's equation, where B stands for C', no output sees it."
        )


def weights_are_semidefinite(equation: RiccatiEquation) -> bool:
    """Whether the cost is never negative, so that a stabilizable plant has a maximal root."""
    weights = np.block([[equation.Q, equation.N], [equation.N.T, equation.R]])
    return is_definite(plus_identity(_with_unit_diagonal(weights), EPS**0.5))


def no_solution(equation: RiccatiEquation) -> NoSolutionError:
    """The error for a search that failed although the plant seems stabilizable."""
    if not weights_are_semidefinite(equation):
        reason = "The weights are indefinite, so there may be none."
    elif not is_definite(plus_identity(_with_unit_diagonal(equation.R), -_ROUNDING)):
        reason = "R is singular or nearly so, and the cost may leave some input undetermined."
    else:
        reason = (
            "The plant may be too nearly unstabilizable for double precision, or have a pole on "
            "the stability boundary that Q hardly weighs."
        )
    return NoSolutionError(f"No stabilizing solution was found. {reason}")


def _with_unit_diagonal(M: Array) -> Array:
    sizes = np.sqrt(np.abs(M.diagonal()))
    sizes[sizes == 0] = 1
    return M / sizes / sizes[:, None]


def _unreachable_poles(A: Array, B: Array) -> Array:
    """The eigenvalues of A that have a left eigenvector orthogonal to B."""
    B = B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
    # Random feedback separates the controllable poles from uncontrollable ones of equal value.
    feedback = B @ np.random.default_rng(0).standard_normal(B.T.shape)
    poles, left = np.linalg.eig((A + feedback * ((norm(A) or 1) / (norm(feedback) or 1))).T)
    return poles[np.linalg.norm(left.T @ B, axis=1) <= _ROUNDING]
