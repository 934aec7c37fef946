"""Descent on an estimated cost, in rounds with ever more probes.

A round fits the gain to its own probes, which leaves it above the true optimum by a share that
falls at least as one over their number. The next round has fresh ones, and gains that share back,
and its own flattery too. So what it gains is in the mean more than the gain had left to give.

A few probes can all miss a mode. Their cost then lets it drift to the stability boundary, where the
descent jams, and fresh probes bring it back.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...._types import Array
from ....optimizers.objective import Iterate
from ....optimizers.result import History, Interrupted, Result, Status
from .optimizer import GainOptimizer
from .task import EstimatedTask
from .verification import result_at

_LEFT_TO_GAIN = 1e-3  # of the cost; fresh probes that gain less end the rounds
_TOLERANCE = 5e-3  # on the stationarity, whose square is about twice the share left to gain
_NEAR = 1.5e-2  # the same where the cost has stopped falling; with more, the round has stalled
_FLAT, _FLAT_STEPS = 2e-5, 5  # a round also ends when so many steps together gain only this share
_ROUGHLY = 0.05  # of what it has gained, which a round that is not the last may leave undone
_MOST_UNDECIDED = 6  # trial gains in a round; an overshoot makes one, and a slow optimum many
_ENOUGH = 64  # probes; with fewer, a descent that jams on the boundary goes on with more
_SUSPECT = 1.05  # times the last round's first cost; above, its end is compared with its start
_COUNTS = ("iteration", "time", "cost_evaluations", "gradient_evaluations", "hessian_evaluations")


def in_rounds(task: EstimatedTask, K: Array, run: Callable[[Any, Array], Result]) -> Result:
    """The last of the results of `run`, with the history of all. Ctrl-C loses no finished round."""
    rows: list[dict[str, Any]] = []
    points: list[Array] = []
    whole = None

    def joined(result: Result) -> Result:
        rows.extend(_continued(result.history, rows[-1] if rows else {}, task.probes))
        points.extend(result.history.points or [])
        return replace(result, history=History(rows, points or None))

    try:
        while True:
            result, is_first = run(task, K), whole is None
            whole, first_cost = joined(result), result.history["cost"][0]
            is_telling = not is_first and (result.converged or task.probes >= _ENOUGH)
            is_settled = is_telling and result.cost >= (1 - _LEFT_TO_GAIN) * first_cost
            may_go_on = result.converged or result.status is Status.STALLED
            if is_settled or task.is_exact or not may_go_on:
                return whole if whole.converged else _unless_overfitted(task, whole, K)
            task = task.resampled()
            is_suspect = task.cost(result.point) > _SUSPECT * first_cost
            K = min(K, result.point, key=task.cost) if is_suspect else result.point
    except KeyboardInterrupt as interrupt:
        last = interrupt.result if isinstance(interrupt, Interrupted) else None
        if best := joined(last) if last else whole:
            best = _unless_overfitted(task, best, K)
        raise Interrupted(best) from None


def _unless_overfitted(task: EstimatedTask, result: Result, start: Array) -> Result:
    """The end of a round that no later one has judged, or its `start` if that is cheaper."""
    rough = task.roughly()
    cost, first = (rough.verified_cost(K).cost for K in (result.point, start))
    return result if cost <= first else result_at(result, start, first)


def default_round(task: EstimatedTask, K: Array, deadline: float) -> Result:
    """Descend until little is left to gain on these probes."""
    costs, most_undecided = list[float](), task.undecided + _MOST_UNDECIDED

    def is_enough(iterate: Iterate) -> bool:
        if task.undecided >= most_undecided:
            if task.is_exact or task.probes >= _ENOUGH:
                raise task.undecided_error()
            return True
        costs.append(iterate.cost)
        gained = (costs[0] - costs[-1]) / (costs[0] or 1.0)
        left = task.cost.stationarity(iterate.point) ** 2 / 2
        if gained > _LEFT_TO_GAIN and not task.is_exact:  # the next round moves the optimum again
            return left < min(_ROUGHLY * gained, _LEFT_TO_GAIN) or _is_flat(costs, _LEFT_TO_GAIN)
        return _is_flat(costs, _FLAT / task.understatement)

    scale = task.understatement**-0.5
    optimizer = GainOptimizer(task, deadline, tolerance=scale * _TOLERANCE, progress=False)
    result = optimizer.descend(K, is_enough)
    if result.status is not Status.CALLBACK:
        return result
    is_near = task.cost.stationarity(result.point) <= scale * _NEAR
    return replace(result, status=Status.SMALL_GRADIENT if is_near else Status.STALLED)


def _is_flat(costs: list[float], share: float) -> bool:
    return len(costs) > _FLAT_STEPS and costs[-1] >= (1 - share) * costs[-1 - _FLAT_STEPS]


def _continued(history: History, last: dict[str, Any], probes: int) -> list[dict[str, Any]]:
    """The rows of `history`, with counts that go on from the `last` row of the round before."""
    before = {name: last[name] + (name == "iteration") for name in _COUNTS if last}
    columns = {name: column + before.get(name, 0) for name, column in history.items()}
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True), probes=probes) for row in rows]
