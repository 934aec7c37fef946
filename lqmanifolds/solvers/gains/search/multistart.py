"""The best gain from several starts, each stabilized and then taken down to a local optimum."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...._parallel import outcomes
from ...._progress import progress
from ...._types import Array
from ...._wording import counted, pole_text
from ....errors import NotStabilizableError
from ....feedback.continuation import MAX_STAGES, Stabilization, continuation
from ....linalg.threads import product_threads_for
from ....optimizers.result import Interrupted, Result, Status
from .optimizer import GainOptimizer, time_left
from .task import SearchTask
from .verification import ACCURATE, unverifiable, verified

_FINALISTS = 2  # more would rank slow starts better, at a full run each
_SAME_COST = 1e-9  # relative; between such costs, a run that converged wins


@dataclass(frozen=True)
class Start:
    """One start's work, as a function of its number: stabilize it, then let `descend` improve it.

    The first starts are the `given` gains. The last argument of `descend` asks it to keep its
    iterates, to which `verify` may fall back.
    """

    task: SearchTask
    descend: Callable[[Any, Array, bool], Result]
    given: tuple[Array, ...]
    entropy: int
    deadline: float = math.inf
    verify: Callable[[Any, Result, Callable[[], list[Array]]], Result | None] = verified

    def __call__(self, index: int) -> Result | Stabilization:
        task, rng = self.task, np.random.default_rng([self.entropy, index])
        # Wild trial gains overflow. What is kept is verified.
        with product_threads_for(task.order), np.errstate(all="ignore"):
            count = len(self.given)
            K = self.given[index] if index < count else task.start(index - count, rng)
            margin = 0.1 if index < 2 else 10 ** rng.uniform(-2, 0)
            if not (reached := stabilized(task, K, margin, self.stage)).stabilizes:
                return reached
            K = self.prepared(reached.K, index, rng)
            run = self.descend(task, K, False)
            result = self.verify(
                task, run, lambda: self.descend(task, K, True).history.points or []
            )
            return result or Stabilization(K, task.abscissa(K), False)

    def prepared(self, K: Array, index: int, rng: np.random.Generator) -> Array:
        """Where the descent begins, given a start that stabilizes."""
        return K

    def stage(self, stage: SearchTask, K: Array, shift: float) -> Array | None:
        """A stage of the continuation."""
        if not time_left(self.deadline):
            return None
        # The next stage moves the minimum again, so most of the way to it is enough.
        tolerance = max(3e-2, 0.2 * min(stage.cost.stationarity(K), 1))
        optimizer = GainOptimizer(
            stage, self.deadline, tolerance=tolerance, max_iterations=10, progress=False
        )
        # Where steps are expensive, it pays to ask after each whether the plant is stable by now.
        goal = stage.shifted(-1.02 * shift).cost if stage.has_expensive_hessian else None
        try:
            return optimizer.descend(
                K, (lambda at: goal.contains(at.point)) if goal else None
            ).point
        except Interrupted:  # its gain stabilizes only the shifted plant
            raise Interrupted from None


def stabilized(
    task: SearchTask,
    K: Array,
    margin: float,
    descend: Callable[[Any, Array, float], Array | None],
    stages: int = MAX_STAGES,
) -> Stabilization:
    """`K` if it stabilizes, and else the end of a `continuation` from it.

    `margin` is in units of a typical pole. ``descend(stage, K, shift)`` lowers the cost of a
    shifted task, or is None to give up.
    """

    def stabilizes(K: Array) -> bool:
        return task.cost(K) < math.inf

    def improved(K: Array, shift: float, input_scale: float) -> Array | None:
        stage = task.stage(shift, input_scale)
        return descend(stage, K, shift) if stage.cost(K) < math.inf else None

    if stabilizes(K):
        return Stabilization(K, math.nan, True)
    return continuation(
        task.abscissa, stabilizes, improved, K, margin * task.frequency_scale, stages
    )


@dataclass
class SearchResult:
    """What the starts have come to. A cost is infinite without stability, NaN after an error.

    Under limits, a cost is infinite too where they are missed. The dual may then give a
    `lower_bound`, or show that the task `is_infeasible`. `free_cost` is the cost without them.
    """

    best: Result | None = None
    nearest: Stabilization | None = None
    costs: list[float] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)
    abscissas: list[float] = field(default_factory=list)
    unfinished: list[int] = field(default_factory=list)  # the starts that ran out of iterations
    results: dict[int, Result] = field(default_factory=dict)  # by start
    lower_bound: float = 0.0
    is_infeasible: bool = False
    free_cost: float = math.inf

    def dead_ends(self, frequency_scale: float) -> int:
        """How many starts got stuck with the same worst pole as the best of them."""
        least = min(self.abscissas, default=0.0)
        return sum(
            abscissa <= 1.01 * abs(least) + 1e-5 * frequency_scale for abscissa in self.abscissas
        )

    def add(self, outcome: Result | Stabilization | Exception) -> None:
        if isinstance(outcome, Exception):
            self.costs.append(math.nan)
            self.errors.append(outcome)
        elif isinstance(outcome, Stabilization):
            self.costs.append(math.inf)
            self.abscissas.append(outcome.abscissa)
            if self.nearest is None or outcome.abscissa < self.nearest.abscissa:
                self.nearest = outcome
        else:
            if outcome.status is Status.MAX_ITERATIONS:
                self.unfinished.append(len(self.costs))
            self.results[len(self.costs)] = outcome
            self.costs.append(math.inf if outcome.violation else outcome.cost)
            if self.best is None or is_better(outcome, self.best):
                self.best = outcome


def multistart(
    start: Start,
    starts: int,
    executor: Executor | None,
    *,
    spare: bool = True,
    enough: Callable[[SearchResult], bool] = lambda _: False,
) -> SearchResult:
    """Run `starts` starts, and spare ones until one stabilizes. ``best`` is then never None.

    Fewer do once those so far are `enough`. Ctrl-C raises `Interrupted` with the result so far.
    """
    task, found = start.task, SearchResult()
    task.diagnose(None)
    # Starts that are stuck at one pole suggest that no gain exists. More are surer, but slower.
    patience = min(max(500 // task.order, 2), 24)
    spares = range(starts, starts + spare * task.spare_starts)
    try:
        with progress("starts", total=starts, enabled=starts > 1) as bar:
            for batch in (range(starts), spares):
                with closing(outcomes(start, batch, executor, start.deadline)) as results:
                    for _, outcome in results:
                        found.add(outcome)
                        bar.step(cost=found.best.cost if found.best else math.inf)
                        if found.best is None and found.costs.count(math.inf) == 1:
                            task.diagnose(found.nearest)
                        if len(found.costs) < starts and not enough(found):
                            continue
                        if found.best is not None:
                            return found
                        if found.dead_ends(task.frequency_scale) >= patience:
                            break
                if not time_left(start.deadline):
                    return cut_short(task, found)
                if found.nearest is None:
                    raise found.errors[0]
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted) and isinstance(interrupt.result, Result):
            found.add(interrupt.result)
        raise Interrupted(found) from None
    assert found.nearest is not None
    raise _failure(task, found.nearest, len(found.costs))


def refined(start: Start, found: SearchResult, executor: Executor | None) -> SearchResult:
    """With the best of the unfinished starts run again by `start`, which goes further."""
    finalists = sorted(found.unfinished, key=found.costs.__getitem__)[:_FINALISTS]
    with closing(outcomes(start, finalists, executor, start.deadline)) as results:
        for position, outcome in results:
            index = finalists[position]
            if isinstance(outcome, Result) and outcome.cost <= found.costs[index]:
                screened, found.costs[index] = found.costs[index], outcome.cost
                best = found.best
                if best is None or best.cost == screened or is_better(outcome, best):
                    found.best = outcome
    is_late = finalists and not time_left(start.deadline)
    return cut_short(start.task, found) if is_late else found


def cut_short(task: SearchTask, found: SearchResult) -> SearchResult:
    if found.best is None:
        raise out_of_time(task)
    return replace(found, best=replace(found.best, status=Status.MAX_TIME))


def _failure(task: SearchTask, nearest: Stabilization, starts: int) -> NotStabilizableError:
    """The error for a search whose most stable gain was `nearest`."""
    if nearest.abscissa < -1e-6 * task.frequency_scale:
        return unverifiable(task, nearest.K)
    pole, parts = task.slowest_pole(nearest.K), task.cost.parts
    unstable = [str(i) for i, part in enumerate(parts) if not part.contains(nearest.K)]
    which = f"plant{'s' * (len(unstable) > 1)} {', '.join(unstable)}"
    note = f"Left unstable, counting from 0: {which}. " if unstable and len(parts) > 1 else ""
    return NotStabilizableError(
        f"The search found no {task.product} that {task.aim} in {counted(starts, 'start')}; "
        f"one may still exist. The best left a pole at {pole_text(pole)}. "
        f"{note}Try {task.remedies}.",
        pole,
    )


def out_of_time(task: SearchTask) -> NotStabilizableError:
    return NotStabilizableError(
        f"The search reached max_time before it found a {task.product} that {task.aim}."
    )


def default_starts(states: int) -> int:
    """As many as are cheap: local minima matter as much for large plants, but time does too."""
    return min(max(400 // states, 1), 12)


def is_better(new: Result, old: Result) -> bool:
    if new.violation != old.violation:
        return new.violation < old.violation
    is_inaccurate = [x.status is Status.INACCURATE for x in (new, old)]
    if is_inaccurate[0] != is_inaccurate[1] and abs(new.cost - old.cost) <= ACCURATE * old.cost:
        return is_inaccurate[1]
    if abs(new.cost - old.cost) <= _SAME_COST * old.cost:
        return new.converged and not old.converged
    return new.cost < old.cost
