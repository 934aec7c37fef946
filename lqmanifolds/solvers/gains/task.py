"""The task of a design in dense matrices."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pymanopt import Problem

from ..._cached import cached_property
from ..._types import Array
from ...feedback.continuation import Stabilization
from ...feedback.cost import Cost, mean_cost
from ...feedback.exact_cost import ExactCost, verified_cost
from ...feedback.local_cost import has_many_inputs
from ...feedback.model import Model
from ...feedback.structure import Free, Structure
from ...problems.gains.lqr import CheckedLQRProblem
from ...systems import for_each
from .search.task import SearchTask
from .static.diagnosis import aim, diagnose_gain
from .static.regulator import Optimum, Regulator
from .static.starts import starting_gain

_INFINITE = 100  # a loop gain through D from which the inner gain is near its limit


@dataclass(frozen=True)
class Task(SearchTask):
    """The mean cost of a gain of `structure` on dense models. It is cheap to send to a process.

    Each model is held by its regulator, which tasks with other structures can then share.
    """

    regulators: tuple[Regulator, ...]
    structure: Structure

    @staticmethod
    def on(models: Iterable[Model], structure: Structure) -> "Task":
        return Task(tuple(map(Regulator, models)), structure)

    @cached_property
    def models(self) -> list[Model]:
        return [regulator.model for regulator in self.regulators]

    @cached_property
    def cost(self) -> Cost:
        return mean_cost([model.cost(self.structure) for model in self.models])

    @property
    def order(self) -> int:
        return max(model.plant.order for model in self.models)

    @cached_property
    def frequency_scale(self) -> float:
        return float(np.median([model.scales.frequency_scale for model in self.models]))

    @property
    def shift(self) -> float:
        return self.models[0].plant.shift

    @property
    def aim(self) -> str:
        return aim(self.shift, len(self.models))

    @property
    def has_expensive_hessian(self) -> bool:
        return any(has_many_inputs(model.plant.B) for model in self.models)

    @property
    def ignores_boundary(self) -> bool:
        return any(regulator.ignores_boundary for regulator in self.regulators)

    @cached_property
    def lower_bounds(self) -> list[float]:
        """For each plant, a cost that no gain can beat."""
        return [regulator.lower_bound for regulator in self.regulators]

    @property
    def lower_bound(self) -> float:
        return float(sum(self.lower_bounds) / len(self.lower_bounds))

    def abscissa(self, K: Array) -> float:
        return max(model.plant.abscissa(K) for model in self.models)

    def slowest_pole(self, K: Array) -> complex:
        return max(self.models, key=lambda model: model.plant.abscissa(K)).plant.slowest_pole(K)

    def verified_cost(self, K: Array) -> ExactCost:
        """The cost without the rounding errors that `cost` may have in it."""
        return ExactCost.mean([verified_cost(part, K) for part in self.cost.parts])

    def shifted(self, shift: float) -> Self:
        shifted = (Regulator(model.shifted(shift)) for model in self.models)
        return replace(self, regulators=tuple(shifted)) if shift else self

    def mapped(self, change: Callable[[Model], Model]) -> Self:
        """After a `change` of each model's weights or limits."""
        return replace(self, regulators=tuple(Regulator(change(x)) for x in self.models))

    def relaxed(self) -> list["Task"]:
        """For each plant, the task that attains its lower bound: free state feedback."""

        def alone(model: Model) -> Task:
            plant = replace(model.plant, C=np.eye(model.plant.order), D=None)
            return Task.on([replace(model, plant=plant)], Free(plant.gain_shape))

        return list(map(alone, self.models))

    def least_weighted_squares(self, multipliers: Array) -> float:
        """A lower bound on the channels' mean squares, summed with these weights, on one plant."""
        return Regulator(self.models[0].reweighted(multipliers, 0.0)).least_effort()

    def stage(self, shift: float, input_scale: float) -> "Task":
        models = (x.with_definite_weights(input_scale).shifted(shift) for x in self.models)
        return Task.on(models, self.structure)

    def problem(self, is_euclidean: bool) -> Problem:
        return CheckedLQRProblem(self.cost, is_euclidean)

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The mean of the plants' own first starts, and then a start of any one of them."""
        each = list(zip(self.regulators, self.cost.parts, strict=True))
        if index and len(each) > 1:
            each = [each[rng.integers(len(each))]]
        return np.mean([starting_gain(*pair, index, rng) for pair in each], axis=0)

    def optimum(self) -> Optimum | None:
        is_plain = len(self.regulators) == 1 and isinstance(self.structure, Free)
        return self.regulators[0].optimum() if is_plain else None

    def holding(self, K: Array) -> Self:
        """The task whose structure holds `K`, where there is a choice."""
        return self

    def nearest(self, K: Array) -> Array:
        """A gain of the structure that is much like `K`."""
        return self.structure.nearest(K)

    def beyond_infinity(self, K: Array) -> Iterator[Array]:
        """`K` with the sign of those rows, or columns, reversed that have grown without bound.

        Through a feedthrough, ``(I + KD)⁻¹K`` has one limit as they go to +∞ and to -∞. A descent
        takes that limit for a minimum, while the cost goes on falling on the other side.
        """
        for D in (model.plant.D for model in self.models if model.plant.D is not None):
            for axis, loop in (1, K @ D), (0, D @ K):
                sensitivity = np.abs(np.linalg.pinv(np.eye(len(loop)) + loop, 0).diagonal())
                if (is_huge := sensitivity * _INFINITE < 1).any():
                    factors = np.where(is_huge, -_INFINITE * sensitivity, 1)
                    yield self.structure.nearest(K * np.expand_dims(factors, axis))

    def diagnose(self, nearest: Stabilization | None) -> None:
        def alone(regulator: Regulator) -> None:
            model = regulator.model
            own = None if nearest is None else model.plant.abscissa(nearest.K)
            if own is None or len(self.models) == 1 or own > -1e-6 * model.scales.frequency_scale:
                diagnose_gain(regulator, self.structure, own)

        for_each(self.regulators, alone)
