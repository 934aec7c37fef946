"""The limits of a task as functions of the gain, and where a gain stands against them."""

import math
from dataclasses import replace

import numpy as np

from ...._types import Array
from ....errors import InputError
from ....feedback.channel import Channel
from ....feedback.gauges import Gauge, gauge_of
from ....limits import Level
from ....optimizers.result import Result, Status
from ..options import Options
from ..task import Task

SAFETY = 1e-6
"""A search keeps this share inside each bound, so that a check with other rounding agrees."""

_BINDING = 0.99  # of its bound; from here on, a limit may have a price that a search did not find


def gauges(task: Task) -> list[tuple[Channel, Gauge]]:
    """For each channel of each plant in turn. The task must not be shifted."""
    each = zip(task.models, task.cost.parts, strict=True)
    return [(x, gauge_of(x, part.space)) for model, part in each for x in model.channels]


def bounded(task: Task) -> list[tuple[Channel, Gauge]]:
    """Those that have a bound, in the order of a result's multipliers."""
    return [(channel, gauge) for channel, gauge in gauges(task) if channel.bound < math.inf]


def without_limits(task: Task) -> Task:
    """With the same channels, and no bound on any."""
    return task.mapped(
        lambda x: replace(x, channels=tuple(replace(y, bound=math.inf) for y in x.channels))
    )


def violation(task: Task, K: Array, safety: float = 0.0) -> float:
    """The logarithm of the factor by which the worst limit is missed, or else 0."""
    ratios = [gauge.exact(K) / channel.bound for channel, gauge in bounded(task)]
    return math.log(max([1.0, *(math.exp(safety) * np.array(ratios))]))


def levels(options: Options, task: Task, K: Array, run: Result) -> tuple[Level, ...]:
    """Of the gain `K` that `run` found. The channels of the limits are each plant's last ones."""
    if not (limits := options.limits):
        return ()
    each, plants = gauges(task), len(task.models)
    sizes, bounds = np.array([(gauge.exact(K), x.bound) for x, gauge in each]).T
    prices = np.where(sizes > _BINDING * bounds, math.nan, 0.0)
    if run.multipliers is not None and (run.converged or run.status is Status.MARGINAL):
        prices[bounds < math.inf] = run.multipliers
    worst, total = sizes.reshape(plants, -1).max(axis=0), prices.reshape(plants, -1).sum(axis=0)
    ends = np.cumsum([limit.count(options.inputs) for limit in limits])
    parts = (np.split(x[-ends[-1] :], ends[:-1]) for x in (worst, total))
    return tuple(limit.level(*x) for limit, *x in zip(limits, *parts, strict=True))


def require_decay(task: Task) -> None:
    """Refuse limits that no gain can meet, as they see a mode that no gain may move."""
    if any(channel.constant == math.inf for channel, _ in bounded(task)):
        raise InputError(
            "limits cannot be combined with marginal='leave' where what is limited sees a mode "
            "that is left on the stability boundary, as an input does the load that it cancels. "
            "Let that mode leak, give it a weight in Q, or limit another signal."
        )
