"""One-call solvers for dense algebraic Riccati equations."""

import warnings
from dataclasses import dataclass

import numpy as np

from .. import _inputs
from .._types import Array, MatrixLike
from ..errors import ConvergenceWarning, InputError, NoSolutionError
from ..linalg.threads import threads_for
from ._riccati_balance import balanced
from ._riccati_equation import ContinuousEquation, DiscreteEquation
from ._riccati_search import search

_METHODS = ("auto", "doubling")
_TOLERANCE = 1e-8
_WORKING_COPIES = 24


@dataclass(frozen=True, repr=False, eq=False)
class RiccatiSolution:
    """The solution of an algebraic Riccati equation.

    Attributes
    ----------
    X : ndarray
        The symmetric solution.
    K : ndarray
        The gain of ``u = -Kx``.
    residual : float
        The Frobenius norm of the left side at `X`, over the sum of the norms of its four terms.
    stabilizing : bool
        Whether ``A - BK`` is stable by more than rounding.
    converged : bool
        Whether `X` is stabilizing and the residual is within ``tol``, both in the given units and
        in balanced ones.
    method : str
        What produced `X`: "doubling", "qz" or "rank_one".
    """

    X: Array
    K: Array
    residual: float
    stabilizing: bool
    converged: bool
    method: str

    def __repr__(self) -> str:
        return (
            f"RiccatiSolution(n={len(self.X)}, residual={self.residual:.2g}, "
            f"stabilizing={self.stabilizing}, converged={self.converged}, method={self.method!r})"
        )


def solve_care(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike = None,
    *,
    method: str = "auto",
    X0: MatrixLike = None,
    tol: float = _TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0`` for its stabilizing solution."""
    return _solve(A, B, Q, R, N, discrete=False, method=method, X0=X0, tol=tol)


def solve_dare(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike = None,
    *,
    method: str = "auto",
    X0: MatrixLike = None,
    tol: float = _TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0`` for its stabilizing one."""
    return _solve(A, B, Q, R, N, discrete=True, method=method, X0=X0, tol=tol)


def stabilizing_solution(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    N: Array | None = None,
    *,
    discrete: bool,
    method: str = "auto",
    X0: Array | None = None,
    tol: float = _TOLERANCE,
) -> RiccatiSolution:
    """`solve_care` or `solve_dare` for checked arrays. It raises as they do, but never warns."""
    n, m = B.shape
    kind = DiscreteEquation if discrete else ContinuousEquation
    # Overflow is how doubling fails; every attempt is verified afterwards.
    with threads_for(n), np.errstate(all="ignore"):
        N = np.zeros((n, m)) if N is None else N
        equation = balanced(kind(A, B, Q, R, N, np.ones(n), np.ones(m)))
        start = None if X0 is None else X0 * equation.states * equation.states[:, None]
        found = search(equation, start, tol, with_qz=method == "auto")
        if found is None:
            raise NoSolutionError("No stabilizing solution was found.")
        method, root = found
        return RiccatiSolution(
            X=equation.in_callers_units(root.X),
            K=root.K * equation.inputs[:, None] / equation.states,
            residual=root.residual,
            stabilizing=root.stabilizing,
            converged=root.stabilizing and root.error <= tol,
            method=method,
        )


def _solve(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike,
    *,
    discrete: bool,
    method: str,
    X0: MatrixLike,
    tol: float,
) -> RiccatiSolution:
    A = _inputs.square("A", A, copies=_WORKING_COPIES)
    B = _inputs.matrix("B", B, (len(A), None))
    n, m = B.shape
    R = _inputs.symmetric("R", R, m)
    if not discrete and np.linalg.slogdet(R)[0] == 0:
        raise InputError("R must be invertible in continuous time, got a singular matrix")
    solution = stabilizing_solution(
        A,
        B,
        _inputs.symmetric("Q", Q, n),
        R,
        None if N is None else _inputs.matrix("N", N, (n, m)),
        discrete=discrete,
        method=_inputs.choice("method", method, _METHODS),
        X0=None if X0 is None else _inputs.symmetric("X0", X0, n),
        tol=_inputs.number("tol", tol, below=1),
    )
    if not solution.converged:
        warnings.warn(f"Stopped short: {solution}", ConvergenceWarning, stacklevel=3)
    return solution
