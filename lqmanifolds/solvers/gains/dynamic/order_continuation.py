"""Continuation in the order: each order's search starts from the best of the one below."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ....errors import InputError, LQManifoldsError, NotStabilizableError
from ....feedback.layout import Layout
from ....optimizers.result import Interrupted, Status
from ..search.multistart import SearchResult, is_better
from ..search.run import Search
from ..search.verification import result_at
from .starts import grown
from .task import ControllerTask

_LOWER_ORDERS = 5  # orders from 0 that are designed on the way, as each takes a search of its own


class _Stage(NamedTuple):
    """The result for a `layout` on the way to `goal`."""

    found: SearchResult
    layout: Layout
    goal: ControllerTask


def by_rising_order(search: Search, task: ControllerTask) -> SearchResult:
    """The result for `task`, which costs no more than that for any order on the way.

    Nor does the one that Ctrl-C or a dead executor leaves.
    """
    if search.optimizer is None and task.shifted(-search.decay).optimum() is not None:
        return search(task)
    stages: list[_Stage] = []
    try:
        return _best_alternative(search, task, stages)
    except KeyboardInterrupt:
        raise Interrupted(_best_so_far(stages, search.decay)) from None
    except Exception as error:  # each kind of executor has its own for having died
        if search.executor is None or isinstance(error, LQManifoldsError):
            raise
        if (best := _best_so_far(stages, search.decay)) is None:
            raise
        best.add(error)
        return best


def _best_alternative(search: Search, task: ControllerTask, stages: list[_Stage]) -> SearchResult:
    best, failures = None, []
    for goal in task.alternatives:
        try:
            found = _through_orders(search, goal, stages)
        except NotStabilizableError as error:
            failures.append(error)
            continue
        if best is None or (found.best and best.best and is_better(found.best, best.best)):
            best = found
    if best is None:
        raise failures[0]
    return best


def _through_orders(search: Search, goal: ControllerTask, stages: list[_Stage]) -> SearchResult:
    """Adds what each search comes to, finished or not, to `stages`."""
    smaller = None

    def searched(task: ControllerTask) -> SearchResult:
        try:
            found = search(replace(task, smaller=smaller), spare=task is goal)
        except Interrupted as interrupt:
            if isinstance(interrupt.result, SearchResult):
                stages.append(_Stage(interrupt.result, task.layout, goal))
            raise
        stages.append(_Stage(found, task.layout, goal))
        return found

    for task in _lower(goal):
        with suppress(NotStabilizableError):
            best = searched(task).best
            smaller = best and (best.point, task.layout)
    return searched(goal)


def _lower(task: ControllerTask) -> Iterator[ControllerTask]:
    stations, internal = task.layout.stations, task.internal and replace(task.internal, given=None)
    for order in range(min(max(station.order for station in stations), _LOWER_ORDERS)):
        layout = task.layout.with_orders(min(station.order, order) for station in stations)
        try:
            lower = ControllerTask.of(task.bare, task.known, layout, internal)
        except InputError:  # it has no free entry, or too few states to cancel a load
            continue
        yield lower


def _best_so_far(stages: list[_Stage], decay: float) -> SearchResult | None:
    """The best result of any order, with the states that its controller lacks."""
    best, least = None, math.inf
    for found, layout, goal in stages:
        if found.best is not None:
            goal = goal.shifted(-decay)
            K = grown(goal, found.best.point, layout)
            if (cost := goal.verified_cost(K).cost) < least:
                result = replace(result_at(found.best, K, cost), status=Status.INTERRUPTED)
                best, least = replace(found, best=result), cost
    return best
