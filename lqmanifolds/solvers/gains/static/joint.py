"""One gain for several plants, at the least mean cost."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Reached
from ....feedback.cost import Cost, mean_cost
from ....problems.gains.lqr import CheckedLQRProblem
from ....systems import for_each
from ..search.task import Task, TrueCost
from .task import StaticTask


@dataclass(frozen=True)
class JointTask(Task):
    """The tasks of the plants, which share one structure."""

    parts: tuple[StaticTask, ...]

    @property
    def subject(self) -> str:  # type: ignore[override]
        return "all of these plants" if len(self.parts) > 1 else "this plant"

    @property
    def order(self) -> int:
        return max(part.order for part in self.parts)

    @property
    def pace(self) -> float:
        return float(np.median([part.pace for part in self.parts]))

    @property
    def rate(self) -> float:
        return self.parts[0].rate

    @property
    def has_dear_hessian(self) -> bool:
        return any(part.has_dear_hessian for part in self.parts)

    @property
    def ignores_boundary(self) -> bool:
        return any(part.ignores_boundary for part in self.parts)

    @cached_property
    def cost(self) -> Cost:
        return mean_cost([part.cost for part in self.parts])

    def problem_in(self, metric: str) -> Any:
        has_feedthrough = any(part.plant.D is not None for part in self.parts)
        return CheckedLQRProblem(self.cost, "euclidean" if has_feedthrough else metric)

    def growth(self, K: Array) -> float:
        return max(part.growth(K) for part in self.parts)

    def slowest_pole(self, K: Array) -> complex:
        return max(self.parts, key=lambda part: part.growth(K)).slowest_pole(K)

    def culprits(self, K: Array) -> str:
        unstable = [str(i) for i, part in enumerate(self.parts) if not part.cost.space.contains(K)]
        if len(self.parts) == 1 or not unstable:
            return ""
        plants = f"plant{'s' * (len(unstable) > 1)} {', '.join(unstable)}"
        return f"Left unstable, counting from 0: {plants}. "

    def discounted(self, rate: float) -> Self:
        return replace(self, parts=tuple(x.discounted(rate) for x in self.parts)) if rate else self

    def coercive(self, price: float = 1.0) -> Task:
        return joint([part.coercive(price) for part in self.parts])

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The mean of the plants' own first starts, and then a start of any one of them."""
        if index == 0:
            return np.mean([part.start(0, rng) for part in self.parts], axis=0)
        return self.parts[rng.integers(len(self.parts))].start(index, rng)

    def true_cost(self, K: Array) -> TrueCost:
        return TrueCost.mean([part.true_cost(K) for part in self.parts])

    @cached_property
    def lower_bound(self) -> float:
        return float(np.mean([part.lower_bound for part in self.parts]))

    def rule_out(self, nearest: Reached | None) -> None:
        def alone(part: StaticTask) -> None:
            own = nearest and nearest._replace(growth=part.growth(nearest.K))
            if own is None or own.growth > -1e-6 * part.pace:
                part.rule_out(own)

        for_each(self.parts, alone)


def joint(parts: list[StaticTask]) -> Task:
    """The task of all `parts` together."""
    return parts[0] if len(parts) == 1 else JointTask(tuple(parts))
