"""The large plant under one gain: its stability, and the gradient of its cost."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._cached import cached_property
from ...._progress import Progress
from ...._types import Array
from ....feedback.model import Model
from ....feedback.sparse_weight import ClosedWeight
from ....linalg.definite import definite_solver
from ....linalg.low_rank.equation import SparseRiccati
from ....linalg.low_rank.lu import Pencil
from ....linalg.low_rank.refined_solves import RefinedSolves
from ....linalg.low_rank.stability import SparseLoop, UnstableMode
from ....linalg.low_rank.sweeps import Sweeps

_KEPT_FACTORS = 2e9  # bytes
_BELIEVABLE = 1e-2  # solves with a larger error may damp a pole that is on the boundary


class FullLoop:
    """``E⁻¹(A - BL)`` for ``L = KC``, with its ``P`` and ``Y`` as operators.

    Attributes
    ----------
    K : ndarray
        The gain on ``Cx``, with the loop through any feedthrough closed.
    stage_weight, covariance : ClosedWeight
        The right sides of the equations for ``P`` and for ``Y``.
    resolvents : Sweeps
        Without shifts, which is all that a loop has that may not be stable.
    """

    def __init__(self, model: Model, K: Array, rng: np.random.Generator, bar: Progress) -> None:
        plant = model.plant
        self._outer, K = K, plant.inner(K)
        self.model, self.K, self.L, self.B = model, K, K @ plant.C, plant.solve_mass(plant.B)
        self.stage_weight = ClosedWeight.of(model.Q, self.L.T, model.R, model.N)
        self.covariance = ClosedWeight(model.Sigma, self.B[:, :0], self.B[:, :0])
        if model.V is not None:
            self.covariance = ClosedWeight.of(model.Sigma, self.B @ K, model.V, model.S)

        A, E = plant.pencil
        equation = SparseRiccati(A, plant.mirror * plant.B, self.L[:0], E)
        gain = self._pencil_gain(equation)
        self._solves = RefinedSolves(equation, gain, _KEPT_FACTORS)
        loop = SparseLoop(equation, gain, self._solves, np.ones(plant.order))
        self._check = partial(loop.check_sparsely, rng.standard_normal(plant.order), bar)
        self.resolvents = Sweeps(loop, [], bool(plant.dt))

    @cached_property
    def verdict(self) -> bool | UnstableMode:
        """True if the loop is stable, an unstable mode if one is found, and False if undecided."""
        verdict = self._check()
        return self.rounding <= _BELIEVABLE if verdict is True else verdict

    @cached_property
    def sweeps(self) -> Sweeps:
        """With the shifts that have shown the loop to be stable."""
        assert self.verdict is True
        return replace(self.resolvents, shifts=self._solves.taken)

    @property
    def rounding(self) -> float:
        """The largest relative error of the solves that the `sweeps` make."""
        return max(self._solves.errors[shift] for shift in self._solves.taken)

    def gradient(self) -> Array:
        """``2MYC'``, and the terms of any sensor noise."""
        model, K = self.model, self.K
        half = (model.plant.C @ self.sweeps.T.times(self.covariance, self._M.T)).T
        if model.V is not None:
            half += self.PB.T @ (self.B @ K @ model.V - model.S)
            half += bool(model.plant.dt) * model.R @ K @ model.V
        if (D := model.plant.D) is not None:  # from the inner gain to the one on the outputs
            half = np.linalg.solve(np.eye(len(K)) + (self._outer @ D).T, half - half @ K.T @ D.T)
        return 2 * half

    def slope(self) -> float:
        """Under state feedback, the gradient's squared norm in the Gauss-Newton metric."""
        root = np.linalg.cholesky(definite_solver(self._R_hat)(np.eye(len(self.K))))
        return 2 * float(self.sweeps.T.doubled().forms(self.covariance, self._M.T @ root).sum())

    def excess_over(self, other: "FullLoop") -> float:
        """How much more this gain costs than another that stabilizes. No estimate enters.

        With ``Δ = L - L₀`` it is ``tr((R̂₀Δ + 2M₀)YΔ')``, and the terms of any sensor noise.
        """
        model, K, K0, change = self.model, self.K, other.K, self.L - other.L
        product = self.sweeps.T.times(self.covariance, change.T)
        excess = np.vdot(other._R_hat @ change + 2 * other._M, product.T)
        if model.V is not None:
            weight = self.B.T @ other.PB + bool(model.plant.dt) * model.R
            excess += np.vdot(weight, K @ model.V @ K.T - K0 @ model.V @ K0.T)
            excess -= 2 * np.vdot(K - K0, other.PB.T @ model.S)
        return float(excess)

    @cached_property
    def PB(self) -> Array:
        return self.sweeps.times(self.stage_weight, self.B)

    @property
    def _R_hat(self) -> Array:
        """``R``, or in discrete time ``R + B'PB``."""
        return self.model.R + bool(self.model.plant.dt) * self.B.T @ self.PB

    @cached_property
    def _M(self) -> Array:
        """``RL - N' - B'PZ``."""
        model, plant, ZPB = self.model, self.model.plant, self.PB
        if plant.dt:
            ZPB = plant.A.T @ plant.solve_mass(ZPB, "T") - self.L.T @ (self.B.T @ ZPB)
        return model.R @ self.L - (model.N + ZPB).T

    def _pencil_gain(self, equation: SparseRiccati) -> Array:
        """The gain that closes the plant's `pencil` to the Cayley transform of the loop."""
        plant, L, E = self.model.plant, self.L, equation.E
        if not plant.dt:
            return L
        solved = Pencil(E, 0 * E).factor(0.0)(L.T, "T").T
        return 2 * np.linalg.solve(np.eye(len(L)) - solved @ equation.B, solved @ plant.E)
