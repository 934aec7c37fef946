"""The search through rising orders, each of which starts from the best of the one below."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import replace

from ...._types import Array
from ....errors import NotStabilizableError
from ....feedback.noisy import Layout
from ....optimizers.result import Interrupted, Status
from ..search.multistart import Findings
from ..search.run import Search
from ..search.verification import result_at
from .starts import grown
from .task import ControllerTask

_RUNGS = 5  # orders from 0 that are designed on the way, as each takes a search of its own


def climbed(search: Search, task: ControllerTask, K0: Array | None) -> Findings:
    """The findings for `task`, which cost no more than those for any order on the way.

    So do those that Ctrl-C or a dead executor leave.
    """
    if K0 is not None or (search.optimizer is None and task.optimum() is not None):
        return search(task, K0)
    finished: list[tuple[Findings, Layout]] = []
    smaller, layout = None, task.layout
    try:
        for layout in _lower(task.layout):
            with suppress(NotStabilizableError):
                found = search(ControllerTask.of(task.models, task.H, layout, smaller), spare=False)
                finished.append((found, layout))
                smaller = found.best and (found.best.point, layout)
        layout = task.layout
        return search(replace(task, smaller=smaller))
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted) and isinstance(interrupt.result, Findings):
            finished.append((interrupt.result, layout))
        raise Interrupted(_best(finished, task.discounted(-search.decay))) from None
    except BrokenExecutor as error:
        if (best := _best(finished, task.discounted(-search.decay))) is None:
            raise
        best.add(error)
        return best


def _lower(layout: Layout) -> Iterator[Layout]:
    for order in range(min(max(station.order for station in layout.stations), _RUNGS)):
        lower = layout.with_orders(min(station.order, order) for station in layout.stations)
        if lower.mask.any():
            yield lower


def _best(finished: list[tuple[Findings, Layout]], task: ControllerTask) -> Findings | None:
    """The best findings of any order, with the states that their controller lacks."""
    each = [(found.best, found, layout) for found, layout in finished if found.best]
    if not each:
        return None
    best, found, layout = min(each, key=lambda x: x[0].cost)
    best = result_at(task, best, grown(task, best.point, layout))
    return replace(found, best=replace(best, status=Status.INTERRUPTED))
