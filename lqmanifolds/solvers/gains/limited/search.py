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

_DEEP = 10  # times the cost without limits; a smaller rise needs no floor under the logarithm
_CLEAR = 10  # times a barrier's decay rate; a loop that decays faster does not lean on it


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
    scale = task.cost(free.point)
    dual = dual_optimum(task, scale, search.deadline) if len(task.models) == 1 else None
    duals = [dual] if dual else [dual_optimum(x, scale, search.deadline) for x in task.relaxed()]
    each = zip(duals, task.lower_bounds, strict=False)
    known: dict[str, Any] = {
        "lower_bound": sum(max(x.lower_bound, y) if x else y for x, y in each) / len(task.models),
        "is_infeasible": any(x.is_infeasible for x in duals if x),
    }
    if dual and not (search.decay or search.optimizer):
        is_exact = dual.is_solved and not violation(task, dual.K, SAFETY)
        if is_exact and (result := _result(dual, constant)):
            return SearchResult(result, costs=[result.cost], **known)
    if known["is_infeasible"] or (K0 is not None and search.starts is None):
        search = replace(search, starts=1)
    given = [
        K for K in (K0, dual.K if dual and dual.is_solved else None, free.point) if K is not None
    ]
    bound = 0.0 if any(x and not x.is_solved for x in duals) else known["lower_bound"]
    floor = max(_expected_cost(task, free.point), bound) + constant
    floor = floor if floor > _DEEP * (scale + constant) else 0.0
    ceiling = _DEEP * max(scale + constant, floor)
    descend = LimitedDescent(search.optimizer, search.deadline, constant, floor, ceiling)
    if free.status is Status.MARGINAL and not search.decay:
        found = _off_the_boundary(search, task, descend, given, -task.abscissa(free.point) / 2)
    else:
        found = from_starts(search, task, descend, given)
    return replace(found, **known)


def _expected_cost(task: Task, K: Array) -> float:
    """Of the dearest limit, from its slope and the cost's curvature at the free optimum `K`."""
    local, rises = task.cost.at(K), [0.0]
    for channel, gauge in bounded(task):
        if (excess := gauge(K) - channel.bound) > 0:
            gradient = gauge.gradient(K)
            rises.append(excess**2 / (2 * np.vdot(gradient, local.gauss_newton(gradient))))
    return local.cost + max(filter(math.isfinite, rises))


def _off_the_boundary(
    search: Search, task: Task, descend: LimitedDescent, given: list[Array], decay: float
) -> SearchResult:
    """Where the cost is least on the stability boundary, a slight `decay` rate is a barrier.

    The limits may keep the loop well away from there, and it is then taken away again.
    """
    found = from_starts(replace(search, decay=decay), task, descend, given)
    best = found.best
    assert best is not None
    if best.converged and task.abscissa(best.point) < -_CLEAR * decay:
        again = from_starts(replace(search, starts=1), task, descend, [best.point])
        if again.best and again.best.converged and task.abscissa(again.best.point) < -decay:
            return again
    return replace(found, best=replace(best, status=Status.MARGINAL)) if best.converged else found


def _result(dual: DualPoint, constant: float) -> Result | None:
    """The gain of the `dual`, as a result for the cost itself. Its multipliers become prices."""
    task, result = dual.task, solved(dual.reweighted)
    if not isinstance(result, Solved):
        return None
    cost = task.verified_cost(K := result.point).cost
    prices = np.zeros(len(dual.multipliers))
    prices[dual.limited] = 2 * dual.multipliers[dual.limited] * dual.bounds / (cost + constant)
    is_bounded = [channel.bound < math.inf for channel in task.models[0].channels]
    history = with_costs(result.history, np.array([cost]))
    return replace(result_at(result, K, cost), history=history, multipliers=prices[is_bounded])
