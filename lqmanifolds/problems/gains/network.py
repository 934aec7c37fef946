"""The linear-quadratic cost of a sparse gain on a large network."""

from typing import Any

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ...feedback.network.cost import ProbedCost
from ...feedback.network.evaluator import FINE, Evaluator
from ...feedback.network.network import Network
from ...feedback.network.pattern import SparsePattern
from ...manifolds.gains.sparse_gains import SparseGains
from ...plant import Plant, network_dynamics_of
from ...systems import models_of
from .base import FeedbackProblem


class NetworkProblem(FeedbackProblem):
    """Minimize ``tr(Z'PZ)``, the cost of `LQRProblem` as estimated from the probes ``Z``.

    The probes stay the same, so the cost is a smooth function with an exact gradient. Nothing of
    size n × n or m × n is formed. A point is the vector of the free entries of ``K``, row by row,
    and the metric is the Euclidean one. `gain` gives the matrix, and an ``initial_point`` may be a
    matrix or a `Design` too. A Hessian product is a difference of two gradients.

    Parameters
    ----------
    plant : Plant
    Q, R, N, Sigma, pattern, offset, marginal
        As for `lqr`. Each matrix may be sparse.
    probes : int
        The columns of ``Z``. The time of an evaluation grows with them, and the error of the
        optimum falls. With as many as the rank of `Sigma`, the cost is exact.
    seed : int or Generator
        The source of the probes, and of random points.
    """

    def __init__(
        self,
        plant: Plant,
        Q: MatrixLike,
        R: MatrixLike,
        N: MatrixLike = None,
        *,
        pattern: MatrixLike,
        offset: MatrixLike = None,
        Sigma: MatrixLike = None,
        marginal: str = "stabilize",
        probes: int = 32,
        seed: Seed = 0,
    ) -> None:
        dynamics = network_dynamics_of(_inputs.instance("plant", plant, Plant))
        leave = _inputs.choice("marginal", marginal, ("stabilize", "leave")) == "leave"
        probes, structure = (
            _inputs.integer("probes", probes),
            SparsePattern.of(dynamics.gain_shape, pattern, offset),
        )
        (model,) = models_of([dynamics], (Q, R, N), Sigma)
        evaluator = Evaluator(Network.of(model, structure, leave), _inputs.entropy(seed), FINE)
        self._hold(SparseGains(evaluator, seed), ProbedCost(evaluator, evaluator.probes(probes)))

    def gain(self, point: Array) -> Any:
        """``K`` for a point, as a ``scipy.sparse.csr_array``."""
        pattern: Any = self._model.structure
        return pattern.gain(_inputs.matrix("point", point, (1, pattern.mask.nnz))[0])


class CheckedNetworkProblem(NetworkProblem):
    """The same problem from a cost that is checked already."""

    def __init__(self, cost: ProbedCost) -> None:
        self._hold(SparseGains(cost.evaluator, 0), cost)
