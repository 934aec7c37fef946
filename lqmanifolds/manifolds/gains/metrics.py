"""The metrics of `StabilizingGains`, each at one point."""

import abc

import numpy as np

from ..._cached import cached_property
from ..._recent import Recent
from ..._types import Array
from ...feedback.closed_loop import ClosedLoop, Covariance
from ...feedback.structure import Solver, Structure
from ...linalg.definite import made_definite
from ...linalg.response import LyapunovResponse


class Metric(abc.ABC):
    """An inner product ``g`` on the free entries."""

    @abc.abstractmethod
    def lower_index(self, E: Array) -> Array:
        """The matrix ``G`` with ``tr(G'H) = g(E, H)`` for every ``H``."""

    @abc.abstractmethod
    def raise_index(self, G: Array) -> Array:
        """The tangent vector ``E`` with ``g(E, H) = tr(G'H)`` for every tangent ``H``."""

    @abc.abstractmethod
    def christoffel(self, E: Array, G: Array) -> Array:
        """The matrix of ``H ↦ g(Γ(E, H), G)``, by Koszul's formula.

        ``2 g(Γ(E, H), G) = g'[E](H, G) + g'[H](E, G) - g'[G](E, H)``.
        """

    @abc.abstractmethod
    def acceleration(self, E: Array) -> Array:
        """``-Γ(E, E)``, the second derivative of the geodesic whose velocity is ``E``."""


class EuclideanMetric(Metric):
    """``g(E, H) = tr(E'H)``."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    def lower_index(self, E: Array) -> Array:
        return E

    def raise_index(self, G: Array) -> Array:
        return self._structure.restrict(G)

    def christoffel(self, E: Array, G: Array) -> Array:
        return np.zeros_like(E)

    def acceleration(self, E: Array) -> Array:
        return np.zeros_like(E)


class LyapunovMetric(Metric):
    """``g(E, H) = tr(E'ΘHW)``, with ``W = C L(Σ + C'K'Σ₂KC) C'`` or its mean over the loops."""

    def __init__(
        self,
        loops: list[ClosedLoop],
        structure: Structure,
        Theta: Array | None,
        Sigma2: Array | None,
    ) -> None:
        self._loops, self._structure, self._Theta, self._Sigma2 = loops, structure, Theta, Sigma2
        self._covariances = [
            x.covariance if Sigma2 is None else Covariance(x, x.Sigma + x.KC.T @ Sigma2 @ x.KC)
            for x in loops
        ]
        # Redundant outputs or a singular Σ leave directions that would have no length.
        self._W = made_definite(np.mean([x.W for x in self._covariances], axis=0))

    def lower_index(self, E: Array) -> Array:
        return self._weighted(E) @ self._W

    def raise_index(self, G: Array) -> Array:
        return self._solver(G)

    def christoffel(self, E: Array, G: Array) -> Array:
        ThetaE, ThetaG = self._weighted(E), self._weighted(G)
        return (ThetaG @ self._dW(E) + self._dW.adjoint(E.T @ ThetaG) - ThetaE @ self._dW(G)) / 2

    def acceleration(self, E: Array) -> Array:
        ThetaE = self._weighted(E)
        return self.raise_index(self._dW.adjoint(E.T @ ThetaE) / 2 - ThetaE @ self._dW(E))

    @cached_property
    def _solver(self) -> Solver:
        return self._structure.solver(self._Theta, self._W)

    @cached_property
    def _dW(self) -> "_CovarianceDerivative":
        return _CovarianceDerivative(self._loops, self._covariances, self._Sigma2)

    def _weighted(self, E: Array) -> Array:
        return E if self._Theta is None else self._Theta @ E


class _CovarianceDerivative:
    """``E ↦ W'[E]``. The gain enters through the closed loop, and through Σ₂ if there is one."""

    def __init__(
        self, loops: list[ClosedLoop], covariances: list[Covariance], Sigma2: Array | None
    ) -> None:
        terms, count = [], len(loops)
        for loop, covariance in zip(loops, covariances, strict=True):
            C = loop.plant.C
            terms.append(loop.response(covariance, C))
            if Sigma2 is not None:
                terms.append(LyapunovResponse(loop.lyapunov, -loop.KC.T @ Sigma2, C.T, C, C))
        self._terms, self._count = terms, count
        # Every Hessian product at a point asks for the derivative along the gradient.
        self._forward = Recent(lambda E: -np.sum([x.forward(E) for x in terms], axis=0) / count)

    def __call__(self, E: Array) -> Array:
        return self._forward(E)

    def adjoint(self, S: Array) -> Array:
        return -np.sum([term.adjoint(S) for term in self._terms], axis=0) / self._count
