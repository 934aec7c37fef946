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
from ..search.multistart import SearchResult, Start, cut_short, is_better, multistart, stabilized
from ..search.optimizer import GainOptimizer, time_left
from ..search.run import Search
from ..static.starts import with_random_weights
from ..task import Task
from .descent import LimitedDescent

_USUAL_STARTS = 8
_MORE = 3  # times as many at most, while only one has reached the least cost
_FINALISTS = 3
_FAR = 1.01  # a rough cost so far above its end does not rank the starts well
_STATES = 240  # shared among the starts, so that a large plant gets few
_AGREEMENT = 5e-3  # between the costs of rough descents to one optimum
_NEWTON_STEPS = 30  # on random weights; the start need only get near their optimum


def from_starts(
    search: Search, task: Task, descend: LimitedDescent, given: Sequence[Array], **kind: Any
) -> SearchResult:
    """From the `given` gains, and then from the task's starts. `kind` has any fields of `Start`."""
    usual = search.starts or min(max(_STATES // task.order, 1), _USUAL_STARTS)
    most = usual if search.starts or usual == 1 else _MORE * usual
    enough = partial(_are_enough, math.inf if search.starts else descend.enough_agreeing, usual)
    task = task.shifted(-search.decay)
    start = _VariedStart(task, descend, tuple(given), search.entropy, search.deadline, **kind)
    screening = replace(start, descend=replace(descend, rough=True))
    found = multistart(screening, most, search.executor, enough=enough)
    try:
        _finish(start, found)
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    return found if time_left(search.deadline) else cut_short(task, found)


def _are_enough(plenty: float, usual: int, found: SearchResult) -> bool:
    """Once `plenty` of starts agree. After the `usual` number, once the best is no longer alone."""
    if found.best and found.best.status is Status.COST_REACHED:
        return True
    costs = np.array([cost for cost in found.costs if cost < math.inf])
    agreeing = np.sum(costs <= (1 + _AGREEMENT) * costs.min(initial=math.inf))
    return bool(agreeing >= plenty or (len(found.costs) >= usual and agreeing != 1))


def _finish(start: "_VariedStart", found: SearchResult) -> None:
    """Take the best start to the end. If it had far to go, so may the next best."""
    ranked = sorted(found.results.items(), key=lambda x: (x[1].violation, x[1].cost))
    best, gain = None, 1.0
    for index, rough in ranked[:_FINALISTS]:
        may_win = best and not rough.violation and gain > _FAR and rough.cost < gain**2 * best.cost
        is_final = rough.status is Status.COST_REACHED or not time_left(start.deadline)
        if is_final or (best and not may_win):
            break
        going_on = replace(start, descend=replace(start.descend, after=rough), given=(rough.point,))
        result = going_on(0)
        if not isinstance(result, Result) or result.violation > rough.violation:
            result = replace(rough, status=Status.STALLED) if rough.converged else rough
        elif result.violation == rough.violation and result.cost > rough.cost:
            result = rough
        if not result.violation:
            found.costs[index] = result.cost
            gain = max(gain, rough.cost / (result.cost or math.inf))
        if best is None or is_better(result, best):
            found.best = best = result


@dataclass(frozen=True)
class _VariedStart(Start):
    """The task's own starts mostly lead to one optimum. The optima of random weights differ."""

    task: Task
    descend: LimitedDescent

    def __call__(self, index: int) -> Result | Stabilization:
        return Start.__call__(replace(self, descend=self.descend.for_start(index)), index)

    def prepared(self, K: Array, index: int, rng: np.random.Generator) -> Array:
        if index < len(self.given):
            return K
        models = (Model.neutral(x.plant) if index % 2 else x for x in self.task.models)
        other = Task.on((with_random_weights(x, rng) for x in models), self.task.structure)
        if self.task.models[0].V is None:  # a static gain has a good first guess for any weights
            guess = stabilized(other, other.start(0, rng), 0.1, self.stage)
            K = guess.K if guess.stabilizes and self.task.cost(guess.K) < math.inf else K
        if other.cost(K) == math.inf:
            return K
        options = {"tolerance": 1e-2, "max_iterations": _NEWTON_STEPS, "progress": False}
        try:
            optimum = GainOptimizer(other, self.deadline, **options).descend(K).point
            if (ceiling := self.descend.ceiling) < self.task.cost(optimum) < math.inf:
                down = GainOptimizer(self.task, self.deadline, target_cost=ceiling, **options)
                optimum = down.descend(optimum).point
        except Interrupted:  # its result has another cost
            raise Interrupted from None
        return optimum if self.task.verified_cost(optimum).cost < math.inf else K
