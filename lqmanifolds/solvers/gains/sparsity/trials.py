"""The best of several proposed choices of links, by what they truly cost."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

from ...._parallel import outcomes
from ...._types import Array
from ...._warnings import warn
from .pattern_optimizer import Choice, OutOfTime, PatternOptimizer

_STEP_LENGTHS = [4.0**-k for k in range(6)]  # for backtracking from the origin's gain

BETTER = 1 - 1e-5
"""A choice must lower the cost to this share to count as better, so that rounding decides none."""


class Trials:
    """Optimizes `width` proposals at a time, and no choice of links twice.

    One that led to no stabilizing gain is tried again only against a costlier incumbent.
    """

    def __init__(self, optimizer: PatternOptimizer, width: int, executor: Executor | None) -> None:
        self._optimizer, self._width, self._executor = optimizer, width, executor
        self._known: dict[bytes, Choice] = {}
        self._failed_against: dict[bytes, float] = {}

    def best(
        self,
        proposals: list[Choice],
        incumbent: float,
        *,
        origin: Choice | None = None,
        persist: bool = False,
    ) -> Choice | None:
        """The best that `proposals` lead to, if it costs less than `incumbent`.

        The `width` cheapest stable proposals are optimized. Unstable ones take far longer, so only
        ``width // 3`` are, or `width` if `persist`. The gain of `origin` fits each one's links.
        """
        unfailed = (x for x in proposals if not self._has_failed(x.active, incumbent))
        evaluated = sorted(
            (self._evaluated(x, origin) for x in unfailed), key=lambda start: start.cost
        )
        stable = [start for start in evaluated if start.cost < math.inf]
        unstable = evaluated[len(stable) :][: self._width if persist else self._width // 3]
        starts, best = stable[: self._width] + unstable, None
        # The first is likely to win, and its cost lets the others give up early.
        for batch in starts[:1], starts[1:]:
            for found in self._optimized(batch, incumbent):
                if found and found.cost < BETTER * incumbent:
                    best, incumbent = found, found.cost
        return best

    def restarted(self, choice: Choice) -> Choice | None:
        """A better local optimum for the same links, if another start leads to one."""
        found = self._run_trials(self._optimizer.first_starts(choice.active), math.inf)
        best = min(filter(None, found), key=lambda x: x.cost, default=choice)
        if best.cost >= BETTER * choice.cost:
            return None
        self._known[choice.active.tobytes()] = best
        return best

    def is_new(self, active: Array) -> bool:
        """Whether this choice of links has not been optimized yet."""
        return active.tobytes() not in self._known

    def _has_failed(self, active: Array, incumbent: float) -> bool:
        return self.is_new(active) and self._failed_against.get(active.tobytes(), -1.0) >= incumbent

    def _evaluated(self, proposal: Choice, origin: Choice | None) -> Choice:
        if known := self._known.get(proposal.active.tobytes()):
            return known
        if origin is None:
            return proposal._replace(cost=self._optimizer.cost(proposal.K))
        # Next to the stability boundary the model overshoots, and its step is shortened.
        best = origin._replace(active=proposal.active)
        for length in _STEP_LENGTHS:
            K = origin.K + length * (proposal.K - origin.K)
            if (cost := self._optimizer.cost(K)) < best.cost:
                best = Choice(proposal.active, K, cost)
            elif best.cost < origin.cost:
                break
            if origin.cost - cost > length * (origin.cost - proposal.cost) / 2:
                break
        return best

    def _optimized(self, starts: list[Choice], incumbent: float) -> list[Choice | None]:
        keys = [start.active.tobytes() for start in starts]
        new = {
            key: start for key, start in zip(keys, starts, strict=True) if key not in self._known
        }
        for key, found in zip(new, self._run_trials(list(new.values()), incumbent), strict=True):
            if found:
                self._known[key] = found
            else:
                self._failed_against[key] = incumbent
        return [self._known.get(key) for key in keys]

    def _run_trials(self, starts: list[Choice], incumbent: float) -> list[Choice | None]:
        trial, found = partial(self._optimizer.trial, incumbent=incumbent, patience=self._width), []
        with closing(outcomes(trial, starts, self._executor)) as results:
            for position, result in results:
                if isinstance(result, Exception):
                    result = self._retried(partial(trial, starts[position]), result)
                found.append(result)
        return found

    def _retried(self, trial: Callable[[], Choice | None], error: Exception) -> Choice | None:
        """Repeat a failed trial in this process. If it succeeds, stop using the executor."""
        if isinstance(error, OutOfTime):
            raise error
        result = trial()
        if self._executor is not None:
            cause = f"{type(error).__name__}: {error}"
            warn(f"The executor failed, and the search goes on without it. {cause}", UserWarning)
        self._executor = None
        return result
