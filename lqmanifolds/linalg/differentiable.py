"""Linear and Lyapunov solves as primitives of autograd, in both modes and to any order.

Each primitive takes a matrix together with its factors. The value comes from the factors, and
autograd traces the matrix. Derivatives are solves with the same factors.
"""

from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.builtins import SequenceBox
from autograd.extend import Box, defjvp, defvjp, primitive
from autograd.tracer import getval

from .. import _inputs
from .._recent import Recent
from .._tracing import is_traced
from .._types import Array
from .kernels import Factorization
from .lyapunov import LyapunovOperator, lyapunov_operator
from .time_domain import CONTINUOUS, DISCRETE, TimeDomain

# A cost and all its derivatives at one point share one factorization.
_operators = {
    domain: Recent(partial(lyapunov_operator, domain=domain), size=2)
    for domain in (CONTINUOUS, DISCRETE)
}


def untraced(value: Any) -> Any:
    """A caller's argument with the numbers in place of autograd's boxes, for the input checks."""
    value = getval(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return untraced(value.tolist())
    return list(map(untraced, value)) if isinstance(value, list | tuple) else value


def traced(value: Any, checked: Array) -> Any:
    """The matrix `checked`, as a function of the boxes in the caller's `value` if it has any."""
    return anp.reshape(_as_array(value), checked.shape) if is_traced(value) else checked


def traced_symmetric(value: Any, checked: Array) -> Any:
    """As `traced`, for a weight, which may be given as a scalar or a diagonal."""
    if not is_traced(value):
        return checked
    value = _as_array(value)
    if value.shape == checked.shape:
        return symmetrized(value)
    return anp.ravel(value) * np.eye(len(checked))


def symmetrized(M: Any) -> Any:
    """``(M + M')/2``."""
    return (M + M.T) / 2


def _as_array(value: Any) -> Any:
    """One box in place of nested sequences that hold several."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _as_array(value.tolist())
    if isinstance(value, list | tuple | SequenceBox):
        return anp.array([_as_array(value[index]) for index in range(len(value))])
    return value if isinstance(value, Box) else np.asarray(value)


def lyapunov(F: Any, W: Any, domain: TimeDomain) -> Any:
    """``L(W)`` for a caller's ``F`` and ``W``. Its diagonal is infinite unless ``F`` is stable."""
    loop = _inputs.square("F", untraced(F))
    weight = _inputs.symmetric("W", _inputs.matrix("W", untraced(W), loop.shape), len(loop))
    F, W = traced(F, loop), traced_symmetric(W, weight)
    return lyapunov_solve(F, W, _operators[domain](loop), domain, False)


@primitive
def lyapunov_solve(
    F: Array, W: Array, operator: LyapunovOperator | None, domain: TimeDomain, adjoint: bool
) -> Array:
    """``L(W)`` or ``L*(W)`` for a symmetric ``W``, where `operator` is that of ``F``."""
    if operator is None:
        return np.diag(np.full(len(F), np.inf))
    W = np.asarray(W, float)
    return operator.solve_adjoint(W) if adjoint else operator.solve(W)


def _pull_back_to_W(Y: Any, F: Any, W: Any, operator: Any, domain: Any, adjoint: bool) -> Any:
    return lambda G: lyapunov_solve(F, symmetrized(G), operator, domain, not adjoint)


def _pull_back_to_F(Y: Any, F: Any, W: Any, operator: Any, domain: Any, adjoint: bool) -> Any:
    def pull_back(G: Any) -> Any:
        dual = _pull_back_to_W(Y, F, W, operator, domain, adjoint)(G)
        left, right = (Y, dual) if adjoint else (dual, Y)
        return 2 * anp.matmul(left, domain.advance(F, right))

    return pull_back


def _push_from_W(dW: Any, Y: Any, F: Any, W: Any, operator: Any, domain: Any, adjoint: bool) -> Any:
    return lyapunov_solve(F, symmetrized(dW), operator, domain, adjoint)


def _push_from_F(dF: Any, Y: Any, F: Any, W: Any, operator: Any, domain: Any, adjoint: bool) -> Any:
    G, dG = (F.T, dF.T) if adjoint else (F, dF)
    return _push_from_W(2 * domain.advance(G, Y) @ dG.T, Y, F, W, operator, domain, adjoint)


defvjp(lyapunov_solve, _pull_back_to_F, _pull_back_to_W)
defjvp(lyapunov_solve, _push_from_F, _push_from_W)


@primitive
def symmetric_solve(S: Array, M: Array, factors: Factorization) -> Array:
    """``S⁻¹M`` for a symmetric ``S``. Autograd's own solve would factor ``S`` in every call."""
    return factors.solve(M)


defvjp(
    symmetric_solve,
    lambda K, S, M, factors: lambda G: -symmetric_solve(S, G, factors) @ K.T,
    lambda K, S, M, factors: lambda G: symmetric_solve(S, G, factors),
)
defjvp(
    symmetric_solve,
    lambda dS, K, S, M, factors: -symmetric_solve(S, dS @ K, factors),
    lambda dM, K, S, M, factors: symmetric_solve(S, dM, factors),
)
