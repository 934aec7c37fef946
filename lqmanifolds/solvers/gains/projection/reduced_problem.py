"""The specification of a large plant as each projection sees it, and the gains that come of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._cached import cached_property
from ...._progress import Progress
from ...._types import Array
from ....feedback.model import Model
from ....feedback.sparse_weight import SparseWeight
from ....optimizers.result import Result, Status
from ..search.multistart import SearchResult
from ..search.optimizer import GainOptimizer, time_left
from ..search.run import Search
from ..specification import Specification
from .energy import Energy
from .full_loop import FullLoop
from .parametrization import Parametrization, parametrization_of
from .subspace import Projection

_STARTS = 4  # one of each kind
_VECTORS_FOR_ALL_STARTS = 600  # a large projection gets fewer, as a large plant does


@dataclass(frozen=True)
class ReducedProblem:
    """`spec` has one sparse model, and `options` are the caller's."""

    spec: Specification
    options: Search

    @cached_property
    def model(self) -> Model:
        """What is projected, with the decay rate in it. Without a cost, energy takes its place."""
        model = self.spec.models[0]
        if not self.spec.is_optimal:
            energies, n = Energy.of(model.plant).G.diagonal(), model.plant.order
            Q, Sigma = SparseWeight.of("Q", energies, n), SparseWeight.of("Sigma", 1 / energies, n)
            model = replace(model, Q=Q, Sigma=Sigma)
        return model.shifted(-self.options.decay)

    @cached_property
    def parametrization(self) -> Parametrization:
        plant, structure = self.model.plant, self.spec.structure
        if self.spec.is_static:
            return parametrization_of(plant, structure)
        return Parametrization(plant.C, structure)

    def task(self, projection: Projection) -> Any:
        """From the small specification. It has the decay rate in it already."""
        options = replace(self.spec.options, decay=0.0)
        small = {"models": (projection.model,), "structure": projection.frame.structure}
        return self.spec.transformed(None, options=options, **small).task()

    def first_search(self, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        """From several starts."""
        cheap = min(max(_VECTORS_FOR_ALL_STARTS // task.order, 1), _STARTS)
        return self._search(task, K0, self.options.starts or (cheap if K0 is None else 1), spare)

    def next_search(self, task: Any, K: Array) -> SearchResult:
        """From the gain of a smaller subspace."""
        return self._search(task, K, 1, spare=not self.spec.is_optimal)

    def loop(self, K: Array, rng: np.random.Generator, bar: Progress) -> FullLoop:
        """The large plant under `K`, with the decay rate in it."""
        return FullLoop(self._augmented, K, rng, bar)

    def probes(self) -> np.random.Generator:
        """The source of the vectors that estimate a cost, whatever the search has drawn."""
        return np.random.default_rng([self.options.entropy, 1])

    @cached_property
    def _augmented(self) -> Model:
        return self.spec.augmented(self.model)

    def _search(self, task: Any, K0: Array | None, starts: int, spare: bool) -> SearchResult:
        search = replace(self.options, decay=0.0, starts=starts, is_final=False)
        return self.spec.search(search, task, K0, spare)


@dataclass(frozen=True)
class Candidate:
    """The gain `K` of the large plant, which is `best` in `task`, and the `first` search's starts.

    Attributes
    ----------
    loop, full_cost
        The large loop with the decay rate in it, and its cost and error, where those are at hand.
    is_checked : bool
        Whether the gain stabilizes the plant. If not, it is only a warm start for the dense path.
    is_faithful : bool
        Whether the `task` agrees with the plant well enough to give a lower bound.
    """

    K: Array
    best: Result
    task: Any
    first: SearchResult
    loop: FullLoop | None = None
    full_cost: tuple[float, float] | None = None
    is_checked: bool = False
    is_faithful: bool = False

    def with_status(self, status: Status) -> "Candidate":
        return replace(self, best=replace(self.best, status=status))

    def start_costs(self, cost: float) -> list[float]:
        """A projection's costs lack a constant, which the plant's own `cost` at `K` reveals."""
        assert self.first.best is not None
        return [cost + (own - self.first.best.cost) for own in self.first.costs]


def cheapest(
    problem: ReducedProblem,
    projection: Projection,
    best: Candidate | None,
    rng: np.random.Generator,
    bar: Progress,
) -> Candidate | None:
    """Of `best`, the first start and no feedback, on the plant. None if none is known stable."""
    if best and best.loop is None:
        loop = problem.loop(best.K, rng, bar)
        best = replace(best, loop=loop) if loop.verdict is True else None
    task = problem.task(projection)
    for K in (problem.spec.K0, problem.spec.idle_gain(task)):
        if K is None or (loop := problem.loop(K, rng, bar)).verdict is not True:
            continue
        if best is None or best.loop is None or best.loop.excess_over(loop) > 0:
            # The projection only gives the design its form, so it is damped until K stabilizes it.
            point = projection.frame.restricted(K)
            damped = task.shifted(max(task.abscissa(point), 0) + task.frequency_scale)
            status = Status.STALLED if time_left(problem.options.deadline) else Status.MAX_TIME
            run = replace(GainOptimizer(damped, max_iterations=0).descend(point), status=status)
            first = SearchResult(run, costs=[run.cost])
            best = Candidate(K, run, damped, first, loop, is_checked=True)
    return best
