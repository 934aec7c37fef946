"""A static gain for one plant, on which the other kinds of task build."""

import math
from dataclasses import dataclass

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Stabilization
from ....feedback.cost import GainCost
from ....feedback.dynamics import Dynamics
from ....feedback.exact_cost import ExactCost, exact_cost
from ....feedback.local_cost import has_many_inputs
from ....feedback.model import Model
from ....feedback.scales import lengths
from ....feedback.structure import Free, Structure
from ....linalg.kernels import norm
from ....linalg.stability import stable_beyond_rounding
from ..search.task import Optimum, Task, VerifiedCost
from .fixed_modes import diagnose_gain
from .regulator import Regulator
from .starts import starting_gain

# A cost below this share of what such weights and states cost over one time constant is zero.
_ZERO = 1e-11


@dataclass(frozen=True)
class StaticTask(Task):
    """The gains of `structure` on the model of `regulator`, which several structures may share."""

    regulator: Regulator
    structure: Structure

    @classmethod
    def of(cls, model: Model, structure: Structure) -> "StaticTask":
        return cls(Regulator(model), structure)

    @property
    def model(self) -> Model:
        return self.regulator.model

    @property
    def plant(self) -> Dynamics:
        return self.regulator.model.plant

    @property
    def parts(self) -> "tuple[StaticTask]":
        return (self,)

    @cached_property
    def cost(self) -> GainCost:
        return self.model.cost(self.structure)

    @property
    def order(self) -> int:
        return self.plant.order

    @property
    def frequency_scale(self) -> float:
        return self.model.scales.frequency_scale

    @property
    def shift(self) -> float:
        return self.plant.shift

    @property
    def has_expensive_hessian(self) -> bool:
        return has_many_inputs(self.plant.B)

    @property
    def ignores_boundary(self) -> bool:
        return self.regulator.ignores_boundary

    @property
    def lower_bounds(self) -> list[float]:
        return [self.regulator.lower_bound]

    def abscissa(self, K: Array) -> float:
        return self.plant.abscissa(K)

    def slowest_pole(self, K: Array) -> complex:
        return self.plant.slowest_pole(K)

    def shifted(self, shift: float) -> "StaticTask":
        return self.of(self.model.shifted(shift), self.structure) if shift else self

    def with_definite_weights(self, input_scale: float = 1.0) -> "StaticTask":
        return self.of(self.model.with_definite_weights(input_scale), self.structure)

    def start(self, index: int, rng: np.random.Generator) -> Array:
        return starting_gain(self.regulator, self.cost, index, rng)

    def diagnose(self, nearest: Stabilization | None) -> None:
        diagnose_gain(self, self.regulator, nearest)

    def optimum(self) -> Optimum | None:
        """Optimal state feedback, if the gain is free and the outputs reveal the state."""
        C, is_free = self.plant.C, isinstance(self.structure, Free) and self.plant.D is None
        if not is_free or len(C) < self.order or (root := self.regulator.stabilizing_root) is None:
            return None
        optimum = Optimum(root.K, float(np.vdot(root.X, self.model.Sigma)), root.converged())
        if self.plant.measures_state:
            return optimum
        units = self.model.scales.units
        rows = lengths((C * units).T)[:, None]
        K, _, rank, _ = np.linalg.lstsq((C * units / rows).T, (root.K * units).T, rcond=1e-10)
        return optimum._replace(K=(K / rows).T) if rank == self.order else None

    def verified_cost(self, K: Array) -> VerifiedCost:
        plant = self.plant
        if self.cost.contains(K) and stable_beyond_rounding(
            plant.closed_loop(K), plant.terms(K), plant.domain
        ):
            return self.as_verified_cost(K, exact_cost(self.cost, K))
        return VerifiedCost(math.inf, math.inf, 0.0)

    def as_verified_cost(self, K: Array, exact: ExactCost) -> VerifiedCost:
        """The `exact` cost of `K`, with the size at which it would count as zero."""
        loop, model = self.cost.space.loop(K), self.model
        units, KC = np.outer(loop.lyapunov.units, loop.lyapunov.units), np.abs(loop.KC)
        weight = norm((np.abs(model.Q) + KC.T @ np.abs(model.R) @ KC) * units)
        speed = 1.0 if self.plant.dt else norm(loop.F * units / units.diagonal()[:, None])
        zero = _ZERO * weight * norm(model.Sigma / units) / speed
        return VerifiedCost(exact.cost, exact.error, zero)
