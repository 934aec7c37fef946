"""The search within limits: the design without them, the dual, and then descents from starts."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._types import Array
from ....optimizers.result import Interrupted, Result, Status, with_costs
from ..search.descent import Solved, solved
from ..search.multistart import SearchResult
from ..search.run import Search
from ..search.verification import result_at
from ..task import Task
from .descent import LimitedDescent
from .dual import DualPoint, dual_optimum
from .levels import SAFETY, bounded, violation
from .starts import from_starts


def within_limits(
    search: Search, task: Task, free: SearchResult, K0: Array | None, constant: float
) -> SearchResult:
    """The best gain that meets the limits, or else the nearest, given the best that is `free`.

    The costs lack a `constant`.
    """
    return unless_met(task, free, partial(_searched, search, task, K0, constant), task.cost)


def unless_met(
    task: Task,
    free: SearchResult,
    search: Callable[[Result], SearchResult],
    cost: Callable[[Array], float],
) -> SearchResult:
    """The `free` result if it meets the limits, and otherwise that of a `search` from it."""
    best = free.best
    assert best is not None
    if not (missed := violation(task, best.point, SAFETY)):
        return replace(free, best=replace(best, multipliers=np.zeros(len(bounded(task)))))
    try:
        return replace(search(best), free_cost=cost(best.point))
    except KeyboardInterrupt as interrupt:
        so_far = getattr(interrupt, "result", None)
        if not (isinstance(so_far, SearchResult) and so_far.best):
            so_far = replace(free, best=replace(best, violation=missed))
        raise Interrupted(so_far) from None


def _searched(
    search: Search, task: Task, K0: Array | None, constant: float, free: Result
) -> SearchResult:
    has_formula = len(task.models) == 1 and task.optimum() is not None
    duals = [dual_optimum(x, search.deadline) for x in ([task] if has_formula else task.relaxed())]
    bounds = [
        max(x.lower_bound, y) if x else y for x, y in zip(duals, task.lower_bounds, strict=False)
    ]
    known: dict[str, Any] = {
        "lower_bound": sum(bounds) / len(task.models),
        "is_infeasible": any(x.is_infeasible for x in duals if x),
    }
    given = [free.point] if K0 is None else [K0, free.point]
    if has_formula and (dual := duals[0]):
        is_exact = dual.is_solved and not violation(task, dual.K, SAFETY)
        is_plain = not (search.decay or search.optimizer)
        if is_plain and (is_exact or dual.is_infeasible) and (result := _result(dual, constant)):
            return SearchResult(result, costs=[result.cost], **known)
        given.insert(len(given) - 1, dual.K)
    # Where the cost is least on the stability boundary, a slight decay rate is a barrier.
    decay = -task.abscissa(free.point) / 2 if free.status is Status.MARGINAL else 0.0
    search = replace(search, decay=max(search.decay, decay))
    if known["is_infeasible"] or (K0 is not None and search.starts is None):
        search = replace(search, starts=1)
    found = from_starts(
        search, task, LimitedDescent(search.optimizer, search.deadline, constant), given
    )
    if decay and found.best and found.best.converged:
        found.best = replace(found.best, status=Status.MARGINAL)
    return replace(found, **known)


def _result(dual: DualPoint, constant: float) -> Result | None:
    """The gain of the `dual`, as a result for the cost itself. Its multipliers become prices."""
    task, result = dual.task, solved(dual.reweighted)
    if not isinstance(result, Solved):
        return None
    cost = task.verified_cost(K := result.point).cost
    prices = np.zeros(len(dual.multipliers))
    prices[dual.limited] = 2 * dual.multipliers[dual.limited] * dual.bounds / (cost + constant)
    missed, is_bounded = violation(task, K), [x.bound < math.inf for x in task.models[0].channels]
    return replace(
        result_at(result, K, cost),
        history=with_costs(result.history, np.array([cost])),
        status=Status.INFEASIBLE if missed else result.status,
        violation=missed,
        multipliers=prices[is_bounded],
    )
