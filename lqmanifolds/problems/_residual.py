"""What the built-in equations share: a symmetric residual `M` and the cost ``‖M‖²``.

A change ``VSV'`` of `X` changes each of their residuals by ``UTU'``. Here ``U = [V, F'V]`` with
the equation's closed-loop matrix `F`, and the small matrix `T` depends on `S`.
"""

import abc
import math
from collections.abc import Callable

import numpy as np

from .._types import Array, Seed
from ..linalg import thin
from ..linalg.dense import norm
from ..linalg.remember import RememberLast
from ..manifolds.spd import AffineInvariantSPD
from .base import BuiltinProblem


class State(abc.ABC):
    """A cost at one point, with its dense derivatives and its low-rank updates."""

    cost: float
    residual_scale: float | None

    @abc.abstractmethod
    def gradient(self) -> Array:
        """The symmetric Euclidean gradient."""

    @abc.abstractmethod
    def hessian(self, E: Array) -> Array:
        """The derivative of `gradient` along the symmetric `E`."""


class SPDProblem(BuiltinProblem):
    """A problem on `AffineInvariantSPD` given by a picklable function from a point to a `State`."""

    def __init__(self, n: int, state_at: Callable[[Array], State], seed: Seed) -> None:
        self._model = model = _Model(state_at)
        super().__init__(
            AffineInvariantSPD(n, seed=seed),
            cost=model.cost,
            euclidean_gradient=model.gradient,
            euclidean_hessian=model.hessian,
        )

    def track(self, point: Array) -> State:
        """The matrices that `RankOneSubspaceDescent` updates in O(n²) a step, from `point` on."""
        return self._model.state_at(np.ascontiguousarray(point, dtype=float))


class EquationProblem(SPDProblem):
    """An `SPDProblem` whose cost is the squared norm of a residual."""

    def stationarity(self, point: Array) -> float:
        """The relative residual, which this package's optimizers compare with their tolerance."""
        return self._model.relative_residual(point)


class _Model:
    def __init__(self, state_at: Callable[[Array], State]) -> None:
        self.state_at = state_at
        self._state = RememberLast(state_at)
        self._gradient = RememberLast(self._fresh_gradient)

    def cost(self, X: Array) -> float:
        return self._state(X).cost

    def gradient(self, X: Array) -> Array:
        return self._gradient(X).copy()

    def hessian(self, X: Array, E: Array) -> Array:
        return self._state(X).hessian(E)

    def relative_residual(self, X: Array) -> float:
        state = self._state(X)
        if state.cost == 0:
            return 0.0
        return math.sqrt(state.cost) / state.residual_scale if state.residual_scale else math.inf

    def _fresh_gradient(self, X: Array) -> Array:
        return self._state(X).gradient()


class ResidualState(State):
    """The residual `M` and the closed loop `F`. Moves keep only the lower triangle of `M`."""

    def __init__(self, M: Array, F: Array, residual_scale: float) -> None:
        self.M, self.F, self.residual_scale = M, F, residual_scale
        size = norm(M)
        self.cost = math.inf if math.isnan(size) else size * size


class ResidualRestriction(abc.ABC):
    """``‖M + UTU'‖² - ‖M‖² = 2 tr(U'MU T) + tr((U'U T)²)``."""

    def __init__(self, state: ResidualState, V: Array) -> None:
        self.state, self.V = state, V
        self.W = thin.times(state.F, V, transposed=True)
        self.U = U = np.concatenate([V, self.W], axis=1)
        self._projected, self._gram = U.T @ thin.symmetric_times(state.M, U), U.T @ U

    @abc.abstractmethod
    def core(self, S: Array) -> Array:
        """`T`. Raises ``LinAlgError`` where the equation is not defined."""

    @abc.abstractmethod
    def move_closed_loop(self, S: Array, T: Array) -> None:
        """Update whatever the state holds besides the residual."""

    def change(self, S: Array) -> float:
        try:
            return self._change(self.core(S))
        except np.linalg.LinAlgError:
            return math.inf

    def move(self, S: Array) -> None:
        try:
            T = self.core(S)
        except np.linalg.LinAlgError:
            self.state.cost = math.inf
            return
        self.state.cost += self._change(T)
        thin.symmetric_add(self.state.M, self.U, T)
        self.move_closed_loop(S, T)

    def _change(self, T: Array) -> float:
        product = self._gram @ T
        return float(2 * np.vdot(self._projected, T) + np.vdot(product, product.T))
