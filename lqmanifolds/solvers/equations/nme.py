"""The one-call solver for the nonlinear matrix equation ``X + A'X⁻¹A = Q``."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _inputs
from ..._types import Array, MatrixLike
from ..._warnings import warn
from ...errors import ConvergenceWarning, NoSolutionError
from ...linalg.equations.doubling import cyclic_reduction
from ...linalg.kernels import root_as_power_of_two
from ...linalg.threads import product_threads_for
from ...problems.equations.nme import NMEProblem
from .descent import descend_to_tolerance
from .nme_candidate import NMECandidate
from .refinement import NEWTON_RANGE, TOLERANCE, refined

_METHODS = ("auto", "doubling", "rank_one")
_WORKING_COPIES = 16  # n × n arrays, for the memory check
_TOO_LARGE = (
    "No positive definite solution was found: A is too large beside Q. One exists only if "
    "Q + zA + A'/z is positive semidefinite for every z on the unit circle."
)


@dataclass(frozen=True, repr=False, eq=False)
class NMESolution:
    """The solution of ``X + A'X⁻¹A = Q``.

    Attributes
    ----------
    X : ndarray
        The positive definite solution.
    residual : float
        The Frobenius norm of ``X + A'X⁻¹A - Q``, over the sum of the norms of its three terms.
    maximal : bool
        Whether ``X⁻¹A`` has no eigenvalue outside the unit circle, as at the maximal root alone.
    converged : bool
        Whether `X` is maximal and the residual is within ``tol``, both in the given units and in
        those where Q has a unit diagonal.
    method : str
        What produced `X`: "doubling" or "rank_one".
    """

    X: Array
    residual: float
    maximal: bool
    converged: bool
    method: str

    def __repr__(self) -> str:
        return (
            f"NMESolution(n={len(self.X)}, residual={self.residual:.2g}, maximal={self.maximal}, "
            f"converged={self.converged}, method={self.method!r})"
        )


def solve_nme(
    A: MatrixLike,
    Q: MatrixLike,
    *,
    method: str = "auto",
    X0: MatrixLike = None,
    tol: float = TOLERANCE,
) -> NMESolution:
    """Solve ``X + A'X⁻¹A = Q`` for its maximal positive definite solution.

    Parameters
    ----------
    A : (n, n) array_like
    Q : (n, n) array_like
        Positive definite. A scalar is a multiple of the identity and a vector is the diagonal.
    method : {"auto", "doubling", "rank_one"}
        "auto" is doubling, which Newton's method refines where needed. "rank_one" is
        `RankOneSubspaceDescent`.
    X0 : (n, n) array_like, optional
        A positive definite guess. Rank-one descent starts there. Doubling is skipped if the guess
        is nearly the solution, and otherwise ignores it.
    tol : float
        The largest residual that counts as converged. Rank-one descent stops there; doubling goes
        on to working precision.

    Returns
    -------
    NMESolution
        With ``converged=False`` and a `ConvergenceWarning` if it falls short.

    Raises
    ------
    NoSolutionError
        If doubling finds that A is too large for any positive definite solution.

    Notes
    -----
    In the critical case ``X⁻¹A`` has an eigenvalue on the unit circle. The root is then double,
    and X has about eight correct digits however small the residual.
    """
    A = _inputs.square("A", A, copies=_WORKING_COPIES)
    n = len(A)
    Q = _inputs.definite("Q", Q, n)
    method = _inputs.choice("method", method, _METHODS)
    X0 = None if X0 is None else _inputs.definite("X0", X0, n)
    tol = _inputs.number("tol", tol, below=1)

    scales = root_as_power_of_two(Q.diagonal())
    units = scales * scales[:, None]
    A, Q, X0 = A / units, Q / units, None if X0 is None else X0 / units
    with product_threads_for(n), np.errstate(all="ignore"):
        if method == "rank_one":
            root = _by_descent(A, Q, units, X0, tol)
        else:
            root, method = _by_doubling(A, Q, units, X0, tol), "doubling"
        converged = root.maximal and root.error <= tol
    solution = NMESolution(root.X * units, root.residual, root.maximal, converged, method)
    if not converged:
        warn(_convergence_warning(root, method, tol), ConvergenceWarning)
    return solution


def _by_doubling(A: Array, Q: Array, units: Array, X0: Array | None, tol: float) -> NMECandidate:
    with suppress(np.linalg.LinAlgError):
        if X0 is not None and (guess := NMECandidate(A, Q, units, X0)).error <= NEWTON_RANGE:
            root = refined(guess)
            if root.stabilizing and root.error <= tol:
                return root
    with suppress(np.linalg.LinAlgError):
        root = refined(NMECandidate(A, Q, units, cyclic_reduction(A, Q)))
        if root.error <= max(tol, TOLERANCE) or root.error <= root.rounding_level():
            return root
    raise NoSolutionError(_TOO_LARGE)


def _by_descent(A: Array, Q: Array, units: Array, X0: Array | None, tol: float) -> NMECandidate:
    measure = partial(NMECandidate, A, Q, units)
    try:
        start = measure(Q if X0 is None else X0)
    except np.linalg.LinAlgError:
        raise NoSolutionError(_TOO_LARGE) from None
    return descend_to_tolerance(NMEProblem(A, Q), start, measure, tol)


def _convergence_warning(root: NMECandidate, method: str, tol: float) -> str:
    if root.error > tol:
        fault = f"The relative residual stopped at {root.error:.2g}, above tol={tol:g}."
    else:
        fault = "X solves the equation but is not its maximal solution."
    advice = " Use method='auto', which finds the maximal solution if there is one."
    return fault + advice if method == "rank_one" else fault
