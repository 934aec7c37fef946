"""Problems on positive definite matrices whose cost, at any point, is a `State`."""

import abc
import math
from collections.abc import Callable
from types import EllipsisType
from typing import TypeAlias

import numpy as np

from ... import _inputs
from ..._recent import Recent
from ..._types import Array, MatrixLike, Seed
from ...errors import InputError
from ...manifolds.equations.spd import AffineInvariantSPD
from ..base import BuiltinProblem

Part: TypeAlias = tuple[slice, slice] | EllipsisType


def part_for(column: int | None, width: int) -> Part:
    """The entries that belong to one column of `V`, in a small matrix of `width`-sized blocks."""
    return ... if column is None else (slice(column, None, width),) * 2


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
        self._model = model = _Model(n, state_at)
        super().__init__(
            AffineInvariantSPD(n, seed=seed),
            cost=model.cost,
            euclidean_gradient=model.gradient,
            euclidean_hessian=model.hessian,
        )

    def track(self, point: MatrixLike) -> State:
        """The matrices that `RankOneSubspaceDescent` updates in O(n²) a step, from `point` on."""
        return self._model.state_at(_as_array(point))


class EquationProblem(SPDProblem):
    """An `SPDProblem` whose cost is the squared norm of a residual."""

    def stationarity(self, point: MatrixLike) -> float:
        """The relative residual, which this package's optimizers compare with their tolerance."""
        return self._model.relative_residual(_as_array(point))


def _as_array(point: MatrixLike) -> Array:
    """Pass an array through without a copy, and validate anything else."""
    if isinstance(point, np.ndarray):
        return np.ascontiguousarray(point, dtype=float)
    return _inputs.matrix("point", point)


class _Model:
    def __init__(self, n: int, state_at: Callable[[Array], State]) -> None:
        self._shape, self._state_at = (n, n), state_at
        self._state = Recent(self.state_at, size=1)
        self._gradient = Recent(self._fresh_gradient, size=1)

    def state_at(self, X: Array) -> State:
        if X.shape != self._shape:
            raise InputError(f"point must be a matrix of shape {self._shape}, got shape {X.shape}")
        with np.errstate(over="ignore", invalid="ignore"):  # such a point has an infinite cost
            return self._state_at(X)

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
