"""The search for a controller: its starts, its diagnosis, and the Kalman filter as its bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.continuation import Stabilization
from ....feedback.dynamics import Dynamics
from ....feedback.layout import Layout, noisy_layout
from ....feedback.model import Model
from ....feedback.scales import scales_of
from ....feedback.structure import structure_of
from ....systems import for_each
from ..static.deflation import Deflation
from ..static.diagnosis import fixed_mode, fixed_mode_error
from ..static.regulator import Optimum
from ..task import Task
from .family import ControllerFamily
from .kalman import KalmanDesign
from .starts import grown, padded, random_controller, reduced_optimum


@dataclass(frozen=True)
class ControllerTask(ControllerFamily):
    """`smaller` is the best controller of a lower order with its layout, if one is known."""

    smaller: tuple[Array, Layout] | None = None

    def of_best_order(self, decay: float) -> Self:
        """The task with the Kalman filter's order; an error with the cause if there is none."""
        shifted = self.shifted(-decay)
        try:
            K = shifted.best_of_any_order[0].gain
        except NoSolutionError as error:
            shifted.diagnose(Stabilization(self.structure.offset, math.inf, False))
            if self.bare[0].plant.dt:  # a singular weight leaves part of a best controller open
                return self
            raise NoSolutionError(
                f"No controller is best. {error} Or pass order= for a search."
            ) from None
        order = len(K) - len(self.layout.direct)
        if order == self.layout.order:
            return self
        return self.of(self.bare, self.known, self.layout.with_orders([order]), self.internal)

    def with_room_for_optimum(self, decay: float) -> Self:
        """The task that follows the modes as the Kalman filter does, if the layout allows that."""
        if self.internal is None or (best := self.shifted(-decay)._fitting) is None:
            return self
        internal = replace(self.internal, given=best.followed())
        return self.of(self.bare, self.known, self.layout, internal)

    @property
    def ignores_boundary(self) -> bool:
        return any(design.ignores_boundary for design in self.best_of_any_order)

    @cached_property
    def best_of_any_order(self) -> list[KalmanDesign]:
        """For each plant."""
        direct = bool(self.layout.direct[:, : len(self.bare[0].V)].any())
        return [KalmanDesign(model, self.known, direct, left) for model, left in self._each]

    @cached_property
    def lower_bounds(self) -> list[float]:
        """Where no controller is best, the cost of feeding back the state without noise."""

        def bound(best: KalmanDesign) -> float:
            with suppress(NoSolutionError):
                return max(best.lower_bound, 0.0)
            return best.state_feedback.lower_bound if best.state_feedback.model.plant.order else 0.0

        return list(map(bound, self.best_of_any_order))

    def relaxed(self) -> list[Task]:
        """For each plant, any controller of its own order. There are none where modes are left."""

        def alone(model: Model) -> Task:
            layout = noisy_layout(None, None, None, [model], self.known.past).knowing(self.known)
            return self.of((model,), self.known, layout, None)

        return [] if self.internal else list(map(alone, self.bare))

    def least_weighted_squares(self, multipliers: Array) -> float:
        """For any controller, also with a direct term that this task does not allow."""
        model, left = self._each[0]
        best = KalmanDesign(model.reweighted(multipliers, 0.0), self.known, True, left)
        with suppress(NoSolutionError):
            return best.lower_bound
        return best.state_feedback.least_effort()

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
        return Optimum(self.nearest(K), best.cost, best.is_accurate, best)

    def diagnose(self, nearest: Stabilization | None) -> None:
        """A mode that no static gain on the same links can move, no controller can."""

        def alone(pair: tuple[Model, Deflation | None]) -> None:
            plant, left = self.known.model(pair[0]).plant, pair[1]
            for part, links in _apart(plant, left) if left else [(plant, self.layout.links)]:
                family = structure_of(part.gain_shape, links, None, None)
                reached = nearest.abscissa if nearest else math.inf
                if mode := fixed_mode(part, family, scales_of(part), reached):
                    raise fixed_mode_error(self.product, self.aim, *mode)

        if nearest is not None or self.ignores_boundary:
            for_each(self._each, alone)

    @property
    def _each(self) -> list[tuple[Model, Deflation | None]]:
        modes = self.internal.modes if self.internal else [None] * len(self.bare)
        return list(zip(self.bare, modes, strict=True))

    @property
    def _fitting(self) -> KalmanDesign | None:
        """The best controller of any order, if it needs no more states or links than there are."""
        layout, best = self.layout, self.best_of_any_order[0]
        if len(self.bare) > 1 or len(layout.stations) > 1 or not layout.links.all():
            return None
        with suppress(NoSolutionError):
            return best if len(best.gain) <= len(layout.mask) else None
        return None


def _apart(plant: Dynamics, left: Deflation) -> list[tuple[Dynamics, None]]:
    """Every mode must be seen, but only those that are not left must be reached."""
    seen, rest = replace(plant, B=np.eye(len(plant.A)), D=None), plant.modulo(left.states)
    reached = replace(rest, C=np.eye(len(rest.A)), D=None)
    return [(x, None) for x in (seen, reached) if len(x.A)]
