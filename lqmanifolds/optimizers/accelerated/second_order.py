"""An accelerated search for a point with a small gradient and no negative curvature."""

import math
from collections.abc import Generator
from typing import Any

from ... import _inputs
from ..._types import Point, Seed
from ..loop import Iterates
from ..objective import Iterate, Objective
from ..protocols import require_linear_space
from ..result import Status
from ..truncated_cg import verdict
from .momentum import exceeds, until_stalled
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
        f, rng = objective, self._generator()
        K_hat, curvature = yield from self._descend(f, f.at(point), rng)  # line 5
        L2 = curvature.largest**1.5 / math.sqrt(abs(K_hat.cost) or 1.0) or 1.0
        while not gradient_size(f, K_hat) <= (self.accuracy or 0.0):  # lines 4 and 6
            L1, L2 = self.smoothness or curvature.largest, self.hessian_lipschitz or L2
            epsilon = self.accuracy or REDUCTION * gradient_size(f, K_hat)
            alpha = self.semiconvexity or math.sqrt(L2 * epsilon)
            f_k = Penalized(f, K_hat.point, L1, radius=alpha / L2)  # line 8
            K = yield from self._minimize(f_k, K_hat, epsilon / 2, 3 * L1, 3 * alpha)  # line 9
            if K is K_hat:
                return verdict(f, K_hat)
            old, least = K_hat, curvature.least
            K_hat, curvature = yield from self._descend(f, K, rng)  # line 5
            if not _has_progressed(old, K_hat):
                return verdict(f, K_hat)
            distance = f.norm(K_hat.point, K_hat.point - old.point)
            L2 = max((least - curvature.least) / distance, _RELAXATION * L2) or L2
        return Status.SMALL_GRADIENT

    def _minimize(
        self, f_k: Penalized, K: Iterate, epsilon: float, L: float, gamma: float
    ) -> Generator[Iterate, None, Iterate]:
        """Algorithm 2, which finds its own constants in place of those that are only estimates.

        Its last iterate is returned and not yielded, since that one belongs to Algorithm 3.
        """
        given = self.smoothness and L, self.semiconvexity and gamma, self.accuracy and epsilon
        steps = proximal_steps(f_k, f_k.add_penalty(K), *given)
        for index, step in enumerate(until_stalled(steps)):
            if not math.isfinite(step.cost):
                return step  # for the loop to refuse
            if index:
                K.settled = False
                yield K
            K = f_k.remove_penalty(step)
            if not self.accuracy and step.gradient_norm < epsilon:
                break
        return K


def _has_progressed(old: Iterate, new: Iterate) -> bool:
    return exceeds(old.cost, new.cost) or new.gradient_norm < 0.99 * old.gradient_norm
