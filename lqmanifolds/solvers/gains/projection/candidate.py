"""A gain for the large plant, with what is known about it."""

from dataclasses import dataclass
from typing import Any

from ...._types import Array
from ....optimizers.result import Result
from ..search.multistart import SearchResult
from .full_loop import FullLoop


@dataclass(frozen=True)
class Candidate:
    """The gain `K` of the large plant, which is `best` in `task`, and the `first` search's starts.

    `loop` is the large loop with the decay rate in it, and `full_cost` its cost and that cost's error,
    where those are at hand. Unless the gain `is_checked` on the plant, it is only a start for the
    dense path. Unless the `task` `is_faithful` to the plant, it gives no lower bound.
    """

    K: Array
    best: Result
    task: Any
    first: SearchResult
    loop: FullLoop | None = None
    full_cost: tuple[float, float] | None = None
    is_checked: bool = False
    is_faithful: bool = False

    def start_costs(self, cost: float) -> list[float]:
        """A projection's costs lack a constant, which the plant's own `cost` at `K` reveals."""
        assert self.first.best is not None
        return [cost + (own - self.first.best.cost) for own in self.first.costs]
