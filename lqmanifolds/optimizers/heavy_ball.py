"""Polyak's heavy ball with Feng and Ni's restart."""

import math
from collections.abc import Iterator
from typing import Any

from .. import _inputs
from .._types import Point, Tangent
from ..errors import InputError
from .loop import Iterates
from .momentum import AcceleratedOptimizer, exceeds, gradient_step, moved, while_gaining
from .objective import Iterate, Objective
from .truncated_cg import verdict

_GROWTH = 1.05  # the most that an estimated step grows in one iteration


class HeavyBall(AcceleratedOptimizer):
    """``p⁺ = (1 - 2dT)p - T∇f(K + βp)``, ``K⁺ = K + Tp⁺``, on any manifold with a transport.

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
        ``d``, below ``1/2T``. By default it is critical for the curvature along the last step.
    restart_speed : float
        η. The run starts with this velocity too.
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
        """Roll, and restart for as long as that leads anywhere."""
        current = objective.at(point)
        yield current
        steps = self._restarted(objective, current)
        for current in while_gaining(steps):
            yield current
        return verdict(objective, current)

    def _restarted(self, objective: Objective, current: Iterate) -> Iterator[Iterate]:
        """The restart rule (14)."""
        level, restart = current.cost, False
        while True:
            start = current
            for current in self._roll(objective, start, level):
                current.details["restart"], restart = restart, False
                yield current
            if current is start:
                return
            restart = True

    def _roll(self, objective: Objective, current: Iterate, level: float) -> Iterator[Iterate]:
        """The steps (13), up to the first that would end above `level`."""
        T, curvature = self.step, 0.0
        velocity = -self.restart_speed * current.gradient
        if T is None:
            if (first := gradient_step(objective, current, None)) is None:
                return
            T = math.sqrt(first.details["step_multiple"])
            velocity = -min(self.restart_speed, T / 2) * current.gradient
        while True:
            gradient = self._gradient_ahead(objective, current, velocity)
            velocity = self._momentum(T, curvature) * velocity - T * gradient
            new = moved(objective, current, T * velocity)
            if exceeds(new.cost, level if self.step else current.cost) or not new.step_size:
                return
            yield new
            velocity = objective.manifold.transport(current.point, new.point, velocity)
            curvature, smoothness = _secant(objective, current, new, T * velocity)
            T = self.step or 1 / math.sqrt(max(smoothness, (_GROWTH * T) ** -2))
            current = new

    def _momentum(self, T: float, curvature: float) -> float:
        """``1 - 2dT``."""
        if self.damping is not None:
            return max(1 - 2 * self.damping * T, 0.0)
        return max(1 - T * math.sqrt(max(curvature, 0.0)), 0.0) ** 2

    def _gradient_ahead(self, objective: Objective, at: Iterate, velocity: Tangent) -> Tangent:
        """``∇f(K + βp)``, or ``∇f(K)`` if that point is off the manifold."""
        if self.lookahead:
            point, cost = objective.move(at.point, self.lookahead * velocity)
            if math.isfinite(cost):
                return objective.manifold.transport(point, at.point, objective.gradient(point))
        return at.gradient


def _secant(objective: Objective, old: Iterate, new: Iterate, step: Tangent) -> tuple[float, float]:
    """The curvature along `step`, and a lower bound on the smoothness constant."""
    change = new.gradient - objective.manifold.transport(old.point, new.point, old.gradient)
    curvature = objective.inner(new.point, change, step) / new.step_size / new.step_size
    rate = objective.norm(new.point, change) / new.step_size
    return curvature, rate
