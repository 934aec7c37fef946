"""Models of the inverse Hessian, from steps and the changes of gradient along them."""

import abc
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Array, Point, Tangent
from .objective import FlatObjective, Iterate, Objective

_FAR_OFF = 1e3  # a factor in the length of a first step; less may be due to a kink


class Pair(NamedTuple):
    step: Tangent
    change: Tangent  # of the gradient
    curvature: float

    @classmethod
    def between(cls, objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> "Pair":
        """At the `new` iterate, to which `step` led."""
        carried = partial(objective.transport, old.point, new.point)
        s, y = carried(step), new.gradient - carried(old.gradient)
        return cls(s, y, objective.inner(new.point, s, y))


def transported(objective: Objective, pairs: list[Pair], start: Point, end: Point) -> list[Pair]:
    """The `pairs` at `start`, carried to `end`."""
    if isinstance(objective, FlatObjective):
        return pairs
    carried = partial(objective.transport, start, end)
    return [Pair(carried(x.step), carried(x.change), x.curvature) for x in pairs]


def two_loop(
    objective: Objective, at: Iterate, pairs: Sequence[Pair], start: Callable[[Tangent], Tangent]
) -> Tangent:
    """The model `start` after a BFGS update for each of the `pairs`, applied to the gradient."""
    point, inner = at.point, objective.inner
    vector, weights = at.gradient, []
    for pair in reversed(pairs):
        weights.append(inner(point, pair.step, vector) / pair.curvature)
        vector = vector - weights[-1] * pair.change
    vector = start(vector)
    for pair, weight in zip(pairs, reversed(weights), strict=True):
        vector = vector + (weight - inner(point, pair.change, vector) / pair.curvature) * pair.step
    return vector


class Model(abc.ABC):
    """`scale` times the problem's preconditioner, corrected by BFGS updates.

    The scale is 1, unless the first step shows that to be far off.
    """

    scale, _is_new = 1.0, True

    @abc.abstractmethod
    def direction(self, objective: Objective, at: Iterate) -> Tangent: ...

    def update(self, objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> None:
        """After a `step` along the last direction."""
        multiple = new.details["step_multiple"]
        if self._is_new and not 1 / _FAR_OFF < multiple < _FAR_OFF:
            self.scale = multiple
        self._is_new = False
        self._learn(objective, old, new, step)

    @abc.abstractmethod
    def _learn(self, objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> None: ...


class PairModel(Model):
    """As up to `memory` pairs. It suits any manifold."""

    def __init__(self, memory: int) -> None:
        self._memory, self._pairs = memory, list[Pair]()

    def direction(self, objective: Objective, at: Iterate) -> Tangent:
        def start(vector: Tangent) -> Tangent:
            return self.scale * objective.precondition(at.point, vector)

        # The transport projects. Otherwise rounding off the tangent space grows with each pair.
        return objective.transport(at.point, at.point, -two_loop(objective, at, self._pairs, start))

    def _learn(self, objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> None:
        self._pairs = transported(objective, self._pairs, old.point, new.point)
        if (pair := Pair.between(objective, old, new, step)).curvature > 0:
            self._pairs = [*self._pairs, pair][-self._memory :]


class MatrixModel(Model):
    """As a matrix over a point's entries, where all tangent spaces are one.

    It is held as ``H = scale · LL'``. Beside a kink its eigenvalues span more than double
    precision, and updates of ``H`` itself would make it indefinite.
    """

    def __init__(self, objective: Objective, point: Array) -> None:
        tangent = partial(objective.manifold.to_tangent_space, point)
        units = (tangent(x.reshape(point.shape)) for x in np.eye(point.size))
        H = np.array([np.ravel(objective.precondition(point, x) if x.any() else x) for x in units])
        sizes = np.sqrt(np.abs(H.diagonal()))
        sizes[sizes == 0] = 1
        values, vectors = np.linalg.eigh((H + H.T) / (2 * np.outer(sizes, sizes)))
        rank = min(objective.manifold.dim, np.count_nonzero(values > 0))
        kept = slice(len(values) - rank, None)
        self._L = (sizes * (H.diagonal() != 0))[:, None] * vectors[:, kept] * np.sqrt(values[kept])

    def direction(self, objective: Objective, at: Iterate) -> Array:
        self._whitened = -self.scale * (at.gradient.ravel() @ self._L)
        step = (self._L @ self._whitened).reshape(at.point.shape)
        return objective.manifold.to_tangent_space(at.point, step)

    def _learn(self, objective: Objective, old: Iterate, new: Iterate, step: Array) -> None:
        s = new.details["step_multiple"] * self._whitened
        y = self.scale * (new.gradient - old.gradient).ravel() @ self._L
        if (curvature := s @ y) > 0:
            self._L += np.outer(self._L @ s, s / np.sqrt(curvature * (s @ s)) - y / curvature)
