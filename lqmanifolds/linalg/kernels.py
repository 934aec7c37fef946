"""Matrix kernels without the checks and copies that slow NumPy's versions down."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import blas, lapack

from .._types import Array

EPS = float(np.finfo(float).eps)

_BLOCK = 64  # columns of workspace, without which LAPACK inverts one column at a time
_STRIP = 96  # rows; thinner matrix products run below full speed


class Factorization:
    """The LU factors of a square matrix, which they overwrite."""

    def __init__(self, M: Array) -> None:
        # The transpose of a C-ordered array is in LAPACK's order already.
        self._factors, self._pivots, zero_pivot = lapack.dgetrf(M.T, overwrite_a=True)
        self.singular = bool(zero_pivot)

    def solve(self, right: Array) -> Array:
        """``M⁻¹ right``. Raises ``LinAlgError`` if M is singular."""
        self._require_regular()
        return lapack.dgetrs(self._factors, self._pivots, right, trans=1)[0]

    def inverse(self) -> Array:
        """``M⁻¹``, in place of the factors. Raises ``LinAlgError`` if M is singular."""
        self._require_regular()
        workspace = _BLOCK * len(self._pivots)
        return lapack.dgetri(self._factors, self._pivots, lwork=workspace, overwrite_lu=True)[0].T

    def least_modulus(self) -> float:
        """The least modulus of M's eigenvalues, roughly."""
        return 0.0 if self.singular else 1 / greatest_modulus(self.solve, len(self._pivots))

    def _require_regular(self) -> None:
        if self.singular:
            raise np.linalg.LinAlgError("singular matrix")


def norm(M: Array) -> float:
    """The Frobenius norm, safe from overflow and underflow."""
    return blas.dnrm2(M.ravel("K"))


def eigenvalues(M: Array) -> Array:
    """Raises ``LinAlgError`` if `M` is not finite, or the QR algorithm fails."""
    if len(M) >= _BLOCK or not lapack.dlange("M", M.T) < np.inf:
        return np.linalg.eigvals(M)
    real, imaginary, _, _, failed = lapack.dgeev(M, False, False)
    return np.linalg.eigvals(M) if failed else real + 1j * imaginary


def greatest_modulus(apply: Callable[[Array], Array], order: int) -> float:
    """A rough spectral radius, by powers in double steps, since eigenvalues may pair as ±λ."""
    vector = np.sin(np.arange(1.0, order + 1) ** 2)
    for _ in range(3):
        vector = apply(apply(vector / (norm(vector) or 1)))
    return np.sqrt(norm(vector))


def plus_identity(M: Array, multiple: float = 1.0) -> Array:
    """``M + multiple·I`` as a new array."""
    total = M.copy()
    total.ravel()[:: len(M) + 1] += multiple
    return total


def bordered(M: Any, corner: Array, below: Array | None = None, beside: Array | None = None) -> Any:
    """``[[M, beside], [below, corner]]``, where None is zero. It is sparse if `M` is."""
    if scipy.sparse.issparse(M):
        blocks = [[M, beside], [below, scipy.sparse.coo_array(corner)]]
        return scipy.sparse.block_array(blocks, format=M.format)
    (rows, columns), whole = M.shape, np.zeros(np.add(M.shape, corner.shape))
    whole[:rows, :columns], whole[rows:, columns:] = M, corner
    if below is not None:
        whole[rows:, :columns] = below
    if beside is not None:
        whole[:rows, columns:] = beside
    return whole


def cholesky(M: Array) -> Array:
    """``L`` with ``LL' = M``. Raises ``LinAlgError`` unless `M` is positive definite."""
    factor, indefinite = lapack.dpotrf(M, lower=True)
    if indefinite:
        raise np.linalg.LinAlgError("not positive definite")
    return factor


def is_definite(M: Array) -> bool:
    """Whether the symmetric `M` is positive definite."""
    factor, failed = lapack.dpotrf(M.T, lower=True, clean=False)
    return not failed and bool(np.isfinite(factor[-1, -1]))


def symmetric_part(M: Array) -> Array:
    """``(M + M')/2``."""
    total = M + M.T
    total *= 0.5
    return total


def symmetric_product(left: Array, right: Array) -> Array:
    """``left @ right`` where that is known to be symmetric, from its upper blocks alone."""
    n = len(left)
    if n < 2 * _STRIP:
        return symmetric_part(left @ right)
    product = np.empty((n, n))
    width = max(_STRIP, n // 8)
    for start in range(0, n, width):
        rows, rest = slice(start, start + width), slice(start + width, n)
        np.matmul(left[rows], right[:, start:], out=product[rows, start:])
        product[rest, rows] = product[rows, rest].T
        product[rows, rows] = symmetric_part(product[rows, rows])
    return product


def root_as_power_of_two(values: Array) -> Array:
    """The power of two nearest to each square root, or 1 for zero. Scaling by it is exact."""
    return np.ldexp(1.0, np.frexp(values)[1] // 2)
