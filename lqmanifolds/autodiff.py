"""Lyapunov and Riccati solves that autograd differentiates any number of times, in both modes."""

from typing import Any

from .linalg.differentiable import lyapunov
from .linalg.time_domain import CONTINUOUS, DISCRETE
from .solvers.equations.differentiable import riccati

__all__ = ["continuous_lyapunov", "continuous_riccati", "discrete_lyapunov", "discrete_riccati"]


def continuous_lyapunov(F: Any, W: Any) -> Any:
    """``Y`` with ``FY + YF' + W = 0``, for a stable ``F`` and a symmetric ``W``.

    Pass ``F.T`` for a cost-to-go. For an unstable ``F`` the diagonal of ``Y`` is infinite.
    """
    return lyapunov(F, W, CONTINUOUS)


def discrete_lyapunov(F: Any, W: Any) -> Any:
    """``Y`` with ``Y = FYF' + W``, for a stable ``F`` and a symmetric ``W``.

    Pass ``F.T`` for a cost-to-go. For an unstable ``F`` the diagonal of ``Y`` is infinite.
    """
    return lyapunov(F, W, DISCRETE)


def continuous_riccati(A: Any, B: Any, Q: Any, R: Any, N: Any = None) -> Any:
    """The stabilizing ``X`` with ``A'X + XA - (XB + N)R⁻¹(B'X + N') + Q = 0``.

    The value is that of `solve_care`. All derivatives at one point share that solve and one
    factorization of the closed loop.

    Parameters
    ----------
    A, B, Q, R, N : array_like
        As for `solve_care`, without stacks. Any may be traced by autograd, or be nested lists with
        traced entries. A gradient has its argument's shape, and is symmetric for a full Q or R.

    Returns
    -------
    ndarray
        X, whose gain is ``K = R⁻¹(B'X + N')``. Where there is no stabilizing root, the diagonal is
        infinite and the derivatives are NaN, so that an optimizer backs off from a cost such as
        ``tr(X)``. That includes a singular R, and a mode on the stability boundary that the cost
        ignores. `solve_care` says which it is. A stabilizing root that falls short of the solver's
        tolerance comes with a `ConvergenceWarning`.

    Raises
    ------
    InputError
        If a matrix has the wrong shape or is not finite, or a weight is not symmetric.
    """
    return riccati(A, B, Q, R, N, CONTINUOUS)


def discrete_riccati(A: Any, B: Any, Q: Any, R: Any, N: Any = None) -> Any:
    """The stabilizing ``X`` with ``A'XA - X - (A'XB + N)(R + B'XB)⁻¹(B'XA + N') + Q = 0``.

    As `continuous_riccati`, with the value of `solve_dare`. R may be singular where ``R + B'XB`` is
    not, and the gain is ``K = (R + B'XB)⁻¹(B'XA + N')``.
    """
    return riccati(A, B, Q, R, N, DISCRETE)
