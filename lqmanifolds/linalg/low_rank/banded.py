"""Pencils that fit in a narrow band, as those of chains, strings and beams do."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._types import Array

_MAX_BANDWIDTH = 16  # off-diagonals; up to here LAPACK factors several times faster than SuperLU


class Band:
    """The matrices M + σN in LAPACK's band storage, given as one matrix M + iN."""

    def __init__(self, both: scipy.sparse.coo_array) -> None:
        offsets = both.row - both.col
        self._below, self._above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
        main = self._below + self._above  # the first rows are room for pivoting
        self._M, self._N = (np.zeros((both.shape[0], main + self._below + 1)).T for _ in range(2))
        self._M[main + offsets, both.col] = both.data.real
        self._N[main + offsets, both.col] = both.data.imag
        self.fill = self._M.size

    def factor(self, shift: complex) -> Callable[..., Array]:
        """As `Pencil.factor`."""
        band, below, above = shift * self._N, self._below, self._above
        band += self._M
        if below == above == 1:  # the routines for three diagonals are twice as fast again
            gttrf, gttrs = scipy.linalg.get_lapack_funcs(("gttrf", "gttrs"), (band,))
            factors = nonsingular(*gttrf(band[3, :-1], band[2], band[1, 1:]))
            # Given no columns, SciPy's wrapper writes out of bounds.
            return lambda Z, trans="N": gttrs(*factors, Z, trans=trans)[0] if Z.size else Z
        gbtrf, gbtrs = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        lu, pivots = nonsingular(*gbtrf(band, below, above, overwrite_ab=True))
        return lambda Z, trans="N": gbtrs(lu, below, above, Z, pivots, trans=trans == "T")[0]


def narrow_band(both: scipy.sparse.csc_array) -> tuple[Band, Array | None, Array | None] | None:
    """The `Band` if it is narrow, with the permutation and its inverse if one is needed."""
    entries = both.tocoo()
    if _is_narrow(entries):
        return Band(entries), None, None
    order = reverse_cuthill_mckee(abs(both))
    place = np.argsort(order)
    entries = scipy.sparse.coo_array(
        (entries.data, (place[entries.row], place[entries.col])), shape=both.shape
    )
    return (Band(entries), order, place) if _is_narrow(entries) else None


def nonsingular(*result: Any) -> list[Array]:
    """LAPACK's factors without its status. Raises ``LinAlgError`` after a zero pivot."""
    *factors, zero_pivot = result
    if zero_pivot:
        raise np.linalg.LinAlgError("the matrix is exactly singular")
    return factors


def _is_narrow(entries: scipy.sparse.coo_array) -> bool:
    offsets = entries.row - entries.col
    return bool(offsets.max(initial=0) - offsets.min(initial=0) <= _MAX_BANDWIDTH)
