"""A controller for one or several noisy plants, as one gain on those plants with more states."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError, NoSolutionError
from ....feedback.closed_loop import SensorNoise
from ....feedback.continuation import Stabilization
from ....feedback.dynamics import Dynamics
from ....feedback.layout import Layout
from ....feedback.noisy import NoisyPlant
from ....feedback.scales import scales_of
from ....feedback.structure import Structure, structure_of
from ....problems.gains.lqg import CheckedLQGProblem
from ....systems import for_each
from ..search.failure import fixed_mode_error
from ..search.task import Optimum
from ..static.deflation import Deflation
from ..static.fixed_modes import fixed_mode
from ..static.joint import JointTask
from ..static.task import StaticTask
from .internal_model import InternalModel
from .kalman import KalmanDesign
from .starts import grown, padded, random_controller, reduced_optimum


@dataclass(frozen=True)
class ControllerTask(JointTask):
    """`models` lack the integrators `H`, which `layout` counts as outputs.

    The `parts` lack the modes of any `internal` model. `smaller` is the best controller of a lower
    order with its layout, if one is known.
    """

    models: tuple[NoisyPlant, ...]
    H: Array
    layout: Layout
    internal: InternalModel | None = None
    smaller: tuple[Array, Layout] | None = None

    product = "controller"
    remedies = "a higher order, more starts, another seed, or a controller0"

    @classmethod
    def of(
        cls,
        models: tuple[NoisyPlant, ...],
        H: Array,
        layout: Layout,
        internal: InternalModel | None = None,
    ) -> Self:
        structure = layout.structure()
        parts = [static_task(x.integrating(H).augmented(layout.order), structure) for x in models]
        reduced = internal.reduced(parts, layout) if internal else tuple(parts)
        return cls(reduced, models, H, layout, internal)

    def of_best_order(self, decay: float) -> Self:
        """The task with the Kalman filter's order; an error with the cause if there is none."""
        shifted = self.shifted(-decay)
        try:
            K = shifted.best_of_any_order[0].gain
        except NoSolutionError as error:
            shifted.diagnose(Stabilization(self.parts[0].structure.offset, math.inf, False))
            if self.models[0].plant.dt:  # a singular weight leaves part of a best controller open
                return self
            raise NoSolutionError(
                f"No controller is best. {error} Or pass order= for a search."
            ) from None
        order = len(K) - len(self.layout.direct)
        if order == self.layout.order:
            return self
        return self.of(self.models, self.H, self.layout.with_orders([order]), self.internal)

    def with_room_for_optimum(self, decay: float) -> Self:
        """The task that follows the modes as the Kalman filter does, if the layout allows that."""
        if self.internal is None or (best := self.shifted(-decay)._fitting) is None:
            return self
        internal = replace(self.internal, given=best.followed())
        return self.of(self.models, self.H, self.layout, internal)

    @cached_property
    def alternatives(self) -> list[Self]:
        """This task, and where that is another, the one whose stations are blind to the modes."""
        if self.internal and self.internal.states(self.layout)[0].any():
            with suppress(InputError):  # no such controller leaves them alone
                blind = InternalModel(self.internal.modes, blind=True)
                return [self, self.of(self.models, self.H, self.layout, blind)]
        return [self]

    def holding(self, K: Array) -> Self:
        """The alternative to which the controller `K` belongs, or else this task."""
        return next((task for task in self.alternatives if task.holds(K)), self)

    def holds(self, K: Array) -> bool:
        nearest = self.parts[0].structure.nearest(K)
        return np.allclose(K, nearest, rtol=0, atol=1e-9 * np.abs(K).max())

    def nearest(self, K: Array) -> Array:
        """A controller of this task that is much like `K`."""
        if self.internal and not self.holds(K):
            K = self.internal.aligned(K, self.layout)
        return self.parts[0].structure.nearest(K)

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
        return self.holding(K).nearest(K)

    @property
    def frequency_scale(self) -> float:
        return self._frequency_scale

    @property
    def has_expensive_hessian(self) -> bool:
        return False

    @property
    def ignores_boundary(self) -> bool:
        return any(design.ignores_boundary for design in self.best_of_any_order)

    @cached_property
    def best_of_any_order(self) -> list[KalmanDesign]:
        """For each plant."""
        direct = bool(self.layout.direct[:, : len(self.models[0].V)].any())
        return [KalmanDesign(model, self.H, direct, left) for model, left in self._each]

    @cached_property
    def lower_bound(self) -> float:
        """Where no controller is best, the cost of feeding back the state without noise."""

        def bound(best: KalmanDesign) -> float:
            with suppress(NoSolutionError):
                return max(best.lower_bound, 0.0)
            return best.regulator_task.lower_bound if best.regulator_task.order else 0.0

        return float(np.mean(list(map(bound, self.best_of_any_order))))

    def problem_in(self, metric: str) -> Any:
        # The curved metric needs the plant's and the controller's states apart.
        is_flat = metric == "euclidean" or self.internal is not None
        return CheckedLQGProblem(
            self.cost, self.layout, "euclidean" if is_flat else "krishnaprasad_martin"
        )

    def shifted(self, shift: float) -> Self:
        models = tuple(model.shifted(shift) for model in self.models)
        return replace(super().shifted(shift), models=models) if shift else self

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The smaller controller grown, and optima of any order reduced, with noise between."""
        K = None
        if self.smaller is not None and index % 4 == 0:
            K = grown(self, *self.smaller, rng)
        elif index % 4 != 3:
            is_first = index == (self.smaller is not None)
            K = reduced_optimum(self, None if is_first else rng)
        return self.nearest(random_controller(self, rng) if K is None else K)

    def optimum(self) -> Optimum | None:
        """The Kalman filter and regulator, if the layout has room for them."""
        if (best := self._fitting) is None:
            return None
        lower = self.layout.with_orders([len(best.gain) - len(self.layout.direct)])
        if not self.holds(K := padded(self, best.gain, lower)):
            return None
        return Optimum(self.nearest(K), best.cost, best.is_accurate)

    def diagnose(self, nearest: Stabilization | None) -> None:
        """A mode that no static gain on the same links can move, no controller can."""

        def alone(pair: tuple[NoisyPlant, Deflation | None]) -> None:
            plant, left = pair[0].integrating(self.H).plant, pair[1]
            for part, links in _apart(plant, left) if left else [(plant, self.layout.links)]:
                family = structure_of(part.gain_shape, links, None, None)
                reached = nearest.abscissa if nearest else math.inf
                if mode := fixed_mode(part, family, scales_of(part), reached):
                    raise fixed_mode_error(self, *mode)

        if nearest is not None or self.ignores_boundary:
            for_each(self._each, alone)

    @property
    def _each(self) -> list[tuple[NoisyPlant, Deflation | None]]:
        modes = self.internal.modes if self.internal else [None] * len(self.models)
        return list(zip(self.models, modes, strict=True))

    @property
    def _fitting(self) -> KalmanDesign | None:
        """The best controller of any order, if it needs no more states or links than there are."""
        layout, best = self.layout, self.best_of_any_order[0]
        if len(self.models) > 1 or len(layout.stations) > 1 or not layout.links.all():
            return None
        with suppress(NoSolutionError):
            return best if len(best.gain) <= len(layout.mask) else None
        return None

    @cached_property
    def _frequency_scale(self) -> float:
        return float(np.median([scales_of(model.plant).frequency_scale for model in self.models]))


def static_task(model: NoisyPlant, structure: Structure) -> StaticTask:
    noise = SensorNoise(model.V, model.S)
    return StaticTask(model.plant, structure, model.Q, model.R, model.W, model.N, noise)


def _apart(plant: Dynamics, left: Deflation) -> list[tuple[Dynamics, None]]:
    """Every mode must be seen, but only those that are not left must be reached."""
    seen, rest = replace(plant, B=np.eye(len(plant.A)), D=None), plant.modulo(left.states)
    reached = replace(rest, C=np.eye(len(rest.A)), D=None)
    return [(x, None) for x in (seen, reached) if len(x.A)]
