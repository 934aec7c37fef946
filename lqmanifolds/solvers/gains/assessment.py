"""The best gain of a search, checked on each plant, and the warning if it may not be optimal."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._types import Array
from ..._warnings import warn
from ...errors import ConvergenceWarning
from ...feedback.exact_cost import exact_cost
from ...linalg.kernels import norm
from ...optimizers.result import Result, Status
from .options import Options
from .search.multistart import SearchResult
from .search.verification import checked_status
from .specification import Solution
from .static.task import StaticTask


def assessed(task: Any, found: SearchResult, K: Array | None = None) -> Solution:
    """With the cost and the poles on each of ``task.parts``. `K` is the gain in other states."""
    best = found.best
    assert best is not None
    K = np.array(best.point) if K is None else K
    exact = [exact_cost(part.cost, K) for part in task.parts]
    poles = [part.plant.poles(K) for part in task.parts]
    is_marginal = any(map(_is_marginal, task.parts, [best] * len(poles), poles))
    status = Status.MARGINAL if is_marginal else best.status
    for part, cost, bound in zip(task.parts, exact, task.lower_bounds, strict=False):
        status = checked_status(status, part.as_verified_cost(K, cost), bound)
    return Solution(
        K,
        status,
        best.history,
        found.costs,
        found.errors,
        costs=[x.cost for x in exact],
        lower_bound=task.lower_bound,
        P=[x.P for x in exact],
        poles=[task.parts[0].plant.unshifted(x) for x in poles],
    )


def warn_unconverged(
    status: Status,
    options: Options,
    product: str,
    weights: str,
    restart: str,
    advice: Callable[[], str],
) -> None:
    """Definite `weights` would give the `product` an optimum, and `restart` goes on from it."""
    if status.converged:
        return
    claim = "keeps the discounted cost finite" if options.shift else "stabilizes"
    remedy = f"Where none is best, positive definite {weights}, or a decay_rate, may give one."
    if status is Status.MAX_TIME:
        remedy = f"Allow more time, or go on with {restart}."
    elif status is Status.MAX_ITERATIONS:
        remedy += f" To go on, pass {restart}."
    elif status is Status.INACCURATE:
        remedy = "More inputs or outputs, faster sampling or a larger decay_rate may help."
    message = f"The {product} {claim}, but is not known to be optimal: {status}. {remedy}"
    warn(message + advice(), ConvergenceWarning)


def _is_marginal(task: StaticTask, result: Result, poles: Array) -> bool:
    """Whether the descent has crept up to the boundary, as it does if the cost ignores a mode."""
    decided = Status.SOLVED_DIRECTLY, Status.MARGINAL, Status.INTERRUPTED, Status.MAX_TIME
    if result.status in decided:
        return False
    plant = task.plant
    margin = -plant.domain.growth_rate(poles[:1]).item()
    share = 1e-10 if result.converged else 1e-5
    if margin > share * max(np.abs(poles).max(), norm(plant.A), 1.0):  # spares finding the scales
        return False
    if margin > share * max(plant.domain.speed(poles).max(), task.frequency_scale):
        return False
    # A pole that is merely slow adds to the cost, so that twice its margin would lower that.
    is_ignored = task.shifted(margin).cost(result.point) > 0.999 * task.cost(result.point)
    return is_ignored or not task.model.Q.any()
