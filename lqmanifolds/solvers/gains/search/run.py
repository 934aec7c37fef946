"""The whole search, from a caller's options to the best gain."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self

from pymanopt.optimizers.optimizer import Optimizer

from .... import _inputs
from ...._types import Array, Seed
from ....feedback.continuation import Stabilization
from ....optimizers.result import Interrupted, Status
from .descent import Descent, past_saddles, solved
from .multistart import SearchResult, Start, default_starts, multistart, refined
from .task import EstimatedTask, SearchTask

_SCREENING_ITERATIONS = 200  # a start that needs more is crawling, and only the best such go on


@dataclass(frozen=True)
class Search:
    """The options that every kind of design shares. `decay` is per sample in discrete time."""

    decay: float
    starts: int | None
    entropy: int
    optimizer: Optimizer | None
    executor: Executor | None
    deadline: float = math.inf
    is_final: bool = True  # false on a projection, whose gain is then checked on the plant

    @classmethod
    def of(
        cls, decay: float, starts: Any, seed: Seed, optimizer: Any, executor: Any, max_time: Any
    ) -> Self:
        """From a caller's values, checked. The clock for `max_time` starts here."""
        return cls(
            decay,
            None if starts is None else _inputs.integer("starts", starts),
            _inputs.entropy(seed),
            None if optimizer is None else _inputs.instance("optimizer", optimizer, Optimizer),
            _inputs.executor(executor),
            time.time() + (math.inf if max_time is None else _inputs.limit("max_time", max_time)),
        )

    def __call__(
        self, task: SearchTask, K0: Array | None = None, *, spare: bool = True
    ) -> SearchResult:
        """From a formula where there is one, and else from the starts.

        Ctrl-C raises `Interrupted` with the result so far.
        """
        task = task.shifted(-self.decay)
        found = self._searched(task, K0, spare)
        if self.is_final and (best := found.best) and best.status is Status.INACCURATE:
            # Rounding may have put a mode that no gain moves just inside the boundary.
            task.diagnose(Stabilization(best.point, task.abscissa(best.point), True))
        return found

    def _searched(self, task: SearchTask, K0: Array | None, spare: bool) -> SearchResult:
        starts = self.starts or (default_starts(task.order) if K0 is None else 1)
        descend, given = Descent(self.optimizer, self.deadline), () if K0 is None else (K0,)
        start = Start(task, descend, given, self.entropy, self.deadline)
        if self.optimizer is not None or isinstance(task, EstimatedTask):
            return multistart(start, starts, self.executor, spare=spare)
        if result := solved(task):
            return SearchResult(result, costs=[result.cost])
        is_screened = starts > 3 and not task.ignores_boundary
        screening = replace(start, descend=Descent(None, self.deadline, _SCREENING_ITERATIONS))
        found = multistart(screening if is_screened else start, starts, self.executor, spare=spare)
        try:
            found = refined(start, found, self.executor) if is_screened else found
            assert found.best is not None
            best = past_saddles(task, found.best, self.deadline)
        except KeyboardInterrupt:
            raise Interrupted(found) from None
        found.costs[found.costs.index(found.best.cost)], found.best = best.cost, best
        return found
