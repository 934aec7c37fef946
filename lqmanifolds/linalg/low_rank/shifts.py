"""The choice of the next shifts of RADI and ADI."""

import numpy as np

from ..._types import Array
from .equation import SparseRiccati

_COLUMNS = 24  # fewer serve as well for diffusion, but not for lightly damped poles
_BLOCKS = 3  # with many outputs, the projection keeps the columns of so many steps
_MAX_BLOCK_WIDTH = 24
# A real shift costs a third of a complex pair, and serves poles this close to the real axis.
_NEARLY_REAL = 0.3


class RecentColumns:
    """The latest columns V of the solution's factor, on which the equation is projected.

    They are held as U = E'V and A'V in a ring, so that a step costs only the products with the
    columns that are new.
    """

    def __init__(self, equation: SparseRiccati, first: Array) -> None:
        self._equation = equation
        size = max(_COLUMNS, _BLOCKS * min(first.shape[1], _MAX_BLOCK_WIDTH))
        self._U, self._AtV = (np.zeros((equation.n, size), order="F") for _ in range(2))
        self._VtB = np.zeros((size, equation.B.shape[1]))
        self._UtU, self._UtAtV = np.zeros((2, size, size))
        self._next = 0
        self.add(first, equation.Et @ first)

    def add(self, V: Array, U: Array) -> None:
        """Put V, with U = E'V, in the place of the oldest columns."""
        if V.shape[1] > 2 * _MAX_BLOCK_WIDTH:  # with many outputs, the leading directions suffice
            leading = np.linalg.eigh(U.T @ U)[1][:, -_MAX_BLOCK_WIDTH:]
            V, U = V @ leading, U @ leading
        AtV = self._equation.At @ V
        new = (self._next + np.arange(V.shape[1])) % len(self._VtB)
        self._next += V.shape[1]
        self._U[:, new], self._AtV[:, new], self._VtB[new] = U, AtV, V.T @ self._equation.B
        self._UtU[new] = U.T @ self._U
        self._UtU[:, new] = self._UtU[new].T
        self._UtAtV[new], self._UtAtV[:, new] = U.T @ self._AtV, self._U.T @ AtV

    def hamiltonian_shift(self, K: Array, R: Array) -> complex:
        """The stable eigenvalue of the projected Hamiltonian that adds the most to the solution.

        What is left to solve is F'XE + E'XF - E'XBB'XE + RR' = 0 with F = A - BK.
        """
        Ft, b, r = self._projected(K, R)
        poles, vectors = np.linalg.eig(np.block([[Ft.T, -b @ b.T], [-r @ r.T, -Ft]]))

        # An eigenvector (x, y) adds yy* / (y*x) to the solution.
        x, y = np.split(vectors, 2)
        weights = (np.abs(y) ** 2).sum(axis=0) / (np.abs((y.conj() * x).sum(axis=0)) + 1e-100)
        return shift_for(poles[np.argmax(np.where(poles.real < 0, weights, -1))])

    def poles(self, K: Array, R: Array) -> tuple[Array, Array]:
        """The poles of the projected closed loop, and the size of R along each."""
        Ft, _, r = self._projected(K, R)
        poles, vectors = np.linalg.eig(Ft.T)
        return poles, np.linalg.norm(r.T @ vectors, axis=0)

    def _projected(self, K: Array, R: Array) -> tuple[Array, Array, Array]:
        """(A - BK)', B and R in the variable E'XE, where the mass matrix is the identity."""
        T = _orthonormalizer(self._UtU)
        b, r = T.T @ self._VtB, (R.T @ self._U @ T).T
        return T.T @ self._UtAtV @ T - (K @ self._U @ T).T @ b.T, b, r


def shift_for(pole: complex) -> complex:
    """The shift that damps a pole, or else its mirror image."""
    if abs(pole.imag) <= _NEARLY_REAL * abs(pole.real):
        return -abs(pole)
    return complex(-abs(pole.real), abs(pole.imag))


def _orthonormalizer(gram: Array) -> Array:
    """T such that UT is an orthonormal basis of U's range, to the few digits that a shift needs."""
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
