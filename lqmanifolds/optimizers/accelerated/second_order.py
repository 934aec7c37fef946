"""An accelerated search for a point with a small gradient and no negative curvature."""

import math
from collections.abc import Iterator
from typing import Any

from ... import _inputs
from ..._types import Point, Seed
from ..linear_space import require_linear_space
from ..loop import Iterates
from ..objective import Iterate, Objective
from ..result import Status
from ..truncated_cg import verdict
from .momentum import exceeds, while_gaining
from .negative_curvature import CurvatureOptimizer
from .penalized import Penalized
from .semiconvex_nesterov import REDUCTION, gradient_size, proximal_steps

_RELAXATION = 0.01  # the least share of an estimated L₂ that the next round keeps


class AcceleratedSecondOrder(CurvatureOptimizer):
    """Find ``K`` with ``‖∇f‖ < ε`` and ``∇²f ⪰ -2αI``, in a linear space.

    This is Algorithm 4 (A-OLQR) of Feng and Ni, "Accelerated Optimization Landscape of
    Linear-Quadratic Regulator". Each round runs `NegativeCurvatureDescent` to a point ``K̂``, and
    from there `SemiconvexNesterov` on::

        f(K) + L₁[‖K - K̂‖ - α/L₂]₊²

    It converges only at a ``K̂``, so not at a saddle. Every step of either method counts as an
    iteration. The history's column ``curvature`` holds the least eigenvalue where it was computed.

    On `StabilizingGains` the norm and derivatives are Euclidean, whatever the problem's metric.

    Parameters
    ----------
    smoothness : float, optional
        ``L₁``. By default the Hessian's norm at ``K̂`` in the penalty; the steps backtrack.
    hessian_lipschitz : float, optional
        ``L₂``. By default it is estimated from the fall of the least eigenvalue over each round.
    semiconvexity : float, optional
        α, by default ``√(L₂ε)``.
    accuracy : float, optional
        ε. By default each round aims at a tenth of its first gradient.
    lanczos_steps, seed
        As for `NegativeCurvatureDescent`.
    **options
        See `IterativeOptimizer`. Here `max_iterations` is 20,000 by default.
    """

    def __init__(
        self,
        *,
        smoothness: float | None = None,
        hessian_lipschitz: float | None = None,
        semiconvexity: float | None = None,
        accuracy: float | None = None,
        lanczos_steps: int = 50,
        seed: Seed = 0,
        **options: Any,
    ) -> None:
        super().__init__(hessian_lipschitz, semiconvexity, lanczos_steps, seed, **options)
        self.smoothness = _inputs.optional_number("smoothness", smoothness)
        self.accuracy = _inputs.optional_number("accuracy", accuracy)
        if self.hessian_lipschitz and self.accuracy and not self.semiconvexity:
            self.semiconvexity = math.sqrt(self.hessian_lipschitz * self.accuracy)

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Alternate between removing negative curvature and lowering the gradient."""
        require_linear_space(self, objective.manifold)
        rng = self._generator()
        center, curvature = yield from self._descend(objective, objective.at(point), rng)
        L2 = curvature.largest**1.5 / math.sqrt(abs(center.cost) or 1.0) or 1.0
        while not gradient_size(objective, center) <= (self.accuracy or 0.0):
            # Each iterate waits for the next, since the last one belongs to Algorithm 3.
            end = None
            for new in self._round(objective, center, curvature.largest, L2):
                if not math.isfinite(new.cost):
                    return Status.DIVERGED
                if end is not None:
                    end.settled = False
                    yield end
                end = new
            if end is None:
                return verdict(objective, center)
            previous, least = center, curvature.least
            center, curvature = yield from self._descend(objective, end, rng)
            if not _has_gained(previous, center):
                return verdict(objective, center)
            distance = objective.norm(center.point, center.point - previous.point)
            L2 = max((least - curvature.least) / distance, _RELAXATION * L2) or L2
        return Status.SMALL_GRADIENT

    def _round(
        self, objective: Objective, center: Iterate, L1: float, L2: float
    ) -> Iterator[Iterate]:
        """Lines 8 and 9, with the estimates `L1` and `L2` for constants that were not given."""
        L1, L2 = self.smoothness or L1, self.hessian_lipschitz or L2
        epsilon = self.accuracy or REDUCTION * gradient_size(objective, center)
        alpha = self.semiconvexity or math.sqrt(L2 * epsilon)
        confined = Penalized(objective, center.point, L1, radius=alpha / L2)
        steps = proximal_steps(
            confined,
            confined.add_penalty(center),
            self.smoothness and 3 * L1,
            self.semiconvexity and 3 * alpha,
            self.accuracy and epsilon / 2,
        )
        for step in while_gaining(steps):
            yield confined.remove_penalty(step)
            if not self.accuracy and step.gradient_norm < epsilon / 2:
                return


def _has_gained(old: Iterate, new: Iterate) -> bool:
    return exceeds(old.cost, new.cost) or new.gradient_norm < 0.99 * old.gradient_norm
