"""The stabilizing gains of a large network, each held as the vector of its free entries."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ...errors import InputError, NotStabilizableError
from ...feedback.continuation import continuation
from ...feedback.network.cost import ProbedCost
from ...feedback.network.evaluator import ROUGH, Evaluator
from .base import StabilizingSet
from .metrics import EuclideanMetric

_POLICY_STEPS = 4  # in each stage of the continuation; a first gain need not be a good one


class SparseGains(StabilizingSet):
    """Those that pass the evaluator's check of stability, with the Euclidean metric."""

    def __init__(self, evaluator: Evaluator, seed: Seed) -> None:
        self._evaluator = evaluator
        self._hold_structure("sparse gains", evaluator.network.pattern, "euclidean", seed)

    def as_point(self, value: MatrixLike, name: str = "point") -> Array:
        """The free entries of a gain or a design, or a copy of them. They must stabilize."""
        pattern = self._evaluator.network.pattern
        is_matrix = scipy.sparse.issparse(value) or hasattr(value, "sparse_K")
        if is_matrix or _inputs.stack(name, value).shape != self._shape:
            point = pattern.member(name, value)
        else:
            point = _inputs.array(name, value)
        self._loops(point, name)
        return point

    def contains(self, point: Array) -> bool:
        """Whether the gain with these free entries stabilizes the network."""
        return self._evaluator.contains(point)

    def _loops(self, point: Array, name: str = "the gain") -> list[Any]:
        if not self.contains(point):
            raise InputError(f"{name} must stabilize the network, got a gain that fails the check")
        return []

    def _curved_metric(self, point: Array) -> EuclideanMetric:
        return EuclideanMetric(self._structure)

    def _first_gain(self) -> Array:
        network = self._evaluator.network.neutral()
        plain = Evaluator(network, self._evaluator.entropy, ROUGH)

        def improved(K: Array, shift: float, input_scale: float) -> Array | None:
            stage = plain.stage(shift, input_scale)
            return _descended(ProbedCost(stage, stage.probes(stage.fewest_probes)), K)

        margin = 0.1 * network.units.frequency_scale
        with np.errstate(all="ignore"):
            reached = continuation(
                plain.abscissa, plain.contains, improved, network.pattern.offset, margin
            )
            inside = improved(reached.K, 0.0, 1.0) if reached.stabilizes else None
        if inside is None or not self.contains(inside):
            raise NotStabilizableError(
                "No stabilizing gain was found for a random point. lqmanifolds.stabilize searches "
                "harder, and says what stands in the way."
            )
        return inside


def _descended(cost: ProbedCost, K: Array) -> Array | None:
    """A few steps of policy iteration, each shortened until it lowers the cost."""
    if cost(K) == math.inf:
        return None
    for _ in range(_POLICY_STEPS):
        here = cost.at(K)
        trials = (K + here.policy_step / 4**k for k in range(8))
        K = next((x for x in trials if cost(x) < here.cost), K)
    return K
