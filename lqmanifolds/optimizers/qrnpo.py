"""Newton's method on stabilizing gains, with steps that provably stabilize."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg
from pymanopt import Problem

from .. import _inputs
from .._types import Array, MatrixLike
from ..linalg.definite import made_definite
from ..manifolds.gains.certificates import CERTIFICATES
from .line_search import backtrack, moved
from .loop import Iterates, IterativeOptimizer
from .objective import FlatObjective, Iterate, Objective
from .protocols import CERTIFIED_SHARE, CertifiesStability, HasStageWeight, require
from .truncated_cg import gradient_length, newton_step, product_limit, verdict


class QRNPO(IterativeOptimizer):
    """``K ← K + min(s, 1) G``, where ``Hess f[G] = -grad f`` and ``s`` is a stability certificate.

    Quasi Riemannian Newton policy optimization: Algorithm 1 of Talebi and Mesbahi, "Policy
    Optimization over Submanifolds for Linearly Constrained Feedback Synthesis", for any smooth
    cost on `StabilizingGains`. ``history.certificate`` holds the ``s`` of the step that led to each
    iterate. Convergence is quadratic once that exceeds 1.

    Parameters
    ----------
    connection : {"riemannian", "euclidean"}
        Whose Hessian to use: the Levi-Civita connection of the manifold's metric, or the flat one.
    safeguard : bool
        Turn downhill where the Hessian is indefinite, and shorten steps until the cost falls.
        Without it, as in the paper, a run may climb, or end at a saddle.
    certificate : {"cost_to_go", "covariance", "norm"}
        See `StabilizingGains.stability_certificate`. The paper's is "norm".
    weight : callable, optional
        The certificate's positive definite weight as a function of ``K``; the paper's is
        `LQRProblem.stage_weight`. By default, whichever of that and ``I`` certifies more.
    **options
        See `IterativeOptimizer`.
    """

    def __init__(
        self,
        connection: str = "riemannian",
        *,
        safeguard: bool = True,
        certificate: str = "cost_to_go",
        weight: Callable[[Array], MatrixLike] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.connection = _inputs.choice("connection", connection, ["riemannian", "euclidean"])
        self._is_flat = connection == "euclidean"
        self.safeguard = safeguard
        self.certificate = _inputs.choice("certificate", certificate, CERTIFICATES)
        self.weight = _inputs.optional_function("weight", weight)

    def iterates(self, objective: Objective, point: Array) -> Iterates:
        """Find the Newton direction, certify a step along it, and take it."""
        require(self, objective.manifold, CertifiesStability, "a stability certificate")
        current = objective.at(point)
        while True:
            yield current
            K = current.point
            G = (_descent_direction if self.safeguard else _newton_direction)(objective, current)
            s = self._certified(objective.problem, K, G)
            t = min(s, 1.0)
            if self.safeguard:
                new = backtrack(objective, current, G, t, certificate=s)
            else:
                new = moved(objective, current, t * G, step_multiple=t, certificate=s)
            if new is None:
                return verdict(objective, current)
            current = new

    def _certified(self, problem: Problem, K: Array, G: Array) -> float:
        weights: list[Any] = [1.0 if self.weight is None else self.weight(K)]
        if self.weight is None and isinstance(problem, HasStageWeight):
            stage = problem.stage_weight(K)
            weights.append(
                [made_definite(x) for x in (stage if isinstance(stage, list) else [stage])]
            )
        longest = max(
            problem.manifold.stability_certificate(K, G, kind=self.certificate, weight=weight)
            for weight in weights
        )
        return longest if self.certificate == "norm" else CERTIFIED_SHARE * longest


def _descent_direction(objective: Objective, at: Iterate) -> Array:
    """The truncated Newton direction, with a forcing term that shrinks with the gradient."""
    forcing = min(1e-2, gradient_length(objective, at) / math.sqrt(abs(at.cost) or 1.0))
    return newton_step(objective, at, math.inf, forcing, product_limit(objective)).vector


def _newton_direction(objective: Objective, at: Iterate) -> Array:
    """The solution of Newton's equation whatever the signs of the Hessian, by MINRES."""
    K, manifold = at.point, objective.manifold
    is_flat = isinstance(objective, FlatObjective)

    # With an index lowered, the Hessian is symmetric in the plain dot product that MINRES uses.
    def lowered(E: Array) -> Array:
        return (E if is_flat else manifold.lower_index(K, E)).ravel()

    def hessian(entries: Array) -> Array:
        return lowered(objective.hessian(at, entries.reshape(K.shape)))

    def preconditioner(entries: Array) -> Array:
        raised = manifold.euclidean_to_riemannian_gradient(K, entries.reshape(K.shape))
        return objective.problem.preconditioner(K, raised).ravel()

    H, M = (
        scipy.sparse.linalg.LinearOperator((K.size, K.size), product, dtype=float)
        for product in (hessian, preconditioner)
    )
    gradient = lowered(at.gradient)
    size = gradient_length(objective, at) or 1.0  # SciPy's stopping test depends on it
    G, _ = scipy.sparse.linalg.minres(
        H, -gradient / size, M=M, rtol=1e-12, maxiter=product_limit(objective)
    )
    return size * np.reshape(G, K.shape)
