"""The slowest poles of a sparse loop, by Arnoldi's method near where a pilot has seen slow ones.

A network's poles crowd into bands. Each look resolves those nearest to one point, and the next is
taken at the slowest that is not yet resolved. So the search climbs along the edge of a band.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._types import Array
from .adi import SparseLoop
from .ritz import Ritz
from .shifts import at_rate, least_rate

_VECTORS = 30  # of Arnoldi's method in each look
_PLACES = 5  # at which the search begins
_BESIDE = 1e-2  # of a pole's margin, for a second look, and of that for its error
_RESOLVED, _ROUGH = 1e-7, 0.1  # residuals, relative to the distance from the point of the look


def slowest_poles(
    loop: SparseLoop, seen: Sequence[Ritz], count: int, rng: np.random.Generator, looks: int
) -> Array:
    """Up to `count`, slowest first. A repeated pole is listed once.

    If none is resolved, as in a loop that is nearly defective, the best estimate stands in.
    """
    rate_of, poles = loop.domain.growth_rate, np.zeros(0, complex)
    rough, errors = np.zeros(0, complex), np.zeros(0)
    points, estimate = _places(loop, seen), np.zeros(0, complex)
    for _ in range(len(points) + looks):
        if not points:
            floor = rate_of(poles[count - 1 :][:1]).max(initial=-np.inf)
            if not rough.size or rate_of(rough).max() <= floor:
                break
            best = rate_of(rough).argmax()
            estimate = rough[best : best + 1]
            reach = errors[best] + 1e-6 * abs(rate_of(estimate)) + least_rate(loop)
            points = list(at_rate(loop, estimate, rate_of(estimate) + reach))
            rough, errors = np.delete(rough, best), np.delete(errors, best)
        values, residuals = _look(loop, point := points.pop(), rng)
        distances = np.abs(values - point)
        values = values.real + 1j * np.abs(values.imag)
        is_resolved = residuals <= _RESOLVED
        poles = _merged(loop, poles, values[is_resolved], distances[is_resolved])
        is_rough = ~is_resolved & (residuals <= _ROUGH)
        is_kept = np.abs(rough - point) > distances[residuals <= _ROUGH].max(initial=0)
        rough = np.append(rough[is_kept], values[is_rough])
        errors = np.append(errors[is_kept], (residuals * distances)[is_rough])
    poles = poles if poles.size else estimate
    poles = np.append(poles, poles[poles.imag > 0].conj())
    return poles[np.lexsort((-poles.imag, -rate_of(poles)))][:count]


def is_pole(loop: SparseLoop, value: complex, rng: np.random.Generator) -> bool:
    """Whether a look from beside `value` finds it again.

    In a loop that is far from normal, a small residual alone does not make a Ritz value a pole.
    """
    distance = _BESIDE * abs(value - loop.domain.on_boundary(value)) + least_rate(loop)
    values, _ = _look(loop, value + distance, rng)
    return bool(np.abs(values - value).min() <= _BESIDE * distance)


def _places(loop: SparseLoop, seen: Sequence[Ritz]) -> list[complex]:
    """On the boundary, or beyond an unstable Ritz value: near rest, and by the slowest ones."""
    values, residuals = (np.concatenate([x[i] for x in seen]) for i in (0, 2))
    rates = loop.domain.growth_rate(values)
    order = np.argsort(residuals / 4 - rates)
    order = order[values[order].imag >= 0]
    margins = 1.1 * np.maximum(rates, 0) + 1e-3 * np.abs(rates) + least_rate(loop)
    candidates = at_rate(loop, values, margins)[order]
    radii = (np.abs(rates) + residuals / 4)[order] / 2
    # Modes that are left make a solve right at rest singular.
    aside = max(0.1 * loop.domain.speed(values).min(), least_rate(loop))
    places = [loop.domain.real_boundary[0] + aside + 0j]
    while candidates.size and len(places) < _PLACES:
        places.append(complex(candidates[0]))
        is_far = np.abs(candidates - candidates[0]) > radii[0]
        candidates, radii = candidates[is_far], radii[is_far]
    return places


def _look(loop: SparseLoop, point: complex, rng: np.random.Generator) -> tuple[Array, Array]:
    """The Ritz values near `point`, and their relative residuals."""
    shift = point if point.imag else point.real
    with suppress(np.linalg.LinAlgError):
        solve, units = loop.factor(shift), loop.units
        basis = np.zeros((_VECTORS + 1, len(units)), type(shift))
        H = np.zeros((_VECTORS + 1, _VECTORS), basis.dtype)
        start = (loop.on_z(units * rng.standard_normal(units.shape)) / units)[:, 0]
        basis[0] = start / np.linalg.norm(start)
        for k in range(1, _VECTORS + 1):
            image = (loop.on_z(loop.E @ solve(units * basis[k - 1, :, None])) / units)[:, 0]
            for _ in range(2):
                H[:k, k - 1] += (parts := (basis[:k] @ image.conj()).conj())
                image -= parts @ basis[:k]
            H[k, k - 1] = size = np.linalg.norm(image)
            if size <= 1e-13 * np.abs(H[:, k - 1]).max():
                break
            basis[k] = image / size
        inverses, vectors = np.linalg.eig(H[:k, :k])
        is_sound = np.abs(inverses) > 1e-9 * np.abs(inverses).max()
        inverses, last = inverses[is_sound], vectors[-1, is_sound]
        return shift - 1 / inverses + 0j, np.abs(size * last / inverses)
    return np.array([point]), np.zeros(1)  # the point is a pole


def _merged(loop: SparseLoop, poles: Array, new: Array, distances: Array) -> Array:
    """The upper `poles` with those of the `new` that are others, slowest first."""
    for pole, error in zip(new, 10 * _RESOLVED * distances + 1e-10 * np.abs(new), strict=True):
        if not (np.abs(poles - pole) <= error).any():
            poles = np.append(poles, pole if pole.imag > error else pole.real)
    return poles[np.argsort(-loop.domain.growth_rate(poles))]
