"""Rank-one descent, run until a one-call solver's own residual test is met."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pymanopt import Problem

from ..._types import Array
from ...linalg.kernels import norm
from ...optimizers.objective import Iterate
from ...optimizers.result import Status
from ...optimizers.square_root.rank_one import RankOneSubspaceDescent
from .refinement import Root

_ROUNDS = 4  # runs of the optimizer, each with a corrected target cost
_STATES_PER_DIRECTION = 10  # a block of n/10 directions is several times faster than one
_LARGEST_BLOCK = 192
_SWEEPS_TO_HALVE = 50  # a run has stalled if its cost takes longer to halve


def descend_to_tolerance(
    problem: Problem, start: Root, measure: Callable[[Array], Root], tol: float
) -> Root:
    """Run rank-one descent from `start`. `measure` turns a point into a candidate root."""
    n = len(start.X)
    block_size = min(max(1, n // _STATES_PER_DIRECTION), _LARGEST_BLOCK)
    root = start
    with suppress(np.linalg.LinAlgError):
        # The residual is relative to terms that move with X, so the target may need correcting.
        for _ in range(_ROUNDS):
            if root.error <= tol:
                break
            target = norm(root.defect) * tol / (2 * root.error)
            optimizer = RankOneSubspaceDescent(target_cost=target * target, block_size=block_size)
            stalled = _StallDetector(_SWEEPS_TO_HALVE * (n // block_size + 10))
            result = optimizer.run(problem, initial_point=root.X, callback=stalled)
            root = measure(result.point)
            if result.status is not Status.COST_REACHED:
                break
    return root


class _StallDetector:
    """Stops a run whose cost has not halved in `patience` steps, as near a singular solution."""

    def __init__(self, patience: int) -> None:
        self._patience, self._idle_steps, self._reference_cost = patience, 0, math.inf

    def __call__(self, iterate: Iterate) -> bool:
        self._idle_steps += 1
        if iterate.cost <= self._reference_cost / 2:
            self._idle_steps, self._reference_cost = 0, iterate.cost
        return self._idle_steps > self._patience
