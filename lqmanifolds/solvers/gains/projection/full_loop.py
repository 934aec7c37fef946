"""The large plant under one gain: its stability, and the gradient of its cost."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._cached import cached_property
from ...._progress import Progress
from ...._types import Array
from ....linalg.definite import definite_solver
from ....linalg.low_rank.equation import SparseRiccati
from ....linalg.low_rank.lu import Pencil
from ....linalg.low_rank.shifted_solves import ShiftedSolves
from ....linalg.low_rank.stability import SparseLoop, UnstableMode
from ....linalg.low_rank.sweeps import Sweeps
from .model import Model
from .weights import ClosedWeight

_KEPT_FACTORS = 2e9  # bytes


class FullLoop:
    """``E⁻¹(A - BL)`` for ``L = KC``, with its ``P`` and ``Y`` as operators.

    Attributes
    ----------
    stage_weight, covariance : ClosedWeight
        The right sides of the equations for ``P`` and for ``Y``.
    resolvents : Sweeps
        Without shifts, which is all that a loop has that may not be stable.
    """

    def __init__(self, model: Model, K: Array, rng: np.random.Generator, bar: Progress) -> None:
        plant = model.plant
        self.model, self.K, self.L, self.B = model, K, K @ plant.C, plant.solve_mass(plant.B)
        self.stage_weight = ClosedWeight.of(model.Q, self.L.T, model.R, model.N)
        self.covariance = ClosedWeight(model.Sigma, model.S, model.S)
        if model.V is not None:
            self.covariance = ClosedWeight.of(model.Sigma, self.B @ K, model.V, model.S)

        A, E = plant.pencil
        equation = SparseRiccati(A, plant.mirror * plant.B, self.L[:0], E)
        solves = ShiftedSolves(equation, _KEPT_FACTORS)
        loop = SparseLoop(equation, self._pencil_gain(equation), solves, np.ones(plant.order))
        self._check = partial(loop.check_sparsely, rng.standard_normal(plant.order), bar)
        self.resolvents = Sweeps(loop, [], bool(plant.dt))

    @cached_property
    def verdict(self) -> bool | UnstableMode:
        """True if the loop is stable, an unstable mode if one is found, and False if undecided."""
        return self._check()

    @cached_property
    def sweeps(self) -> Sweeps:
        """With the shifts that have shown the loop to be stable."""
        assert self.verdict is True
        return replace(self.resolvents, shifts=self.resolvents.loop.solves.taken)

    def gradient(self) -> Array:
        """``2MYC'``, and the terms of any sensor noise."""
        model, K = self.model, self.K
        half = (model.plant.C @ self.sweeps.T.times(self.covariance, self._M.T)).T
        if model.V is not None:
            half += self.PB.T @ (self.B @ K @ model.V - model.S)
            half += bool(model.plant.dt) * model.R @ K @ model.V
        return 2 * half

    def slope(self) -> float:
        """Under state feedback, the gradient's squared norm in the Gauss-Newton metric."""
        weight = self.model.R + bool(self.model.plant.dt) * self.B.T @ self.PB
        root = np.linalg.cholesky(definite_solver(weight)(np.eye(len(weight))))
        return 2 * float(self.sweeps.T.doubled().forms(self.covariance, self._M.T @ root).sum())

    @cached_property
    def PB(self) -> Array:
        return self.sweeps.times(self.stage_weight, self.B)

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
