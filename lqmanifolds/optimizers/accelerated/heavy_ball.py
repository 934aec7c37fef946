"""Polyak's heavy ball with Feng and Ni's restart."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from ... import _inputs
from ..._types import Point, Tangent
from ...errors import InputError
from ..line_search import moved
from ..loop import Iterates
from ..objective import Iterate, Objective
from ..truncated_cg import verdict
from .momentum import AcceleratedOptimizer, exceeds, gradient_step, until_stalled

# Steps along a valley hide the largest curvature until they are long enough to be unstable, which
# costs a restart. An estimate of L that decays as k⁻³ in iteration k makes that ever rarer.
_FORGETTING = 3


class HeavyBall(AcceleratedOptimizer):
    """``p⁺ = (1 - 2dT)p - T∇f(K + βp)``, ``K⁺ = K + Tp⁺``, on any manifold.

    This is (13) of Feng and Ni, "Accelerated Optimization Landscape of Linear-Quadratic
    Regulator". By their rule (14), a step that would end above the initial cost is dropped, and
    the method restarts with ``p = -η∇f(K)``. So every iterate of a gain is stabilizing. The history
    marks the step after a restart in its column ``restart``.

    On `StabilizingGains` the gradient is the Euclidean one, whatever the problem's metric.

    Parameters
    ----------
    step : float, optional
        ``T``. By default ``1/√L``, with ``L`` estimated from the change of the gradient over each
        step. The method then restarts whenever the cost would rise at all.
    damping : float, optional
        ``d``, below ``1/2T``. By default ``√c/2``, for the curvature ``c`` along the last step.
    restart_speed : float
        η. The run starts with this velocity too. Without a `step`, it is at most ``T/2``.
    lookahead : float
        β. Any but 0 costs a second gradient an iteration.
    **options
        See `IterativeOptimizer`. Here `max_iterations` is 20,000 by default.
    """

    def __init__(
        self,
        *,
        step: float | None = None,
        damping: float | None = None,
        restart_speed: float = 0.0,
        lookahead: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.step = _inputs.optional_number("step", step)
        self.damping = _inputs.optional_number("damping", damping, allow_zero=True)
        self.restart_speed = _inputs.number("restart_speed", restart_speed, allow_zero=True)
        self.lookahead = _inputs.number("lookahead", lookahead, allow_zero=True)
        if self.step and self.damping and 2 * self.damping * self.step > 1:
            raise InputError(
                f"damping must be at most 1 / (2 step) = {0.5 / self.step:g}, got {self.damping:g}"
            )

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Take heavy-ball steps, with restarts, until they make no progress."""
        current = objective.at(point)
        yield current
        for new in until_stalled(self._steps(objective, current)):
            yield (current := new)
        return verdict(objective, current)

    def _steps(self, objective: Objective, current: Iterate) -> Iterator[Iterate]:
        """The steps (13) with the rule (14). It ends if the first step after a restart fails."""
        level, T, curvature, velocity = current.cost, 0.0, 0.0, None
        for k in itertools.count(1):
            if is_at_restart := velocity is None:
                if not (T := self.step or _safe_step(objective, current, T)):
                    return
                eta = self.restart_speed if self.step else min(self.restart_speed, T / 2)
                velocity = -eta * current.gradient
            gradient = self._gradient_ahead(objective, current, velocity)
            velocity = self._momentum(T, curvature) * velocity - T * gradient
            new = moved(objective, current, T * velocity, restart=is_at_restart and k > 1)
            if exceeds(new.cost, level if self.step else current.cost) or not new.step_size:
                if is_at_restart:
                    return
                velocity = None
                continue
            yield new
            velocity = objective.transport(current.point, new.point, velocity)
            curvature, rate = _secant(objective, current, new, T * velocity)
            T = self.step or 1 / math.sqrt(max(rate, k / (k + _FORGETTING) / T**2))
            current = new

    def _momentum(self, T: float, curvature: float) -> float:
        """``1 - 2dT``."""
        if self.damping is not None:
            return max(1 - 2 * self.damping * T, 0.0)
        return max(1 - T * math.sqrt(max(curvature, 0.0)), 0.0)

    def _gradient_ahead(self, objective: Objective, at: Iterate, velocity: Tangent) -> Tangent:
        """``∇f(K + βp)``, or ``∇f(K)`` if that point is off the manifold."""
        if self.lookahead:
            point, cost = objective.move(at.point, self.lookahead * velocity)
            if math.isfinite(cost):
                return objective.transport(point, at.point, objective.gradient(point))
        return at.gradient


def _safe_step(objective: Objective, at: Iterate, T: float) -> float:
    """The first step size from `T` down that lowers the cost from zero velocity; 0 if none."""
    descent = gradient_step(objective, at, T**-2 if T else None)
    return 0.0 if descent is None else math.sqrt(descent.details["step_multiple"])


def _secant(objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> tuple[float, float]:
    """The curvature along `step`, and a lower bound on the smoothness constant."""
    change = new.gradient - objective.transport(old.point, new.point, old.gradient)
    curvature = objective.inner(new.point, change, step) / new.step_size / new.step_size
    rate = objective.norm(new.point, change) / new.step_size
    return curvature, rate
