"""The affine families of gains: all of them, a sparsity pattern, or the span of a basis."""

import abc
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg

from .. import _inputs
from .._cached import cached_property
from .._types import Array, MatrixLike
from ..errors import InputError
from ..linalg.definite import definite_solver, inverse_factors, made_definite

Solver: TypeAlias = Callable[[Array], Array]

_COUPLED_UP_TO = 1200  # free entries; past this a preconditioner treats the rows of K separately
_ROUNDING = 1e-6  # of a gain that was stored in single precision


class Structure(abc.ABC):
    """The gains ``offset + E``, with ``E`` in a subspace of dimension ``dim``."""

    def __init__(self, offset: Array, dim: int) -> None:
        self.dim = dim
        self.offset = offset - self.restrict(offset)

    @abc.abstractmethod
    def restrict(self, G: Array) -> Array:
        """The orthogonal projection on the subspace, as a new array."""

    @abc.abstractmethod
    def solver(self, left: Array | None, right: Array, *, approximate: bool = False) -> Solver:
        """``G ↦ E`` in the subspace with ``restrict(left E right - G) = 0``; None is ``I``."""

    def preconditioner(self, left: Array, right: Array) -> Solver:
        """As `solver`, for a `left` that may be singular, and perhaps only roughly."""
        return self.solver(made_definite(left), right, approximate=True)

    def gram_solver(self, gram: Array) -> Solver:
        """As `solver`, for vectors of the entries that are not fixed, and their Gram matrix."""
        return definite_solver(gram)

    def nearest(self, K: Array) -> Array:
        """The member of the family nearest to `K`."""
        return self.offset + self.restrict(K)

    def member(self, name: str, value: MatrixLike) -> Array:
        """A caller's gain, which must be in the family up to rounding."""
        K = _inputs.matrix(name, value, self.offset.shape)
        nearest = self.nearest(K)
        distance = np.abs(K - nearest)
        if distance.max() > self._slack * np.abs(K).max():
            i, j = np.unravel_index(distance.argmax(), K.shape)
            raise InputError(
                f"{name} must lie in the {self._name}, got {name}[{i}, {j}] = {K[i, j]:g} "
                f"where the nearest gain that does has {nearest[i, j]:g}"
            )
        # Projecting a member again would round it differently, perhaps off the stabilizing set.
        return np.where(distance <= 1e-13 * np.abs(nearest), K, nearest)

    _name = "pattern"

    @property
    def _slack(self) -> float:
        return _ROUNDING if self.offset.any() else 1e-14


class Free(Structure):
    """Every gain."""

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(np.zeros(shape), shape[0] * shape[1])

    def restrict(self, G: Array) -> Array:
        return np.array(G, dtype=float)

    def solver(self, left: Array | None, right: Array, *, approximate: bool = False) -> Solver:
        solve_right = definite_solver(right)
        if left is None:
            return lambda G: solve_right(G.T).T
        solve_left = definite_solver(left)
        return lambda G: solve_right(solve_left(G).T).T

    def preconditioner(self, left: Array, right: Array) -> Solver:
        return self.solver(left, right)  # which makes each side definite itself


class Pattern(Structure):
    """Gains whose entries outside a mask are fixed."""

    def __init__(self, mask: Array, offset: Array) -> None:
        self.mask = mask
        super().__init__(offset, int(mask.sum()))

    def restrict(self, G: Array) -> Array:
        return np.where(self.mask, G, 0.0)

    def solver(self, left: Array | None, right: Array, *, approximate: bool = False) -> Solver:
        if not self.dim:
            return np.zeros_like
        if left is None:
            return self._row_solver(np.ones(len(self.mask)), right)
        diagonal = left.diagonal()
        is_diagonal = np.count_nonzero(left) == np.count_nonzero(diagonal)
        if is_diagonal or (approximate and self.dim > _COUPLED_UP_TO):
            return self._row_solver(diagonal, right)
        return self._coupled_solver(left, right)

    @cached_property
    def _row_groups(self) -> list[tuple[Array, Array]]:
        """Indices of the free entries, for rows grouped by how many they have."""
        counts = self.mask.sum(axis=1)
        _inputs.require_memory(
            "pattern", 5.0 * np.sum(counts**2), "Free fewer entries in each row."
        )
        groups = (np.flatnonzero(counts == count) for count in np.unique(counts[counts > 0]))
        return [
            (rows[:, None], self.mask[rows].nonzero()[1].reshape(len(rows), -1)) for rows in groups
        ]

    def _row_solver(self, weights: Array, right: Array) -> Solver:
        factors = self._inverse_factors(
            [right[columns[:, :, None], columns[:, None, :]] for _, columns in self._row_groups]
        )

        def solve(G: Array) -> Array:
            E = np.zeros(G.shape)
            for (rows, columns), factor in zip(self._row_groups, factors, strict=True):
                E[rows, columns] = (G[rows, columns][:, None] @ factor.swapaxes(1, 2) @ factor)[
                    :, 0
                ]
            return E / weights[:, None]

        return solve

    def _inverse_factors(self, blocks: list[Array]) -> list[Array]:
        return list(map(inverse_factors, blocks))

    def _coupled_solver(self, left: Array, right: Array) -> Solver:
        _inputs.require_memory(
            "a full Theta with this pattern", 3.0 * self.dim**2, "Use a diagonal one."
        )
        rows, columns = self.mask.nonzero()
        gram = right.take(columns, axis=1).take(columns, axis=0)
        gram *= left.take(rows, axis=1).take(rows, axis=0)
        solve_free = self.gram_solver(gram)

        def solve(G: Array) -> Array:
            E = np.zeros(G.shape)
            E[rows, columns] = solve_free(G[rows, columns])
            return E

        return solve


class Span(Structure):
    """An offset plus any combination of given matrices, which may be linearly dependent."""

    _name = "family of basis and offset"
    _slack = _ROUNDING

    def __init__(self, basis: Array, offset: Array) -> None:
        vectors = basis.reshape(len(basis), -1)
        vectors = vectors[vectors.any(axis=1)]
        self.vectors = _echelon(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
        self._coordinates = np.linalg.pinv(self.vectors.T)
        super().__init__(offset, len(self.vectors))

    def restrict(self, G: Array) -> Array:
        return (self._coordinates @ np.ravel(G) @ self.vectors).reshape(np.shape(G))

    def solver(self, left: Array | None, right: Array, *, approximate: bool = False) -> Solver:
        images = self.vectors.reshape(self.dim, *self.offset.shape) @ right
        images = images if left is None else left @ images
        solve = definite_solver(self.vectors @ images.reshape(self.dim, -1).T)
        return lambda G: (solve(self.vectors @ G.ravel()) @ self.vectors).reshape(G.shape)


def _echelon(vectors: Array) -> Array:
    """Rows with the same span, far from dependent whatever the units of the entries.

    Unlike an orthogonal factor, they keep zeros and ties exact.
    """
    columns, places = np.unique(vectors, axis=1, return_inverse=True)
    scaled = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    triangle, order = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)
    rows = columns[np.sort(order[: np.sum(np.abs(triangle.diagonal()) > 1e-10)])]
    pivots = scipy.linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)]
    return np.linalg.solve(rows[:, pivots], rows)[:, places.ravel()]


def structure_of(
    shape: tuple[int, int], pattern: MatrixLike, basis: MatrixLike, offset: MatrixLike
) -> Structure:
    """The family that a caller's `pattern`, `basis` and `offset` describe."""
    if pattern is not None and basis is not None:
        raise InputError("pattern and basis each describe the whole family: expected one, got both")
    offset = _inputs.matrix_or_zero("offset", offset, shape)
    if pattern is None and basis is None and offset.any():
        raise InputError("offset needs a pattern or a basis to say what is free, got neither")
    structure: Structure = Free(shape)
    if pattern is not None:
        structure = Pattern(_inputs.pattern(pattern, shape), offset)
    elif basis is not None:
        structure = Span(_inputs.basis(basis, shape), offset)
    return Free(shape) if structure.dim == offset.size else structure
