"""Descents within limits from several starts: all of them roughly, and the best to the end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.continuation import Stabilization
from ....feedback.model import Model
from ....optimizers.result import Interrupted, Result, Status
from ..search.multistart import SearchResult, Start, cut_short, multistart
from ..search.optimizer import GainOptimizer, time_left
from ..search.run import Search
from ..static.starts import with_random_weights
from ..task import Task
from .descent import LimitedDescent

_MOST_STARTS = 8
_STATES = 240  # shared among the starts, so that a large plant gets few
_AGREEMENT = 5e-3  # between the costs of rough descents to one optimum
_NEWTON_STEPS = 30  # on random weights; the start need only get near their optimum


def from_starts(
    search: Search, task: Task, descend: LimitedDescent, given: Sequence[Array], **kind: Any
) -> SearchResult:
    """From the `given` gains, and then from the task's starts. `kind` has any fields of `Start`."""
    starts = search.starts or min(max(_STATES // task.order, 1), _MOST_STARTS)
    task, executor = task.shifted(-search.decay), search.executor
    start = _VariedStart(task, descend, tuple(given), search.entropy, search.deadline, **kind)
    screening = replace(start, descend=replace(descend, rough=True))
    found = multistart(
        screening, starts, executor, enough=partial(_agree, search.starts or descend.fewest_starts)
    )
    if not time_left(search.deadline):
        return cut_short(task, found)
    index, rough = next(x for x in found.results.items() if x[1] is found.best)
    try:
        result = replace(start, descend=replace(descend, after=rough), given=(rough.point,))(0)
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    if not isinstance(result, Result) or result.violation > rough.violation:
        found.best = replace(rough, status=Status.STALLED) if rough.converged else rough
    elif result.violation < rough.violation or result.cost <= rough.cost:
        found.best, found.costs[index] = result, math.inf if result.violation else result.cost
    return found if time_left(search.deadline) else cut_short(task, found)


def _agree(fewest: float, found: SearchResult) -> bool:
    costs = np.array(found.costs)
    near = costs[np.isfinite(costs)] <= (1 + _AGREEMENT) * np.nanmin([math.inf, *costs])
    return len(costs) >= fewest and near.sum() > len(costs) / 2


@dataclass(frozen=True)
class _VariedStart(Start):
    """The task's own starts mostly lead to one optimum. The optima of random weights differ."""

    descend: LimitedDescent

    def __call__(self, index: int) -> Result | Stabilization:
        return Start.__call__(replace(self, descend=self.descend.for_start(index)), index)

    def prepared(self, K: Array, index: int, rng: np.random.Generator) -> Array:
        if index < len(self.given):
            return K
        models = (Model.neutral(x.plant) if index % 2 else x for x in self.task.models)
        other = Task.on((with_random_weights(x, rng) for x in models), self.task.structure)
        if other.cost(K) == math.inf:
            return K
        options = {"tolerance": 1e-2, "max_iterations": _NEWTON_STEPS, "progress": False}
        try:
            optimum = GainOptimizer(other, self.deadline, **options).descend(K).point
        except Interrupted:  # its result has another cost
            raise Interrupted from None
        return optimum if self.task.verified_cost(optimum).cost < math.inf else K
