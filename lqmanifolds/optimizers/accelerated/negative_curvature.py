"""Descent along directions of negative curvature."""

import copy
import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ... import _inputs
from ..._types import Point, Seed, Tangent
from ...errors import InputError
from ..line_search import backtrack, moved
from ..loop import Iterates
from ..objective import Iterate, Objective, rounding
from ..result import Status
from ..truncated_cg import gradient_length, newton_step, product_limit, verdict
from .least_curvature import Curvature, least_curvature
from .momentum import AcceleratedOptimizer, exceeds

_FLAT = 1e-12  # share of the Hessian's norm below which the sign of a curvature is rounding


class CurvatureOptimizer(AcceleratedOptimizer):
    """A method that runs Algorithm 3 of Feng and Ni, with that algorithm's settings."""

    def __init__(
        self,
        hessian_lipschitz: float | None,
        semiconvexity: float | None,
        lanczos_steps: int,
        seed: Seed,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.hessian_lipschitz = _inputs.optional_number("hessian_lipschitz", hessian_lipschitz)
        self.semiconvexity = _inputs.optional_number("semiconvexity", semiconvexity)
        self.lanczos_steps = _inputs.integer("lanczos_steps", lanczos_steps)
        self._rng = copy.deepcopy(_inputs.generator(seed))

    def _generator(self) -> np.random.Generator:
        """The same random numbers for every run."""
        return copy.deepcopy(self._rng)

    def _descend(
        self, objective: Objective, current: Iterate, rng: np.random.Generator
    ) -> Generator[Iterate, None, tuple[Iterate, Curvature]]:
        """Algorithm 3. It yields `current` too, and only the last iterate is settled."""
        if not math.isfinite(current.cost):
            yield current  # for the loop to refuse
        while True:
            curvature = least_curvature(objective, current, self.lanczos_steps, rng)
            new = self._step(objective, current, curvature)
            current.details["curvature"], current.settled = curvature.least, new is None
            yield current
            if new is None:
                return current, curvature
            current = new

    def _step(self, objective: Objective, at: Iterate, curvature: Curvature) -> Iterate | None:
        """Line 6, or None if the curvature is above ``-α/2``."""
        concavity, alpha = -curvature.least, self.semiconvexity
        if concavity <= _FLAT * curvature.largest or (alpha and concavity < alpha / 2):
            return None
        is_uphill = objective.inner(at.point, at.gradient, curvature.direction) >= 0
        direction = -curvature.direction if is_uphill else curvature.direction
        # With the length 2·bend/L₂, this is the test for α = √(L₂‖∇f‖), as in Theorem 9.
        shortest = 0.0 if alpha else objective.norm(at.point, at.gradient) / (2 * concavity)
        if self.hessian_lipschitz is None:
            length = math.sqrt(6 * (abs(at.cost) or 1.0) / concavity)  # would gain the whole cost
            return _search(objective, at, direction, concavity, length, shortest)
        if (length := 2 * concavity / self.hessian_lipschitz) < shortest:
            return None
        new = moved(objective, at, length * direction)
        is_too_long = exceeds(new.cost, at.cost)
        return _search(objective, at, direction, concavity, length / 2, 0.0) if is_too_long else new


class NegativeCurvatureDescent(CurvatureOptimizer):
    """``K⁺ = K ∓ (2|λ|/L₂)v`` downhill, while the Hessian has an eigenpair with ``λ ≤ -α/2``.

    This is Algorithm 3 of Feng and Ni, "Accelerated Optimization Landscape of Linear-Quadratic
    Regulator". It leaves even an exact saddle, and never reports convergence at one. It finds the
    eigenpair by Lanczos's method, from Hessian products or else differences of gradients, on any
    manifold whose points are real arrays. The history's column ``curvature`` holds λ.

    On `StabilizingGains` the Hessian is the Euclidean one, whatever the problem's metric.

    Parameters
    ----------
    hessian_lipschitz : float, optional
        ``L₂``. By default it is doubled from a low guess until the step gains ``2|λ|³/3L₂²``, as it
        must for a true constant. A given one is doubled only for a step that would raise the cost.
    semiconvexity : float, optional
        α. By default ``√(L₂‖∇f‖)``, so that ever less curvature counts as the gradient vanishes.
    newton_steps : bool
        Take a truncated Newton step where there is no such curvature. False ends the run there, as
        the paper does; unless the gradient happens to be small, it has then not converged.
    lanczos_steps : int
        The most Hessian products for one eigenpair. Up to this dimension, λ is exact.
    seed : int or Generator
        The source of Lanczos's starting vectors.
    **options
        See `IterativeOptimizer`. Here `max_iterations` is 20,000 by default.
    """

    def __init__(
        self,
        *,
        hessian_lipschitz: float | None = None,
        semiconvexity: float | None = None,
        newton_steps: bool = True,
        lanczos_steps: int = 50,
        seed: Seed = 0,
        **options: Any,
    ) -> None:
        super().__init__(hessian_lipschitz, semiconvexity, lanczos_steps, seed, **options)
        self.newton_steps = newton_steps

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Follow negative curvature while there is enough, and Newton's step in between."""
        if not (isinstance(point, np.ndarray) and np.isrealobj(point)):
            raise InputError(
                f"{self} needs a manifold whose points are real arrays, got {objective.manifold}"
            )
        rng, new, stalled_steps = self._generator(), objective.at(point), 0
        while True:
            current, _ = yield from self._descend(objective, new, rng)
            if not self.newton_steps:
                return Status.STALLED
            if stalled_steps == 5 or (found := _newton(objective, current)) is None:
                return verdict(objective, current)
            new = found
            stalled_steps = (
                stalled_steps + 1 if current.cost - new.cost <= rounding(new.cost) else 0
            )


def _search(
    objective: Objective,
    at: Iterate,
    direction: Tangent,
    concavity: float,
    length: float,
    shortest: float,
) -> Iterate | None:
    """Halve `length` until the cost falls by ``|λ|·length²/6``, as it must for a true ``L₂``."""
    noise = rounding(at.cost or 1.0)
    while length >= shortest and (decrease := concavity * length * length / 6) > noise:
        point, cost = objective.move(at.point, length * direction)
        if cost <= at.cost - decrease:
            return objective.at(point, cost, length)
        length /= 2
    return None


def _newton(objective: Objective, at: Iterate) -> Iterate | None:
    radius = 1e3 * gradient_length(objective, at)
    step = newton_step(objective, at, radius, 1e-2, product_limit(objective))
    return backtrack(objective, at, step.vector, 1.0)
