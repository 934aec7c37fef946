"""The search for the best links at each count.

Links are removed from the full gain until none are left or stability is lost, and then added to the
sparsest gain: the two ways end at different local optima. The model moves many links at a time.
Single links are chosen by what they truly cost, and at each count links are exchanged for others
while that helps. Where a count has few subsets, all are evaluated. Last, each pattern is tried from
other starts, and each design is used as a start for the neighbouring counts.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import combinations, pairwise

import numpy as np

from ..design import Design
from .model import LinkModel
from .pattern_optimizer import Choice, PatternOptimizer
from .trials import BETTER, Trials

_BATCH = 6  # a step removes one link in so many
_SHORTLIST = 4  # proposals whose cost is evaluated, for each one that is optimized
_NEGLIGIBLE = 1e-4  # a loss against the full gain for which no better links are sought


class PathSearch:
    """Keeps in `designs` the best found at each count, all of them polished at any moment."""

    def __init__(
        self,
        optimizer: PatternOptimizer,
        designs: dict[int, Design],
        executor: Executor | None = None,
    ) -> None:
        self._optimizer, self.designs = optimizer, designs
        # Candidates for each step: as with the starts of lqr, smaller plants can afford more.
        self._width = min(max(150 // optimizer.task.order, 1), 12)
        self._trials = Trials(optimizer, self._width, executor)
        self._good_enough = (1 + _NEGLIGIBLE) * self._best(max(designs)).cost

    def steps(self) -> Iterator[Choice]:
        """Trace the path from the full gain, and yield each count as it is done with."""
        yield from self._backward()
        yield from self._forward()
        yield from self._enumerate()
        yield from self._restart()
        yield from self._neighbours()
        yield from self._monotone()

    def at(self, count: int) -> Design | None:
        """The best design with at most `count` links, from those on either side."""
        if count < min(self.designs) and all(choice.size > count for choice in self._backward()):
            return None
        sparser = max(size for size in self.designs if size <= count)
        if sparser < count:
            best = self._best(sparser)
            for origin in min(size for size in self.designs if size > count), sparser:
                best = self._resized(self._best(origin), count, best.cost) or best
            if best.size == count:
                self._keep_if_best(self._exchanged(best, 4 * self._width))
        sizes = [size for size in self.designs if size <= count]
        return self.designs[min(sizes, key=lambda size: self._best(size).cost)]

    def _backward(self) -> Iterator[Choice]:
        choice = self._best(min(self.designs))
        while choice.size:
            smaller = (
                self._without_batch(choice)
                or self._resized(choice, choice.size - 1, math.inf)
                or self._removed_with_swap(choice)
            )
            if not (smaller and self._keep_if_best(self._exchanged(smaller, self._width))):
                return
            yield (choice := self._best(smaller.size))

    def _forward(self) -> Iterator[Choice]:
        """Add links to the sparsest design, until it is 1% worse at several counts in a row."""
        choice, losses = self._best(min(self.designs)), 0
        for count in sorted(self.designs)[1:]:
            if self._best(count).cost <= self._good_enough or losses > self._width + 1:
                return
            if (grown := self._resized(choice, count, math.inf)) is None:
                return
            self._keep_if_best(choice := self._exchanged(grown, self._width - 1))
            losses = losses + 1 if choice.cost > 1.01 * self._best(count).cost else 0
            yield self._best(count)

    def _enumerate(self) -> Iterator[Choice]:
        """Evaluate every subset of a count that has few, as exchanges may not reach the best."""
        total = self._optimizer.links.total
        for count in sorted(self.designs):
            choice = self._best(count)
            if choice.cost > self._good_enough and math.comb(total, count) <= 2 * self._width**2:
                model = self._optimizer.model(choice)
                subsets = (np.isin(range(total), x) for x in combinations(range(total), count))
                proposals = [
                    _proposal(model.with_links(x)) for x in subsets if self._trials.is_new(x)
                ]
                proposals.sort(key=lambda proposal: proposal.cost)
                if found := self._trials.best(proposals, choice.cost, persist=True):
                    self._keep_if_best(self._exchanged(found, self._width))
                yield self._best(count)

    def _restart(self) -> Iterator[Choice]:
        """On small plants, try each pattern from other starts, as it may have several optima."""
        for count in sorted(self.designs) if self._width > 3 else []:
            if (choice := self._best(count)).cost > self._good_enough:
                if found := self._trials.restarted(choice):
                    self._keep_if_best(found)
                yield self._best(count)

    def _neighbours(self) -> Iterator[Choice]:
        for _ in range(self._width - 1):
            before, pairs = list(self.designs.values()), list(pairwise(sorted(self.designs)))
            for origin, count in [*((high, low) for low, high in reversed(pairs)), *pairs]:
                if (incumbent := self._best(count).cost) > self._good_enough:
                    if resized := self._resized(self._best(origin), count, incumbent):
                        self._keep_if_best(self._exchanged(resized, self._width))
                    yield self._best(count)
            if before == list(self.designs.values()):
                return
            yield from self._backward()

    def _monotone(self) -> Iterator[Choice]:
        """Where a sparser design still costs less, descend from its gain with more links."""
        for sparser, denser in pairwise(sorted(self.designs)):
            if (choice := self._best(sparser)).cost < self._best(denser).cost:
                active = self._optimizer.model(choice).with_count(denser).active
                if design := self._optimizer.polished(choice._replace(active=active)):
                    self.designs[denser] = design
                yield self._best(denser)

    def _without_batch(self, choice: Choice) -> Choice | None:
        """Remove a batch of links, halving the batch while the cost far exceeds the prediction."""
        if (batch := choice.size // _BATCH) < 2:
            return None
        model = self._optimizer.model(choice)
        smaller = model.with_count(choice.size - batch)
        while (
            smaller.size and (more := smaller.with_count(smaller.size - 1)).cost < self._good_enough
        ):
            smaller = more
        loss = choice.cost - self._good_enough  # which any batch may double
        while (batch := choice.size - smaller.size) > 1:
            rise = max(3 * (smaller.cost - choice.cost) + 0.01 * choice.cost, loss)
            if found := self._trials.best([_proposal(smaller)], choice.cost + rise):
                return found
            smaller = model.with_count(choice.size - batch // 2)
        return None

    def _resized(self, choice: Choice, count: int, incumbent: float) -> Choice | None:
        """Add or remove links until there are `count`; None unless that beats `incumbent`."""
        model, adding = self._optimizer.model(choice), count > choice.size
        if abs(count - choice.size) > 1:
            proposals = [_proposal(model.with_count(count))]
        else:
            links = model.shortlist(_SHORTLIST * self._width, adding=adding)
            proposals = [_proposal(model.switched(link)) for link in links]
        return self._trials.best(proposals, incumbent, origin=choice if adding else None)

    def _removed_with_swap(self, choice: Choice) -> Choice | None:
        """Remove a link where the plain removals lose stability, if need be exchanging another."""
        model = self._optimizer.model(choice)
        smaller = list(map(model.switched, model.shortlist(2 * self._width, adding=False)))
        for proposals in list(map(_proposal, smaller)), self._swaps(smaller):
            if found := self._trials.best(proposals, math.inf, persist=True):
                return found
        return None

    def _exchanged(self, choice: Choice, rounds: int) -> Choice:
        """Exchange one link for another while that lowers the cost, at most `rounds` times."""
        for _ in range(rounds if choice.cost > self._good_enough else 0):
            better = self._trials.best(self._swaps([self._optimizer.model(choice)]), choice.cost)
            if better is None:
                break
            choice = better
        return choice

    def _swaps(self, models: list[LinkModel]) -> list[Choice]:
        """The exchanges of one link that promise most, of either kind."""
        chosen: dict[bytes, Choice] = {}
        for kind in _add_then_remove, _replace_in_row:
            swaps = (_proposal(swap) for model in models for swap in kind(model, self._width))
            new = {key: swap for swap in swaps if (key := swap.active.tobytes()) not in chosen}
            ranked = sorted(new.items(), key=lambda item: item[1].cost)
            chosen.update(ranked[: (_SHORTLIST - 1) * self._width])
        return list(chosen.values())

    def _keep_if_best(self, choice: Choice) -> bool:
        """Polish and keep `choice` if it is the best of its count."""
        if choice.size in self.designs and choice.cost >= BETTER * self._best(choice.size).cost:
            return False
        if design := self._optimizer.polished(choice):
            self.designs[choice.size] = design
        return design is not None

    def _best(self, count: int) -> Choice:
        return self._optimizer.choice(self.designs[count])


def _add_then_remove(model: LinkModel, width: int) -> Iterator[LinkModel]:
    """Swaps that add one of the best links, then remove one of the least useful."""
    for added in model.shortlist(width + 2, adding=True):
        grown = model.switched(added)
        yield from (
            grown.switched(x) for x in grown.shortlist(width + 2, adding=False) if x != added
        )


def _replace_in_row(model: LinkModel, width: int) -> Iterator[LinkModel]:
    """Swaps of a link for the best other in its row, which often carries much the same signal."""
    rows = model.links.rows
    for removed in model.shortlist(12 * width, adding=False):
        if (others := np.flatnonzero(~model.active & (rows == rows[removed]))).size:
            smaller = model.switched(removed)
            yield smaller.switched(smaller.best_of(others))


def _proposal(model: LinkModel) -> Choice:
    return Choice(model.active, model.K, model.cost)
