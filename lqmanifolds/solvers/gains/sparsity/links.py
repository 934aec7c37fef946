"""What counts as a link: the groups of a gain's entries that are freed and removed together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .... import _inputs
from ...._cached import cached_property
from ...._types import Array, MatrixLike
from ....errors import InputError
from ..options import Options
from ..static.past_inputs import lacks_past, with_zeros


@dataclass(frozen=True, eq=False)
class Links:
    """`labels` numbers each entry's link from 0, and is -1 where it is kept or not allowed.

    A choice of links is a boolean vector, called ``active`` throughout.
    """

    labels: Array
    keep: Array

    @classmethod
    def of(cls, shape: tuple[int, int], by: Any, pattern: MatrixLike, keep: MatrixLike) -> "Links":
        """Check the caller's `by`, `pattern` and `keep`, and number the links."""
        groups, kept = _groups(by, shape), _kept(keep, shape)
        allowed = np.ones(shape, bool) if pattern is None else _inputs.pattern(pattern, shape)
        if (outside := np.argwhere(kept & ~allowed)).size:
            raise InputError(
                "keep must lie within pattern, got keep[{}, {}] true where pattern is false".format(
                    *outside[0]
                )
            )
        labels, counted = np.full(shape, -1), allowed & ~kept
        labels[counted] = np.unique(groups[counted], return_inverse=True)[1]
        return cls(labels, kept)

    @classmethod
    def with_past(cls, options: Options, by: Any, pattern: MatrixLike, keep: MatrixLike) -> "Links":
        """As `of`, where `by` and `keep` may lack the columns of the past inputs."""
        shape, past, m = options.gain_shape, options.known.past, options.inputs
        is_named = isinstance(by, str)
        is_short = not is_named and lacks_past("by", by, options)
        if is_short:
            groups = _groups(by, (m, shape[1] - past))
            by = np.hstack([groups, groups.max() + 1 + np.arange(m * past).reshape(m, past)])
        is_open = keep is None or lacks_past("keep", keep, options)
        if past and is_open and (is_short or (is_named and by != "input")):
            keep = _kept(with_zeros("keep", keep, options), shape)
            keep[:, -past:] = np.tile(np.eye(m), options.known.lags) + (is_named and by == "output")
            if pattern is not None:
                keep[:, -past:] &= _inputs.pattern(pattern, shape)[:, -past:]
        return cls.of(shape, by, pattern, with_zeros("keep", keep, options))

    @cached_property
    def total(self) -> int:
        return int(self.labels.max()) + 1

    def pattern(self, active: Array) -> Array:
        """The free entries under a choice of links."""
        return np.append(active, False)[self.labels] | self.keep

    def active(self, pattern: Array) -> Array:
        """The choice of links that has these free entries."""
        return self.sums(pattern) > 0

    def sums(self, values: Array) -> Array:
        """The sum of `values` over each link's entries."""
        return np.bincount(self.labels.ravel() + 1, values.ravel(), self.total + 1)[1:]

    @cached_property
    def rows(self) -> Array:
        """The first row that each link has an entry in."""
        labels, firsts = np.unique(self.labels, return_index=True)
        return firsts[labels >= 0] // self.labels.shape[1]

    @cached_property
    def pieces(self) -> list[list[Array]]:
        """For each row, the columns of its links: one 2-D array for each size of link."""
        return list(map(_pieces, self.labels))


def _pieces(labels: Array) -> list[Array]:
    columns = np.argsort(labels, kind="stable")[np.sum(labels < 0) :]
    _, starts, sizes = np.unique(labels[columns], return_index=True, return_counts=True)
    return [columns[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def _groups(by: Any, shape: tuple[int, int]) -> Array:
    if isinstance(by, str):
        rows, columns = np.indices(shape)
        entries = np.arange(math.prod(shape)).reshape(shape)
        named = {"entry": entries, "input": rows, "output": columns}
        return named[_inputs.choice("by", by, named)]
    groups = _inputs.matrix("by", by, shape)
    if np.asarray(by).dtype == bool:
        raise InputError("by must hold integer labels, got booleans. A mask is a pattern or keep.")
    if (fractions := groups[groups != np.round(groups)]).size:
        raise InputError(f"by must hold integer labels, got {fractions[0]:g}")
    return groups


def _kept(keep: MatrixLike, shape: tuple[int, int]) -> Array:
    entries = _inputs.matrix_or_zero("keep", keep, shape)
    if (others := entries[(entries != 0) & (entries != 1)]).size:
        raise InputError(f"keep must hold only 0 and 1, or booleans, got {others[0]:g}")
    return entries.astype(bool)
