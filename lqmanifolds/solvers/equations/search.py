"""The search for the stabilizing root: attempts in order of cost, until one passes the checks."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.linalg

from ..._types import Array
from .diagnosis import no_solution, require_stabilizable, weights_are_semidefinite
from .equation import RiccatiEquation
from .refinement import NEWTON_RANGE, TOLERANCE, refined, working_precision
from .riccati_candidate import Candidate

_NEGLIGIBLE_ERROR = 1e-13  # no further attempt is made below this, whatever the order
_RESTARTS = 3
_SMALL_STATE_STEPS = 3


def by_doubling(equation: RiccatiEquation, X0: Array | None, tol: float) -> Candidate | None:
    """The best root that doubling finds from `X0`, from zero, or from a positive definite start."""
    root = None
    if X0 is not None:
        root = _better(root, lambda: _from_guess(Candidate(equation, X0)), tol)
    root = _better(root, lambda: _from_zero(equation), tol)
    # From zero, the recursion leaves unstable modes alone if Q does not see them, and it cannot
    # start if R is singular. From a positive definite matrix it has neither fault.
    return _better(root, lambda: _from_definite_start(equation), tol)


def verified_root(
    equation: RiccatiEquation, doubled: Candidate | None, tol: float, *, with_qz: bool
) -> tuple[Candidate, str]:
    """`doubled` or a better root by QZ, and its method. Raises `NoSolutionError` if both fail."""
    root = doubled
    if not (root and root.error <= tol and root.clearly_stabilizing):
        require_stabilizable(equation)
    if with_qz:
        root = _better(root, lambda: _from_qz(equation), tol)
    # With indefinite weights, stabilizing matrices that are not roots prove nothing.
    if not (root and (root.error <= max(tol, TOLERANCE) or weights_are_semidefinite(equation))):
        raise no_solution(equation)
    return root, "doubling" if root is doubled else "qz"


def _better(
    best: Candidate | None, attempt: Callable[[], Candidate], tol: float
) -> Candidate | None:
    """Refine `attempt`. Return it if it beats `best` and its loop is not unstable; else `best`."""
    if best and best.error <= tol and _cannot_improve(best):
        return best
    with suppress(np.linalg.LinAlgError):
        candidate = _refine_small_states(refined(attempt()))
        usable = candidate.gain_stabilizes or (candidate.error <= tol and candidate.marginal)
        if usable and (best is None or candidate.error < best.error):
            return candidate
    return best


def _cannot_improve(candidate: Candidate) -> bool:
    enough = max(_NEGLIGIBLE_ERROR, working_precision(len(candidate.X)))
    return candidate.error <= enough or candidate.error <= 10 * candidate.rounding_level()


def _from_guess(guess: Candidate) -> Candidate:
    return guess if guess.error <= NEWTON_RANGE and guess.stabilizing else guess.after_doubling()


def _from_zero(equation: RiccatiEquation) -> Candidate:
    F, S, H = equation.without_cross_term()
    return Candidate(equation, equation.doubling(F, S, H) if H.any() else H)


def _from_definite_start(equation: RiccatiEquation) -> Candidate:
    """Doubling, restarted where it loses so many digits that Newton's method cannot take over."""
    candidate = Candidate(equation, equation.typical_point())
    for _ in range(_RESTARTS):
        candidate = candidate.after_doubling()
        if candidate.stabilizing:
            break
    return candidate


def _refine_small_states(candidate: Candidate) -> Candidate:
    """Newton steps for states so small, in units that balancing missed, that no norm sees them."""
    with suppress(np.linalg.LinAlgError):
        for _ in range(_SMALL_STATE_STEPS):
            if not candidate.has_inaccurate_state():
                break
            following = candidate.after_newton_step()
            if (
                following.error > max(candidate.error, _NEGLIGIBLE_ERROR)
                or not following.stabilizing
            ):
                break
            candidate = following
    return candidate


def _from_qz(equation: RiccatiEquation) -> Candidate:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            return Candidate(equation, equation.qz())
    except ValueError as error:  # how SciPy reports a failed reordering
        raise np.linalg.LinAlgError(str(error)) from None
