"""One-call solvers for dense algebraic Riccati equations."""

import warnings
from dataclasses import dataclass

import numpy as np

from .. import _inputs
from .._types import Array, MatrixLike
from ..errors import ConvergenceWarning, InputError
from ..linalg.dense import EPS, is_definite, plus_identity, root_as_power_of_two
from ..linalg.threads import product_threads_for
from .dense.balance import balanced
from .dense.diagnosis import ignores_a_boundary_pole
from .dense.equation import ContinuousEquation, DiscreteEquation
from .dense.refinement import TOLERANCE
from .dense.riccati_descent import by_descent
from .dense.search import search

_METHODS = ("auto", "doubling", "rank_one")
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
    tol: float = TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0`` for its stabilizing solution.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
    Q, R : (n, n) and (m, m) array_like
        Symmetric weights, which may be indefinite. R must be invertible. A scalar is a
        multiple of the identity and a vector is the diagonal.
    N : (n, m) array_like, optional
        The cross term of the cost ``x'Qx + u'Ru + 2x'Nu``.
    method : {"auto", "doubling", "rank_one"}
        "doubling" is structure-preserving doubling, which Newton's method refines where needed.
        "auto" is the same, with SciPy's QZ method as a last resort. "rank_one" is
        `RankOneSubspaceDescent`, which needs a positive definite solution and an invertible R.
    X0 : (n, n) array_like, optional
        A symmetric guess to start from; positive definite for "rank_one". With the other methods
        a poor guess costs time but does not change the answer.
    tol : float
        The largest residual that counts as converged. Rank-one descent stops there; the other
        methods go on to working precision.

    Returns
    -------
    RiccatiSolution
        With the gain ``K = R⁻¹(B'X + N')``. If it falls short, it has
        ``converged=False`` and comes with a `ConvergenceWarning`.

    Raises
    ------
    NoSolutionError
        If B cannot move a pole that is not stable, or the search finds no stabilizing solution.
    """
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
    tol: float = TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0`` for its stabilizing solution.

    The parameters, the result and the errors are those of `solve_care`, except that R may be
    singular and that the gain is ``K = (R + B'XB)⁻¹(B'XA + N')``.
    """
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
    tol: float = TOLERANCE,
) -> RiccatiSolution:
    """`solve_care` or `solve_dare` for checked arrays. It raises as they do, but never warns."""
    n, m = B.shape
    kind = DiscreteEquation if discrete else ContinuousEquation
    # Overflow is how doubling fails; every attempt is verified afterwards.
    with product_threads_for(n), np.errstate(all="ignore"):
        N = np.zeros((n, m)) if N is None else N
        equation = balanced(kind(A, B, Q, R, N, np.ones(n), np.ones(m)))
        start = None if X0 is None else X0 / equation.units
        if method == "rank_one":
            root = by_descent(equation, start, tol)
        else:
            root, method = search(equation, start, tol, with_qz=method == "auto")
        # Rounding can move a pole that the equation leaves on the boundary to just inside it.
        stabilizing = root.gain_stabilizes and (
            root.clearly_stabilizing or not ignores_a_boundary_pole(equation)
        )
        return RiccatiSolution(
            X=root.X * equation.units,
            K=root.K * equation.inputs[:, None] / equation.states,
            residual=root.residual,
            stabilizing=stabilizing,
            converged=stabilizing and root.error <= tol,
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
    _inputs.require_memory(f"B of shape {B.shape}", _WORKING_COPIES * n**2 + 6 * n * m + 4 * m**2)
    R = _inputs.symmetric("R", R, m)
    method = _inputs.choice("method", method, _METHODS)
    tol = _inputs.number("tol", tol, below=1)
    if method == "rank_one" or not discrete:
        _require_invertible(R, "for method='rank_one'" if discrete else "in continuous time")
    check_start = _inputs.definite if method == "rank_one" else _inputs.symmetric
    solution = stabilizing_solution(
        A,
        B,
        _inputs.symmetric("Q", Q, n),
        R,
        _inputs.matrix_or_zero("N", N, (n, m)),
        discrete=discrete,
        method=method,
        X0=None if X0 is None else check_start("X0", X0, n),
        tol=tol,
    )
    if not solution.converged:
        warnings.warn(_shortfall(solution, tol), ConvergenceWarning, stacklevel=3)
    return solution


def _require_invertible(R: Array, when: str) -> None:
    scales = root_as_power_of_two(R.diagonal())
    R = R / scales / scales[:, None]
    if not (is_definite(plus_identity(R, -(EPS**0.5))) or np.linalg.cond(R, 1) < 1 / EPS):
        raise InputError(f"R must be invertible {when}, got a matrix that is singular")


def _shortfall(solution: RiccatiSolution, tol: float) -> str:
    if solution.stabilizing or solution.residual > tol:
        fault = (
            f"The relative residual did not reach tol={tol:g} in both the given and balanced "
            f"units; it is {solution.residual:.2g} in the given ones."
        )
    else:
        fault = "X solves the equation, but A - BK is not stable."
    if solution.method == "rank_one":
        return (
            f"{fault} Rank-one descent reaches only well-conditioned positive definite roots, and "
            "not always the stabilizing one. Use method='auto'."
        )
    if solution.stabilizing:
        return f"{fault} The equation is too ill-conditioned for that, but A - BK is stable."
    return (
        f"{fault} A pole lies on the stability boundary to working precision, as when Q gives no "
        "weight to an integrator or an undamped mode."
    )
