"""Plain state feedback straight from a certified root, with no search around it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.dynamics import Dynamics
from ....linalg.kernels import eigenvalues
from ....linalg.stability import ROUNDING
from ....optimizers.result import History, Status
from ...equations.certified_doubling import certified_root
from ...equations.refinement import TOLERANCE
from ...equations.riccati_candidate import Candidate
from ...equations.root import RiccatiRoot
from ..deferred import Deferred
from ..search.optimizer import GainOptimizer
from ..specification import Solution
from ..task import Task
from .regulator import Regulator

_DIRECT_BELOW = 100  # states and inputs; beyond, the search adds little to the time of its root
_ACCURATE = 1e-5  # of the cost; with a larger error bound, the search decides
_SHARP = 1e-9  # with a smaller one, the lower bound needs no measured error
_POLE_ERROR = 1e-8  # relative


def direct_solution(task: Task) -> Solution | None:
    """For a free gain. None unless it is state feedback, and its stability and cost are proven."""
    (regulator,) = task.regulators
    plant, Sigma = regulator.model.plant, regulator.model.Sigma
    if not (max(plant.B.shape) < _DIRECT_BELOW and plant.measures_state):
        return None
    root = certified_root(regulator.equation, TOLERANCE)
    cost, error = float(np.vdot(root.X, Sigma)), float(np.vdot(root.error_bound, Sigma))
    if not (root.proven and 0 < error < _ACCURATE * cost):
        return None
    bound = cost - error if error < _SHARP * cost else _measured_bound(regulator, root.X)
    if bound is None:
        return None
    history, poles = _UnreadHistory(task, root.K.copy()), _poles(plant, root.K)
    known: dict[str, Any] = {"costs": [cost], "lower_bound": bound, "P": [root.X], "poles": [poles]}
    return Solution(root.K, Status.SOLVED_DIRECTLY, history, [cost], **known)


@dataclass(frozen=True)
class _UnreadHistory(Deferred):
    """The one row of a run that takes no step."""

    task: Task
    K: Array

    def compute(self, name: str) -> History:
        with np.errstate(all="ignore"):
            return GainOptimizer(self.task, max_iterations=0).descend(self.K).history


def _measured_bound(regulator: Regulator, X: Array) -> float | None:
    """The lower bound on the cost from the error that X has, not from the most it can have."""
    candidate = Candidate(regulator.equation, X)
    return RiccatiRoot(candidate, "doubling", None, candidate).least_cost(regulator.model.Sigma)


def _poles(plant: Dynamics, K: Array) -> Array:
    """Slowest first. They are refined only if another rounding of the closed loop moves them."""
    F, terms = plant.A - plant.B @ K, abs(plant.A) + abs(plant.B) @ abs(K)
    poles, again = eigenvalues(F), eigenvalues(F + terms * _rounding(len(F)))
    if not (abs(poles[:, None] - again).min(1) <= _POLE_ERROR * plant.domain.speed(poles)).all():
        return plant.poles(K)
    return poles[np.lexsort((-poles.imag, -plant.domain.growth_rate(poles)))]


@functools.lru_cache(8)
def _rounding(order: int) -> Array:
    return ROUNDING * np.random.default_rng(0).standard_normal((order, order))
