"""The cost of a sparse gain as a function, for probes that stay the same."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._cached import cached_property
from ..._recent import Recent
from ..._types import Array
from ...errors import InputError
from ..cost import Cost
from ..local_cost import Local
from .evaluator import Evaluator
from .pattern import SparsePattern
from .sweep import Plan, Sums, Sweep

_DIFFERENCE = 1e-5  # the length of a difference step in the Gauss-Newton metric, over √J


class ProbedCost(Cost):
    """``tr(Z'PZ)`` for the sparse `probes` ``Z``, as a function of a gain's free entries."""

    def __init__(self, evaluator: Evaluator, probes: Any) -> None:
        self.evaluator, self.probes, self.parts = evaluator, probes, ()
        self.at = Recent(partial(_Local.at, evaluator, probes), 2)

    def __call__(self, K: Array) -> float:
        cost = self.at(K).cost if self.contains(K) else math.inf
        return cost if math.isfinite(cost) else math.inf

    @property
    def structure(self) -> SparsePattern:
        return self.evaluator.network.pattern

    def contains(self, K: Array) -> bool:
        return self.evaluator.contains(K)


@dataclass
class _Local(Local):
    """One sweep and its adjoint give the cost, the gradient and the Gauss-Newton blocks at once."""

    evaluator: Evaluator
    probes: Any
    point: Array
    plan: Plan
    sums: Sums
    input_weights: Array

    def __post_init__(self) -> None:
        self.cost, self.structure = float(self.sums.cost), self.evaluator.network.pattern

    @classmethod
    def at(cls, evaluator: Evaluator, probes: Any, point: Array) -> Local:
        if not evaluator.contains(point):
            raise InputError("the gain must stabilize the network, got one that fails the check")
        sweep, plan = evaluator.planned(point)
        sums = _sums(evaluator, sweep, plan, probes)
        return cls(evaluator, probes, point, plan, sums, evaluator.input_weights(sweep, plan))

    @cached_property
    def gradient(self) -> Array:
        return self.structure.restrict(self.sums.gradient)

    def hessian(self, E: Array) -> Array:
        """A central difference of the gradient, under the same shifts."""
        network = self.evaluator.network
        if not (curvature := network.pattern.quadratic_form(*self.curvatures, E)) > 0:
            return np.zeros_like(E)
        step = _DIFFERENCE * math.sqrt(self.cost / curvature)
        sweeps = (Sweep(network, self.point + t * E) for t in (step, -step))
        ahead, behind = (_sums(self.evaluator, x, self.plan, self.probes).gradient for x in sweeps)
        return self.structure.restrict(ahead - behind) / (2 * step)

    @cached_property
    def curvatures(self) -> tuple[Array, Any]:
        """A diagonal, and for each input the block of ``CYC'`` that it reads."""
        return self.input_weights, self.sums.blocks


def _sums(evaluator: Evaluator, sweep: Sweep, plan: Plan, probes: Any) -> Sums:
    total = Sums.zero(evaluator.network.pattern)
    for panel in evaluator.each_panel("sums", sweep, plan, probes):
        total.add(panel)
    return total
