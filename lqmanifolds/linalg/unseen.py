"""The unobservable modes on the stability boundary, by the Popov-Belevitch-Hautus test.

A computed pole of a rigid body strays from the boundary by the root of the rounding error, and its
eigenvector by as much. So poles only suggest where to look. At each such point λ of the boundary,
the modes are the null vectors of ``[A - λI; H]``, and then those of the same matrix on the
remaining states, until there are no more.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._types import Array
from .kernels import EPS
from .time_domain import TimeDomain

NEGLIGIBLE = 500 * EPS
"""The share of its terms below which a sum counts as zero."""

_NEARLY_NULL = 1e-9  # eigenvectors can miss a null vector by this much
_MAX_POLE_ERROR = 1e-4  # the most that rounding is taken to move a pole, relative to the norm
_INDEPENDENT = 1e-4  # unit vectors closer than this to a span count as inside it


def unseen_modes(A: Array, size: float, H: Array, domain: TimeDomain) -> tuple[Array, Array]:
    """A real basis of the largest invariant subspace on the boundary with ``HV = 0``; its poles.

    The states must be balanced. `size` is the norm of the terms from which `A` was summed, and the
    rows of `H` are relative to theirs.
    """
    columns, poles = [np.zeros((len(A), 0))], []
    for point in domain.real_boundary:
        if is_near_a_pole(A, size, point):
            columns.append(_jordan_chains(A, size, H, point))
            poles += [complex(point)] * columns[-1].shape[1]
    real = np.linalg.qr(np.hstack(columns))[0] if poles else columns[0]
    for pole, vectors in _oscillatory_poles(A, size, domain):
        V = _unobservable_combinations(vectors, A, size, H, pole)
        if V is None:
            pole = _refined_pole(A, size, H, pole, domain)
            V = _jordan_chains(A, size, H, pole)
        # Rounding splits a real pole of a rigid body into a pair, whose modes are known already.
        if V.size and _is_new(V[:, 0], real):
            columns += [V.real, V.imag]
            poles += [pole, pole.conjugate()] * V.shape[1]
    return np.hstack(columns), np.array(poles, dtype=complex)


def is_near_a_pole(A: Array, size: float, point: float) -> bool:
    """Whether `A`, whose terms have the norm `size`, may have a pole at the real `point`."""
    factors, _, singular = lapack.dgetrf(A - point * np.eye(len(A)))
    return bool(singular) or not lapack.dgecon(factors, size)[0] > _NEARLY_NULL


def _oscillatory_poles(
    A: Array, size: float, domain: TimeDomain
) -> Iterator[tuple[complex, Array]]:
    """Each complex point of the boundary that may be a pole, with the eigenvectors there."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    overlap = np.abs(np.sum(left.conj() * right, axis=0))
    error_bound = size * NEGLIGIBLE / np.maximum(overlap, NEGLIGIBLE / _MAX_POLE_ERROR)
    remaining = (poles.imag > 0) & (np.abs(poles - domain.on_boundary(poles)) <= error_bound)
    while remaining.any():
        first = np.argmax(remaining)
        group = remaining & (
            np.abs(poles - poles[first]) <= 2 * np.minimum(error_bound, error_bound[first])
        )
        remaining &= ~group
        yield complex(domain.on_boundary(poles[group].mean())), right[:, group]


def _unobservable_combinations(
    vectors: Array, A: Array, size: float, H: Array, point: complex
) -> Array | None:
    """The unobservable combinations of `vectors`, in O(n²); None if their rank is unclear."""
    span, spread, _ = np.linalg.svd(vectors, full_matrices=False)
    if spread[-1] < _INDEPENDENT:
        return None
    images = np.vstack([(_times(A, span) - point * span) / size, _times(H, span)])
    _, values, combinations = np.linalg.svd(images, full_matrices=False)
    if ((values > NEGLIGIBLE) & (values < _NEARLY_NULL)).any():
        return None
    return span @ combinations[values <= NEGLIGIBLE].conj().T


def _refined_pole(A: Array, size: float, H: Array, point: complex, domain: TimeDomain) -> complex:
    """A Newton step toward the point where the least singular value of the test vanishes."""
    test = np.vstack([(A - point * np.eye(len(A))) / size, H])
    left, values, right = np.linalg.svd(test, full_matrices=False)
    slope = np.vdot(left[: len(A), -1], right[-1].conj())
    if values[-1] <= NEGLIGIBLE / 10 or values[-1] >= _MAX_POLE_ERROR * abs(slope):
        return point
    return complex(domain.on_boundary(point + size * values[-1] / slope))


def _jordan_chains(A: Array, size: float, H: Array, point: complex) -> Array:
    """The unobservable eigenvectors and generalized eigenvectors at `point`."""
    shifted, rest = (A - point * np.eye(len(A))) / size, np.eye(len(A))
    found = rest[:, :0]
    while rest.size:
        test = np.vstack([rest.conj().T @ shifted @ rest, H @ rest])
        _, values, right = np.linalg.svd(test, full_matrices=False)
        is_null = values <= NEGLIGIBLE
        if not is_null.any():
            break
        rest = rest @ right.conj().T
        found, rest = np.hstack([found, rest[:, is_null]]), rest[:, ~is_null]
    return found


def _is_new(vector: Array, known: Array) -> bool:
    """Whether a unit vector lies outside the span of the orthonormal columns `known`."""
    return bool(np.linalg.norm(vector - known @ (known.T @ vector)) > _INDEPENDENT)


def _times(real: Array, columns: Array) -> Array:
    """A product that does not first convert the large factor to complex numbers."""
    return real @ columns.real + 1j * (real @ columns.imag)
