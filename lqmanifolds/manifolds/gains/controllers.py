"""The manifold of stabilizing controllers with dynamics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ...controller import Controller, controller_of, gain_of
from ...errors import InputError
from ...feedback.closed_loop import GainSpace
from ...feedback.controller_states import plant_with_controller_states
from ...feedback.layout import Layout
from ...systems import plants_of
from .base import StabilizingSet
from .krishnaprasad_martin import KrishnaprasadMartinMetric


class StabilizingControllers(StabilizingSet):
    """The controllers of a given order that stabilize a plant, as matrices ``[[D, C], [-B, -A]]``.

    The default metric is Krishnaprasad and Martin's, as in Kraisler and Mesbahi, "Output-feedback
    Synthesis Orbit Geometry: Quotient Manifolds and LQG Direct Policy Optimization"::

        g = w₁ tr(Wo Ḟ Wc Ḟ') + w₂ tr(Ḃ' Wo Ḃ) + w₃ tr(Ċ Wc Ċ')

    ``Wc`` and ``Wo`` are the Gramians of the closed loop ``(F, diag(I, B), diag(C_plant, C))``, and
    the dots are the changes of those three. It does not depend on the controller's coordinates. At
    a controller that is not minimal it is singular, and is lifted slightly.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
    order : int, optional
        By default the plant's.
    stations : list of (inputs, outputs, order), optional
        In place of `order`: local controllers, as for `lqg`.
    direct : bool, optional
        Whether ``D`` is free. By default it is in discrete time only.
    metric : {"krishnaprasad_martin", "euclidean"}
    weights : array_like
        ``w₁ > 0``, ``w₂ ≥ 0`` and ``w₃ ≥ 0``.
    seed : int or Generator
        The source of random points and tangent vectors.

    Attributes
    ----------
    order : int
    """

    def __init__(
        self,
        plant: Any,
        order: int | None = None,
        *,
        stations: Any = None,
        direct: bool | None = None,
        metric: str = "krishnaprasad_martin",
        weights: MatrixLike = (1, 1, 1),
        seed: Seed = 0,
    ) -> None:
        plants = plants_of(plant, output_feedback=True)
        free = np.full(plants[0].gain_shape, bool(plants[0].dt if direct is None else direct))
        layout = Layout.of(order, stations, free, plants)
        structure = layout.structure()
        larger = [plant_with_controller_states(x, layout.order) for x in plants]
        spaces = [GainSpace(x, structure, np.eye(len(x.A))) for x in larger]
        self._hold_controllers(spaces, layout, metric, weights, seed)

    def _hold_controllers(
        self, spaces: Sequence[GainSpace], layout: Layout, metric: str, weights: Any, seed: Seed
    ) -> None:
        _inputs.choice("metric", metric, ["krishnaprasad_martin", "euclidean"])
        self._weights = _inputs.matrix("weights", weights, (1, 3))[0]
        if self._weights[0] <= 0 or self._weights.min() < 0:
            raise InputError(f"weights must not be negative, nor the first zero, got {weights!r}")
        self._layout, self.order = layout, layout.order
        self._hold(f"controllers of order {layout.order}", spaces, metric, seed)

    def as_point(self, value: MatrixLike, name: str = "point") -> Array:
        """A matrix, `Controller` or state-space system as a point; `InputError` if it is none."""
        if hasattr(value, "D"):
            value = gain_of(name, value, self._layout.direct.shape, self._spaces[0].plant.dt)
        return super().as_point(value, name)

    def controller(self, point: Array) -> Controller:
        """The controller that `point` stands for."""
        K = _inputs.matrix("point", point, self._shape)
        return controller_of(K, self._layout.direct.shape, self._spaces[0].plant.dt)

    def _curved_metric(self, point: Array) -> KrishnaprasadMartinMetric:
        plants = [loop.plant for loop in self._loops(point)]
        return KrishnaprasadMartinMetric(
            plants, self._layout, self._structure, self._weights, point
        )


class CheckedControllers(StabilizingControllers):
    """The same manifold on spaces that are checked already."""

    def __init__(
        self, spaces: Sequence[GainSpace], layout: Layout, metric: str, weights: Any, seed: Seed
    ) -> None:
        self._hold_controllers(spaces, layout, metric, weights, seed)
