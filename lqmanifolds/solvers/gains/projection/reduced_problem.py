"""The specification of a large plant, as the search sees it on each projection."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._cached import cached_property
from ...._progress import Progress
from ...._types import Array
from ....feedback.model import Model
from ....feedback.sparse_weight import SparseWeight
from ..search.multistart import SearchResult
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
