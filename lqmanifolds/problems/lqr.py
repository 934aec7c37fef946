"""The linear-quadratic cost of a static feedback gain."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from .. import _inputs
from .._recent import Recent
from .._types import Array, MatrixLike, Seed
from ..linalg.definite import definite_solver, made_definite
from ..linalg.response import LyapunovResponse
from ..manifolds.closed_loop import ClosedLoop
from ..manifolds.gains import StabilizingGains
from ..manifolds.structure import Solver, Structure
from ..plant import Plant
from .base import BuiltinProblem


class LQRProblem(BuiltinProblem):
    """Minimize ``J(K) = tr(PΣ)`` over `StabilizingGains`, for the control ``u = -KCx``.

    ``J`` is the expected integral or sum of ``x'Qx + u'Ru + 2x'Nu`` from an initial state with
    covariance Σ, and infinite where ``K`` does not stabilize. The gradient and the Hessian
    products are exact. The preconditioner inverts the Gauss-Newton part of the Hessian.

    Parameters
    ----------
    plant : Plant
    Q, R, N : array_like
        The weights, with ``[[Q, N], [N', R]]`` positive semidefinite. A scalar `Q` or `R` is a
        multiple of the identity, and a vector is the diagonal.
    Sigma : array_like, optional
        Σ, the identity by default. The metric uses it too.
    pattern, basis, offset, metric, Theta, Sigma2, seed
        As for `StabilizingGains`.

    Attributes
    ----------
    plant : Plant
    Q, R, N, Sigma : ndarray
    """

    def __init__(
        self,
        plant: Plant,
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
        self.plant, self.Sigma = plant, manifold._Sigma
        self.Q, self.R, self.N = _inputs.lq_weights(Q, R, N, *plant.B.shape)
        for weight in (self.Q, self.R, self.N, self.Sigma):
            weight.flags.writeable = False
        self._model = model = _Model(manifold, self.Q, self.R, self.N)
        super().__init__(
            manifold,
            cost=model.cost,
            euclidean_gradient=model.gradient,
            euclidean_hessian=model.hessian,
            preconditioner=model.precondition,
        )

    def cost_to_go(self, point: Array) -> Array:
        """``P``: the cost from the state ``x`` is ``x'Px``."""
        return self._model.at(point).P.copy()

    def stage_weight(self, point: Array) -> Array:
        """``Q + C'K'RKC - NKC - (NKC)'``: the cost accrues at the rate ``x'(this)x``."""
        return self._model.at(point).stage_weight.copy()

    def policy_step(self, point: Array) -> Array:
        """The step to the gain that is greedy for ``P``, within the structure.

        It minimizes the Gauss-Newton model of the cost. Without a structure it is a step of
        Kleinman's or Hewer's iteration; for output feedback it is Anderson and Moore's.
        """
        return self._model.at(point).policy_step.copy()

    def stationarity(self, point: Array) -> float:
        """The gradient's norm in the Gauss-Newton metric, over ``√J``.

        No choice of units for the cost, states, inputs or outputs changes it. Its square is about
        twice the share of the cost that is left to gain.
        """
        local = self._model.at(point)
        slope = abs(np.vdot(local.gradient, local.policy_step))
        return math.sqrt(slope / abs(local.cost)) if local.cost else 0.0


class _Model:
    """The cost as functions of the gain, which share their work at each point."""

    def __init__(self, manifold: StabilizingGains, Q: Array, R: Array, N: Array) -> None:
        self._manifold, self._weights = manifold, (Q, R, N)
        self.at = Recent(self._evaluate, manifold._remembered)

    def cost(self, K: Array) -> float:
        cost = self.at(K).cost if self._manifold.contains(K) else math.inf
        return cost if math.isfinite(cost) else math.inf

    def gradient(self, K: Array) -> Array:
        return self.at(K).gradient.copy()

    def hessian(self, K: Array, E: Array) -> Array:
        return self.at(K).hessian(E)

    def precondition(self, K: Array, E: Array) -> Array:
        return self.at(K).preconditioner(self._manifold.lower_index(K, E))

    def _evaluate(self, K: Array) -> "_LocalCost":
        return _LocalCost(self._manifold._loop(K), self._manifold._structure, *self._weights)


class _LocalCost:
    """The cost and its derivatives at one gain, each computed when first asked for."""

    def __init__(
        self, loop: ClosedLoop, structure: Structure, Q: Array, R: Array, N: Array
    ) -> None:
        self._loop, self._structure, self._R, self._N = loop, structure, R, N
        self._RKC = R @ loop.KC
        half = loop.KC.T @ (self._RKC / 2 - N.T)
        self.stage_weight = Q + (half + half.T)
        self.P = loop.lyapunov.solve_adjoint(self.stage_weight)
        self.cost = float(np.vdot(self.P, loop.Sigma))

    @cached_property
    def gradient(self) -> Array:
        """``∇J = 2MYC'``."""
        return 2 * self._M @ self._loop.covariance.YCt

    def hessian(self, E: Array) -> Array:
        """``∇²J[E] = 2(R̂ECYC' - B'P'[E]ZYC' + MY'[E]C')``."""
        gauss_newton = self._input_weight @ E @ self._loop.covariance.W
        return 2 * (gauss_newton - self._response.adjoint(E) - self._response.forward(E))

    @cached_property
    def preconditioner(self) -> Solver:
        """As `_gauss_newton`, with ``R̂`` raised to take in the rest of the Hessian on average.

        Under a structure ``M`` does not vanish, and its terms can outweigh a cheap input's ``R̂``
        a thousand times.
        """
        W, R = self._loop.covariance.W, made_definite(self._input_weight)
        is_worthwhile = len(R) > 1 and self._response.is_modal
        if not is_worthwhile:
            return self._gauss_newton
        rest = self._response.left_factor(definite_solver(W)(np.eye(len(W))))
        ratios, vectors = scipy.linalg.eigh(R - rest - rest.T, R)
        root = R @ vectors * np.sqrt(np.maximum(np.abs(ratios), 1.0))
        return self._structure.solver(2 * root @ root.T, W, approximate=True)

    @cached_property
    def _gauss_newton(self) -> Solver:
        """The inverse of ``E ↦ 2R̂ECYC'`` on the free entries."""
        left = made_definite(2 * self._input_weight)
        return self._structure.solver(left, self._loop.covariance.W, approximate=True)

    @cached_property
    def policy_step(self) -> Array:
        return -self._gauss_newton(self.gradient)

    @cached_property
    def _M(self) -> Array:
        """``M = RKC - N' - B'PZ``."""
        plant = self._loop.plant
        return self._RKC - (self._N + plant._domain.advance(self._loop.F.T, self.P @ plant.B)).T

    @cached_property
    def _input_weight(self) -> Array:
        plant = self._loop.plant
        return plant._domain.input_weight(self._R, plant.B, self.P)

    @cached_property
    def _response(self) -> LyapunovResponse:
        return self._loop.response(self._loop.covariance, self._M)
