"""Factorizations of M + σN for many shifts σ, and solves with a low-rank term added."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ..._types import Array
from .banded import narrow_band, nonsingular

Solve: TypeAlias = Callable[..., Array]  # as SuperLU's: (Z), or (Z, "T") for the transpose

_DENSE_FROM_SHARE = 0.2  # of nonzero entries, above which LAPACK replaces SuperLU
# A smaller one keeps more pivots on the diagonal: less fill, less stability.
_PIVOT_THRESHOLD = 0.01
# SuperLU's default pads small supernodes with zeros, which on unstructured meshes can multiply
# the fill by ten.
SUPERNODES = {"relax": 1, "panel_size": 4}
# Relative; a larger is more surely nonsingular, but needs more refinement.
_PERTURBATIONS = (1e-13, 1e-10)
_DIAGONAL_PIVOTS = {"diag_pivot_thresh": _PIVOT_THRESHOLD, "options": {"SymmetricMode": True}}


class Pencil:
    """The matrices M + σN. They share one pattern, so one fill-reducing ordering serves all.

    Attributes
    ----------
    fill : int
        The number of entries in the latest factorization.
    """

    def __init__(self, M: Any, N: Any) -> None:
        # One complex matrix holds both on the union of their patterns.
        self._both = scipy.sparse.csc_array(M + 1j * N)
        self._both.sum_duplicates()  # or SuperLU would sort the shared indices in place
        self._ordered: tuple[Any, Array, Array] | None = None
        self._banded = narrow_band(self._both) if not _is_dense(self._both) else None
        self.fill = 0

    def factor(self, shift: complex) -> Solve:
        """Z ↦ (M + σN)⁻¹Z. Raises ``LinAlgError`` if the matrix is exactly singular."""
        if self._banded is not None:
            band, *orders = self._banded
            self.fill = band.fill
            return _reordered(band.factor(shift), *orders)
        matrix = _combine(self._both, shift)
        if _is_dense(matrix):
            self.fill = matrix.shape[0] ** 2
            return _dense_factor(matrix.toarray())
        if not _allows_diagonal_pivots(matrix):
            return self._superlu(matrix, "COLAMD").solve
        if self._ordered is None:
            lu = self._superlu(matrix, "MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS)
            order = np.argsort(lu.perm_c)
            self._ordered = self._both[order][:, order].sorted_indices(), order, lu.perm_c.copy()
            return lu.solve
        both, order, inverse = self._ordered
        lu = self._superlu(_combine(both, shift), "NATURAL", **_DIAGONAL_PIVOTS)
        return _reordered(lu.solve, order, inverse)

    def factorizations(self, shift: complex) -> Iterator[Solve]:
        """Yield `factor`, then factors of ever more perturbed M. Singular ones are skipped.

        This is for a shift that may be too small to move a multiple eigenvalue.
        """
        with suppress(np.linalg.LinAlgError):
            yield self.factor(shift)
        for perturbation in _PERTURBATIONS:
            M = self._both.real.copy()
            M.data *= 1 + perturbation * np.random.default_rng(0).standard_normal(M.nnz)
            with suppress(np.linalg.LinAlgError):
                yield Pencil(M, self._both.imag.copy()).factor(shift)

    def _superlu(self, matrix: Any, ordering: str, **options: Any) -> Any:
        try:
            lu = scipy.sparse.linalg.splu(matrix, ordering, **SUPERNODES, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.fill = lu.nnz
        return lu


def woodbury(solved: Array, solved_U: Array, Vt: Array) -> Array:
    """(M + UV')⁻¹Z from `solved` = M⁻¹Z and `solved_U` = M⁻¹U."""
    capacitance = np.eye(len(Vt)) + Vt @ solved_U
    return solved - np.dot(solved_U, np.linalg.solve(capacitance, Vt @ solved))


def is_singular(matrix: Any) -> bool:
    """Whether a sparse matrix is singular to working precision, whatever its rows' units."""
    for _ in range(2):  # scale the rows, then the columns
        sums = abs(matrix).sum(axis=1)
        if not sums.all():
            return True
        matrix = (scipy.sparse.diags_array(1 / sums) @ matrix).T
    if matrix.nnz == matrix.shape[0]:
        return False
    try:
        solve = Pencil(matrix, 0 * matrix).factor(0.0)
    except np.linalg.LinAlgError:
        return True
    growth = np.abs(solve(np.random.default_rng(0).standard_normal(matrix.shape[0]))).max()
    return not growth < 1e13


def with_c_indices(matrix: Any) -> Any:
    """A compressed `matrix`, changed in place. Older SciPy's SuperLU and graphs take no others."""
    matrix.indices = matrix.indices.astype(np.intc, copy=False)
    matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def _combine(both: Any, shift: complex) -> Any:
    entries = both.data.real + shift * both.data.imag
    return with_c_indices(scipy.sparse.csc_array((entries, both.indices, both.indptr), both.shape))


def _reordered(solve: Solve, order: Array | None, inverse: Array | None) -> Solve:
    """The solve with a matrix, from that with its rows and columns in `order`."""
    if order is None or inverse is None:
        return solve
    # Taking from the transpose leaves the result in column order, which the solvers work in.
    return lambda Z, trans="N": solve(Z.T.take(order, axis=-1).T, trans).T.take(inverse, axis=-1).T


def _is_dense(matrix: Any) -> bool:
    return bool(matrix.nnz > _DENSE_FROM_SHARE * matrix.shape[0] ** 2)


def _allows_diagonal_pivots(matrix: Any) -> bool:
    """Whether pivots can stay on the diagonal, as a symmetric ordering needs them to."""
    column_sums = abs(matrix).sum(axis=0)
    return bool((np.abs(matrix.diagonal()) >= _PIVOT_THRESHOLD * column_sums).all())


def _dense_factor(matrix: Array) -> Solve:
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots = nonsingular(*getrf(matrix, overwrite_a=True))
    return lambda Z, trans="N": getrs(lu, pivots, Z, trans=trans == "T")[0]
