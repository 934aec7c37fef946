"""Vectors modulo a subspace."""

import copy
from functools import reduce

import numpy as np
import scipy.linalg

from .._types import Array
from .definite import scaled_eigh
from .kernels import symmetric_part
from .unseen import NEGLIGIBLE

RANK_TOLERANCE = 1e-9
"""A computed subspace may be off by this angle, in balanced units."""


class Quotient:
    """``z = Πx``, the entries of ``x`` that remain once the span of `columns` has cancelled others.

    Unlike an orthogonal complement, this mixes no units and keeps zeros and ties exact. Each row
    of `columns` is at most of the size in `units`, and is noise if far below it.

    Attributes
    ----------
    basis : ndarray
        Of the subspace, and at most about `units` in size.
    kept : ndarray
        The indices of the entries that remain. On them ``Π`` is the identity.
    projection : ndarray
        ``Π``.
    amplitudes : ndarray
        The rows that give the multiples of the basis which ``Π`` takes away.
    """

    def __init__(self, columns: Array, units: Array) -> None:
        span = np.zeros((len(units), 0))
        order = np.arange(len(units))
        if columns.size:
            left, values, _ = np.linalg.svd(columns / units[:, None], full_matrices=False)
            span = left[:, values > RANK_TOLERANCE]
        if span.size:
            order = scipy.linalg.qr(span.T, mode="r", pivoting=True)[1]
            span = np.linalg.solve(span[order[: span.shape[1]]].T, span.T).T
            span[np.abs(span) < NEGLIGIBLE] = 0
        dropped, self.kept = order[: span.shape[1]], np.sort(order[span.shape[1] :])
        self.units, self.basis = units, units[:, None] * span
        self.projection = np.zeros((len(self.kept), len(units)))
        self.projection[np.arange(len(self.kept)), self.kept] = 1
        self.projection[:, dropped] = -self.basis[self.kept] / units[dropped]
        self.amplitudes = np.zeros((len(dropped), len(units)))
        self.amplitudes[np.arange(len(dropped)), dropped] = 1 / units[dropped]

    def extended(self, rows: Array, units: Array) -> "Quotient":
        """The quotient of a space with further entries, all kept, where the basis has `rows`."""
        larger, count = copy.copy(self), len(rows)
        larger.basis, larger.units = np.vstack([self.basis, rows]), np.append(self.units, units)
        larger.kept = np.append(self.kept, len(self.units) + np.arange(count))
        larger.amplitudes = np.pad(self.amplitudes, ((0, 0), (0, count)))
        larger.projection = scipy.linalg.block_diag(self.projection, np.eye(count))
        larger.projection[len(self.kept) :] -= rows @ larger.amplitudes
        return larger

    def project(self, M: Array) -> Array:
        """``ΠM``."""
        return clean_product(self.projection, M)

    def covariance(self, Sigma: Array) -> Array:
        """``ΠΣΠ'``, the covariance of ``z``."""
        return symmetric_part(self.projection @ Sigma @ self.projection.T)

    def lifted(self, P: Array) -> Array:
        """``Π'PΠ``, a quadratic form in ``z`` as one in ``x``."""
        return symmetric_part(self.projection.T @ P @ self.projection)


def clean_product(*factors: Array) -> Array:
    """The product, with zeros where terms cancel, so that rounding is not taken for a coupling."""
    product, terms = (reduce(np.matmul, each) for each in (factors, map(np.abs, factors)))
    return np.where(np.abs(product) < NEGLIGIBLE * terms, 0.0, product)


def unreached(A: Array, B: Array, units: Array) -> Quotient:
    """The quotient by the span of ``B, AB, A²B, ...``, for states that these `units` balance.

    Only what is rounding is left out, so a weak coupling counts as one.
    """
    column = units[:, None]
    A, B = A * (units / column), B / column
    basis, new = B[:, :0], B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        left, values, _ = np.linalg.svd(new, full_matrices=False)
        basis = np.hstack([basis, left := left[:, values > NEGLIGIBLE]])
        new = A @ left / (np.linalg.norm(A) or 1.0)
    return Quotient(column * basis, units)


def null_combinations(weight: Array) -> Quotient:
    """The quotient by a semidefinite `weight`'s range. Its ``projection`` spans the null space."""
    sizes, values, vectors = scaled_eigh(weight)
    return Quotient(sizes[:, None] * vectors[:, values > NEGLIGIBLE * values[-1]], sizes)
