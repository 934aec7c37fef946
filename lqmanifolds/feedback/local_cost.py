"""A cost and its derivatives at one gain, each computed when first asked for."""

import abc
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._cached import cached_property
from .._types import Array
from ..linalg.definite import definite_solver, made_definite
from ..linalg.response import LyapunovResponse
from .closed_loop import ClosedLoop
from .structure import Solver, Structure

_LARGE = 50  # states; below, a Hessian product is cheap however it is taken
_STATES_PER_INPUT = 8  # with fewer, a product in the eigenbasis is no faster than a plain one


def has_many_inputs(B: Array) -> bool:
    """Whether a large plant has so many inputs that an eigenbasis does not pay for itself."""
    return len(B) >= _LARGE and _STATES_PER_INPUT * B.shape[1] > len(B)


class Local(abc.ABC):
    """What an optimizer asks for. Only a single plant has `P` and `stage_weight`."""

    cost: float
    structure: Structure
    P: Array
    stage_weight: Array

    @cached_property
    @abc.abstractmethod
    def gradient(self) -> Array: ...

    @abc.abstractmethod
    def hessian(self, E: Array) -> Array: ...

    @cached_property
    @abc.abstractmethod
    def curvatures(self) -> tuple[Array, Array]:
        """``(R̂, W)`` such that ``E ↦ 2R̂EW`` is about the Gauss-Newton part of the Hessian."""

    @cached_property
    def gauss_newton(self) -> Solver:
        """The inverse of that map on the free entries."""
        left, right = self.curvatures
        return self.structure.preconditioner(2 * left, right)

    @cached_property
    def preconditioner(self) -> Solver:
        return self.gauss_newton

    @cached_property
    def policy_step(self) -> Array:
        return -self.gauss_newton(self.gradient)


class LocalCost(Local):
    """``J = tr(PΣ)``, plus ``tr(K'RKV)`` for sensor noise in discrete time. None is ``N = 0``."""

    def __init__(
        self, loop: ClosedLoop, structure: Structure, Q: Array, R: Array, N: Array | None
    ) -> None:
        self._loop, self.structure, self._R, self._N = loop, structure, R, N
        self._RKC = R.dot(loop.KC)
        if N is None:
            self.stage_weight = Q + loop.KC.T.dot(self._RKC)
        else:
            half = loop.KC.T @ (0.5 * self._RKC - N.T)
            self.stage_weight = Q + (half + half.T)
        self.P = loop.lyapunov.solve_adjoint(self.stage_weight)
        self.cost = float(np.vdot(self.P, loop.Sigma))
        if loop.noise is not None:
            self._noise_weight = R * loop.plant.domain.discrete
            self._RKV = self._noise_weight @ loop.K @ loop.noise.V
            self.cost += float(np.vdot(loop.K, self._RKV))

    @cached_property
    def gradient(self) -> Array:
        """``∇J = 2MYC'``, and ``2(B'P·leak + RKV)`` more with sensor noise."""
        loop = self._loop
        half = self._M.dot(loop.covariance.YCt)
        if loop.noise is not None:
            half = half + self._PB.T @ loop.leak + self._RKV
        return half + half

    def hessian(self, E: Array) -> Array:
        """``∇²J[E] = 2(R̂ECYC' - B'P'[E]ZYC' + MY'[E]C')``, and the terms of the noise."""
        half, response = self.input_weight.dot(E).dot(self.W), self._response
        half -= response.adjoint(E)
        half -= response.forward(E)
        if (noise := self._loop.noise) is not None:
            half += (self._BPB + self._noise_weight) @ E @ noise.V
        return half + half

    @cached_property
    def curvatures(self) -> tuple[Array, Array]:
        """For a controller in continuous time, as if it were sampled at the loop's time constant.

        Its state matrix moves no input directly, and so has no Gauss-Newton part of its own.
        """
        loop = self._loop
        if loop.noise is None:
            return self.input_weight, self.W
        if loop.plant.domain.discrete:
            return self.input_weight, self.W + loop.noise.V
        time = abs(np.vdot(self.P, loop.covariance.Y) / self.cost) if self.cost else 1.0
        return self._R + time * self._BPB, self.W + loop.noise.V / (time or 1.0)

    @cached_property
    def preconditioner(self) -> Solver:
        """As `gauss_newton`, with ``R̂`` raised to take in the rest of the Hessian on average.

        Under a structure ``M`` does not vanish, and its terms can outweigh a cheap input's ``R̂``
        a thousand times.
        """
        loop = self._loop
        is_worthwhile = len(self._R) > 1 and loop.noise is None and not loop.lyapunov.is_small
        if not (is_worthwhile and not has_many_inputs(loop.plant.B) and self._response.is_modal):
            return self.gauss_newton
        W, R = self.W, made_definite(self.input_weight)
        rest = self._response.left_factor(definite_solver(W)(np.eye(len(W))))
        ratios, vectors = scipy.linalg.eigh(R - rest - rest.T, R)
        root = R @ vectors * np.sqrt(np.maximum(np.abs(ratios), 1.0))
        return self.structure.solver(2 * root @ root.T, W, approximate=True)

    @cached_property
    def W(self) -> Array:
        return self._loop.covariance.W

    @cached_property
    def input_weight(self) -> Array:
        plant = self._loop.plant
        return plant.domain.input_weight(self._R, plant.B, self.P)

    @cached_property
    def _M(self) -> Array:
        """``M = RKC - N' - B'PZ``."""
        ZPB = self._loop.plant.domain.advance(self._loop.F.T, self._PB)
        return self._RKC - (ZPB if self._N is None else self._N + ZPB).T

    @cached_property
    def _PB(self) -> Array:
        return self.P.dot(self._loop.plant.B)

    @cached_property
    def _BPB(self) -> Array:
        return self._loop.plant.B.T @ self._PB

    @cached_property
    def _response(self) -> LyapunovResponse:
        return self._loop.response(self._loop.covariance, self._M)


class ThroughFeedthrough(Local):
    """The cost of `K` is that of the inner gain, which changes by ``(I + KD)⁻¹E(I + DK)⁻¹``."""

    def __init__(self, inner: Local, K: Array, D: Array) -> None:
        self.cost, self.structure, self.P = inner.cost, inner.structure, inner.P
        self._inner, self._D, self.stage_weight = inner, D, inner.stage_weight
        self._left = np.linalg.inv(np.eye(len(K)) + K @ D)
        self._right = np.eye(len(D)) - D @ self._left @ K

    @cached_property
    def gradient(self) -> Array:
        return self._left.T @ self._inner.gradient @ self._right.T

    def hessian(self, E: Array) -> Array:
        left, right, D, G = self._left, self._right, self._D, self.gradient
        bending = (E @ D @ left).T @ G + G @ (right @ D @ E).T
        return left.T @ self._inner.hessian(left @ E @ right) @ right.T - bending

    @cached_property
    def curvatures(self) -> tuple[Array, Array]:
        R, W = self._inner.curvatures
        return self._left.T @ R @ self._left, self._right @ W @ self._right.T


class LocalMean(Local):
    """The mean over several plants."""

    def __init__(self, parts: Sequence[Local]) -> None:
        self._parts, self.structure = parts, parts[0].structure
        self.cost = sum(part.cost for part in parts) / len(parts)

    @cached_property
    def gradient(self) -> Array:
        return np.mean([part.gradient for part in self._parts], axis=0)

    def hessian(self, E: Array) -> Array:
        return np.mean([part.hessian(E) for part in self._parts], axis=0)

    @cached_property
    def curvatures(self) -> tuple[Array, Array]:
        lefts, rights = zip(*(part.curvatures for part in self._parts), strict=True)
        return np.mean(lefts, axis=0), np.mean(rights, axis=0)
