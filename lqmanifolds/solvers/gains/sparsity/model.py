"""What adding or removing a link does to the cost, to second order.

With the Gauss-Newton part of the Hessian, and the rows of the gain taken apart, row ``i`` costs
``R̂ᵢᵢ (k - k*)W(k - k*)'``. Choosing its entries is then choosing the variables of a regression.
Once ``W`` is swept on the free entries, to ``T``, a vector ``t`` holds their best values and the
slopes of the others. Freeing or zeroing the entries ``g``, with the rest of the row readjusted,
changes the cost by ``-R̂ᵢᵢ t_g' T_gg⁻¹ t_g``, which no choice of units alters.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....feedback.local_cost import Local
from ....feedback.scales import lengths
from .links import Links

_RIDGE = 1e-8  # of each output's variance, since outputs may repeat or be left unexcited
_CONSTRAINT_PENALTY = 1e4  # on feeding back a deflated mode, relative to a variance of 1


class _Row(NamedTuple):
    """``T`` is ``-W⁻¹`` on the free entries, and the Schur complement of ``W`` on the others."""

    T: Array
    t: Array

    def swept(self, columns: Array, sign: int) -> "_Row":
        """Apply the sweep operator: free `columns` if `sign` is 1, or zero them if it is -1."""
        rows, own = self.T[columns], self.t[columns]
        inverse = 1 / rows[:, columns] if len(columns) == 1 else np.linalg.inv(rows[:, columns])
        ratios = np.dot(inverse, rows)  # for a single column, dot is several times as fast as @
        T, t = np.dot(-ratios.T, rows), self.t - np.dot(own, ratios)
        T += self.T
        ratios *= sign
        ratios[:, columns] = -inverse
        T[columns], T[:, columns], t[columns] = ratios, ratios.T, sign * np.dot(inverse, own)
        return _Row(T, t)

    def shares(self, pieces: list[Array]) -> Array:
        """Each entry's term of ``-t_g' T_gg⁻¹ t_g``."""
        shares = np.zeros_like(self.t)
        for columns in pieces:
            t, blocks = self.t[columns], self.T[columns[:, :, None], columns[:, None]]
            is_single = columns.shape[1] == 1
            steps = t / blocks[:, 0] if is_single else np.linalg.solve(blocks, t[..., None])[..., 0]
            shares[columns] = -t * steps
        return shares


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The predicted `cost` and best gain under the links that are `active`."""

    links: Links
    active: Array
    cost: float
    _rows: list[_Row]
    _shares: Array
    _weights: Array
    _sizes: Array

    @classmethod
    def around(
        cls, K: Array, local: Local, links: Links, active: Array, constraints: Array
    ) -> "LinkModel":
        """The model at `K`, the best gain for `active` among those with ``K·constraints = 0``."""
        R, W = local.curvatures
        variances, weights = np.abs(W.diagonal()), np.where(R.diagonal() > 0, R.diagonal(), 1.0)
        constraints = constraints / lengths(
            constraints[variances > 0] / np.sqrt(variances[variances > 0, None])
        )
        sizes = np.sqrt(np.where(variances > 0, variances, lengths(constraints.T) ** 2))
        constraints = constraints / sizes[:, None]
        W = (
            W / np.outer(sizes, sizes)
            + _CONSTRAINT_PENALTY * constraints @ constraints.T
            + _RIDGE * np.eye(len(sizes))
        )
        targets = (K * sizes) @ W - local.gradient / np.outer(2 * weights, sizes)
        rows = [
            _Row(W, target).swept(np.flatnonzero(free), 1)
            for target, free in zip(targets, links.pattern(active), strict=True)
        ]
        shares = np.array(list(map(_Row.shares, rows, links.pieces)))
        return cls(links, active, local.cost, rows, shares, weights, sizes)

    @property
    def size(self) -> int:
        return int(self.active.sum())

    @property
    def K(self) -> Array:
        return self.links.pattern(self.active) * [row.t for row in self._rows] / self._sizes

    @cached_property
    def changes(self) -> Array:
        """How much the cost rises if each link alone is switched: removed if active, else added."""
        return self.links.sums(self._weights[:, None] * self._shares)

    def shortlist(self, length: int, *, adding: bool) -> Array:
        """The links that are best to add, or to remove.

        The model can overrate all additions to a row that holds a slow mode, so rows take turns.
        """
        candidates = np.flatnonzero(self.active != adding)
        ranked = candidates[np.argsort(self._scores(candidates), kind="stable")]
        if not adding:
            return ranked[:length]
        by_row = np.argsort(rows := self.links.rows[ranked], kind="stable")
        places = np.empty_like(ranked)
        places[by_row] = np.arange(len(rows)) - np.searchsorted(rows[by_row], rows[by_row])
        return ranked[np.argsort(places, kind="stable")[:length]]

    def best_of(self, candidates: Array) -> int:
        """The link that is best to switch."""
        return int(candidates[np.argmin(self._scores(candidates))])

    def switched(self, link: int) -> "LinkModel":
        """With `link` removed if it is active, and else added."""
        active, rows, shares = self.active.copy(), self._rows.copy(), self._shares.copy()
        active[link] ^= True
        entries = self.links.labels == link
        for i in np.flatnonzero(entries.any(axis=1)):
            rows[i] = rows[i].swept(np.flatnonzero(entries[i]), 1 if active[link] else -1)
            shares[i] = rows[i].shares(self.links.pieces[i])
        cost = self.cost + self.changes[link]
        return replace(self, active=active, cost=cost, _rows=rows, _shares=shares)

    def with_links(self, active: Array) -> "LinkModel":
        """With these links and no others."""
        return reduce(LinkModel.switched, np.flatnonzero(active != self.active).tolist(), self)

    def with_count(self, count: int) -> "LinkModel":
        """Greedily add or remove links until there are `count`."""
        model, more = self, count - self.size
        for _ in range(abs(more)):
            model = model.switched(model.best_of(np.flatnonzero(model.active != (more > 0))))
        return model

    def _scores(self, candidates: Array) -> Array:
        # In full precision rounding would break a symmetric plant's ties, and by its units.
        return (self.changes[candidates] / (abs(self.cost) or 1.0)).astype(np.float32)
