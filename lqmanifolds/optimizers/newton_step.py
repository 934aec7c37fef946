"""First-order directions with the step of one Newton iteration along them."""

import math
from typing import Any

from .. import _inputs
from .._types import Point, Tangent
from .line_search import backtrack
from .loop import Iterates, IterativeOptimizer
from .objective import Iterate, Objective
from .truncated_cg import verdict

_POWELL = 0.2  # restart when successive gradients overlap by more than this share of ‖grad f‖²


class NewtonStepGradient(IterativeOptimizer):
    """Gradient descent with ``t = -⟨grad f, p⟩ / ⟨Hess f[p], p⟩`` along ``p = -grad f``.

    Algorithm 4.1 of Fatkhullin and Polyak, "Optimizing Static Linear Feedback: Gradient Method",
    on any manifold. The gradient is that of the problem's metric; the paper's is
    ``metric="euclidean"``. Where the curvature is negative, its absolute value sets the step.

    Parameters
    ----------
    alpha : float
        A step that gains less than this share of ``-t⟨grad f, p⟩`` is multiplied by it.
    max_step : float
        The bound ``T₁`` on ``t``.
    **options
        See `IterativeOptimizer`.
    """

    _is_flat = True

    def __init__(self, *, alpha: float = 0.25, max_step: float = math.inf, **options: Any) -> None:
        super().__init__(**options)
        self.alpha = _inputs.number("alpha", alpha, below=1)
        self.max_step = max_step if max_step == math.inf else _inputs.number("max_step", max_step)

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Take Newton's step against the gradient."""
        current = objective.at(point)
        yield current
        while (new := self._step(objective, current, objective._downhill(current))) is not None:
            yield (current := new)
        return verdict(objective, current)

    def _step(self, objective: Objective, at: Iterate, direction: Tangent) -> Iterate | None:
        slope = objective.inner(at.point, at.gradient, direction)
        if not slope < 0:
            return None
        curvature = objective.inner(at.point, objective.hessian(at, direction), direction)
        t = min(-slope / abs(curvature or slope), self.max_step)
        return backtrack(
            objective, at, direction, t, sufficient_decrease=self.alpha, contraction=self.alpha
        )


class NewtonStepConjugateGradient(NewtonStepGradient):
    """The step of `NewtonStepGradient` along ``p ← -grad f + (‖grad f‖² / ‖grad f_old‖²) p``.

    Formula (6.5) of Fatkhullin and Polyak, whose numerator ``‖p‖²`` is here ``-⟨grad f, p⟩``. A
    direction along which the cost does not fall is replaced by the gradient's.

    Parameters
    ----------
    restart : bool
        Also drop the old direction when successive gradients are far from orthogonal (Powell's
        test). The paper does not.
    **options
        See `NewtonStepGradient`.
    """

    def __init__(self, *, restart: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.restart = restart

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Take Newton's step along conjugate directions."""
        current = objective.at(point)
        yield current
        direction = downhill = objective._downhill(current)
        while True:
            if (new := self._step(objective, current, direction)) is None:
                if direction is downhill:
                    return verdict(objective, current)
                direction = downhill
                continue
            yield new
            old_direction, old_downhill = (
                objective.transport(current.point, new.point, vector)
                for vector in (direction, downhill)
            )
            direction = downhill = objective._downhill(new)
            overlap = abs(objective.inner(new.point, new.gradient, old_downhill))
            if not (self.restart and overlap > _POWELL * new.gradient_norm**2):
                direction = (
                    downhill + (new.gradient_norm / current.gradient_norm) ** 2 * old_direction
                )
            current = new
