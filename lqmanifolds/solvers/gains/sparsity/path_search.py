"""The search for the best links at each count.

Links are removed from the full gain until none are left or stability is lost, and then added to the
sparsest gain: the two ways end at different local optima. The model moves many links at a time.
Single links are chosen by what they truly cost, and at each count links are exchanged for others
while that helps. Where a count has few subsets, all are priced. Last, each pattern is tried from
other starts, and each design is offered to the counts beside it.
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
_SHORTLIST = 4  # proposals that are priced as they stand, for each that is optimized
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
        # As for the starts of lqr, the effort is what is cheap at this size.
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
                best = self._moved(self._best(origin), count, best.cost) or best
            if best.size == count:
                self._offer(self._exchanged(best, 4 * self._width))
        sizes = [size for size in self.designs if size <= count]
        return self.designs[min(sizes, key=lambda size: self._best(size).cost)]

    def _backward(self) -> Iterator[Choice]:
        choice = self._best(min(self.designs))
        while choice.size:
            thinner = (
                self._thinned(choice)
                or self._moved(choice, choice.size - 1, math.inf)
                or self._removed_with_swap(choice)
            )
            if not (thinner and self._offer(self._exchanged(thinner, self._width))):
                return
            yield (choice := self._best(thinner.size))

    def _forward(self) -> Iterator[Choice]:
        """Add links to the sparsest design, until that has fallen behind for a while."""
        choice, defeats = self._best(min(self.designs)), 0
        for count in sorted(self.designs)[1:]:
            if self._best(count).cost <= self._good_enough or defeats > self._width + 1:
                return
            if (grown := self._moved(choice, count, math.inf)) is None:
                return
            self._offer(choice := self._exchanged(grown, self._width - 1))
            defeats = defeats + 1 if choice.cost > 1.01 * self._best(count).cost else 0
            yield self._best(count)

    def _enumerate(self) -> Iterator[Choice]:
        """Price every subset of a count that has few, for those that no one exchange leads to."""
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
                    self._offer(self._exchanged(found, self._width))
                yield self._best(count)

    def _restart(self) -> Iterator[Choice]:
        """One pattern can have several local optima, and small plants afford a look for them."""
        for count in sorted(self.designs) if self._width > 3 else []:
            if (choice := self._best(count)).cost > self._good_enough:
                if found := self._trials.restarted(choice):
                    self._offer(found)
                yield self._best(count)

    def _neighbours(self) -> Iterator[Choice]:
        for _ in range(self._width - 1):
            before, pairs = list(self.designs.values()), list(pairwise(sorted(self.designs)))
            for origin, count in [*((high, low) for low, high in reversed(pairs)), *pairs]:
                if (incumbent := self._best(count).cost) > self._good_enough:
                    if moved := self._moved(self._best(origin), count, incumbent):
                        self._offer(self._exchanged(moved, self._width))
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

    def _thinned(self, choice: Choice) -> Choice | None:
        """Without a batch of links, which is halved while it costs far more than foreseen."""
        if (batch := choice.size // _BATCH) < 2:
            return None
        model = self._optimizer.model(choice)
        thinner = model.with_count(choice.size - batch)
        while (
            thinner.size and (more := thinner.with_count(thinner.size - 1)).cost < self._good_enough
        ):
            thinner = more
        loss = choice.cost - self._good_enough  # which any batch may double
        while (batch := choice.size - thinner.size) > 1:
            rise = max(3 * (thinner.cost - choice.cost) + 0.01 * choice.cost, loss)
            if found := self._trials.best([_proposal(thinner)], choice.cost + rise):
                return found
            thinner = model.with_count(choice.size - batch // 2)
        return None

    def _moved(self, choice: Choice, count: int, incumbent: float) -> Choice | None:
        """With links added or removed until there are `count`, if that costs less than `incumbent`."""
        model, adding = self._optimizer.model(choice), count > choice.size
        if abs(count - choice.size) > 1:
            proposals = [_proposal(model.with_count(count))]
        else:
            links = model.shortlist(_SHORTLIST * self._width, adding=adding)
            proposals = [_proposal(model.switched(link)) for link in links]
        return self._trials.best(proposals, incumbent, origin=choice if adding else None)

    def _removed_with_swap(self, choice: Choice) -> Choice | None:
        """With one link less, where every removal has lost stability; perhaps with another too."""
        model = self._optimizer.model(choice)
        thinner = list(map(model.switched, model.shortlist(2 * self._width, adding=False)))
        for proposals in list(map(_proposal, thinner)), self._swaps(thinner):
            if found := self._trials.best(proposals, math.inf, persist=True):
                return found
        return None

    def _exchanged(self, choice: Choice, rounds: int) -> Choice:
        """With one link exchanged for another, while that helps."""
        for _ in range(rounds if choice.cost > self._good_enough else 0):
            better = self._trials.best(self._swaps([self._optimizer.model(choice)]), choice.cost)
            if better is None:
                break
            choice = better
        return choice

    def _swaps(self, models: list[LinkModel]) -> list[Choice]:
        """The exchanges of one link that promise most, of either kind."""
        chosen: dict[bytes, Choice] = {}
        for kind in _trades, _substitutes:
            swaps = (_proposal(swap) for model in models for swap in kind(model, self._width))
            new = {key: swap for swap in swaps if (key := swap.active.tobytes()) not in chosen}
            ranked = sorted(new.items(), key=lambda item: item[1].cost)
            chosen.update(ranked[: (_SHORTLIST - 1) * self._width])
        return list(chosen.values())

    def _offer(self, choice: Choice) -> bool:
        """Polish and keep `choice` if it is the best of its count."""
        if choice.size in self.designs and choice.cost >= BETTER * self._best(choice.size).cost:
            return False
        if design := self._optimizer.polished(choice):
            self.designs[choice.size] = design
        return design is not None

    def _best(self, count: int) -> Choice:
        return self._optimizer.choice(self.designs[count])


def _trades(model: LinkModel, width: int) -> Iterator[LinkModel]:
    """The most wanted links in place of those that are least missed."""
    for added in model.shortlist(width + 2, adding=True):
        grown = model.switched(added)
        yield from (
            grown.switched(x) for x in grown.shortlist(width + 2, adding=False) if x != added
        )


def _substitutes(model: LinkModel, width: int) -> Iterator[LinkModel]:
    """Links replaced by the best other of their row, which often carries much the same signal."""
    rows = model.links.rows
    for removed in model.shortlist(12 * width, adding=False):
        if (others := np.flatnonzero(~model.active & (rows == rows[removed]))).size:
            thinner = model.switched(removed)
            yield thinner.switched(thinner.best_of(others))


def _proposal(model: LinkModel) -> Choice:
    return Choice(model.active, model.K, model.cost)
