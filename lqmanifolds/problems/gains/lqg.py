"""The linear-quadratic-Gaussian cost of a controller with dynamics."""

from typing import Any

from ..._types import Array, MatrixLike, Seed
from ...controller import Controller
from ...feedback.controller_states import with_controller_states
from ...feedback.cost import Cost, mean_cost
from ...feedback.layout import Layout, noisy_layout
from ...manifolds.gains.controllers import CheckedControllers
from ...systems import noisy_models, plants_of
from .base import FeedbackProblem


class LQGProblem(FeedbackProblem):
    """Minimize the steady mean of ``x'Qx + u'Ru + 2x'Nu`` over `StabilizingControllers`.

    The plant is ``dx/dt = Ax + Bu + w``, ``y = Cx + Du + v``, in white noise. The cost is infinite
    where the controller does not stabilize, and does not depend on the controller's coordinates,
    so the Hessian is singular. The gradient and the Hessian products are exact.

    Parameters
    ----------
    plant, Q, R, W, V, N, S, order, stations, direct
        As for `lqg`. By default the order is the plant's.
    metric, weights, seed
        As for `StabilizingControllers`.
    """

    def __init__(
        self,
        plant: Any,
        Q: MatrixLike,
        R: MatrixLike,
        W: MatrixLike,
        V: MatrixLike,
        N: MatrixLike = None,
        S: MatrixLike = None,
        *,
        order: int | None = None,
        stations: Any = None,
        direct: bool | None = None,
        metric: str = "krishnaprasad_martin",
        weights: MatrixLike = (1, 1, 1),
        seed: Seed = 0,
    ) -> None:
        plants = plants_of(plant, output_feedback=True)
        models = noisy_models(plants, (Q, R, N), (W, V, S))
        layout = noisy_layout(order, stations, direct, models)
        structure = layout.structure()
        costs = [with_controller_states(x, layout.order).cost(structure) for x in models]
        spaces = [cost.space for cost in costs]
        self._hold(CheckedControllers(spaces, layout, metric, weights, seed), mean_cost(costs))

    def controller(self, point: Array) -> Controller:
        """The controller that `point` stands for."""
        return self.manifold.controller(point)


class CheckedLQGProblem(LQGProblem):
    """The same problem from a cost that is checked already."""

    def __init__(self, cost: Cost, layout: Layout, is_euclidean: bool) -> None:
        metric = "euclidean" if is_euclidean else "krishnaprasad_martin"
        spaces = [part.space for part in cost.parts]
        self._hold(CheckedControllers(spaces, layout, metric, (1, 1, 1), 0), cost)
