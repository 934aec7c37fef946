"""One-call solvers for dense algebraic Riccati equations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _inputs
from ..._progress import progress
from ..._types import Array, MatrixLike
from ..._warnings import warn
from ..._wording import gain_text, modes_text
from ...errors import ConvergenceWarning, InputError, NoSolutionError
from ...linalg.kernels import (
    EPS,
    is_definite,
    norm,
    plus_identity,
    root_as_power_of_two,
    symmetric_part,
)
from ...linalg.mass import MassMatrix
from ...linalg.threads import product_threads_for
from .certified_doubling import certified_root
from .equation import RiccatiEquation, riccati_equation
from .refinement import TOLERANCE
from .root import RiccatiRoot, riccati_root
from .stack import Stack, is_stack

_METHODS = ("auto", "doubling", "rank_one")
_WORKING_COPIES = 24  # n × n arrays, for the memory check
# States and inputs; from here on, arithmetic outweighs the calls that `certified_root` saves.
_CERTIFIED_BELOW = 32


@dataclass(frozen=True, repr=False, eq=False)
class RiccatiSolution:
    """The solution of an algebraic Riccati equation.

    For a stack of equations, every attribute is an array with the stack's leading dimensions. An
    equation that has no solution, or whose matrices are not valid, has NaN and the method "".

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
    residual: float | Any
    stabilizing: bool | Any
    converged: bool | Any
    method: str | Any

    def __repr__(self) -> str:
        if self.X.ndim > 2:
            return (
                f"RiccatiSolution(n={self.X.shape[-1]}, stack={self.X.shape[:-2]}, "
                f"converged={np.sum(self.converged)} of {np.size(self.converged)})"
            )
        return (
            f"RiccatiSolution(n={len(self.X)}, residual={self.residual:.2g}, "
            f"stabilizing={self.stabilizing}, converged={self.converged}, method={self.method!r})"
        )

    def __str__(self) -> str:
        return repr(self) if self.X.ndim > 2 else f"{self!r}\n{gain_text(self.K, 'x')}"


def solve_care(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike = None,
    *,
    E: MatrixLike = None,
    method: str = "auto",
    X0: MatrixLike = None,
    tol: float = TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0`` for its stabilizing solution.

    Any matrix may be a stack, with leading dimensions that broadcast as in SciPy. Each equation
    then gets the result of a call of its own, or NaN in place of an error. The call warns once.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
    Q, R : (n, n) and (m, m) array_like
        Symmetric weights, which may be indefinite. R must be invertible. A scalar is a
        multiple of the identity and a vector is the diagonal.
    N : (n, m) array_like, optional
        The cross term of the cost ``x'Qx + u'Ru + 2x'Nu``.
    E : (n, n) array_like, optional
        An invertible mass matrix, as SciPy's ``e``. The equation is then
        ``A'XE + E'XA - (E'XB + N)R⁻¹(B'XE + N') + Q = 0``, and the cost-to-go is ``E'XE``.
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
        ``converged=False`` and comes with a `ConvergenceWarning`. So does the root that leaves
        alone the modes on the stability boundary that the cost ignores.

    Raises
    ------
    NoSolutionError
        If B cannot move a pole that is not stable, or the search finds no stabilizing solution.
    """
    given = {"A": A, "B": B, "Q": Q, "R": R, "N": N, "E": E, "X0": X0}
    return _solve(given, discrete=False, method=method, tol=tol)


def solve_dare(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike = None,
    *,
    E: MatrixLike = None,
    method: str = "auto",
    X0: MatrixLike = None,
    tol: float = TOLERANCE,
) -> RiccatiSolution:
    """Solve ``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0`` for its stabilizing solution.

    The parameters, the result and the errors are those of `solve_care`, except that R may be
    singular and that the gain is ``K = (R + B'XB)⁻¹(B'XA + N')``. With E, the term ``X`` of the
    equation is ``E'XE``.
    """
    given = {"A": A, "B": B, "Q": Q, "R": R, "N": N, "E": E, "X0": X0}
    return _solve(given, discrete=True, method=method, tol=tol)


def _solve(
    given: dict[str, MatrixLike], discrete: bool, method: str, tol: float
) -> RiccatiSolution:
    method = _inputs.choice("method", method, _METHODS)
    tol = _inputs.number("tol", tol, below=1)
    if any(map(is_stack, given.values())):
        solution, warning = _solve_stack(Stack(given, _WORKING_COPIES), discrete, method, tol)
    else:
        solution, warning = _solve_one(discrete, method, tol, **given)
    if warning:
        warn(warning, ConvergenceWarning)
    return solution


def _solve_one(
    discrete: bool,
    method: str,
    tol: float,
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike,
    E: MatrixLike = None,
    X0: MatrixLike = None,
) -> tuple[RiccatiSolution, str]:
    equation = checked_equation(A, B, Q, R, N, discrete)
    n = len(equation.A)
    _check_for_method(equation.R, X0, n, discrete, method)
    X0 = None if X0 is None else _inputs.symmetric("X0", X0, n)
    return solve_equation(equation, method, tol, E, X0)


def checked_equation(
    A: MatrixLike, B: MatrixLike, Q: MatrixLike, R: MatrixLike, N: MatrixLike, discrete: bool
) -> RiccatiEquation:
    """One equation from a caller's matrices. R may be singular."""
    A = _inputs.square("A", A, copies=_WORKING_COPIES)
    B = _inputs.matrix("B", B, (len(A), None))
    n, m = B.shape
    _inputs.require_memory(f"B of shape {B.shape}", _WORKING_COPIES * n**2 + 6 * n * m + 4 * m**2)
    R = _inputs.symmetric("R", R, m)
    Q, N = _inputs.symmetric("Q", Q, n), _inputs.cross_term(N, n, m)
    return riccati_equation(A, B, Q, R, N, discrete)


def solve_equation(
    equation: RiccatiEquation,
    method: str = "auto",
    tol: float = TOLERANCE,
    E: MatrixLike = None,
    X0: Array | None = None,
) -> tuple[RiccatiSolution, str]:
    """The solution, and why it has not converged if it has not."""
    n, m = equation.B.shape
    with product_threads_for(n), np.errstate(all="ignore"):
        if E is None and X0 is None and method != "rank_one" and max(n, m) < _CERTIFIED_BELOW:
            X, K, residual, _, proven = certified_root(equation, tol)
            if proven:
                return RiccatiSolution(X, K, float(residual), True, True, "doubling"), ""
        if E is None:
            root = riccati_root(equation, method, X0, tol)
            X, residual = root.X, root.whole.residual
        else:
            root, X, residual = _with_mass(equation, MassMatrix(E, n), method, X0, tol)
        converged = root.converged(tol) and residual <= tol
        solution = RiccatiSolution(X, root.K, residual, root.stabilizing, converged, root.method)
    return solution, "" if converged else _convergence_warning(solution, root, tol)


def _solve_stack(
    stack: Stack, discrete: bool, method: str, tol: float
) -> tuple[RiccatiSolution, str]:
    """Solve the whole stack by certified doubling, then the unproven equations one by one."""
    count, n, m = stack.count, stack.states, stack.inputs
    _check_for_method(stack.shared.get("R"), stack.shared.get("X0"), n, discrete, method)
    X, K, residual = np.empty((count, n, n)), np.empty((count, m, n)), np.empty(count)
    proven = np.zeros(count, dtype=bool)
    if method != "rank_one" and max(n, m) < _CERTIFIED_BELOW:
        with product_threads_for(n), np.errstate(all="ignore"):
            for chunk, root in stack.certified_roots(discrete, tol):
                X[chunk], K[chunk], residual[chunk], _, proven[chunk] = root
    columns = X, K, residual, proven.copy(), proven.copy(), np.full(count, "doubling")
    unproven, messages = np.flatnonzero(~proven).tolist(), {}
    with progress("equations", total=len(unproven)) as bar:
        for index in unproven:
            try:
                solution, warning = _solve_one(discrete, method, tol, **stack.member(index))
                row = tuple(vars(solution).values())
            except (InputError, NoSolutionError) as error:
                row, warning = (np.nan, np.nan, np.nan, False, False, ""), str(error)
            for column, value in zip(columns, row, strict=True):
                column[index] = value
            if warning:
                messages[index] = warning
            bar.step()
    fields: list[Any] = [column.reshape(stack.shape + column.shape[1:]) for column in columns]
    return RiccatiSolution(*fields), _summary(messages, stack)


def _summary(messages: dict[int, str], stack: Stack) -> str:
    if not messages:
        return ""
    first = min(messages)
    place = ", ".join(map(str, np.unravel_index(first, stack.shape)))
    return (
        f"{len(messages)} of {stack.count} equations did not converge, and have converged=False; "
        f"those with no solution hold NaN. The first is [{place}]: {messages[first]}"
    )


def _check_for_method(R: Array | None, X0: MatrixLike, n: int, discrete: bool, method: str) -> None:
    if R is not None and (method == "rank_one" or not discrete) and not is_invertible(R):
        when = "for method='rank_one'" if discrete else "in continuous time"
        raise InputError(f"R must be invertible {when}, got a matrix that is singular")
    if X0 is not None and method == "rank_one":
        _inputs.definite("X0", X0, n)


def _with_mass(
    equation: RiccatiEquation, mass: MassMatrix, method: str, X0: Array | None, tol: float
) -> tuple[RiccatiRoot, Array, float]:
    """The root ``E'XE`` for the plant with E divided out, X, and the residual of X itself."""
    E = mass.E
    explicit = replace(equation, A=mass.solve(equation.A), B=mass.solve(equation.B))
    root = riccati_root(explicit, method, None if X0 is None else symmetric_part(E.T @ X0 @ E), tol)
    X = symmetric_part(mass.solve(mass.solve(root.X, transposed=True).T, transposed=True))
    terms, M, R_hat = equation.descriptor_parts(X, E)
    terms += [equation.Q, -M.T @ np.linalg.solve(R_hat, M)]
    return root, X, norm(sum(terms[1:], terms[0])) / (sum(map(norm, terms)) or 1.0)


def is_invertible(R: Array) -> bool:
    """Whether a symmetric R is regular to working precision, whatever the inputs' units."""
    scales = root_as_power_of_two(R.diagonal())
    R = R / scales / scales[:, None]
    return bool(is_definite(plus_identity(R, -(EPS**0.5))) or np.linalg.cond(R, 1) < 1 / EPS)


def _convergence_warning(solution: RiccatiSolution, root: RiccatiRoot, tol: float) -> str:
    if root.ignored is not None and solution.residual <= tol:
        return (
            "X solves the equation, but A - BK is not stable: the cost ignores "
            f"{modes_text(root.ignored.poles)} on the stability boundary, where the least cost "
            "leaves such modes. lqr(..., marginal='leave') designs for that."
        )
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
        f"{fault} A pole lies on the stability boundary to working precision, as when Q gives "
        "hardly any weight to an integrator or an undamped mode."
    )
