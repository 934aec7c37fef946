"""A static gain for one plant, on which the other kinds of task build."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ...._wording import pole_text
from ....errors import NoSolutionError, NotStabilizableError
from ....feedback.closed_loop import GainSpace, SensorNoise
from ....feedback.continuation import Stabilization
from ....feedback.cost import GainCost
from ....feedback.dynamics import Dynamics
from ....feedback.exact_cost import ExactCost, exact_cost
from ....feedback.local_cost import has_many_inputs
from ....feedback.scales import (
    Scales,
    lengths,
    neutral_weights,
    random_gain,
    randomly_scaled,
    regularized,
    scales_of,
)
from ....feedback.structure import Free, Structure
from ....linalg.kernels import norm
from ....linalg.lyapunov import lyapunov_operator
from ....linalg.stability import stable_beyond_rounding
from ....problems.gains.lqr import CheckedLQRProblem, LQRProblem
from ...equations.equation import RiccatiEquation, riccati_equation
from ...equations.regulator import regulator_root
from ...equations.root import RiccatiRoot
from ..search.failure import aim, fixed_mode_error
from ..search.task import Optimum, Task, VerifiedCost
from .fixed_modes import fixed_mode, fixed_on_the_boundary

# A cost below this share of what such weights and states cost over one time constant is zero.
_ZERO = 1e-11


@dataclass(frozen=True)
class StaticTask(Task):
    """A plant, the family of its gains, and a cost."""

    plant: Dynamics
    structure: Structure
    Q: Array
    R: Array
    Sigma: Array
    N: Array
    noise: SensorNoise | None = None

    @classmethod
    def neutral(cls, plant: Dynamics, structure: Structure) -> "StaticTask":
        """For a caller who has no weights."""
        weights = neutral_weights(plant, scales_of(plant))
        return cls(plant, structure, *weights, np.zeros_like(plant.B))

    @property
    def order(self) -> int:
        return len(self.Q)

    @property
    def frequency_scale(self) -> float:
        return self.scales.frequency_scale

    @property
    def shift(self) -> float:
        return self.plant.shift

    @property
    def has_expensive_hessian(self) -> bool:
        return has_many_inputs(self.plant.B)

    @property
    def ignores_boundary(self) -> bool:
        return self.root is not None and self.root.ignored is not None

    def problem_in(self, metric: str) -> LQRProblem:
        return CheckedLQRProblem(self.cost, metric)

    def abscissa(self, K: Array) -> float:
        return self.plant.abscissa(K)

    def slowest_pole(self, K: Array) -> complex:
        return self.plant.slowest_pole(K)

    def shifted(self, shift: float) -> Self:
        if not shift:
            return self
        task = replace(self, plant=self.plant.shifted(shift))
        if self.noise is None:  # `Sigma` is then of the initial state, which no shift changes
            return task
        g = self.plant.domain.input_factor(shift)
        return replace(
            task, Sigma=g * g * self.Sigma, noise=self.noise._replace(S=g * self.noise.S)
        )

    def with_definite_weights(self, input_scale: float = 1.0) -> Self:
        Q, R, Sigma = map(regularized, (self.Q, self.R, self.Sigma))
        return replace(
            self, Q=Q, R=input_scale * R, Sigma=Sigma, N=np.zeros_like(self.N), noise=None
        )

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """The unconstrained optimum cut to the structure, then no feedback, then random gains.

        Random gains alternate between the cut optimum of random weights and plain noise.
        """
        K = self.structure.offset if index == 1 else None
        if index % 2 == 0:
            task = self._reweighted(rng) if index else self
            K = (
                task.with_definite_weights() if task.ignores_boundary else task
            )._restricted_optimum()
        draw = partial(random_gain, self.plant, self.structure, self.scales, rng)
        if K is None:
            return draw(10 ** rng.uniform(-1, 1.5))
        if self.cost(K) < math.inf:
            return K
        # Noise frees the continuation from the plant's symmetries. The best guess gets the least.
        return K + draw(1e-2 if index else 1e-4) - self.structure.offset

    def optimum(self) -> Optimum | None:
        """Optimal state feedback, if the gain is free and the outputs reveal the state."""
        C = self.plant.C
        if not self.is_free or len(C) < self.order or (root := self.unconstrained) is None:
            return None
        optimum = Optimum(root.K, float(np.vdot(root.X, self.Sigma)), root.converged())
        if self.plant.measures_state:
            return optimum
        units = self.scales.units
        rows = lengths((C * units).T)[:, None]
        K, _, rank, _ = np.linalg.lstsq((C * units / rows).T, (root.K * units).T, rcond=1e-10)
        return optimum._replace(K=(K / rows).T) if rank == self.order else None

    def verified_cost(self, K: Array) -> VerifiedCost:
        plant = self.plant
        is_stable = self.cost.space.contains(K)
        if not (
            is_stable and stable_beyond_rounding(plant.closed_loop(K), plant.terms(K), plant.domain)
        ):
            return VerifiedCost(math.inf, math.inf, 0.0)
        return self.as_verified_cost(K, exact_cost(self.cost, K))

    def as_verified_cost(self, K: Array, exact: ExactCost) -> VerifiedCost:
        """The `exact` cost of `K`, with the size at which it would count as zero."""
        loop = self.cost.space.loop(K)
        units, KC = np.outer(loop.lyapunov.units, loop.lyapunov.units), np.abs(loop.KC)
        weight = norm((np.abs(self.Q) + KC.T @ np.abs(self.R) @ KC) * units)
        speed = 1.0 if self.plant.dt else norm(loop.F * units / units.diagonal()[:, None])
        return VerifiedCost(
            exact.cost, exact.error, _ZERO * weight * norm(self.Sigma / units) / speed
        )

    @cached_property
    def lower_bound(self) -> float:
        """The least cost of state feedback, or where that is in doubt, of a damped plant."""
        for shift in (0.0, 1e-9, 1e-6, 1e-3):
            task = self.shifted(shift and shift * self.frequency_scale)
            if task.root is not None and (cost := task.root.least_cost(task.Sigma)) is not None:
                return max(cost, 0.0)
        return 0.0

    def diagnose(self, nearest: Stabilization | None) -> None:
        family = self.plant, self.structure
        if nearest is None:
            if self.ignores_boundary and (mode := fixed_on_the_boundary(*family, self.scales)):
                raise fixed_mode_error(self, *mode)
            if self.unconstrained or self.neutral(*family).unconstrained:
                return
        if mode := fixed_mode(*family, self.scales, nearest.abscissa if nearest else math.inf):
            raise fixed_mode_error(self, *mode)
        K = self.structure.offset
        is_plain = self.is_free and self.plant.measures_state
        if nearest is None and is_plain and self.cost(K) == math.inf:
            pole = self.slowest_pole(K)
            raise NotStabilizableError(
                f"No gain was found that {aim(self)}, whose slowest pole is at {pole_text(pole)}; "
                "one may still exist. Its Riccati equation is too ill-conditioned for double "
                "precision, as happens with many unstable poles and few inputs.",
                pole,
            )

    @cached_property
    def cost(self) -> GainCost:
        space = GainSpace(self.plant, self.structure, self.Sigma, self.noise)
        return GainCost(space, self.Q, self.R, self.N)

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.plant)

    @property
    def is_free(self) -> bool:
        """Whether every entry of the gain is free."""
        return isinstance(self.structure, Free)

    @property
    def equation(self) -> RiccatiEquation:
        """The Riccati equation of unconstrained state feedback."""
        plant = self.plant
        return riccati_equation(plant.A, plant.B, self.Q, self.R, self.N, plant.domain.discrete)

    @cached_property
    def root(self) -> RiccatiRoot | None:
        """Its root of least cost, which may lie on the stability boundary; None if not found."""
        try:
            return regulator_root(self.equation, self.shift)
        except NoSolutionError:
            return None

    @property
    def unconstrained(self) -> RiccatiRoot | None:
        """The optimal state feedback, or None if there is none that stabilizes."""
        return self.root if self.root and self.root.stabilizing else None

    def _fitted_optimum(self) -> Array | None:
        """The gain that best imitates optimal state feedback along that feedback's trajectories."""
        if self.unconstrained is None:
            return None
        plant, target, offset = self.plant, self.unconstrained.K, self.structure.offset
        if (lyapunov := lyapunov_operator(plant.A - plant.B @ target, plant.domain)) is None:
            return None
        YCt = lyapunov.solve(regularized(self.Sigma)) @ plant.C.T
        solve = self.structure.solver(None, plant.C @ YCt)
        return offset + solve((target - offset @ plant.C) @ YCt)

    def _restricted_optimum(self) -> Array | None:
        """`_fitted_optimum`, or optimal state feedback less its fixed entries, as suits most networks."""
        fitted, root = self._fitted_optimum(), self.unconstrained
        if fitted is None or root is None or not self.plant.measures_state:
            return fitted
        gains = fitted, self.structure.nearest(root.K)
        return min(gains, key=self.cost if min(map(self.cost, gains)) < math.inf else self.abscissa)

    def _reweighted(self, rng: np.random.Generator) -> Self:
        task = self.with_definite_weights()
        R = 10 ** rng.uniform(-3, 1) * randomly_scaled(task.R, rng)
        return replace(
            task, Q=randomly_scaled(task.Q, rng), R=R, Sigma=randomly_scaled(task.Sigma, rng)
        )
