"""A sparse pattern, whose gains are held as the vectors of their free entries."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ... import _inputs
from ..._types import Array, MatrixLike
from ...errors import InputError
from ...linalg.network.rest import NOISE
from ..constraints import FIXED_OFFSET, NO_FREEDOM
from ..structure import Solver, Structure

MOST_READ = 500  # outputs by one input; its block of the preconditioner takes the cube of that

_CHUNK = 2**15  # entries whose rows are gathered at once, which then stay in the cache
_LIFT = 1e-12  # of the diagonal of a block, which redundant outputs make singular


class Rows(NamedTuple):
    """Inputs that read equally many outputs: where their entries are, and which outputs."""

    inputs: Array
    entries: Array
    outputs: Array


class SparsePattern(Structure):
    """The gains ``fixed + K`` with ``K`` in `mask`. A point lists the entries of ``K`` by rows."""

    def __init__(self, mask: Any, fixed: Any) -> None:
        self.mask, self.fixed, self.groups = mask, fixed, list(_groups(mask))
        self._normals: list[Array] = []
        super().__init__(np.zeros(mask.nnz), mask.nnz)

    @classmethod
    def of(cls, shape: tuple[int, int], pattern: MatrixLike, offset: MatrixLike) -> "SparsePattern":
        """From a caller's arguments. Without a `pattern`, every entry is free."""
        fixed = _inputs.sparse_or_zero("offset", offset, shape)
        if pattern is None and fixed.nnz:
            raise InputError("offset needs a pattern to say what is free, got none")
        mask = None if pattern is None else _inputs.sparse_pattern(pattern, shape)
        if (most := shape[1] if mask is None else np.diff(mask.indptr).max()) > MOST_READ:
            raise InputError(
                "The network is too densely linked for method='probes': the pattern must let each "
                f"input read at most {MOST_READ} outputs, got one that reads {most}. For a few "
                "inputs, use method='projection'."
            )
        mask = scipy.sparse.csr_array(np.ones(shape, bool)) if mask is None else mask
        return cls(mask, fixed - fixed * mask)

    @property
    def most_read(self) -> int:
        """The free entries in the fullest row."""
        return int(np.diff(self.mask.indptr).max())

    def gain(self, point: Array) -> Any:
        """The sparse matrix that `point` stands for."""
        mask = self.mask
        free = scipy.sparse.csr_array((point, mask.indices, mask.indptr), mask.shape, copy=True)
        return free + self.fixed if self.fixed.nnz else free

    def member(self, name: str, value: MatrixLike) -> Array:
        """The free entries of a caller's gain, whose others must be the fixed ones."""
        K = _inputs.sparse_matrix(name, getattr(value, "sparse_K", value), self.mask.shape)
        others = abs(K - K * self.mask - self.fixed).tocoo()
        slack = 1e-6 if self.fixed.nnz else 1e-14
        if others.nnz and others.data.max() > slack * abs(K).max():
            i, j = (x[others.data.argmax()] for x in (others.row, others.col))
            raise InputError(
                f"{name} must lie in the pattern, got {name}[{i}, {j}] = {K[i, j]:g} where the "
                f"nearest gain that does has {self.fixed[i, j]:g}"
            )
        return self.nearest(np.ravel(K[self.mask.nonzero()]))

    def restrict(self, G: Array) -> Array:
        E = np.array(G, dtype=float)
        for rows, normals in zip(self.groups, self._normals, strict=False):
            for _ in range(2):  # in mixed units, one pass leaves a large part of the small entries
                E[rows.entries] -= _times(normals, _times(normals.swapaxes(1, 2), E[rows.entries]))
        return E

    def blind_to(self, G: Array, units: Array) -> "SparsePattern":
        """The members with ``KG = 0``. Each row of `G` is noise if it is far below its unit."""
        G = np.where(np.abs(G).max(axis=1, keepdims=True) > NOISE * units[:, None], G, 0)
        blind, point, excess = copy.copy(self), np.zeros(self.mask.nnz), self.fixed @ G
        blind._normals = []
        for rows in self.groups:
            sizes = units[rows.outputs]
            U, values, Vt = np.linalg.svd(G[rows.outputs] / sizes[..., None], full_matrices=False)
            is_tied = values > NOISE
            blind._normals.append(np.linalg.qr(U * sizes[..., None])[0] * is_tied[:, None])
            parts = _times(Vt, excess[rows.inputs]) / np.where(is_tied, values, np.inf)
            point[rows.entries] = -_times(U, parts) / sizes
            blind.dim -= int(is_tied.sum())
        if not blind.dim:
            raise InputError(NO_FREEDOM)
        blind.offset = point - blind.restrict(point)
        K = blind.gain(blind.offset)
        if (np.abs(K @ G).max(axis=1) > 10 * NOISE * (abs(K) @ units)).any():
            raise InputError(FIXED_OFFSET)
        return blind

    def products(self, left: Array, Y: Array, entries: Array, blocks: list[Array]) -> None:
        """Add ``left·Y'`` to `entries`, and to `blocks` the part of ``YY'`` that each row reads."""
        for rows, block in zip(self.groups, blocks, strict=True):
            read = Y.take(rows.outputs, axis=0)
            entries[rows.entries] += _times(read, left[rows.inputs])
            block += read @ read.swapaxes(1, 2)

    def quadratic_form(self, left: Array, right: Any, E: Array) -> float:
        """``tr(E' left E right)``, for arguments as those of `solver`."""
        each = ((rows, E[rows.entries], x) for rows, x in zip(self.groups, right, strict=True))
        return sum(np.vdot(left[rows.inputs, None] * e, _times(x, e)) for rows, e, x in each)

    def preconditioner(self, left: Array, right: Any) -> Solver:
        return self.solver(left, right)

    def solver(self, left: Any, right: Any, *, approximate: bool = False) -> Solver:
        """`left` is a diagonal, and `right` has the blocks of `products`."""
        inverses = []
        for index, (rows, blocks) in enumerate(zip(self.groups, right, strict=True)):
            diagonal = blocks.diagonal(axis1=1, axis2=2)
            largest = diagonal.max(axis=1, keepdims=True)
            sizes = np.sqrt(np.where(diagonal > 0, diagonal, np.where(largest > 0, largest, 1)))
            scales = sizes[:, None] * sizes[..., None]
            identity = np.eye(sizes.shape[1])
            blocks, free = blocks / scales + _LIFT * identity, identity
            if self._normals:
                tied = self._normals[index] / sizes[..., None]
                tied = np.linalg.qr(tied)[0] * tied.any(axis=1, keepdims=True)
                free = identity - tied @ tied.swapaxes(1, 2)
                blocks = free @ blocks @ free + identity - free
            inverse = np.linalg.inv(blocks) @ free if self._normals else np.linalg.inv(blocks)
            inverses.append(inverse / (scales * left[rows.inputs, None, None]))

        def solve(G: Array) -> Array:
            E = np.zeros(len(G))
            for rows, inverse in zip(self.groups, inverses, strict=True):
                E[rows.entries] = _times(inverse, G[rows.entries])
            return self.restrict(E)

        return solve


def _groups(mask: Any) -> Iterator[Rows]:
    counts = np.diff(mask.indptr)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for inputs in np.array_split(alike, 1 + len(alike) * count // _CHUNK):
            entries = mask.indptr[inputs, None] + np.arange(count)
            yield Rows(inputs, entries, mask.indices[entries])


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("rij,rj->ri", matrices, vectors)
