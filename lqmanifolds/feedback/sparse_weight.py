"""Semidefinite weights of a large plant, checked and factored without a dense matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .. import _inputs
from .._types import Array, MatrixLike
from ..errors import InputError
from ..linalg.kernels import EPS, bordered, symmetric_part
from ..linalg.low_rank.lu import with_c_indices

_LOW_RANK = 160  # up to here an exact cost takes about as many solves as an estimate

_NEGLIGIBLE = 1e-13  # of a diagonal entry
_ROUNDING = 10 * EPS  # of the terms of a quadratic form
_SLACKS = (1e-12, 1e-5)  # the last is the rounding that a dense weight is allowed
_FLOOR = 1e-4  # of the slack, for the largest entry


@dataclass(frozen=True)
class SparseWeight:
    """A sparse `matrix`, and a sparse `root` with ``root root' = matrix``."""

    matrix: Any
    root: Any

    @classmethod
    def of(cls, name: str, value: MatrixLike, size: int) -> "SparseWeight":
        """From a caller's scalar, diagonal or matrix."""
        matrix = _symmetric(name, value, size)
        diagonal = matrix.diagonal()
        if matrix.count_nonzero() == np.count_nonzero(diagonal):
            if diagonal.min() < -1e-9 * np.abs(diagonal).max():
                raise InputError(
                    f"{name} must be positive semidefinite, got an eigenvalue of "
                    f"{diagonal.min():.3g}"
                )
            root = scipy.sparse.diags_array(np.sqrt(np.abs(diagonal)), format="csc")
            return cls(matrix, root[:, diagonal > 0])
        used = np.flatnonzero(abs(matrix).sum(axis=0))
        block = matrix[used][:, used]
        if (root := _narrow_root(block)) is None and (root := _cholesky(block)) is None:
            raise InputError(f"{name} must be positive semidefinite, got a negative eigenvalue")
        return cls(matrix, scipy.sparse.eye_array(size, format="csc")[:, used] @ root)

    @property
    def has_low_rank(self) -> bool:
        return bool(self.root.shape[1] <= _LOW_RANK)

    def require_definite(self, name: str) -> None:
        if definite_root(self.matrix) is None:
            raise InputError(f"{name} must be positive definite, got a singular matrix")

    def __call__(self, V: Array) -> Array:
        if self.root.nnz < self.matrix.nnz / 2:
            return self.root @ (self.root.T @ V)
        return self.matrix @ V

    def projected(self, U: Array) -> Array:
        """``U' matrix U``, with exact zeros for a column of `U` whose weight is only rounding.

        On the projection alone, that rounding could not be told from a small weight.
        """
        product = U.T @ self(U)
        terms = np.einsum("ij,ij->j", np.abs(U), abs(self.matrix) @ np.abs(U))
        is_weighted = product.diagonal() > _ROUNDING * terms
        return symmetric_part(product) * np.outer(is_weighted, is_weighted)

    def __mul__(self, factor: float) -> "SparseWeight":
        return SparseWeight(factor * self.matrix, factor**0.5 * self.root)

    def leading(self, size: int) -> "SparseWeight":
        """The weight on the first `size` states."""
        if size == self.matrix.shape[0]:
            return self
        return SparseWeight(self.matrix[:size, :size], self.root[:size])

    def bordered(self, corner: Array, cross: Array | None) -> "SparseWeight":
        """``[[matrix, cross], [cross', corner]]``, for a covariance of noise."""
        matrix = bordered(self.matrix, corner, None if cross is None else cross.T, cross)
        if cross is None and not corner.any():
            return SparseWeight(matrix, bordered(self.root, corner[:, :0]))
        return self.of("W", matrix, matrix.shape[0])


@dataclass(frozen=True)
class ClosedWeight:
    """``weight + plus plus' - minus minus'``: a weight with what feedback adds to it."""

    weight: SparseWeight
    plus: Array
    minus: Array

    @classmethod
    def of(cls, weight: SparseWeight, gain: Array, corner: Array, cross: Array) -> "ClosedWeight":
        """``weight + gain corner gain' - gain cross' - cross gain'``, by completing the square."""
        sizes = np.sqrt(np.where(corner.diagonal() > 0, corner.diagonal(), 1))[:, None]
        values, vectors = np.linalg.eigh(corner / sizes / sizes.T)
        roots, vectors = np.sqrt(values[values > _NEGLIGIBLE]), vectors[:, values > _NEGLIGIBLE]
        minus = cross @ (vectors / sizes / roots)
        return cls(weight, gain @ (vectors * sizes * roots) - minus, minus[:, minus.any(axis=0)])

    def __call__(self, V: Array) -> Array:
        product = self.weight(V) + self.plus @ (self.plus.T @ V)
        return product - self.minus @ (self.minus.T @ V) if self.minus.size else product


def _symmetric(name: str, value: MatrixLike, size: int) -> Any:
    if not (scipy.sparse.issparse(value) and value.shape == (size, size)):
        given = _inputs.array(name, value)
        if given.size == 1 or given.shape == (size,):
            return scipy.sparse.diags_array(np.resize(given, size), format="csc")
        return scipy.sparse.csc_array(_inputs.symmetric(name, given, size))
    matrix = _inputs.sparse_square(name, value, size)
    skew, sizes = (matrix - matrix.T).tocoo(), np.sqrt(np.abs(matrix.diagonal()))
    allowed = _SLACKS[-1] * (sizes[skew.row] * sizes[skew.col] + _FLOOR * abs(matrix).max())
    if (is_off := np.abs(skew.data) > allowed).any():
        i, j = skew.row[is_off][0], skew.col[is_off][0]
        raise InputError(
            f"{name} must be symmetric, got {name}[{i}, {j}] = {matrix[i, j]:g} "
            f"and {name}[{j}, {i}] = {matrix[j, i]:g}"
        )
    return ((matrix + matrix.T) / 2).tocsc()


def _narrow_root(matrix: Any) -> Any:
    """By Cholesky's method with pivoting; None unless the rank is low."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return None
    root, left = np.zeros((len(diagonal), _LOW_RANK), order="F"), np.ones(len(diagonal))
    for rank in range(_LOW_RANK + 1):
        pivot, done = left.argmax(), root[:, :rank]
        if left[pivot] <= _NEGLIGIBLE * rank:
            # What is left has no diagonal, but an indefinite matrix could hide beside that.
            z = np.random.default_rng(0).standard_normal(len(left)) / np.sqrt(diagonal)
            error = (matrix @ z - done @ (done.T @ z)) / np.sqrt(diagonal)
            return scipy.sparse.csc_array(done) if np.abs(error).max() < 1e-8 else None
        if rank < _LOW_RANK:
            column = matrix[:, [pivot]].toarray()[:, 0] - done @ done[pivot]
            root[:, rank] = column / np.sqrt(left[pivot] * diagonal[pivot])
            left -= root[:, rank] ** 2 / diagonal
    return None


def _cholesky(matrix: Any) -> Any:
    """The root of a matrix that is semidefinite but for rounding, or else None."""
    diagonal = matrix.diagonal()
    sizes = np.where(diagonal > 0, diagonal, 0)
    for slack in _SLACKS:
        floor = _FLOOR * abs(matrix).max() * (slack == _SLACKS[-1])
        root = definite_root(matrix + scipy.sparse.diags_array(slack * (sizes + floor)))
        if root is not None:
            return root
    return None


def definite_root(matrix: Any) -> Any:
    """From an LU factorization that keeps to the diagonal; None if a pivot is not positive."""
    matrix = with_c_indices(scipy.sparse.csc_array(matrix, copy=True))
    try:
        lu = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if not (pivots.min() > 0 and np.array_equal(lu.perm_r, lu.perm_c)):
        return None
    root = scipy.sparse.csr_array(lu.L) @ scipy.sparse.diags_array(np.sqrt(pivots))
    return root[lu.perm_r].tocsc()
