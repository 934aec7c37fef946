"""The linear-quadratic cost of a static feedback gain."""

from collections.abc import Iterable
from typing import Any

from ..._types import Array, MatrixLike, Seed
from ...feedback.cost import Cost, GainCost, mean_cost
from ...linalg.kernels import symmetric_part
from ...manifolds.gains.base import spaces_of
from ...manifolds.gains.stabilizing import CheckedGains, StabilizingGains
from ...systems import is_list, quadratic_weights
from .base import FeedbackProblem


class LQRProblem(FeedbackProblem):
    """Minimize ``J(K) = tr(PΣ)`` over `StabilizingGains`, for the control ``u = -KCx``.

    ``J`` is the expected integral or sum of ``x'Qx + u'Ru + 2x'Nu`` from an initial state with
    covariance Σ, and infinite where ``K`` does not stabilize. The gradient and the Hessian
    products are exact. The preconditioner inverts the Gauss-Newton part of the Hessian.

    Parameters
    ----------
    plant : Plant or list of Plant
        With a list, ``J`` is the mean cost. Each weight is then one for all plants or a list, and
        the attributes, `cost_to_go` and `stage_weight` are lists.
    Q, R, N : array_like
        The weights, with ``[[Q, N], [N', R]]`` positive semidefinite. A scalar `Q` or `R` is a
        multiple of the identity, and a vector is the diagonal.
    Sigma : array_like, optional
        Σ, the identity by default. The metric uses it too.
    pattern, basis, offset, metric, Theta, Sigma2, seed
        As for `StabilizingGains`.

    Attributes
    ----------
    Q, R, N, Sigma : ndarray
    """

    def __init__(
        self,
        plant: Any,
        Q: MatrixLike,
        R: MatrixLike,
        N: MatrixLike = None,
        *,
        Sigma: MatrixLike = None,
        pattern: MatrixLike = None,
        basis: MatrixLike = None,
        offset: MatrixLike = None,
        metric: str = "lyapunov",
        Theta: MatrixLike = None,
        Sigma2: MatrixLike = None,
        seed: Seed = 0,
    ) -> None:
        manifold = StabilizingGains(
            plant,
            pattern,
            basis=basis,
            offset=offset,
            Sigma=Sigma,
            metric=metric,
            Theta=Theta,
            Sigma2=Sigma2,
            seed=seed,
        )
        spaces = spaces_of(manifold)
        weights = quadratic_weights([space.plant for space in spaces], Q, R, N)
        costs = [GainCost(space, *x) for space, x in zip(spaces, weights, strict=True)]
        for cost in costs:
            for weight in (*cost.weights, cost.space.Sigma):
                weight.flags.writeable = False
        self._hold_weights(manifold, mean_cost(costs), is_list(plant))

    @property
    def plant(self) -> Any:
        """The manifold's plant, or its list of them."""
        return self.manifold.plant

    def cost_to_go(self, point: Array) -> Any:
        """``P``: the cost from the state ``x`` is ``x'Px``."""
        return self._each(part.at(point).P.copy() for part in self._model.parts)

    def stage_weight(self, point: Array) -> Any:
        """``Q + C'K'RKC - NKC - (NKC)'``: the cost accrues at the rate ``x'(this)x``."""
        return self._each(symmetric_part(part.at(point).stage_weight) for part in self._model.parts)

    def policy_step(self, point: Array) -> Array:
        """The step to the gain that is greedy for ``P``, within the structure.

        It minimizes the Gauss-Newton model of the cost. Without a structure it is a step of
        Kleinman's or Hewer's iteration; for output feedback it is Anderson and Moore's.
        """
        return self._model.at(point).policy_step.copy()

    def _hold_weights(self, manifold: StabilizingGains, cost: Cost, as_lists: bool) -> None:
        self._as_lists = as_lists
        each = [(*part.weights, part.space.Sigma) for part in cost.parts]
        self.Q, self.R, self.N, self.Sigma = map(self._each, zip(*each, strict=True))
        self._hold(manifold, cost)

    def _each(self, values: Iterable[Array]) -> Any:
        return list(values) if self._as_lists else next(iter(values))


class CheckedLQRProblem(LQRProblem):
    """The same problem from a cost that is checked already."""

    def __init__(self, cost: Cost, is_euclidean: bool) -> None:
        spaces = [part.space for part in cost.parts]
        is_euclidean |= any(x.plant.D is not None for x in spaces)  # the curved metric has no D
        manifold = CheckedGains(spaces, "euclidean" if is_euclidean else "lyapunov")
        self._hold_weights(manifold, cost, len(cost.parts) > 1)
