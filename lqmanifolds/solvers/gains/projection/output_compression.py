"""The few combinations of a plant's outputs that a family of gains reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ...._types import Array
from ....feedback.sparse_dynamics import SparseDynamics
from ....feedback.structure import Pattern, Span, Structure, structure_of


@dataclass(frozen=True)
class OutputCompression:
    """The gains of `whole` are those of `structure` times `T`, whose rows are orthonormal.

    So a pattern that frees a few entries of a state feedback is output feedback from those states.
    """

    whole: Structure
    structure: Structure
    T: Any

    @classmethod
    def of(cls, whole: Structure) -> "OutputCompression":
        offset, p = whole.offset, whole.offset.shape[1]
        T = identity = scipy.sparse.eye_array(p, format="csr")
        if isinstance(whole, Pattern):
            T = identity[np.flatnonzero(whole.mask.any(axis=0))]
        elif isinstance(whole, Span):
            T = _row_space(whole.vectors.reshape(-1, p))
        rest = offset - offset @ T.T @ T
        if np.abs(rest).max() > 1e-14 * np.abs(offset).max():
            T = scipy.sparse.vstack([T, _row_space(rest)], format="csr")
        if T.shape[0] >= p:
            return cls(whole, whole, identity)
        pattern = basis = None
        if isinstance(whole, Pattern):
            pattern = whole.mask @ abs(T.T) > 0
        elif isinstance(whole, Span):
            basis = [member.reshape(offset.shape) @ T.T for member in whole.vectors]
        return cls(whole, structure_of((len(offset), T.shape[0]), pattern, basis, offset @ T.T), T)

    def of_plant(self, plant: SparseDynamics) -> SparseDynamics:
        """The plant that measures only these combinations."""
        return plant if self.structure is self.whole else replace(plant, C=self.T @ plant.C)

    def narrow(self, K: Array) -> Array:
        return K if self.structure is self.whole else self.structure.nearest(K @ self.T.T)

    def wide(self, K: Array) -> Array:
        return K if self.structure is self.whole else self.whole.nearest(K @ self.T)


def _row_space(rows: Array) -> Any:
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return scipy.sparse.csr_array(scipy.linalg.orth(rows.T).T * rows.any(axis=0))
