"""The stabilizing root of a Riccati equation as a primitive of autograd.

With the gain K and ``F = A - BK``, the root is ``X = L*(Q + K'RK - NK - K'N')``, and this is
stationary in K. So its derivative is that of the Lyapunov solve with K held fixed. That derivative
is written in operations that autograd traces, K among them, which gives every higher order.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp_argnums, defvjp_argnums, primitive

from ... import _inputs
from ..._cached import cached_property
from ..._recent import Recent
from ..._tracing import is_traced
from ..._types import Array
from ..._warnings import warn
from ...errors import ConvergenceWarning, NoSolutionError
from ...linalg.differentiable import (
    lyapunov_solve,
    symmetric_solve,
    symmetrized,
    traced,
    traced_symmetric,
    untraced,
)
from ...linalg.kernels import Factorization
from ...linalg.lyapunov import LyapunovOperator, lyapunov_operator
from ...linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain
from .equation import RiccatiEquation, riccati_equation
from .riccati import checked_equation, is_invertible, solve_equation

_REMEMBERED = 8  # roots; a cost with more equations solves them again for each derivative


class _Root:
    """A solved equation. What only derivatives need is factored on first use."""

    def __init__(self, equation: RiccatiEquation) -> None:
        self.equation, self.domain = equation, equation.domain
        self.X, self.warning = np.diag(np.full(len(equation.A), np.inf)), ""
        self._K: Array | None = None
        if self.domain.discrete or is_invertible(equation.R):
            with suppress(NoSolutionError, np.linalg.LinAlgError):  # the second is from overflow
                solution, warning = solve_equation(equation)
                if solution.stabilizing:
                    self.X, self._K, self.warning = solution.X, solution.K, warning

    @cached_property
    def operator(self) -> LyapunovOperator | None:
        """The Lyapunov operator of the closed loop; None where X has no derivative."""
        if self._K is None or self.input_weight.singular:
            return None
        return lyapunov_operator(self.equation.A - self.equation.B @ self._K, self.domain)

    @cached_property
    def input_weight(self) -> Factorization:
        """The factors of ``R̂``, which is ``R`` or ``R + B'XB``."""
        R_hat = self.domain.input_weight(self.equation.R, self.equation.B, self.X)
        return Factorization(symmetrized(R_hat))


def _packed(equation: RiccatiEquation) -> Array:
    """The equation as one vector, the key of the cache. B's shape comes first."""
    matrices = equation.A, equation.B, equation.Q, equation.R, equation.N
    return np.concatenate([equation.B.shape, *matrices], axis=None)


def _solve_packed(packed: Array, discrete: bool) -> _Root:
    n, m = map(int, packed[:2])
    parts = np.split(packed[2:].copy(), np.cumsum([n * n, n * m, n * n, m * m]))
    A, B, Q, R, N = (x.reshape(rows, -1) for x, rows in zip(parts, (n, n, n, m, n), strict=True))
    return _Root(riccati_equation(A, B, Q, R, N, discrete))


_roots = {
    domain: Recent(partial(_solve_packed, discrete=domain.discrete), size=_REMEMBERED)
    for domain in (CONTINUOUS, DISCRETE)
}


def riccati(A: Any, B: Any, Q: Any, R: Any, N: Any, domain: TimeDomain) -> Any:
    """The stabilizing root for a caller's matrices. Its diagonal is infinite if there is none."""
    A0, B0, Q0, R0, N0 = map(untraced, (A, B, Q, R, N))
    checked = checked_equation(A0, B0, Q0, R0, N0, domain.discrete)
    if is_traced(N):  # the number 0 stands for a matrix, but no number near it does
        _inputs.matrix("N", N0, checked.B.shape)
    root = _roots[domain](_packed(checked))
    if root.warning:
        warn(root.warning, ConvergenceWarning)
    A, B, N = traced(A, checked.A), traced(B, checked.B), traced(N, checked.N)
    return _value(A, B, traced_symmetric(Q, checked.Q), traced_symmetric(R, checked.R), N, root)


@primitive
def _value(A: Array, B: Array, Q: Array, R: Array, N: Array, root: _Root) -> Array:
    return root.X.copy()


def _closed_loop(X: Any, A: Any, B: Any, Q: Any, R: Any, N: Any, root: _Root) -> tuple[Any, Any]:
    """K and F as traced functions of X and the matrices."""
    M = root.domain.advance(A.T, X @ B).T + N.T
    K = symmetric_solve(root.domain.input_weight(R, B, X), M, root.input_weight)
    return K, A - B @ K


def _pull_back(
    argnums: Sequence[int], X: Any, args: Sequence[Any], kwargs: Any
) -> Callable[[Any], list[Any]]:
    """One solve ``Y = L(G)`` gives the gradient of ``tr(GX)`` in every matrix."""
    root = args[-1]
    if root.operator is None:
        return lambda G: [_undefined(X, G, args[index].shape) for index in argnums]
    K, F = _closed_loop(X, *args)

    def pull_back(G: Any) -> list[Any]:
        Y = lyapunov_solve(F, symmetrized(G), root.operator, root.domain, False)
        to_F, YK = 2 * X @ root.domain.advance(F, Y), Y @ K.T
        gradients = to_F, -to_F @ K.T, Y, K @ YK, -2 * YK  # in A, B, Q, R and N
        return [gradients[index] for index in argnums]

    return pull_back


def _push_forward(
    argnums: Sequence[int], tangents: Sequence[Any], X: Any, args: Sequence[Any], kwargs: Any
) -> Any:
    """``dX = L*(dW)``, where ``dW`` is the change of the equation at fixed X and K."""
    root = args[-1]
    if root.operator is None:
        return _undefined(X, tangents[0], X.shape)
    K, F = _closed_loop(X, *args)
    given = dict(zip(argnums, tangents, strict=True))
    dA, dB, dQ, dR, dN = (given.get(index, np.zeros(args[index].shape)) for index in range(5))
    dW = 2 * root.domain.advance(F.T, X) @ (dA - dB @ K) + dQ + (K.T @ dR - 2 * dN) @ K
    return lyapunov_solve(F, symmetrized(dW), root.operator, root.domain, True)


def _undefined(X: Any, direction: Any, shape: tuple[int, ...]) -> Any:
    """NaN that depends on both arguments, or autograd would take its derivatives for zero."""
    return (anp.sum(np.nan * X) + anp.sum(np.nan * direction)) * np.ones(shape)


defvjp_argnums(_value, _pull_back)
defjvp_argnums(_value, _push_forward)
