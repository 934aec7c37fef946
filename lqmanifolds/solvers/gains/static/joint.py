"""One gain for several plants, at the least mean cost."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Stabilization
from ....feedback.cost import Cost, mean_cost
from ....systems import for_each
from ..search.task import Task, VerifiedCost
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
    def frequency_scale(self) -> float:
        return float(np.median([part.frequency_scale for part in self.parts]))

    @property
    def shift(self) -> float:
        return self.parts[0].shift

    @property
    def has_expensive_hessian(self) -> bool:
        return any(part.has_expensive_hessian for part in self.parts)

    @property
    def ignores_boundary(self) -> bool:
        return any(part.ignores_boundary for part in self.parts)

    @cached_property
    def cost(self) -> Cost:
        return mean_cost([part.cost for part in self.parts])

    def abscissa(self, K: Array) -> float:
        return max(part.abscissa(K) for part in self.parts)

    def slowest_pole(self, K: Array) -> complex:
        return max(self.parts, key=lambda part: part.abscissa(K)).slowest_pole(K)

    def unstable_plants(self, K: Array) -> str:
        unstable = [str(i) for i, part in enumerate(self.parts) if not part.cost.contains(K)]
        if len(self.parts) == 1 or not unstable:
            return ""
        plants = f"plant{'s' * (len(unstable) > 1)} {', '.join(unstable)}"
        return f"Left unstable, counting from 0: {plants}. "

    def shifted(self, shift: float) -> Self:
        return replace(self, parts=tuple(x.shifted(shift) for x in self.parts)) if shift else self

    def with_definite_weights(self, input_scale: float = 1.0) -> Task:
        return joint([part.with_definite_weights(input_scale) for part in self.parts])

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The mean of the plants' own first starts, and then a start of any one of them."""
        if index == 0:
            return np.mean([part.start(0, rng) for part in self.parts], axis=0)
        return self.parts[rng.integers(len(self.parts))].start(index, rng)

    def verified_cost(self, K: Array) -> VerifiedCost:
        return VerifiedCost.mean([part.verified_cost(K) for part in self.parts])

    @property
    def lower_bounds(self) -> list[float]:
        return [part.lower_bound for part in self.parts]

    def diagnose(self, nearest: Stabilization | None) -> None:
        def alone(part: StaticTask) -> None:
            own = nearest and nearest._replace(abscissa=part.abscissa(nearest.K))
            if own is None or own.abscissa > -1e-6 * part.frequency_scale:
                part.diagnose(own)

        for_each(self.parts, alone)


def joint(parts: list[StaticTask]) -> Task:
    """The task of all `parts` together."""
    return parts[0] if len(parts) == 1 else JointTask(tuple(parts))
