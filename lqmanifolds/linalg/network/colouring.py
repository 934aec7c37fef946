"""Probes: a few columns ``Z`` with ``ZZ' = SS'`` in the mean, for a root ``S`` of many columns.

Each probe is a sum of columns of ``S`` with random signs. The error of ``tr(Z'PZ)`` comes from the
pairs that share a probe, and ``P`` falls off with the distance in a network. So the columns are
coloured, and those of one colour lie far apart.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._types import Array
from ..low_rank.lu import with_c_indices

_BLOCK = 1024  # columns whose surroundings are held at once
_HUB = 100  # links; a walk through such a state would reach too many others, and weigh little
_MOST_HOPS = 16  # further off, taking the colours in turn does as well


@dataclass(frozen=True, eq=False)
class Covariance:
    """``SS'`` for the sparse `root` ``S``, on states with these `links` and `units`."""

    root: Any
    links: Any
    units: Array
    _colourings: dict[int, Array] = field(default_factory=dict)

    @property
    def rank(self) -> int:
        """So many probes are exact."""
        return self.root.shape[1]

    def probes(self, count: int, rng: np.random.Generator) -> Any:
        """At most `count` sparse ones, with fresh signs."""
        if count >= self.rank:
            return scipy.sparse.csc_array(self.root)
        if count not in self._colourings:
            self._colourings[count] = _colours(self.root / self.units[:, None], self.links, count)
        signs, places = rng.choice([-1.0, 1.0], self.rank), np.arange(self.rank)
        mixing = scipy.sparse.csc_array((signs, (places, self._colourings[count])))
        return scipy.sparse.csc_array(self.root @ mixing)


def _colours(root: Any, links: Any, count: int) -> Array:
    """For each column, the colour that a random walk along the `links` is least likely to meet."""
    columns = root.shape[1]
    walk, homes = _walk(links), np.ravel(abs(root).argmax(axis=0))
    at_home = scipy.sparse.eye_array(root.shape[0], format="csr")[homes]
    order = np.argsort(np.argsort(reverse_cuthill_mckee(walk, True))[homes])
    chosen, last_used = np.full(columns, count), np.zeros(count)
    for first in range(0, columns, _BLOCK):
        block = order[first : first + _BLOCK]
        near = _nearness(at_home[block], walk, at_home.T.tocsr(), 2 * count)
        for row, column in enumerate(block):
            entries = slice(near.indptr[row], near.indptr[row + 1])
            met = np.bincount(chosen[near.indices[entries]], near.data[entries], count + 1)
            chosen[column] = colour = (met[:count] + last_used).argmin()
            last_used[colour] = 1e-200 * (1 + first + row)  # which only breaks ties
    return chosen


def mixed_probes(root: Any, count: int, rng: np.random.Generator) -> Array:
    """Without colours: each has a share of every column, and so excites all that `root` does."""
    return root @ rng.standard_normal((root.shape[1], count)) / np.sqrt(count)


def _walk(links: Any) -> Any:
    graph = scipy.sparse.csr_array((abs(links) + abs(links.T)) != 0, dtype=float)
    is_plain = scipy.sparse.diags_array(1.0 * (graph.sum(axis=0) <= _HUB))
    graph = is_plain @ graph @ is_plain + scipy.sparse.eye_array(graph.shape[0])
    walk = scipy.sparse.csr_array(scipy.sparse.diags_array(1 / graph.sum(axis=1)) @ graph)
    return with_c_indices(walk)


def _nearness(starts: Any, walk: Any, homes: Any, wanted: int) -> Any:
    """The chance to be at each column's home, once each walk has met about `wanted` columns."""
    residents = np.diff(homes.indptr)
    for _ in range(_MOST_HOPS):
        starts = starts @ walk
        if residents[starts.indices].sum() >= wanted * starts.shape[0]:
            break
    return starts @ homes
