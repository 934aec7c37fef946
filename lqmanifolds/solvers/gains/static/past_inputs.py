"""A caller's structure or gain that says nothing of the past inputs which a delay adds to ``K``.

An input may then use the past of each input that it could have computed itself, as it sees all
that this one sees. So a decentralized gain stays so, and a free one stays free.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .... import _inputs
from ...._types import Array, MatrixLike
from ....feedback.sampling import lags_of
from ....feedback.structure import Structure, structure_of
from ..options import Options


def structure_with_past(
    options: Options, pattern: MatrixLike, basis: MatrixLike, offset: MatrixLike
) -> Structure:
    """As `structure_of`. Each argument may have the columns of the past inputs, or lack them."""
    (m, columns), past = options.gain_shape, options.known.past
    offset = with_zeros("offset", offset, options)
    if pattern is not None:
        pattern = with_shared_past(pattern, options, offset)
    elif lacks_past("basis[0]", next(iter(basis), None) if np.iterable(basis) else None, options):
        short = _inputs.basis(basis, (m, columns - past))
        free = with_shared_past(short.any(axis=0), options, offset)
        places = np.flatnonzero(free & (np.arange(columns) >= columns - past))
        entries = (np.arange(free.size) == places[:, None]).reshape(-1, m, columns)
        basis = np.concatenate([np.pad(short, ((0, 0), (0, 0), (0, past))), entries])
    return structure_of((m, columns), pattern, basis, offset)


def start_with_past(K0: Any, options: Options) -> MatrixLike:
    """A caller's gain, or that of a design, which may be for another delay."""
    if (K := getattr(K0, "K", None)) is None:
        return with_zeros("K0", K0, options)
    own = replace(options.known, lags=lags_of(K0))
    is_alike = np.shape(K) == (own.inputs, own.H.shape[1] + len(own))
    return own.with_lags(K, options.known.lags) if is_alike else K


def lacks_past(name: str, value: MatrixLike, options: Options) -> bool:
    """Whether `value` has an entry for each of a gain's, but for those of the past inputs."""
    (m, columns), past = options.gain_shape, options.known.past
    if value is None or not past:
        return False
    return _inputs.array(name, value).shape in [(m, columns - past), *_vectors(m, columns - past)]


def with_zeros(name: str, value: MatrixLike, options: Options) -> MatrixLike:
    """`value`, with zeros for the past inputs if it lacks them."""
    if not lacks_past(name, value, options):
        return value
    rows = _inputs.array(name, value).reshape(options.inputs, -1)
    return np.pad(rows, ((0, 0), (0, options.known.past)))


def with_shared_past(pattern: MatrixLike, options: Options, offset: MatrixLike = None) -> Array:
    """`pattern`, with the past inputs that each input can know if it lacks them."""
    if not lacks_past("pattern", pattern, options):
        return pattern
    (m, columns), past = options.gain_shape, options.known.past
    mask = _inputs.pattern(pattern, (m, columns - past))
    sees = mask | (_inputs.matrix_or_zero("offset", offset, (m, columns))[:, :-past] != 0)
    shared = (1.0 * ~sees @ sees.T == 0) & np.outer(mask.any(axis=1), sees.any(axis=1))
    return np.hstack([mask, np.tile(shared, options.known.lags)])


def _vectors(rows: int, columns: int) -> list[tuple[int, ...]]:
    """The shapes of fewer dimensions that stand for such a matrix."""
    return [(rows * columns,)] * (1 in (rows, columns)) + [()] * (rows * columns == 1)
