"""Steepest descent in the problem's metric."""

from typing import Any

from .. import _inputs
from .._types import Point
from .line_search import backtrack, moved
from .loop import Iterates, IterativeOptimizer
from .objective import Iterate, Objective
from .protocols import CERTIFIED_SHARE, CertifiesStability, require
from .truncated_cg import verdict


class GradientDescent(IterativeOptimizer):
    """``x ← x - t grad f(x)``, on any manifold.

    On `StabilizingGains` this is projected gradient descent under ``metric="euclidean"``, and
    natural projected gradient descent under the default metric.

    Parameters
    ----------
    step : float, "armijo" or "certificate"
        A number is a constant ``t``; if it leaves the stabilizing set, the run ends as diverged.
        "armijo" shortens a guess until the cost falls enough. "certificate" first cuts that guess
        to a step that provably stabilizes (Fatkhullin and Polyak, section 4.3).
    **options
        See `IterativeOptimizer`.
    """

    def __init__(self, *, step: float | str = "armijo", **options: Any) -> None:
        super().__init__(**options)
        self.step: float | str = (
            _inputs.choice("step", step, ["armijo", "certificate"])
            if isinstance(step, str)
            else _inputs.number("step", step)
        )

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Step against the gradient, by the chosen rule."""
        if isinstance(self.step, float):
            return _constant_steps(objective, point, self.step)
        if self.step == "certificate":
            require(self, objective.manifold, CertifiesStability, "a stability certificate")
        return self._searched_steps(objective, point)

    def _searched_steps(self, objective: Objective, point: Point) -> Iterates:
        current = objective.at(point)
        yield current
        guess = _first_guess(current)
        while current.gradient_norm > 0:
            direction, details = -current.gradient, {}
            if self.step == "certificate":
                details["certificate"] = objective.manifold.stability_certificate(
                    current.point, direction, kind="covariance"
                )
                guess = min(guess, CERTIFIED_SHARE * details["certificate"])
            new = backtrack(objective, current, direction, guess, **details)
            if new is None:
                break
            yield new
            current, guess = new, _next_guess(objective, current, new)
        return verdict(objective, current)


def _constant_steps(objective: Objective, point: Point, t: float) -> Iterates:
    current = objective.at(point)
    while True:
        yield current
        current = moved(objective, current, -t * current.gradient, step_multiple=t)


def _first_guess(at: Iterate) -> float:
    """The step that would take the cost to zero if it fell at its present rate."""
    return (abs(at.cost) or 1.0) / (at.gradient_norm**2 or 1.0)


def _next_guess(objective: Objective, old: Iterate, new: Iterate) -> float:
    """The secant estimate of the exact step along the last direction, from its two slopes."""
    carried = objective.transport(old.point, new.point, old.gradient)
    flattening = 1 - objective.inner(new.point, new.gradient, carried) / old.gradient_norm**2
    return new.details["step_multiple"] / (max(flattening, 1e-3) if flattening > 0 else 0.25)
