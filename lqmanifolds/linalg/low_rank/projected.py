"""A Riccati equation restricted to a subspace, where small matrices give its exact residual."""

import numpy as np
import scipy.linalg

from ..._types import Array
from .equation import SparseRiccati, triangular_factor

_DEPENDENT = 1e-13  # singular values of E'Z below this share of the largest are dropped
# A direction is left out if its share of the residual is this far below the accuracy at hand.
_NEGLIGIBLE = 1e-3


class ProjectedRiccati:
    """The equation for X = YY' with Y in the range of a factor Z that solves it to `accuracy`.

    With V a basis of that range and the thin QR factorization [E'V, A'V, C'] = QT, write
    E'Y = QJW, where J = [I; 0] has as many columns as V. The relative residual is then QMQ' with

        M = A W W'J' + J W W'A' - J W W'B B'W W'J' + C'C

    for the small matrices A, B and C held here. Nothing is neglected: A has more rows than columns.

    Attributes
    ----------
    by_effect, by_length : array
        W of the accurate solution, with its columns sorted by effect on the residual or by norm.
    """

    def __init__(self, equation: SparseRiccati, Z: Array, accuracy: float) -> None:
        V = _basis(equation, Z, _NEGLIGIBLE * accuracy * equation.scale)
        self.size = size = V.shape[1]
        T = triangular_factor(equation.residual_factors(V)) / np.sqrt(equation.scale)
        EtV, AtV, Ct = np.split(T, [size, 2 * size], axis=1)
        self._V, self._EtV = V, EtV[:size]
        self._A = scipy.linalg.solve_triangular(self._EtV, AtV.T, trans="T").T
        self._B = scipy.linalg.solve_triangular(self._EtV, V.T @ equation.B, trans="T")
        self._CtC = Ct @ Ct.T

        _, self.singular_values, self.singular_vectors = np.linalg.svd(
            self.closed_loop(self._EtV), full_matrices=False
        )
        # Dropping a column w costs about ‖F'w‖ ‖w‖ in residual, so they are sorted in a norm that
        # lies halfway between these two. Sorting by ‖w‖ mostly leads to worse local minima.
        weighted = np.sqrt(self.singular_values)[:, None] * (self.singular_vectors @ self._EtV)
        self.by_effect = self._EtV @ np.linalg.svd(weighted)[2].T
        self.by_length = self._EtV

    def closed_loop(self, W: Array) -> Array:
        """The small form of (A - BK)'."""
        Ft = self._A.copy()
        Ft[: self.size] -= (W @ (W.T @ self._B)) @ self._B.T
        return Ft

    def residual(self, W: Array) -> Array:
        """The small matrix M of the residual QMQ'."""
        linear, Kt = (self._A @ W) @ W.T, W @ (W.T @ self._B)
        M = self._CtC.copy()
        M[:, : self.size] += linear
        M[: self.size] += linear.T
        M[: self.size, : self.size] -= Kt @ Kt.T
        return M

    def residual_norm(self, W: Array) -> float:
        return float(np.linalg.norm(self.residual(W)))

    def lift(self, W: Array) -> Array:
        """The full-size factor Y for W."""
        return self._V @ scipy.linalg.solve_triangular(self._EtV, W)


def _basis(equation: SparseRiccati, Z: Array, negligible: float) -> Array:
    """V with VV' = ZZ' but for negligible terms, such that E'V has orthogonal columns."""
    _, lengths, rotation = np.linalg.svd(triangular_factor(equation.Et @ Z), full_matrices=False)
    independent = lengths > _DEPENDENT * lengths[0]
    V = Z @ rotation[independent].T
    lengths, AtV = lengths[independent], equation.At @ V
    linear = lengths * np.sqrt(np.einsum("ij,ij->j", AtV, AtV))
    in_gain = lengths * np.linalg.norm(equation.B.T @ V, axis=0)
    shares = linear + in_gain * in_gain.sum()
    return V[:, shares >= min(negligible, shares.max())]
