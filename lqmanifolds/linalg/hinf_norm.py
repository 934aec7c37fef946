"""The H∞ norm of a stable system, and its gradient.

A level γ is a singular value of the response at the frequency ω where iω is an eigenvalue of a
Hamiltonian matrix. Between such frequencies the response is higher, which gives the next level
(Boyd and Balakrishnan, "A regularity result for the singular values of a transfer matrix and a
quadratically convergent algorithm for computing its L∞-norm").
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._cached import cached_property
from .._types import Array
from .kernels import eigenvalues, norm, plus_identity

_TOLERANCE = 1e-10  # relative; the search ends when nothing is above the level by this much
_SETTLED = 1e-7  # a rise so small leaves about its square to gain, unless the response is flat
_MAX_LEVELS = 50  # five are usual
_NEAR_FEEDTHROUGH = 1e-3  # with σ(D) so near the level, the Hamiltonian's entries blow up
_PENCIL_UP_TO = 100  # states; beyond, the QZ algorithm is too slow, and the level is kept
_CLEAR = 1e-6  # so far above σ(D), which may hide a peak that is no higher
_CANDIDATES = 64  # of a large system's eigenvalues, those nearest the axis; each costs a response
_ON_AXIS = 1e-6  # nearer than this, all count
_DIRECT_UP_TO = 24  # states; beyond, one Schur form is cheaper than an LU at each frequency
_MANY_INPUTS = 8  # with more, a solve for each frequency is faster than one for all


class Peak(NamedTuple):
    """The largest gain, and the frequency that has it: in discrete time, radians per sample."""

    gain: float
    frequency: float


class Direction(NamedTuple):
    """The gain at one frequency is ``Re(u*(Cx + Dv))``, for the state x that the input v causes.

    A change of the system changes it by ``Re(p*(dA x + dB v) + u*(dC x + dD v))``.
    """

    v: Array
    x: Array
    u: Array
    p: Array


def hinf_norm(
    A: Array, B: Array, C: Array, D: Array, discrete: bool = False, near: Sequence[float] = ()
) -> Peak:
    """``sup σ(C(sI - A)⁻¹B + D)`` over the stability boundary, on which `A` has no pole.

    The search starts from the frequencies `near`, such as the peaks of a similar system. It then
    takes less care to confirm the last digits, as suits a descent.
    """
    if not (len(A) and B.any() and C.any()):
        return Peak(float(np.linalg.norm(D, 2)), 0.0)
    A, B, C, _ = _balanced(A, B, C)
    if not discrete:
        return _Response(A, B, C, D).peak(near)
    gain, frequency = _Response(*_bilinear(A, B, C, D)).peak([math.tan(x / 2) for x in near])
    return Peak(gain, 2 * math.atan(frequency))


def peak_direction(
    A: Array, B: Array, C: Array, D: Array, frequency: float, discrete: bool = False
) -> Direction:
    """The top singular pair at a `frequency`. At the peak it gives the norm's gradient."""
    if math.isinf(frequency) or not len(A):
        left, _, right = np.linalg.svd(D)
        return Direction(right[0], np.zeros(len(A)), left[:, 0], np.zeros(len(A)))
    A, B, C, units = _balanced(A, B, C)
    s = np.exp(1j * frequency) if discrete else 1j * frequency
    factors, pivots, states, _ = lapack.zgesv(s * np.eye(len(A)) - A, B)
    left, _, right, _ = lapack.zgesdd(C @ states + D, full_matrices=False)
    u, v = left[:, 0], right[0].conj()
    p = lapack.zgetrs(factors, pivots, C.T @ u, trans=2)[0]
    return Direction(v, units * (states @ v), u, p / units)


class _Response:
    """``G(iω)`` of a continuous system in balanced states."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._A, self._B, self._C, self._D = A, B, C, D
        self._feedthrough = float(lapack.dgesdd(D, compute_uv=False)[1][0])

    def peak(self, near: Sequence[float]) -> Peak:
        best = self._highest(np.array([0.0, *filter(math.isfinite, near)]))
        if not (near and best.gain > self._feedthrough):
            best = max(best, self._first_guess(), Peak(self._feedthrough, math.inf))
        for _ in range(_MAX_LEVELS if 0 < best.gain < math.inf else 0):
            level = best.gain * (1 + _TOLERANCE)
            edges = self._crossings(level)
            if len(edges) < 2:
                break
            best = max(best, higher := self._highest(np.sqrt(edges[1:] * edges[:-1])))
            if not higher.gain > level * (1 + _SETTLED * bool(near)):
                break
        return best

    def _first_guess(self) -> Peak:
        poles = eigenvalues(self._A)
        speeds = _candidates(poles)
        best = self._highest(np.append(speeds, 2 * speeds.max()))
        if best.gain:
            return best
        # The response may vanish at just those frequencies, but not at so many more.
        return self._highest(speeds.max() * np.arange(1, len(poles) + 1) / math.e)

    def _highest(self, frequencies: Array) -> Peak:
        gains = _largest_singular_values(self._at(1j * frequencies))
        index = gains.argmax()
        return Peak(float(gains[index]), float(frequencies[index]))

    def _at(self, points: Array) -> Array:
        """The responses, stacked."""
        n, inputs = self._B.shape
        if n <= _DIRECT_UP_TO or len(points) == 1:
            pencils = points[:, None, None] * np.eye(n) - self._A
            return self._C @ np.linalg.solve(pencils, self._B[None]) + self._D
        T, B, C = self._triangular
        if inputs > _MANY_INPUTS:
            solve = partial(scipy.linalg.solve_triangular, b=B, check_finite=False)
            return np.array([C @ solve(plus_identity(-T, s)) for s in points]) + self._D
        chunks = np.array_split(points, 1 + len(points) * n * inputs // 2**22)
        return np.concatenate([_substituted(T, B, C, x) for x in chunks]) + self._D

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        T, Z = scipy.linalg.schur(self._A, "complex", check_finite=False)
        return np.ascontiguousarray(T), Z.conj().T @ self._B, self._C @ Z

    @cached_property
    def _pencil(self) -> Array:
        """``[[A, 0, B, 0], [0, -A', 0, -C'], [0, B', 0, D'], [C, 0, D, 0]]``."""
        A, B, C, D = self._A, self._B, self._C, self._D
        n, (p, m) = len(A), D.shape
        M = np.zeros((2 * n + m + p,) * 2)
        x, y, v, u = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        M[x, x], M[x, v], M[y, y], M[y, u] = A, B, -A.T, -C.T
        M[v, y], M[v, u], M[u, x], M[u, v] = B.T, D.T, C, D
        return M

    def _crossings(self, level: float) -> Array:
        """Rising frequencies, among which are all at which a singular value equals `level`."""
        M, k = self._pencil, 2 * len(self._A)
        if self._feedthrough < (1 - _NEAR_FEEDTHROUGH) * level or len(self._A) > _PENCIL_UP_TO:
            level = max(level, (1 + _CLEAR) * self._feedthrough)
            solved = lapack.dgesv(plus_identity(M[k:, k:], -level), M[k:, :k])[2]
            roots = eigenvalues(M[:k, :k] - M[:k, k:] @ solved)
        else:
            is_state = np.arange(len(M)) < k
            scales = np.where(is_state, 1, level**-0.5)
            M = M * scales * scales[:, None] - np.diag(~is_state)
            real, imaginary, divisor, *_ = lapack.dggev(M, np.diag(1.0 * is_state), False, False)
            roots = (real + 1j * imaginary)[divisor != 0] / divisor[divisor != 0]
        edges = _candidates(roots)
        # A crossing may be lost near zero or infinity, where the response is flat.
        return np.concatenate([edges[:1] / 4, edges, edges[-1:] * 4])


def _candidates(roots: Array) -> Array:
    """Their moduli, rising. Rounding moves a stiff loop's crossings far off the axis."""
    roots = roots[roots.imag >= 0]
    sizes = np.abs(roots)
    if len(roots) > _CANDIDATES:
        distances = np.abs(roots.real) / np.where(sizes > 0, sizes, 1)
        is_kept = distances < _ON_AXIS
        is_kept[np.argsort(distances)[:_CANDIDATES]] = True
        is_kept[np.argsort(sizes)[np.linspace(0, len(roots) - 1, _CANDIDATES // 4, dtype=int)]] = (
            True
        )
        sizes = sizes[is_kept]
    return np.sort(sizes)


def _substituted(T: Array, B: Array, C: Array, points: Array) -> Array:
    """``C(sI - T)⁻¹B`` for an upper triangular `T`, at all `points` at once."""
    n, inputs = B.shape
    X, s = np.tile(B, len(points)), np.repeat(points, inputs)
    for i in reversed(range(n)):
        X[i] = (X[i] + T[i, i + 1 :] @ X[i + 1 :]) / (s - T[i, i])
    return (C @ X).reshape(len(C), len(points), inputs).swapaxes(0, 1)


def _largest_singular_values(stack: Array) -> Array:
    if 1 in stack.shape[1:]:
        return np.sqrt((stack * stack.conj()).real.sum(axis=(1, 2)))
    wide = stack if stack.shape[1] <= stack.shape[2] else stack.swapaxes(1, 2)
    gram = wide @ wide.conj().swapaxes(1, 2)
    if len(gram[0]) > 2:
        return np.sqrt(np.linalg.eigvalsh(gram)[:, -1])
    first, second = gram[:, 0, 0].real / 2, gram[:, 1, 1].real / 2
    return np.sqrt(first + second + np.hypot(first - second, np.abs(gram[:, 0, 1])))


def _balanced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """The system in units that even out its entries, and those units."""
    n = len(A)
    sizes = np.zeros((n + 1, n + 1))
    sizes[:n, :n], sizes[:n, n], sizes[n, :n] = np.abs(A), np.abs(B).max(1), np.abs(C).max(0)
    np.fill_diagonal(sizes, 0)
    units = lapack.dgebal(sizes, scale=True, overwrite_a=True)[3][:n]
    if 0 < (ratio := norm(B / units[:, None]) / (norm(C * units) or 1.0)) < math.inf:
        units = units * 2.0 ** round(math.log2(ratio) / 2)
    return A * (units / units[:, None]), B / units[:, None], C * units, units


def _bilinear(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The continuous system with the same response, at ``z = (1 + s)/(1 - s)``."""
    inverse = np.linalg.inv(plus_identity(A))
    left = C @ inverse
    return inverse @ plus_identity(A, -1), 2 * inverse @ B, left, D - left @ B
