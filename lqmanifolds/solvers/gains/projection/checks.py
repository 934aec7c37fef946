"""What the large plant says about a projection's poles and gains. Its answer enters the basis."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ....optimizers.result import Status
from ..static.diagnosis import fixed_mode_error
from .cost import cost_of
from .full_loop import FullLoop
from .modes import Mode
from .parametrization import Sectors, WholeState
from .reduced_problem import Candidate, ReducedProblem
from .subspace import SUSPECT, Subspace

NEGLIGIBLE_GAIN = 1e-7  # of the cost
_AGREEMENT = 1e-2  # of the plant's slope; a projection that is further off gives no lower bound
_INFLATED = 1e3  # times the plant's cost; a larger one's errors would swamp the lower bound
_BARELY_STABLE = 1e-6  # of the slowest pole


@dataclass(frozen=True)
class PlantChecks:
    problem: ReducedProblem
    subspace: Subspace
    rng: np.random.Generator
    bar: Progress

    def unstable(self, poles: Array) -> Array:
        margin = _BARELY_STABLE * self.subspace.band[0]
        return poles[self._plant.domain.growth_rate(poles) > -margin]

    def stay_put(self, poles: Array, others: Array) -> bool:
        """Whether each of the unstable `poles` is near one of the `others`."""
        unstable = self.unstable(poles)
        allowed = 0.2 * (self._plant.domain.speed(unstable) + self.subspace.band[0])
        distances = np.abs(unstable[:, None] - others).min(axis=1, initial=math.inf)
        return bool((distances <= allowed).all())

    def are_genuine(self, poles: Array, earlier: Array) -> bool:
        """Whether the unstable poles are the plant's. No gain may move those that are spurious."""
        if not (unstable := self.unstable(poles)).size:
            return True
        if not self.stay_put(unstable, earlier):
            return False
        worst = self._plant.domain.slowest(unstable)
        nearest = self.open_loop_mode(worst)[1].pole
        return self.stay_put(np.array([worst]), self.unstable(np.array([nearest])))

    def open_loop_mode(self, pole: complex) -> tuple[FullLoop, Mode]:
        """The plant without feedback, and its mode nearest to `pole`."""
        idle = FullLoop(self.subspace.model, np.zeros(self._plant.gain_shape), self.rng, self.bar)
        return idle, Mode.near(idle, self._plant.root_of(pole), self.rng)

    def add_mode(self, task: Any, loop: FullLoop, mode: Mode) -> complex:
        """Add an unstable mode to the subspace and return its pole. Raises if it cannot move."""
        pole = self._plant.domain.shifted_pole(mode.pole, -self._plant.shift)
        pole, n = complex(pole.real, abs(pole.imag)), self._plant.order
        sizes = np.ones(len(loop.B))
        sizes[:n] = self.subspace.energy.G.diagonal() ** -0.5
        if reason := mode.why_fixed(loop, sizes):
            raise fixed_mode_error(task.product, task.aim, pole, reason)
        self.subspace.add(mode.v[:n], mode.w[:n])
        return pole

    def stationary(self, loop: FullLoop, candidate: Candidate) -> Candidate | None:
        """With its cost on the plant, unless the plant's gradient contradicts the projection's."""
        best, tolerance = candidate.best, self.problem.parametrization.stationary
        slope, own = abs(self._slope(loop, candidate)), candidate.task.cost.stationarity(best.point)
        allowed = (own + tolerance) ** 2 if best.converged else None
        if allowed and not slope <= allowed * abs(best.cost):
            return None
        cost, _ = full_cost = cost_of(loop, self.problem.probes())
        if best.cost > 2 * cost and self._has_spurious_pole(loop, candidate):
            return None
        # The projection's cost has a constant of its own, beside which any slope may look small.
        scale = min(abs(best.cost), abs(cost))
        if allowed and not slope <= allowed * scale:
            return None
        if best.status is Status.STALLED and slope <= tolerance**2 * scale:
            # Only the projection's rounding, which is worse than the plant's, stopped the search.
            candidate = candidate.with_status(Status.SMALL_GRADIENT)
        agrees = abs(slope - own**2 * best.cost) <= _AGREEMENT * slope + NEGLIGIBLE_GAIN * scale
        is_faithful = (best.converged or agrees) and 0 <= best.cost <= _INFLATED * cost
        return replace(candidate, loop=loop, full_cost=full_cost, is_faithful=is_faithful)

    @property
    def _plant(self) -> Any:
        return self.problem.model.plant

    def _has_spurious_pole(self, loop: FullLoop, candidate: Candidate) -> bool:
        """Whether the projection has a slow pole that the plant lacks, which hides any slope."""
        plant, task, point = self._plant, candidate.task, candidate.best.point
        if (margin := -task.abscissa(point)) >= SUSPECT * self.subspace.band[0]:
            return False
        pole = plant.domain.shifted_pole(task.slowest_pole(point), plant.shift)
        nearest = Mode.near(loop, plant.root_of(pole), self.rng).pole
        return bool(-plant.domain.growth_rate(np.array(nearest)) > 2 * margin)

    def _slope(self, loop: FullLoop, candidate: Candidate) -> float:
        """The squared norm of the plant's own gradient, in the Gauss-Newton metric."""
        gains, task, point = self.problem.parametrization, candidate.task, candidate.best.point
        if type(gains) is WholeState:
            return loop.slope()
        gradient = loop.gradient()
        if isinstance(gains, Sectors):  # the projection's gains may lack its direction
            self.subspace.add(loop.B, (gains.structure.restrict(gradient) @ gains.C).T)
            projection = self.subspace.project()
            task, point = self.problem.task(projection), projection.frame.restricted(candidate.K)
            gradient = gradient @ projection.frame.basis
            if task.cost(point) == math.inf:
                return math.inf
        return float(np.vdot(gradient, task.cost.at(point).gauss_newton(gradient)))
