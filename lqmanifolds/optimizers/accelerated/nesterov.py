"""Nesterov's accelerated gradient method with restarts."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from ... import _inputs
from ..._types import Point
from ...errors import InputError
from ..line_search import moved
from ..loop import Iterates
from ..objective import Iterate, Objective
from ..truncated_cg import verdict
from .momentum import AcceleratedOptimizer, exceeds, gradient_step, until_stalled

_RELAXATION = 0.9  # each iteration first tries this share of the last smoothness estimate
_RESTART_RELAXATION = 1 / 16  # and each restart this share


class Nesterov(AcceleratedOptimizer):
    """``y⁺ = K - ∇f(K)/L``, ``K⁺ = y⁺ + θ(y⁺ - y)``, on any manifold.

    This is Algorithm 1 of Feng and Ni, "Accelerated Optimization Landscape of Linear-Quadratic
    Regulator", with ``θ = (√L - √σ)/(√L + √σ)``. By their rule (18), a step that would end above
    the cost of the last restart is dropped, and the method restarts. So every iterate of a gain is
    stabilizing. The history marks the step after a restart in its column ``restart``.

    Unless both constants are given, it restarts whenever the cost would rise at all. On
    `StabilizingGains` the gradient is the Euclidean one, whatever the problem's metric.

    Parameters
    ----------
    smoothness : float, optional
        ``L``. By default it is estimated by backtracking at every step.
    convexity : float, optional
        σ, at most ``L``. By default ``θ = j/(j + 3)`` in step ``j`` after a restart, and the method
        restarts once the momentum points uphill, which finds the rate that σ would give.
    **options
        See `IterativeOptimizer`. Here `max_iterations` is 20,000 by default.
    """

    def __init__(
        self, *, smoothness: float | None = None, convexity: float | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self.smoothness = _inputs.optional_number("smoothness", smoothness)
        self.convexity = _inputs.optional_number("convexity", convexity)
        if self.smoothness and self.convexity and self.convexity > self.smoothness:
            raise InputError(
                f"convexity must be at most smoothness = {smoothness:g}, got {convexity:g}"
            )

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Accelerate until no step gains anything."""
        current = objective.at(point)
        yield current
        for new in until_stalled(accelerate(objective, current, self.smoothness, self.convexity)):
            yield (current := new)
        return verdict(objective, current)


def accelerate(
    phi: Objective, K: Iterate, L1: float | None, sigma1: float | None
) -> Iterator[Iterate]:
    """`_nag`, restarted by rule (18). It ends if the first step after a restart fails."""
    restart = False
    while True:
        start = K
        for K in _nag(phi, start, L1, sigma1):
            K.details["restart"], restart = restart, False
            yield K
        if K is start:
            return
        restart = True


def _nag(phi: Objective, K: Iterate, L1: float | None, sigma1: float | None) -> Iterator[Iterate]:
    """Algorithm 1 until it must restart. The test of line 5 is the caller's.

    A manifold's points cannot be subtracted, so the tangent ``lead = Kⱼ - yⱼ`` stands for ``yⱼ``.
    """
    L = L1 or _RESTART_RELAXATION / K.details.get("step_multiple", math.inf)
    eta, lead, y = K.cost, 0.0 * K.gradient, None  # line 3: K₁ = y₁
    for j in itertools.count():  # line 4
        if L1 is None:
            if (y := gradient_step(phi, K, _RELAXATION * L)) is None:
                return
            L = 1 / y.details["step_multiple"]
        stride = lead - K.gradient / L  # line 7: yⱼ₊₁ - yⱼ
        if sigma1 is None and phi.inner(K.point, K.gradient, stride) > 0:
            return
        root_kappa = sigma1 and math.sqrt(max(L / sigma1, 1.0))
        lead = ((root_kappa - 1) / (root_kappa + 1) if root_kappa else j / (j + 3)) * stride
        K_next = moved(phi, K, lead - K.gradient / L, step_multiple=1 / L)  # line 7: Kⱼ₊₁
        if exceeds(K_next.cost, eta if L1 and sigma1 else K.cost):  # rule (18)
            yield from [y] if y else []  # the plain step is known to gain
            return
        yield K_next
        K, lead = K_next, phi.transport(K.point, K_next.point, lead)
