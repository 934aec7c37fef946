"""The H∞ norm of a closed loop, as a cost of its controller."""

import math
from typing import Any

from ..._generalized import Generalized
from ..._types import Array, MatrixLike, Seed
from ...controller import Controller
from ...feedback.controller_states import with_controller_states
from ...feedback.cost import mean_cost
from ...feedback.gauges import PeakGain, Quadratic, Worst
from ...manifolds.gains.controllers import CheckedControllers
from ..base import BuiltinProblem
from .logarithmic import relative_step


class HinfProblem(BuiltinProblem):
    """Minimize the H∞ norm from w to z over `StabilizingControllers`, with the Euclidean metric.

    A point is ``[[D, C], [-B, -A]]``, which at order 0 is the gain of ``u = -Ky``. The cost is
    infinite where that does not stabilize. It has kinks, usually at the minimum too, so use
    `optimizers.BFGS`. The gradient is that of the highest peak, and there is no Hessian.

    Parameters
    ----------
    system, nmeas, ncon, order, pattern, stations
        As for `hinf`.
    seed : int or Generator
        As for `StabilizingControllers`.
    """

    def __init__(
        self,
        system: Any,
        nmeas: int,
        ncon: int,
        order: int = 0,
        *,
        pattern: MatrixLike = None,
        stations: Any = None,
        seed: Seed = 0,
    ) -> None:
        plants = Generalized.of(system, nmeas, ncon)
        layout = plants.layout(order, pattern, stations)
        models = [with_controller_states(x, layout.order) for x in plants.models()]
        structure = layout.structure()
        self._quadratic = mean_cost([model.cost(structure) for model in models])
        channels = (channel.with_controller_states(layout.order) for channel in plants.channels)
        self._norm = Worst([PeakGain(x, y.plant) for x, y in zip(channels, models, strict=True)])
        spaces = [part.space for part in self._quadratic.parts]
        super().__init__(
            CheckedControllers(spaces, layout, "euclidean", (1, 1, 1), seed),
            cost=self._value,
            euclidean_gradient=self._gradient,
            preconditioner=self._preconditioned,
        )

    def controller(self, point: Array) -> Controller:
        """The controller that `point` stands for."""
        return self.manifold.controller(point)

    def _value(self, point: Array) -> float:
        return self._norm(point) if self._quadratic.contains(point) else math.inf

    def _gradient(self, point: Array) -> Array:
        self.manifold.as_point(point)  # which refuses a gain that does not stabilize
        return self._norm.gradient(point)

    def _preconditioned(self, point: Array, vector: Array) -> Array:
        return relative_step(Quadratic(self._quadratic), point, vector) / (self._norm(point) or 1.0)
