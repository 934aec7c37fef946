"""A controller for one or several noisy plants, as one gain on those plants with more states."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError, NoSolutionError
from ....feedback.closed_loop import SensorNoise
from ....feedback.continuation import Reached
from ....feedback.noisy import Layout, NoisyPlant
from ....feedback.scales import scales_of
from ....feedback.structure import Structure, structure_of
from ....problems.gains.lqg import CheckedLQGProblem
from ....systems import for_each
from ..search.failure import immovable
from ..static.fixed_modes import fixed_mode
from ..static.joint import JointTask
from ..static.task import StaticTask
from .kalman import KalmanDesign
from .starts import grown, random_controller, reduced_optimum


@dataclass(frozen=True)
class ControllerTask(JointTask):
    """`models` lack the integrators `H`, which `layout` counts as outputs.

    `smaller` is the best controller of a lower order with its layout, if one is known.
    """

    models: tuple[NoisyPlant, ...]
    H: Array
    layout: Layout
    smaller: tuple[Array, Layout] | None = None

    product = "controller"
    remedies = "a higher order, more starts, another seed, or a controller0"

    @classmethod
    def of(
        cls,
        models: tuple[NoisyPlant, ...],
        H: Array,
        layout: Layout,
        smaller: tuple[Array, Layout] | None = None,
    ) -> Self:
        structure = layout.structure()
        parts = (static_task(x.integrating(H).augmented(layout.order), structure) for x in models)
        return cls(tuple(parts), models, H, layout, smaller)

    def of_best_order(self, decay: float) -> Self:
        """The task with the Kalman filter's order; an error with the cause if there is none."""
        shifted = self.discounted(-decay)
        try:
            K = shifted.best_of_any_order[0].gain
        except NoSolutionError as error:
            shifted.rule_out(Reached(self.parts[0].structure.offset, math.inf, False))
            if self.models[0].plant.dt:  # a singular weight leaves part of a best controller open
                return self
            raise NoSolutionError(
                f"No controller is best. {error} Or pass order= for a search."
            ) from None
        order = len(K) - len(self.layout.direct)
        if order == self.layout.order:
            return self
        return self.of(self.models, self.H, self.layout.with_orders([order]))

    def member(self, name: str, K: Array) -> Array:
        """A caller's controller, which must fit the layout."""
        mask = self.layout.mask
        if K.shape != mask.shape:
            order = len(K) - len(self.layout.direct)
            raise InputError(f"{name} must have the order {self.layout.order}, got {order}")
        if np.abs(K[~mask]).max(initial=0) > 1e-12 * np.abs(K).max():
            raise InputError(
                f"{name} must have no direct term and no link between stations that the design "
                "may not have, got one"
            )
        return K * mask

    @property
    def pace(self) -> float:
        return self._pace

    @property
    def has_dear_hessian(self) -> bool:
        return False

    @property
    def ignores_boundary(self) -> bool:
        return any(design.ignores_boundary for design in self.best_of_any_order)

    @cached_property
    def best_of_any_order(self) -> list[KalmanDesign]:
        """For each plant."""
        direct = bool(self.layout.direct[:, : len(self.models[0].V)].any())
        return [KalmanDesign(model, self.H, direct) for model in self.models]

    def problem_in(self, metric: str) -> Any:
        curved = "euclidean" if metric == "euclidean" else "krishnaprasad_martin"
        return CheckedLQGProblem(self.cost, self.layout, curved)

    def discounted(self, rate: float) -> Self:
        models = tuple(model.discounted(rate) for model in self.models)
        return replace(super().discounted(rate), models=models) if rate else self

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The smaller controller grown, and optima of any order reduced, with noise between."""
        K = None
        if self.smaller is not None and index % 4 == 0:
            K = grown(self, *self.smaller, rng)
        elif index % 4 != 3:
            is_first = index == (self.smaller is not None)
            K = reduced_optimum(self, None if is_first else rng)
        return self.parts[0].structure.nearest(random_controller(self, rng) if K is None else K)

    def optimum(self) -> tuple[Array, bool] | None:
        """The Kalman filter and regulator, if the layout has room for them."""
        layout, design = self.layout, self.best_of_any_order[0]
        if len(self.models) > 1 or len(layout.stations) > 1 or not layout.links.all():
            return None
        try:
            K = design.gain
        except NoSolutionError:
            return None
        shape = layout.direct.shape
        if (spare := layout.order - (len(K) - shape[0])) < 0:
            return None
        K = grown(self, K, layout.with_orders([layout.order - spare])) if spare else K
        nearest = self.parts[0].structure.nearest(K)
        is_in_layout = np.allclose(K, nearest, rtol=0, atol=1e-9 * np.abs(K).max())
        return (nearest, design.is_accurate) if is_in_layout else None

    def rule_out(self, nearest: Reached | None) -> None:
        """A mode that no static gain on the same links can move, no controller can."""
        links = self.layout.links

        def alone(model: NoisyPlant) -> None:
            plant = model.integrating(self.H).plant
            family = structure_of(links.shape, links, None, None)
            if mode := fixed_mode(
                plant, family, scales_of(plant), nearest.growth if nearest else math.inf
            ):
                raise immovable(self, *mode)

        if nearest is not None or self.ignores_boundary:
            for_each(self.models, alone)

    @cached_property
    def _pace(self) -> float:
        return float(np.median([scales_of(model.plant).pace for model in self.models]))


def static_task(model: NoisyPlant, structure: Structure) -> StaticTask:
    noise = SensorNoise(model.V, model.S)
    return StaticTask(model.plant, structure, model.Q, model.R, model.W, model.N, noise)
