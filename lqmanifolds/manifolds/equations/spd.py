"""Symmetric positive definite matrices with the affine-invariant metric."""

import math
import numbers
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pymanopt.manifolds import SymmetricPositiveDefinite
from scipy.linalg import lapack, solve_triangular

from ... import _inputs
from ..._recent import Recent
from ..._types import Array, MatrixLike, Seed
from ...errors import InputError
from ...linalg import thin
from ...linalg.kernels import EPS, symmetric_part


class AffineInvariantSPD(SymmetricPositiveDefinite):
    """Positive definite matrices of order `n` with the metric ``⟨ξ, η⟩ = tr(X⁻¹ξX⁻¹η)``.

    For any square root ``X = BB'``, the geodesic from `X` along ξ is ``B exp(t B⁻¹ξB⁻ᵀ) B'``.
    Pymanopt's manifold of the same geometry supplies the gradient, Hessian and distance. This one
    adds parallel transport, seeded random points and `rank_one_step`.

    Parameters
    ----------
    n : int
        The order of the matrices.
    seed : int or numpy.random.Generator
        The source of random points and tangent vectors.
    """

    def __init__(self, n: int, *, seed: Seed = 0) -> None:
        self.n = _inputs.integer("n", n)
        super().__init__(self.n)
        self._random = _inputs.generator(seed)
        self._roots = Recent(_roots, size=1)
        self._transporter = Recent(_transporter, size=1)

    def as_point(self, value: MatrixLike, name: str = "point") -> Array:
        """A checked copy of `value`. A scalar is a multiple of ``I`` and a vector the diagonal."""
        X = _inputs.symmetric(name, value, self.n)
        if failed_at := lapack.dpotrf(X.T, clean=False)[1]:
            raise InputError(
                f"{name} must be positive definite, got a matrix whose leading block of order "
                f"{failed_at} is not"
            )
        return X

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        """``tr(X⁻¹ξX⁻¹η)``."""
        _, inverse = self._roots(point)
        a = inverse @ tangent_vector_a @ inverse.T
        b = a if tangent_vector_b is tangent_vector_a else inverse @ tangent_vector_b @ inverse.T
        return float(np.vdot(a, b))

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """``X + ξ + ξX⁻¹ξ/2``, which follows the geodesic to second order."""
        half = self._roots(point)[1] @ tangent_vector
        return symmetric_part(point + tangent_vector + half.T @ half / 2)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        """``B exp(B⁻¹ξB⁻ᵀ) B'``, the end of the geodesic along ξ."""
        return self._apply(np.exp, point, tangent_vector)

    def log(self, point_a: Array, point_b: Array) -> Array:
        """``B log(B⁻¹YB⁻ᵀ) B'``, the tangent vector whose geodesic ends at `Y`."""
        return self._apply(np.log, point_a, point_b)

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        """``B (B⁻¹YB⁻ᵀ)^½ B'``, the geometric mean and the midpoint of the geodesic."""
        return self._apply(np.sqrt, point_a, point_b)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        """``EξE'`` with ``E = (YX⁻¹)^½``, the parallel transport from `X` to `Y`."""
        E = self._transporter(np.stack([point_a, point_b]))
        return symmetric_part(E @ tangent_vector_a @ E.T)

    def rank_one_step(self, factor: MatrixLike, direction: MatrixLike, length: float) -> Array:
        """``B + (exp(t/2) - 1) Byy'``, a square root of ``B exp(t yy') B'``, in O(n²).

        Parameters
        ----------
        factor : array_like
            Any square root `B` of the point ``X = BB'``. It need not be triangular.
        direction : array_like
            A vector, which is normalized to give `y`.
        length : float
            The signed distance `t` to go along the geodesic with velocity ``Byy'B'``.
        """
        B = _inputs.matrix("factor", factor, (self.n, self.n))
        y = _inputs.matrix("direction", direction, (self.n, 1))
        if not y.any():
            raise InputError("direction must be a nonzero vector, got zeros")
        if not (isinstance(length, numbers.Real) and math.isfinite(length)):
            raise InputError(f"length must be a finite number, got {length!r}")
        y /= np.linalg.norm(y)
        thin.add(B, math.expm1(length / 2) * thin.times(B, y), y)
        return B

    def random_point(self) -> Array:
        """A matrix with random eigenvectors and eigenvalues between 1 and 2."""
        vectors, _ = np.linalg.qr(self._random.standard_normal((self.n, self.n)))
        return thin.square(vectors * np.sqrt(1 + self._random.random(self.n)))

    def random_tangent_vector(self, point: Array) -> Array:
        """A tangent vector drawn uniformly from the unit sphere of the metric."""
        B, _ = self._roots(point)
        whitened = symmetric_part(self._random.standard_normal((self.n, self.n)))
        return symmetric_part(B @ whitened @ B.T) / np.linalg.norm(whitened)

    def _apply(self, function: Callable[[Array], Array], point: Array, matrix: Array) -> Array:
        """``B function(B⁻¹ matrix B⁻ᵀ) B'``."""
        B, inverse = self._roots(point)
        values, vectors = _eigh(inverse @ matrix @ inverse.T)
        U = B @ vectors
        return symmetric_part((U * function(values)) @ U.T)


def _eigh(M: Array) -> tuple[Array, Array]:
    """`eigh`, or NaN for a matrix that has overflowed, as a particle of a swarm may."""
    if np.isfinite(M).all():
        with suppress(np.linalg.LinAlgError):
            return np.linalg.eigh(M)
    return np.full(len(M), np.nan), np.full_like(M, np.nan)


def _roots(X: Array) -> tuple[Array, Array]:
    """A square root and its inverse."""
    try:
        B = np.linalg.cholesky(X)
    except np.linalg.LinAlgError:  # a run that heads for the singular matrices gets there
        values, vectors = _eigh(X)
        roots = np.sqrt(np.maximum(values, EPS * values[-1]))
        return vectors * roots, (vectors / roots).T
    return B, solve_triangular(B, np.eye(len(B)), lower=True, check_finite=False)


def _transporter(ends: Array) -> Array:
    X, Y = ends
    B, inverse = _roots(X)
    values, vectors = _eigh(inverse @ Y @ inverse.T)
    return (B @ vectors * np.sqrt(np.abs(values))) @ (vectors.T @ inverse)
