"""The design that a search has come to, checked on the caller's own plant and cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.exact_cost import exact_cost
from ....linalg.kernels import norm
from ....optimizers.result import Result, Status
from ..design import Design
from ..search.multistart import SearchResult
from ..search.verification import checked_status
from .task import StaticTask


def design_of(task: StaticTask, found: SearchResult) -> Design:
    """The best gain in `found`, with its cost, poles and lower bound."""
    assert found.best is not None
    K, plant = found.best.point, task.plant
    exact, poles = exact_cost(task.cost, K), plant.poles(K)
    status = Status.MARGINAL if is_marginal(task, found.best, poles) else found.best.status
    return Design(
        K=np.array(K),
        P=exact.P,
        poles=np.array([plant.domain.shifted_pole(pole, -plant.shift) for pole in poles]),
        cost=exact.cost,
        lower_bound=task.lower_bound,
        status=checked_status(status, task.as_verified_cost(K, exact), task.lower_bound),
        dt=plant.dt,
        output_feedback=plant.feeds_outputs,
        **found.record(),
    )


def merged(designs: list[Design]) -> Design:
    """The designs that one gain gives on several plants, as one."""
    statuses = [design.status for design in designs]
    status = next((x for x in (Status.INACCURATE, Status.MARGINAL) if x in statuses), statuses[0])
    costs = np.array([design.cost for design in designs])
    lists: dict[str, Any] = {
        name: [getattr(design, name) for design in designs] for name in ("P", "poles", "modes_left")
    }
    return replace(
        designs[0],
        cost=float(costs.mean()),
        lower_bound=float(np.mean([design.lower_bound for design in designs])),
        status=status,
        plant_costs=costs,
        output_feedback=any(design.output_feedback for design in designs),
        **lists,
    )


def is_marginal(task: StaticTask, result: Result, poles: Array) -> bool:
    """Whether the descent has crept up to the boundary, as it does if the cost ignores a mode."""
    if result.status in (
        Status.SOLVED_DIRECTLY,
        Status.MARGINAL,
        Status.INTERRUPTED,
        Status.MAX_TIME,
    ):
        return False
    plant = task.plant
    margin = -plant.domain.growth_rate(poles[:1]).item()
    share = 1e-10 if result.converged else 1e-5
    if margin > share * max(np.abs(poles).max(), norm(plant.A), 1.0):  # spares finding the pace
        return False
    if margin > share * max(plant.domain.speed(poles).max(), task.frequency_scale):
        return False
    # A pole that is merely slow adds to the cost, so that twice its margin would lower that.
    cost = task.problem.cost(result.point)
    is_ignored = task.shifted(margin).problem.cost(result.point) > 0.999 * cost
    return is_ignored or not task.Q.any()
