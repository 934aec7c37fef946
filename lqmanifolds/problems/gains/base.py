"""What the problems on gains and on controllers share."""

from functools import partial

from ..._types import Array
from ...feedback.cost import Cost
from ...manifolds.gains.base import StabilizingSet
from ..base import BuiltinProblem


class FeedbackProblem(BuiltinProblem):
    """A quadratic cost with exact derivatives, a preconditioner, and a test that has no units."""

    def _hold(self, manifold: StabilizingSet, cost: Cost) -> None:
        self._model = cost
        super().__init__(
            manifold,
            cost=cost.__call__,
            euclidean_gradient=cost.gradient,
            euclidean_hessian=cost.hessian,
            preconditioner=partial(_preconditioned, manifold, cost),
        )

    def stationarity(self, point: Array) -> float:
        """The gradient's norm in the Gauss-Newton metric, over ``√J``.

        No choice of units for the cost, states, inputs or outputs changes it. Its square is about
        twice the share of the cost that is left to gain.
        """
        return self._model.stationarity(point)


def _preconditioned(manifold: StabilizingSet, cost: Cost, K: Array, E: Array) -> Array:
    return cost.at(K).preconditioner(manifold.lower_index(K, E))
