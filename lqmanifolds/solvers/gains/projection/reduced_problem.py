"""What the growing subspace needs from a kind of design."""

import abc
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._types import Array
from ..search.multistart import SearchResult
from ..search.run import Search
from .model import Model
from .parametrization import Parametrization
from .subspace import Projection

_STARTS = 4  # one of each kind
_VECTORS_FOR_ALL_STARTS = 600  # a large projection gets fewer, as a large plant does


@dataclass(frozen=True)
class ReducedProblem(abc.ABC):
    """A design for `model` with the caller's `options` and first start."""

    model: Model
    parametrization: Parametrization
    options: Search
    K0: Array | None

    is_optimal = True
    """Whether the gain must be stationary, or need only stabilize."""

    @abc.abstractmethod
    def task(self, projection: Projection) -> Any:
        """The `Task` for a projection of the model, which has the `GainCost` ``cost``."""

    def first_search(self, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        """From several starts. The `task` has the decay rate in it already."""
        return self._search(self._starts(task, K0))(task, K0, spare=spare)

    def next_search(self, task: Any, K: Array) -> SearchResult:
        """From the gain of a smaller subspace."""
        return self._search(1)(task, K, spare=False)

    def probes(self) -> np.random.Generator:
        """The source of the vectors that estimate a cost, whatever the search has drawn."""
        return np.random.default_rng([self.options.entropy, 1])

    def idle_gain(self, task: Any) -> Array:
        """The gain with no feedback but what the structure fixes."""
        return self.parametrization.structure.offset

    def under_gain(self, model: Model) -> Model:
        """The model on which the design is a static gain."""
        return model

    def _starts(self, task: Any, K0: Array | None) -> int:
        cheap = min(max(_VECTORS_FOR_ALL_STARTS // task.order, 1), _STARTS)
        return self.options.starts or (cheap if K0 is None else 1)

    def _search(self, starts: int) -> Search:
        return replace(self.options, decay=0.0, starts=starts, is_final=False)
