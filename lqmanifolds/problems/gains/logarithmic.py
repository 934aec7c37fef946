"""Costs and limits of a gain as logarithms, which have no units: what the one-call solvers use."""

import math
import sys
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._types import Array
from ...feedback.gauges import Gauge, Quadratic
from ...manifolds.gains.stabilizing import CheckedGains
from ..base import BuiltinProblem

_OWN_SIZE = 0.3  # of an entry; a first step may change it by that, however curved the cost is


class LogarithmicProblem(BuiltinProblem):
    """``offset + Σ weight · log gauge(K)`` on the gains for which a quadratic `cost` is finite."""

    def __init__(
        self, cost: Quadratic, terms: Sequence[tuple[float, Gauge]], offset: float = 0.0
    ) -> None:
        self._quadratic, self._terms, self._offset = cost.cost, terms, offset
        super().__init__(
            CheckedGains([part.space for part in cost.cost.parts], "euclidean"),
            cost=self._value,
            euclidean_gradient=self._gradient,
            preconditioner=partial(relative_step, cost),
        )

    def _value(self, K: Array) -> float:
        if not self._quadratic.contains(K):
            return math.inf
        logs = (weight * math.log(gauge(K) or sys.float_info.min) for weight, gauge in self._terms)
        return self._offset + sum(logs)

    def _gradient(self, K: Array) -> Array:
        each = (weight / (gauge(K) or 1.0) * gauge.gradient(K) for weight, gauge in self._terms)
        return sum(each, np.zeros(K.shape))


def relative_step(cost: Quadratic, K: Array, gradient: Array) -> Array:
    """A first model of the inverse Hessian, for any function without units, applied to `gradient`.

    It is that of the logarithm of the quadratic `cost`, plus a share of each entry's own size.
    """
    local, restrict = cost.cost.at(K), cost.cost.structure.restrict
    own = restrict((_OWN_SIZE * K) ** 2 * restrict(gradient))
    return cost(K) * local.gauss_newton(gradient) + own
