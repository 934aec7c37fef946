"""What a projection's gains read: a few outputs, its whole state, or sectors of many outputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.sparse import SparseDynamics
from ....feedback.structure import Free, Pattern, Structure, structure_of
from ....linalg.low_rank.equation import side_by_side

_FEW = 16  # outputs
_NEW = 1e-2  # of a vector; the subspace proposes what is left out again


@dataclass(frozen=True)
class Frame:
    """A projection's `C` and gains. On the plant ``K`` is ``K basis'``; `dual` undoes that."""

    C: Array
    structure: Structure
    basis: Array | None = None
    dual: Array | None = None

    def lifted(self, K: Array) -> Array:
        return K if self.basis is None else K @ self.basis.T

    def restricted(self, K: Array) -> Array:
        return K if self.dual is None else self.structure.nearest(K @ self.dual)


class Parametrization:
    """A few outputs, which the projection shares with the plant. So it shares its gains."""

    tolerances: tuple[float, ...] = (3e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
    """How much of a vector each round may leave out. The last holds from then on."""

    stationary = 1e-5
    """The stationarity that the search asks of a plant of 50 states or more."""

    def __init__(self, C: Any, structure: Structure) -> None:
        self.C, self.structure = C, structure

    @property
    def width(self) -> int:
        """How many families of vectors the outputs add to the subspace, beside the inputs' own."""
        return self.C.shape[0]

    def seeds(self, K: Array | None) -> Array:
        """The functionals whose responses the subspace must hold, given the latest gain."""
        return self.C.T.toarray()

    def frame(self, U: Array, G: Any) -> Frame:
        return Frame(self.C @ U, self.structure)


class WholeState(Parametrization):
    """Free state feedback, of the projection's own state."""

    @property
    def width(self) -> int:
        return len(self.structure.offset)

    def seeds(self, K: Array | None) -> Array:
        return np.zeros((self.C.shape[1], 0)) if K is None else (K @ self.C).T

    def frame(self, U: Array, G: Any) -> Frame:
        size = U.shape[1]
        return Frame(np.eye(size), Free((len(self.structure.offset), size)), G @ U, U)


class Sectors(WholeState):
    """Many outputs, in sectors that are each read by the same inputs.

    Each sector has a growing basis for its columns of the gain, so the projection's gains have a
    pattern too. At the sectors' edges the best gain is rough, which takes more vectors to find.
    """

    tolerances = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
    stationary = 2e-4  # less than 1e-7 of the cost is left, as at `Status.WORKING_PRECISION`

    def __init__(self, C: Any, structure: Structure) -> None:
        super().__init__(C, structure)
        offset = structure.offset
        mask = structure.mask if isinstance(structure, Pattern) else np.ones(offset.shape, bool)
        self._readers, labels = np.unique(mask.T, axis=0, return_inverse=True)
        self._sectors = [np.flatnonzero(labels.ravel() == i) for i in range(len(self._readers))]
        self._bases = [np.zeros((len(sector), 0)) for sector in self._sectors]

    @property
    def width(self) -> int:
        return 3 * len(self._sectors) * super().width

    def widen(self, functionals: Array, G: Any) -> Array:
        """Let gains come near the `functionals`. Returns what else the subspace must then hold."""
        sizes = self._sizes(G)
        gains = self.C @ (functionals / G.diagonal()[:, None]) / sizes
        gains = side_by_side(gains, self.structure.offset.T * sizes)
        gains /= np.linalg.norm(gains, axis=0).clip(np.finfo(float).tiny)
        added = []
        for index, (sector, old) in enumerate(zip(self._sectors, self._bases, strict=True)):
            part, fixed = np.split(gains[sector], [functionals.shape[1]], axis=1)
            basis = _extended(old, fixed, 1e-13)
            self._bases[index] = basis = _extended(basis, part * self._readers[index].any(), _NEW)
            new = basis[:, old.shape[1] :]
            added.append(self.C[sector].T @ (new / sizes[sector]))
        return side_by_side(*added)

    def frame(self, U: Array, G: Any) -> Frame:
        counts, sizes = [basis.shape[1] for basis in self._bases], self._sizes(G)
        D = np.zeros((len(sizes), sum(counts)))
        for sector, basis, end in zip(self._sectors, self._bases, np.cumsum(counts), strict=True):
            D[sector, end - basis.shape[1] : end] = basis
        mask, offset = np.repeat(self._readers, counts, axis=0).T, self.structure.offset
        structure = structure_of(mask.shape, mask, None, offset @ (D * sizes))
        return Frame((D / sizes).T @ (self.C @ U), structure, D / sizes, D * sizes)

    def _sizes(self, G: Any) -> Array:
        """The outputs' units, as a column."""
        sizes = np.sqrt(self.C.power(2) @ (1 / G.diagonal()))
        return np.where(sizes > 0, sizes, 1)[:, None]


def parametrization_of(plant: SparseDynamics, structure: Structure) -> Parametrization:
    if isinstance(structure, Free) and plant.measures_state:
        return WholeState(plant.C, structure)
    few = Parametrization(plant.C, structure)
    if few.width <= _FEW or not isinstance(structure, Free | Pattern):
        return few
    return min(few, Sectors(plant.C, structure), key=lambda parametrization: parametrization.width)


def _extended(basis: Array, V: Array, tolerance: float) -> Array:
    """An orthonormal `basis`, with what `V` has beyond it."""
    for _ in range(2):
        V = V - basis @ (basis.T @ V)
    V = V[:, np.linalg.norm(V, axis=0) > tolerance / 10]
    vectors, lengths, _ = np.linalg.svd(V, full_matrices=False)
    return side_by_side(basis, vectors[:, lengths > tolerance])
