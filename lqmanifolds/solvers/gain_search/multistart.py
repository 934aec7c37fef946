"""The best gain from several starts."""

import math
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..._progress import progress
from ..._types import Array
from ...linalg.threads import product_threads_for
from ...optimizers.result import Interrupted, Result
from ..parallel import outcomes
from .accuracy import verified
from .continuation import Reached, continuation
from .failure import rule_out_fixed_modes, rule_out_hopeless_plants, search_failed
from .starts import starting_gain
from .task import GainTask

_SAME_COST = 1e-9


class Descend(Protocol):
    def __call__(self, task: GainTask, K: Array, keep_points: bool = False) -> Result:
        """Improve a stabilizing gain."""


@dataclass(frozen=True)
class Search:
    """One start's work, as a function of its number: stabilize it, then let `descend` improve it.

    `task` is discounted by ``-decay``, so that its stabilizing gains have that margin.
    """

    task: GainTask
    decay: float
    descend: Descend
    K0: Array | None
    entropy: int

    def __call__(self, index: int) -> Result | Reached:
        task, rng = self.task, np.random.default_rng([self.entropy, index])
        # Wild trial gains overflow. What is kept is verified.
        with product_threads_for(len(task.plant.A)), np.errstate(all="ignore"):
            if self.K0 is None:
                K = starting_gain(task, index, rng)
            else:
                K = starting_gain(task, index - 1, rng) if index else self.K0
            if task.problem.cost(K) == math.inf:
                margin = task.scales.pace * (0.1 if index < 2 else 10 ** rng.uniform(-2, 0))
                reached = continuation(task.coercive(), K, margin)
                if not reached.stabilizes:
                    return reached
                K = reached.K
            result = verified(
                task,
                self.descend(task, K),
                lambda: self.descend(task, K, True).history.points or [],
            )
            return result or Reached(K, task.plant._growth(K), False)


@dataclass
class Findings:
    """What the starts have come to. A cost is infinite without stability, NaN after an error."""

    best: Result | None = None
    nearest: Reached | None = None
    costs: list[float] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)

    def add(self, outcome: Result | Reached | Exception) -> None:
        if isinstance(outcome, Exception):
            self.costs.append(math.nan)
            self.errors.append(outcome)
        elif isinstance(outcome, Reached):
            self.costs.append(math.inf)
            if self.nearest is None or outcome.growth < self.nearest.growth:
                self.nearest = outcome
        else:
            self.costs.append(outcome.cost)
            if self.best is None or _is_better(outcome, self.best):
                self.best = outcome


def multistart(search: Search, starts: int, executor: Executor | None) -> Findings:
    """Run `starts` starts, and spare ones until one stabilizes. ``best`` is then never None.

    Ctrl-C raises `Interrupted` with the findings so far.
    """
    rule_out_hopeless_plants(search.task, search.decay)
    found = Findings()
    spares = range(starts, starts + spare_starts(len(search.task.plant.A)))
    try:
        with progress("starts", total=starts, enabled=starts > 1) as bar:
            for batch in (range(starts), spares):
                with closing(outcomes(search, batch, executor)) as results:
                    for index, outcome in zip(batch, results, strict=True):
                        found.add(outcome)
                        bar.step(cost=found.best.cost if found.best else math.inf)
                        if found.best is None and found.costs.count(math.inf) == 1:
                            rule_out_fixed_modes(search.task, search.decay, found.nearest)
                        if found.best is not None and index + 1 >= starts:
                            return found
                if found.nearest is None:
                    raise found.errors[0]
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted) and isinstance(interrupt.result, Result):
            found.add(interrupt.result)
        raise Interrupted(found) from None
    assert found.nearest is not None
    raise search_failed(search.task, search.decay, found.nearest, len(found.costs))


def default_starts(states: int) -> int:
    """As many as are cheap: local minima matter as much for large plants, but time does too."""
    return min(max(400 // states, 1), 12)


def spare_starts(states: int) -> int:
    return min(max(2000 // states, 3), 40)


def _is_better(new: Result, old: Result) -> bool:
    if abs(new.cost - old.cost) <= _SAME_COST * old.cost:
        return new.converged and not old.converged
    return new.cost < old.cost
