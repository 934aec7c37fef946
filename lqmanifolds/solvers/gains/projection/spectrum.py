"""The band in which a plant has its poles, and the few modes that are far slower."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.sparse import SparseDynamics
from ....linalg.low_rank.lu import Pencil, Solve

_MODES = (4, 16)  # more would find more slow ones, at more solves
_CLUSTERED = 1e-8  # of the fastest pole; modes that are all slower may be part of a cluster
_STEPS = 4  # of subspace iteration; each damps the other modes by `_GAP` at least
_GAP = 1e-2  # a pole this much slower than the next few is not worth the frequencies between
# Of the fastest pole. A smaller shift sees slower poles, but only a larger moves a multiple one.
_SHIFTS = (1e-11, 1e-8, 1e-6, 1e-4, 1e-2)
_SINGULAR = 1e13  # a condition number, beyond which rounding drowns all but the slowest mode


def spectrum(
    plant: SparseDynamics, pencil: Pencil, G: Any, rng: np.random.Generator
) -> tuple[tuple[float, float], Array, Array]:
    """Roughly the least and greatest size of a pole, and the right and left modes below them.

    The `pencil` is ``(σE - A)'`` for the plant's own `pencil`, and `G` gives the states' units.
    """
    for count in _MODES:
        start = np.linalg.qr(rng.standard_normal((plant.order, min(count, plant.order))))[0]
        (low, high), right, left = _spectrum(plant, pencil, G, start)
        if low > _CLUSTERED * high:
            break
    return (low, high), right, left


def _spectrum(
    plant: SparseDynamics, pencil: Pencil, G: Any, start: Array
) -> tuple[tuple[float, float], Array, Array]:
    """By subspace iteration from the columns of `start`."""
    (A, E), units = plant.pencil, G.diagonal()[:, None] ** -0.5
    solve = Pencil(E, A).factor(0.0) if plant.dt else plant.solve_mass
    # Skip the first step, which measures the norm. Take the largest, as integrators end at zero.
    high = _power_method(lambda V: solve(A @ V), start, units)[1][1:].max() or 1.0
    for shift in _SHIFTS:
        with suppress(np.linalg.LinAlgError):
            solve = pencil.factor(shift * high)
            right, sizes, norm = _power_method(lambda V, lu=solve: lu(E @ V, "T"), start, units)
            if norm * high < _SINGULAR:
                break
    else:
        return (_SHIFTS[-1] * high, high), start[:, :0], start[:, :0]
    # A pole at the origin says nothing about where the closed loop has its poles.
    slow = 1 / sizes[-1]
    low = max(slow.min(), _GAP * slow.max())
    right = left = right[:, : np.flatnonzero(slow < low).max(initial=-1) + 1]
    if right.size:
        left = _power_method(lambda V: E.T @ solve(V), start[:, : right.shape[1]], 1 / units)[0]
    return (min(low, high) / 2, high), right, left


def _power_method(operator: Solve, start: Array, units: Array) -> tuple[Array, Array, float]:
    """The dominant vectors, how much each step magnified each, and roughly the operator's norm."""
    V, triangles = start, []
    for _ in range(_STEPS):
        V, triangle = np.linalg.qr(operator(units * V) / units)
        triangles.append(np.abs(triangle))
    return units * V, np.diagonal(triangles, axis1=1, axis2=2), float(np.max(triangles))
