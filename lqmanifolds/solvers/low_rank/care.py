"""Large sparse Riccati and Lyapunov equations in one call."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ... import _inputs, _progress
from ..._memory import memory_limit
from ..._types import Array, MatrixLike, Seed
from ..._warnings import warn
from ...errors import ConvergenceWarning, InputError, NoSolutionError
from ...linalg.low_rank.equation import SparseRiccati
from ...linalg.threads import one_thread
from ...optimizers.result import History
from ...problems.low_rank.inputs import sparse_riccati
from .search import Search

_COPIES_OF_THE_FACTOR = 12  # at the peak, with room left for the sparse factorizations


@dataclass(frozen=True, repr=False, eq=False)
class LowRankSolution:
    """X = YY', and how well it solves the equation.

    Attributes
    ----------
    Y : (n, rank) array
    K : (m, n) array
        The gain R⁻¹B'XE of u = -Kx. It has no rows for a Lyapunov equation.
    residual : float
        The residual's Frobenius norm relative to that of C'C, computed afresh from `Y`.
    converged : bool
        Whether `tol` was met, or the least residual at `rank` was found, and the closed loop
        passed the stability check.
    stabilizing : bool or None
        Whether (A - BK, E) is stable beyond rounding. None if that was not checked or not decided.
    history : History
        ``rank`` and ``residual`` after each step of RADI, or at each rank of "rank_increment".
    """

    Y: Array
    K: Array
    residual: float
    converged: bool
    stabilizing: bool | None
    history: History

    @property
    def rank(self) -> int:
        """The number of columns of `Y`."""
        return self.Y.shape[1]

    def __repr__(self) -> str:
        return (
            f"LowRankSolution(n={len(self.Y)}, rank={self.rank}, residual={self.residual:.3g}, "
            f"converged={self.converged}, stabilizing={self.stabilizing})"
        )


def solve_care_low_rank(
    A: MatrixLike,
    B: MatrixLike,
    C: MatrixLike,
    E: MatrixLike = None,
    R: MatrixLike = None,
    *,
    tol: float = 1e-7,
    rank: int | None = None,
    method: str = "auto",
    max_columns: int = 2000,
    check_stable: bool = True,
    seed: Seed = 0,
    progress: bool = True,
) -> LowRankSolution:
    """Solve A'XE + E'XA - E'XBR⁻¹B'XE + C'C = 0 for the stabilizing X = YY' with a narrow Y.

    Parameters
    ----------
    A : (n, n) sparse or dense matrix
    B : (n, m) matrix or None
        None gives the Lyapunov equation A'XE + E'XA + C'C = 0.
    C : (p, n) matrix
    E : (n, n) sparse or dense matrix, optional
        A nonsingular mass matrix.
    R : (m, m) matrix, vector or scalar, optional
        A positive definite input weight.
    tol : float
        The bound on the residual's Frobenius norm, relative to that of C'C. The gain is also kept
        right to about √tol in balanced units, where each state is as large as the inputs make it.
    rank : int, optional
        Find the least residual at this rank, whether or not it meets `tol`; in balanced units, if
        yours are far from those. Fewer columns are returned if they solve the equation to working
        precision.
    method : {"auto", "radi", "rank_increment"}
        "auto" lets RADI build a subspace, and optimizes on the fixed-rank manifold inside it for
        the lowest rank. "radi" returns RADI's own wider factor, sooner. "rank_increment" is the
        slow scheme of Mishra and Vandereycken, which records the least residual at every rank.
    max_columns : int
        Give up when the factor grows this wide, or sooner if memory is short.
    check_stable : bool
        Check that the closed loop is stable. With many lightly damped poles this can take longer
        than the solution. Without it, an unstable pole that C does not see goes unnoticed.
    seed : int or numpy.random.Generator
        The source of the random vectors of that check.
    progress : bool
        Show a bar once the call has taken two seconds, on a terminal or in a notebook.

    Returns
    -------
    LowRankSolution
        With ``converged=False`` and a `ConvergenceWarning` if the method stopped short, or if a
        pole stays on the imaginary axis, as one does that C does not see.

    Raises
    ------
    InputError
        If an argument is malformed or E is singular.
    NoSolutionError
        If a pole that is not stable cannot be moved.
    """
    given = sparse_riccati(A, B, C, E)
    root = _root_of_weight(R, given.B.shape[1])
    # Solving for X / unit² keeps the fourth powers of C in range, and adds no rounding.
    unit = 2.0 ** np.frexp(np.abs(given.C).max())[1]
    equation = replace(given, B=unit * given.B @ root, C=given.C / unit)
    tol = _inputs.number("tol", tol, below=1)
    rank = None if rank is None else _inputs.integer("rank", rank, maximum=equation.n)
    method = _inputs.choice("method", method, ("auto", "radi", "rank_increment"))
    if method == "radi" and rank is not None:
        raise InputError(f"rank must be None for method='radi', which cannot choose it, got {rank}")
    max_columns = _columns_that_fit(equation, _inputs.integer("max_columns", max_columns))
    entropy = _inputs.entropy(seed)

    # Sparse solves and thin products gain nothing from threads, and lose by their spinning.
    # Overflow is one way in which the iteration fails; what it returns is verified.
    with (
        one_thread(),
        np.errstate(all="ignore"),
        _progress.progress("solve_care_low_rank", enabled=progress) as bar,
    ):
        search = Search(equation, method, tol, max_columns, entropy, bar)
        try:
            found = search.stabilizing(rank) if check_stable and B is not None else search.run(rank)
        except InputError:
            raise
        except ValueError as error:  # a LinAlgError, or how SciPy refuses what has overflowed
            raise NoSolutionError(
                f"No solution was found: the iteration broke down ({error}). The likely cause is a "
                "pole of (A, E) that is not stable and that B cannot move, or extreme scaling. "
                "Up to a few thousand states, solve_care is more robust."
            ) from None
    Y, residual, warning = found.Y, found.residual, found.warning
    if warning:
        where = f"solve_care_low_rank stopped at rank {Y.shape[1]} and residual {residual:.3g}"
        warn(f"{where}: {warning}.", ConvergenceWarning)
    history = History(search.rows or [{"rank": Y.shape[1], "residual": residual}])
    K = unit * root @ equation.gain(Y)
    return LowRankSolution(unit * Y, K, residual, not warning, found.stabilizing, history)


def _root_of_weight(R: MatrixLike, inputs: int) -> Array:
    """L with LL' = R⁻¹."""
    if R is None:
        return np.eye(inputs)
    if inputs == 0:
        raise InputError("R must be None when B is None, got a weight")
    factor = np.linalg.cholesky(_inputs.definite("R", R, inputs))
    return scipy.linalg.solve_triangular(factor, np.eye(inputs), lower=True).T


def _columns_that_fit(equation: SparseRiccati, wanted: int) -> int:
    if wanted < min(len(equation.C), equation.n):
        raise InputError(
            f"C must have at most max_columns = {wanted} rows, as each adds a column at every "
            f"step, got {len(equation.C)}. For a solution of full rank, use solve_care."
        )
    per_column = _COPIES_OF_THE_FACTOR * equation.n
    _inputs.require_memory(
        f"One step with n = {equation.n} and {len(equation.C)} rows of C",
        per_column * len(equation.C),
        "A low-rank solution needs a C with few rows.",
    )
    return int(min(wanted, memory_limit() / (8 * per_column)))
