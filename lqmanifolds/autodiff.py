"""Lyapunov solves that autograd differentiates any number of times, for costs of your own."""

from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive

from . import _inputs
from ._recent import Recent
from ._types import Array
from .linalg.lyapunov import lyapunov_operator
from .linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain

__all__ = ["continuous_lyapunov", "discrete_lyapunov"]


def continuous_lyapunov(F: Any, W: Any) -> Any:
    """``Y`` with ``FY + YF' + W = 0``, for a stable ``F`` and a symmetric ``W``.

    Pass ``F.T`` for a cost-to-go. For an unstable ``F`` the diagonal of ``Y`` is infinite.
    """
    return _solve(F, W, CONTINUOUS, False)


def discrete_lyapunov(F: Any, W: Any) -> Any:
    """``Y`` with ``Y = FYF' + W``, for a stable ``F`` and a symmetric ``W``.

    Pass ``F.T`` for a cost-to-go. For an unstable ``F`` the diagonal of ``Y`` is infinite.
    """
    return _solve(F, W, DISCRETE, False)


# A cost and all its derivatives at one point share one factorization.
_operators = {
    domain: Recent(partial(lyapunov_operator, domain=domain), size=2)
    for domain in (CONTINUOUS, DISCRETE)
}


@primitive
def _solve(F: Array, W: Array, domain: TimeDomain, adjoint: bool) -> Array:
    F = _inputs.square("F", F)
    W = _inputs.symmetric("W", _inputs.matrix("W", W, (len(F), len(F))), len(F))
    if (operator := _operators[domain](F)) is None:
        return np.diag(np.full(len(F), np.inf))
    return operator.solve_adjoint(W) if adjoint else operator.solve(W)


def _pull_back_to_W(Y: Any, F: Any, W: Any, domain: TimeDomain, adjoint: bool) -> Any:
    return lambda G: _solve(F, (G + G.T) / 2, domain, not adjoint)


def _pull_back_to_F(Y: Any, F: Any, W: Any, domain: TimeDomain, adjoint: bool) -> Any:
    def pull_back(G: Any) -> Any:
        dual = _pull_back_to_W(Y, F, W, domain, adjoint)(G)
        left, right = (Y, dual) if adjoint else (dual, Y)
        return 2 * anp.matmul(left, domain.advance(F, right))

    return pull_back


def _push_from_W(dW: Any, Y: Any, F: Any, W: Any, domain: TimeDomain, adjoint: bool) -> Any:
    return _solve(F, (dW + dW.T) / 2, domain, adjoint)


def _push_from_F(dF: Any, Y: Any, F: Any, W: Any, domain: TimeDomain, adjoint: bool) -> Any:
    G, dG = (F.T, dF.T) if adjoint else (F, dF)
    return _push_from_W(2 * domain.advance(G, Y) @ dG.T, Y, F, W, domain, adjoint)


defvjp(_solve, _pull_back_to_F, _pull_back_to_W)
defjvp(_solve, _push_from_F, _push_from_W)
