"""Plain state feedback straight from a certified root, with no search around it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.dynamics import Dynamics
from ....feedback.structure import Free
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
from .task import StaticTask

_DIRECT_BELOW = 100  # states and inputs; beyond, the search adds little to the time of its root
_ACCURATE, _SHARP = 1e-5, 1e-9
_POLE_ERROR = 1e-8


def direct_solution(task: StaticTask) -> Solution | None:
    """None unless the gain is free state feedback, and its stability and its cost are proven."""
    plant, Sigma, is_free = task.plant, task.model.Sigma, isinstance(task.structure, Free)
    if not (is_free and max(plant.B.shape) < _DIRECT_BELOW and plant.measures_state):
        return None
    with np.errstate(all="ignore"):
        root = certified_root(task.regulator.equation, TOLERANCE)
        cost, error = float(np.vdot(root.X, Sigma)), float(np.vdot(root.error_bound, Sigma))
        if not (root.proven and 0 < error < _ACCURATE * cost):
            return None
        bound = cost - error if error < _SHARP * cost else _measured_bound(task, root.X)
        if bound is None:
            return None
        poles = _plain_poles(plant, root.K)
    history, poles = (
        _UnreadHistory(task, root.K.copy()),
        plant.poles(root.K) if poles is None else poles,
    )
    known: dict[str, Any] = {"costs": [cost], "lower_bound": bound, "P": [root.X], "poles": [poles]}
    return Solution(root.K, Status.SOLVED_DIRECTLY, history, [cost], **known)


@dataclass(frozen=True)
class _UnreadHistory(Deferred):
    """The one row of a run that takes no step."""

    task: StaticTask
    K: Array

    def compute(self, name: str) -> History:
        with np.errstate(all="ignore"):
            return GainOptimizer(self.task, max_iterations=0).descend(self.K).history


def _measured_bound(task: StaticTask, X: Array) -> float | None:
    """The lower bound on the cost from the error that X has, not from the most it can have."""
    candidate = Candidate(task.regulator.equation, X)
    return RiccatiRoot(candidate, "doubling", None, candidate).least_cost(task.model.Sigma)


def _plain_poles(plant: Dynamics, K: Array) -> Array | None:
    """The poles, slowest first; None if another rounding of the closed loop moves them."""
    F, terms = plant.A - plant.B @ K, abs(plant.A) + abs(plant.B) @ abs(K)
    poles, again = eigenvalues(F), eigenvalues(F + terms * _rounding(len(F)))
    if not (abs(poles[:, None] - again).min(1) <= _POLE_ERROR * plant.domain.speed(poles)).all():
        return None
    return poles[np.lexsort((-poles.imag, -plant.domain.growth_rate(poles)))]


@functools.lru_cache(8)
def _rounding(order: int) -> Array:
    return ROUNDING * np.random.default_rng(0).standard_normal((order, order))
