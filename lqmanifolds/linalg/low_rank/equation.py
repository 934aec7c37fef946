"""The data of a large Riccati equation, and its residual at a low-rank matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._cached import cached_property
from ..._types import Array

_QR_BLOCK = 32


@dataclass(frozen=True)
class SparseRiccati:
    """A'XE + E'XA - E'XBB'XE + C'C = 0 with sparse A and E, a narrow B and a flat C."""

    A: Any
    B: Array
    C: Array
    E: Any

    @property
    def n(self) -> int:
        return self.A.shape[0]

    @cached_property
    def At(self) -> Any:
        """A', kept because building the transposed view costs more than a small product."""
        return self.A.T

    @cached_property
    def Et(self) -> Any:
        return self.E.T

    @cached_property
    def scale(self) -> float:
        """What residuals are relative to: ‖C'C‖, or 1 if that is zero."""
        return float(np.linalg.norm(self.C @ self.C.T)) or 1.0

    def in_units(self, sizes: Array) -> "SparseRiccati":
        """The equation for the states x / `sizes`. It has the same X, and a reweighted residual."""
        D = scipy.sparse.diags_array(sizes)
        return replace(self, A=(self.A @ D).tocsc(), C=self.C * sizes, E=(self.E @ D).tocsc())

    def gain(self, Y: Array) -> Array:
        """K = B'XE at X = YY'."""
        return (self.Et @ (Y @ (Y.T @ self.B))).T

    def closed_loop_transposed(self, K: Array, V: Array) -> Array:
        """(A - BK)'V."""
        return self.At @ V - K.T @ (self.B.T @ V)

    def residual_factors(self, Y: Array) -> Array:
        """[E'Y, A'Y, C'], whose columns span the residual at YY'."""
        return side_by_side(self.Et @ Y, self.At @ Y, self.C.T)

    def residual_core(self, Y: Array, triangle: Array) -> Array:
        """M such that the residual at YY' is QMQ', where `residual_factors` = Q `triangle`."""
        EtY, AtY, Ct = np.split(triangle, [Y.shape[1], 2 * Y.shape[1]], axis=1)
        linear, Kt = AtY @ EtY.T, EtY @ (Y.T @ self.B)
        return linear + linear.T - Kt @ Kt.T + Ct @ Ct.T

    def relative_residual(self, Y: Array) -> float:
        """‖residual at YY'‖ / ‖C'C‖. The terms cancel entry by entry, before any is squared."""
        core = self.residual_core(Y, triangular_factor(self.residual_factors(Y)))
        return float(np.linalg.norm(core)) / self.scale


def side_by_side(*blocks: Array) -> Array:
    """`hstack` in column order, which LAPACK and SuperLU take without a copy."""
    shape = (len(blocks[0]), sum(block.shape[1] for block in blocks))
    out = np.empty(shape, np.result_type(*blocks), order="F")
    return np.concatenate(blocks, axis=1, out=out)


def triangular_factor(tall: Array) -> Array:
    """R of a thin QR factorization. Overwrites `tall`."""
    # On tall matrices the recursive panels of geqrt are a few times faster than geqrf.
    size = min(tall.shape)
    packed, _, _ = scipy.linalg.lapack.dgeqrt(min(_QR_BLOCK, size), tall, overwrite_a=True)
    return np.triu(packed[:size])


def thin_qr(tall: Array) -> tuple[Array, Array]:
    """Q and R of a thin QR factorization. Overwrites `tall`."""
    size = min(tall.shape)
    packed, T, _ = scipy.linalg.lapack.dgeqrt(min(_QR_BLOCK, size), tall, overwrite_a=True)
    identity = np.eye(len(tall), size, order="F")
    Q, _ = scipy.linalg.lapack.dgemqrt(packed[:, :size], T, identity, overwrite_c=True)
    return Q, np.triu(packed[:size])
