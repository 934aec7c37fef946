"""The best gain from several starts."""

import math
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..._progress import progress
from ..._types import Array
from ...errors import NotStabilizableError
from ...linalg.threads import product_threads_for
from ...optimizers.result import Interrupted, Result
from ...plant import pole_text
from ..parallel import outcomes
from .accuracy import verified
from .continuation import Reached, continuation
from .fixed_modes import fixed_mode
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
                            _rule_out_fixed_modes(search, found)
                        if found.best is not None and index + 1 >= starts:
                            return found
                if found.nearest is None:
                    raise found.errors[0]
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted) and isinstance(interrupt.result, Result):
            found.add(interrupt.result)
        raise Interrupted(found) from None
    raise _failure(search, found)


def default_starts(states: int) -> int:
    """As many as are cheap: local minima matter as much for large plants, but time does too."""
    return min(max(400 // states, 1), 12)


def spare_starts(states: int) -> int:
    return min(max(2000 // states, 3), 40)


def _is_better(new: Result, old: Result) -> bool:
    if abs(new.cost - old.cost) <= _SAME_COST * old.cost:
        return new.converged and not old.converged
    return new.cost < old.cost


def _rule_out_fixed_modes(search: Search, found: Findings) -> None:
    if (mode := fixed_mode(search.task)) is None or found.nearest is None:
        return
    pole, reason = mode
    plant = search.task.plant
    growth = float(plant._domain.growth(np.array(pole)))
    # Rounding can make a pole look fixed. One that the search has moved is not.
    if found.nearest.growth >= growth - 1e-4 * max(abs(growth), search.task.scales.pace):
        pole = plant._domain.discounted_pole(pole, search.decay)
        raise NotStabilizableError(
            f"No gain {_aim(search)}. To working precision, the pole at {pole_text(pole)} "
            f"{reason}.",
            pole,
            proven=True,
        )


def _failure(search: Search, found: Findings) -> NotStabilizableError:
    assert found.nearest is not None
    plant = search.task.plant
    pole = plant._domain.discounted_pole(plant.poles(found.nearest.K)[0], search.decay)
    if found.nearest.growth < -1e-6 * search.task.scales.pace:
        return unverifiable(pole)
    return NotStabilizableError(
        f"The search found no gain that {_aim(search)} in {len(found.costs)} starts; one may "
        f"still exist. The best left a pole at {pole_text(pole)}. Try more starts, another seed, "
        "a K0, or more outputs or free entries.",
        pole,
    )


def unverifiable(pole: complex) -> NotStabilizableError:
    """The error for a gain that looks stabilizing, with its slowest pole, but cannot be checked."""
    return NotStabilizableError(
        f"The best gain found seems to put the slowest pole at {pole_text(pole)}, but its closed "
        "loop is too ill-conditioned for double precision to confirm that; a usable gain may still "
        "exist. A mode that the inputs barely reach has this effect.",
        pole,
    )


def _aim(search: Search) -> str:
    return "reaches this decay_rate" if search.decay else "stabilizes this plant"
