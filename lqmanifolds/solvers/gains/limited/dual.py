"""RMS limits by their dual, where a Riccati equation gives the best gain for any weights.

For multipliers λ ≥ 0, the least of ``J + Σ λᵢ(Jᵢ - bᵢ²)`` over all gains is the optimum for
raised weights, and is a lower bound on ``J`` within the limits ``Jᵢ ≤ bᵢ²``. It is concave in λ.
Where it is greatest, its gain meets the limits and attains it.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from ...._cached import cached_property
from ...._types import Array
from ....errors import LQManifoldsError
from ....feedback.gauges import RootMeanSquare
from ..search.optimizer import time_left
from ..static.regulator import Optimum
from ..task import Task
from .levels import SAFETY

_MAX_STEPS = 80  # each about triples a multiplier that is far too small
_OUTWEIGHED = 100  # times the cost; from such a value on, the limits may be out of reach
_STUCK = 0.999  # and a step must then leave less than this share of the excess
_HALVINGS = 12
_SOLVED = SAFETY / 10  # the relative error in a mean square that binds
_SLIGHT = 1e-6  # of the cost, for a first multiplier that cannot be zero
_DIFFERENCE = 1e-5  # the share by which a finite difference changes a mean square


@dataclass(frozen=True)
class DualPoint:
    """The best gain for a task with one plant under `multipliers`, one for each channel."""

    task: Task
    multipliers: Array

    @cached_property
    def reweighted(self) -> Task:
        return self.task.mapped(lambda model: model.reweighted(self.multipliers))

    @cached_property
    def optimum(self) -> Optimum | None:
        try:
            optimum = self.reweighted.optimum()
        except LQManifoldsError:
            return None
        return optimum if optimum and self.task.cost(optimum.K) < math.inf else None

    @cached_property
    def limited(self) -> Array:
        """The indices of the channels that have an RMS limit."""
        channels = self.task.models[0].channels
        return np.flatnonzero([x.limits_rms for x in channels])

    @cached_property
    def bounds(self) -> Array:
        """``bᵢ²``, within the safety."""
        channels = self.task.models[0].channels
        return np.array([channels[i].bound ** 2 for i in self.limited]) * (1 - 4 * SAFETY)

    @cached_property
    def excess(self) -> Array:
        """``Jᵢ - bᵢ²``, which is the gradient."""
        return np.array([gauge(self.K) ** 2 for gauge in self._gauges]) - self.bounds

    @property
    def K(self) -> Array:
        assert self.optimum is not None
        return self.optimum.K

    @property
    def value(self) -> float:
        return self.task.cost(self.K) + self._weighted(self.excess)

    @property
    def worst(self) -> float:
        """The largest share by which a mean square is too high."""
        return float(np.nanmax(self.excess / self.bounds))

    @property
    def is_solved(self) -> bool:
        errors, binds = self.excess / self.bounds, self.multipliers[self.limited] > 0
        return not (np.where(binds, np.abs(errors), errors) > _SOLVED).any()

    @property
    def lower_bound(self) -> float:
        """`value` for the true bounds, less what rounding may have added."""
        return self.reweighted.lower_bound - self._allowance

    @cached_property
    def is_infeasible(self) -> bool:
        """Whether no gain at all can keep ``Σ λᵢJᵢ`` within ``Σ λᵢbᵢ²``."""
        if not self._weighted(self.excess) > 0:
            return False
        return self.task.least_weighted_squares(self.multipliers) > self._allowance

    def moved(self, step: Array) -> "DualPoint":
        multipliers = self.multipliers.copy()
        multipliers[self.limited] = np.maximum(multipliers[self.limited] + step, 0)
        return DualPoint(self.task, multipliers)

    def newton_step(self) -> Array:
        """To the greatest value of the quadratic model, among multipliers that are not negative."""
        own, step = self.multipliers[self.limited], np.zeros(len(self.limited))
        active = np.flatnonzero((own > 0) | (self.excess > 0))
        if not np.isfinite(H := self._curvature(active)).all():
            return step
        sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1.0))
        values, vectors = np.linalg.eigh((H + H.T) / (2 * np.outer(sizes, sizes)))
        roots, own, slope = np.sqrt(np.maximum(values, 1e-10)), own[active], self.excess[active]
        target = roots * (vectors.T @ (sizes * own)) + vectors.T @ (slope / sizes) / roots
        step[active] = scipy.optimize.nnls(roots[:, None] * vectors.T, target)[0] / sizes - own
        return step

    def _curvature(self, active: Array) -> Array:
        """``-∂Jᵢ/∂λⱼ``. The Gauss-Newton form is exact for a gain, and a scale for a filter."""
        local = self.reweighted.cost.at(self.K)
        gradients = [self._gauges[i].square.gradient(self.K) for i in active]
        steps = list(map(local.gauss_newton, gradients))
        H = np.array([[np.vdot(gradient, step) for step in steps] for gradient in gradients])
        if self.task.models[0].V is None:
            return H
        for column in np.flatnonzero(H.diagonal() > 0):
            j = active[column]
            step = _DIFFERENCE * (self.excess[j] + self.bounds[j]) / H[column, column]
            if (near := self.moved(step * np.eye(len(self.limited))[j])).optimum:
                H[:, column] = (self.excess[active] - near.excess[active]) / step
        return H

    @cached_property
    def _gauges(self) -> list[RootMeanSquare]:
        channels, space = self.task.models[0].channels, self.task.cost.parts[0].space
        return [RootMeanSquare(channels[index], space) for index in self.limited]

    @property
    def _allowance(self) -> float:
        """``Σ λᵢbᵢ²``, less the constants that the mean squares lack."""
        channels = self.task.models[0].channels
        room = [channels[i].bound ** 2 - channels[i].constant for i in self.limited]
        return self._weighted(np.array(room))

    def _weighted(self, values: Array) -> float:
        """``Σ λᵢ·valuesᵢ``. The square of a huge bound may be infinite."""
        own = self.multipliers[self.limited]
        return float(own[own > 0] @ values[own > 0])


def dual_optimum(task: Task, cost: float, deadline: float) -> DualPoint | None:
    """As far as Newton's method gets; None without an RMS limit, or without a formula.

    `cost` is about the least without limits.
    """
    point = DualPoint(task, np.zeros(len(task.models[0].channels)))
    if not len(point.limited):
        return None
    if not point.optimum and task.ignores_boundary:  # a limit may weigh what the cost does not
        point = point.moved(_SLIGHT * (cost or 1.0) / point.bounds)
    if not point.optimum:
        return None
    for _ in range(_MAX_STEPS):
        if point.is_solved or not time_left(deadline):
            break
        is_outweighed = point.value > _OUTWEIGHED * task.cost(point.K)
        if is_outweighed and point.is_infeasible:
            break
        step, floor = point.newton_step(), point.value - 1e-11 * abs(point.value)
        if not step.any():
            break
        trials = (point.moved(step / 4**i) for i in range(_HALVINGS))
        if (better := next((x for x in trials if x.optimum and x.value >= floor), None)) is None:
            break
        if is_outweighed and abs(better.worst / point.worst - 1) < 1 - _STUCK:
            break
        point = better
    return point
