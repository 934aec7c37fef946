"""The linear-quadratic cost of a gain, on one plant or as a mean over several."""

import abc
import math
from collections.abc import Sequence

import numpy as np

from .._cached import cached_property
from .._recent import Recent
from .._types import Array
from .closed_loop import GainSpace
from .local_cost import Local, LocalCost, LocalMean, ThroughFeedthrough
from .structure import Structure


class Cost(abc.ABC):
    """``J(K)`` as functions of the gain, which share their work at each point."""

    parts: Sequence["GainCost"]
    at: Recent[Local]

    @abc.abstractmethod
    def __call__(self, K: Array) -> float:
        """Infinite where `K` does not stabilize."""

    @property
    def structure(self) -> Structure:
        return self.parts[0].space.structure

    def contains(self, K: Array) -> bool:
        """Whether `K` stabilizes every plant."""
        return all(part.space.contains(K) for part in self.parts)

    def stationarity(self, K: Array) -> float:
        """The gradient's norm in the Gauss-Newton metric, over ``√J``."""
        local = self.at(K)
        slope = abs(np.vdot(local.gradient, local.policy_step))
        return math.sqrt(slope / abs(local.cost)) if local.cost else 0.0

    def gradient(self, K: Array) -> Array:
        return self.at(K).gradient.copy()

    def hessian(self, K: Array, E: Array) -> Array:
        return self.at(K).hessian(E)


class GainCost(Cost):
    """On one plant."""

    def __init__(self, space: GainSpace, Q: Array, R: Array, N: Array) -> None:
        self.space, self.weights, self.parts = space, (Q, R, N), [self]
        self.at = Recent(self._evaluate, space.remembered)

    def __call__(self, K: Array) -> float:
        cost = self.at(K).cost if self.space.contains(K) else math.inf
        return cost if math.isfinite(cost) else math.inf

    @cached_property
    def _weights(self) -> tuple[Array, Array, Array | None]:
        Q, R, N = self.weights
        return Q, R, N if np.count_nonzero(N) else None

    def _evaluate(self, K: Array) -> Local:
        local = LocalCost(self.space.loop(K), self.space.structure, *self._weights)
        D = self.space.plant.D
        return local if D is None else ThroughFeedthrough(local, K, D)


class _MeanCost(Cost):
    def __init__(self, parts: Sequence[GainCost]) -> None:
        self.parts, self.at = parts, Recent(self._evaluate, parts[0].space.remembered)

    def __call__(self, K: Array) -> float:
        if not self.contains(K):
            return math.inf
        return sum(part(K) for part in self.parts) / len(self.parts)

    def _evaluate(self, K: Array) -> Local:
        return LocalMean([part.at(K) for part in self.parts])


def mean_cost(parts: Sequence[GainCost]) -> Cost:
    """The mean of costs whose gains have one structure."""
    return parts[0] if len(parts) == 1 else _MeanCost(parts)
