"""The result of `sparsify`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .... import _charts, _inputs
from ...._types import Array
from ...._warnings import warn
from ....errors import ConvergenceWarning, NotStabilizableError
from ....linalg.threads import product_threads_for
from ..design import Design
from .path_search import PathSearch
from .pattern_optimizer import PatternOptimizer, minimized_cost

_ROWS = 12
_ROUNDING = 1e-10


class SparsityPath:
    """The trade-off between links and cost. Prints as a table.

    Attributes
    ----------
    counts : ndarray
        The links in use, from the most to the fewest that stabilized.
    costs : ndarray
        Their costs, which never fall. With a ``decay_rate`` these are the weighted costs.
    designs : tuple of Design
        Their designs, each with its ``pattern``.
    complete : bool
        False if ``max_time`` or Ctrl-C ended the search.
    """

    def __init__(
        self, designs: Mapping[int, Design], problem: dict[str, Any], complete: bool
    ) -> None:
        costs = {
            count: minimized_cost(design, problem["decay"]) for count, design in designs.items()
        }
        unbeaten: list[int] = []
        for count in sorted(designs):
            # Links that gain nothing are chosen by rounding. Only the full gain may have such.
            incumbent, is_full = costs[unbeaten[0]] if unbeaten else math.inf, count == max(designs)
            if costs[count] < (1 - _ROUNDING) * incumbent or (
                is_full and costs[count] <= incumbent
            ):
                unbeaten.insert(0, count)
        self.counts = np.array(unbeaten)
        self.costs = np.array([costs[count] for count in unbeaten])
        self.designs = tuple(designs[count] for count in unbeaten)
        self.complete = complete
        self._problem = problem
        self._asked: dict[int, Design] = {}

    @property
    def losses(self) -> Array:
        """How far each cost is above the full gain's, as a share of that."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.costs > self.costs[0], self.costs / self.costs[0] - 1, 0.0)

    def at(self, count: int) -> Design:
        """The best design found with at most `count` links.

        A count that the path skipped is computed from the designs beside it. The path stays as it
        is, so no answer depends on what was asked before.

        Raises
        ------
        NotStabilizableError
            If no stabilizing design that sparse was found.
        """
        return self._checked(self._at(_inputs.integer("count", count, minimum=0)))

    def within(self, loss: float) -> Design:
        """The design with the fewest links that costs at most ``1 + loss`` times the full gain.

        Like `at`, it computes the counts that the path skipped or did not reach.
        """
        limit = (1 + _inputs.number("loss", loss, allow_zero=True)) * self.costs[0]
        last = np.flatnonzero(self.costs <= limit)[-1]
        enough, too_few = int(self.counts[last]), int(self.counts[last:][:2][-1])
        if enough == too_few and not self.complete:
            too_few = -1
        while enough - too_few > 1:
            middle = (enough + too_few) // 2
            is_enough = self._cost_at(middle) <= limit
            enough, too_few = (middle, too_few) if is_enough else (enough, middle)
        return self._checked(self._at(enough))

    def plot(self, ax: Any = None) -> Any:
        """Draw the cost against the number of links, on `ax` or in a new figure, and return it."""
        return _charts.trade_off(self.counts, self.costs, ax)

    def __repr__(self) -> str:
        shown = np.unique(np.linspace(0, len(self.counts) - 1, _ROWS).round().astype(int))
        lines, losses = [f"{'links':>7}{'cost':>14}{'loss':>12}"], 100 * self.losses
        for i in shown:
            loss = f"{losses[i]:,.{2 if losses[i] < 1000 else 0}f}%"
            note = "" if self.designs[i].converged else "  NOT converged"
            lines.append(f"{self.counts[i]:>7}{self.costs[i]:>14.7g}{loss:>12}{note}")
        if len(shown) < len(self.counts):
            lines.append(f"{len(shown)} of {len(self.counts)} designs are shown.")
        if self._problem["decay"]:
            lines.append("These are the costs weighted by the decay rate.")
        if not self.complete:
            lines.append("The search was cut short.")
        elif self.counts[-1]:
            lines.append("No stabilizing design with fewer links was found.")
        return "\n".join(lines)

    def _checked(self, design: Design) -> Design:
        claim = "keeps the discounted cost finite" if self._problem.get("shift") else "stabilizes"
        if not design.converged:
            message = f"The gain {claim}, but is not known to be optimal: {design.status}."
            warn(message, ConvergenceWarning)
        return design

    def _cost_at(self, count: int) -> float:
        try:
            return minimized_cost(self._at(count), self._problem["decay"])
        except NotStabilizableError:
            return math.inf

    def _at(self, count: int) -> Design:
        designs = dict(zip(self.counts.tolist(), self.designs, strict=True))
        if count in designs or count > self.counts[0]:
            return designs.get(count, self.designs[0])
        if count < self.counts[-1] and self.complete:
            raise _too_sparse(count, self.counts[-1])
        if count not in self._asked:
            with product_threads_for(len(self.designs[0].P)), np.errstate(all="ignore"):
                search = PathSearch(PatternOptimizer.of(self._problem), designs)
                if (design := search.at(count)) is None:
                    raise _too_sparse(count, min(search.designs))
            self._asked[count] = design
        return self._asked[count]


def _too_sparse(count: int, fewest: int) -> NotStabilizableError:
    return NotStabilizableError(
        f"The search found no stabilizing design with at most {count} link{'s' * (count != 1)}; "
        f"one may still exist. The sparsest that it found has {fewest}."
    )
