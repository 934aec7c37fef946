"""The poles of a large plant: their band, the slowest ones, and single modes with their vectors."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ...._types import Array
from ...._warnings import warn
from ....feedback.sparse import SparseDynamics
from ....linalg.low_rank.equation import SparseRiccati
from ....linalg.low_rank.lu import Pencil, Solve
from ....linalg.low_rank.refined_solves import RefinedSolves
from ....linalg.low_rank.shifted_solves import ClosedLoopSolve
from ..report import SLOWEST
from .full_loop import FullLoop

_MODES = (4, 16)  # more would find more slow ones, at more solves
_CLUSTERED = 1e-8  # of the fastest pole; modes that are all slower may be part of a cluster
_STEPS = 4  # of subspace iteration; each damps the other modes by `_GAP` at least
_GAP = 1e-2  # a pole this much slower than the next few is not worth the frequencies between
# Of the fastest pole. A smaller shift sees slower poles, but only a larger moves a multiple one.
_SHIFTS = (1e-11, 1e-8, 1e-6, 1e-4, 1e-2)
_SINGULAR = 1e13  # a condition number, beyond which rounding drowns all but the slowest mode
_MAX_SHIFTS = 4  # points of the boundary that are searched; each takes a factorization
_DENSE_UP_TO = 40  # states; Arnoldi's method needs more than it is asked for
_ORTHOGONAL = 1e-12  # below this relative overlap with B or C, no gain can move a mode
_CONVERGED = 1e-8  # the residual below which an eigenvector is accurate enough for that test
_STEPS = 8  # of inverse iteration
_TOLERANCES = (1e-10, 1e-4, 1e-2, 1e10)  # of Arnoldi's method, in turn; the last always succeeds
_TRUSTED = 1e-4  # poles that needed a looser tolerance come with a warning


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


@dataclass(frozen=True)
class Mode:
    """``Fv = pole v`` and ``w'F = pole w'`` for ``F = E⁻¹(A - BKC)``; each vector is a column."""

    pole: complex
    v: Array
    w: Array
    is_accurate: bool

    @classmethod
    def near(cls, loop: FullLoop, root: complex, rng: np.random.Generator) -> "Mode":
        """By inverse iteration from `root`, roughly an eigenvalue of the loop's `pencil`."""
        sweeps, root = loop.resolvents, root if root.imag else root.real
        shift = -root - 1e-5 * abs(root) - 1e-10 * sweeps.loop.solves.typical
        v = w = rng.standard_normal((len(loop.B), 1))
        for _ in range(_STEPS):
            v, w = sweeps.resolvent(shift, v), sweeps.T.resolvent(shift, w)
            v, w = v / np.linalg.norm(v), w / np.linalg.norm(w)
        image = sweeps.resolvent(shift, v)
        factor = np.vdot(v, image)
        is_accurate = bool(np.linalg.norm(image / factor - v) <= _CONVERGED)
        return cls(complex(loop.model.plant.pole_of(1 / factor - shift)), v, w, is_accurate)

    def why_fixed(self, loop: FullLoop, sizes: Array) -> str | None:
        """Why no gain can move it, if that is so. `sizes` are the units of the states."""
        if not self.is_accurate:
            return None
        w, v = self.w[:, 0] * sizes, self.v[:, 0] / sizes
        B, C = loop.B / sizes[:, None], loop.model.plant.C.multiply(sizes)
        if (np.abs(w @ B) <= _ORTHOGONAL * np.abs(w).max() * np.abs(B).sum(axis=0)).all():
            return "is uncontrollable: no input reaches it"
        if (np.abs(C @ v) <= _ORTHOGONAL * np.abs(v).max() * abs(C).sum(axis=1)).all():
            return "is unobservable: no output sees it"
        return None


def slowest_poles(loop: FullLoop, hints: Array, rng: np.random.Generator) -> Array:
    """The slowest of the poles nearest to a few points of the stability boundary.

    The first is s = 0, or z = 1. The others are beside those `hints`, the poles of the
    projection, that are slower than what has been found.
    """
    plant = loop.model.plant
    domain = plant.domain
    solves = RefinedSolves(SparseRiccati(plant.A, plant.B, loop.L, plant.E), loop.L)
    hints = hints[np.argsort(-domain.growth_rate(hints))]
    offset = 0.1 * min(abs(domain.growth_rate(hints[:1]).item()), 1.0 if plant.dt else np.inf)
    point, poles = complex(domain.real_boundary[0]), np.zeros(0, complex)
    discs: list[tuple[complex, float]] = []
    hints, tolerances = hints[hints.imag >= 0], []
    for _ in range(_MAX_SHIFTS):
        point = domain.shifted_pole(point, -offset)  # the plant may have a pole on the boundary
        solve = solves.at(-point if point.imag else -point.real)
        near, tolerance = _nearest(loop, solve, point, rng)
        tolerances.append(tolerance)
        radius = (1 + 1e-8) * np.abs(near - point).max(initial=0)
        near = near[near.imag > -1e-9 * np.abs(near)] if point.imag else _upper(near)
        for center, reach in discs:
            near = near[np.abs(near - center) > reach]
        near = np.where(near.imag > 1e-9 * np.abs(near), near, near.real)
        poles = np.concatenate([poles, near, near[near.imag > 0].conj()])
        poles = poles[np.lexsort((-poles.imag, -domain.growth_rate(poles)))][:SLOWEST]
        discs.append((point, radius))
        hints = hints[np.abs(hints - point) > radius]
        if not hints.size or (
            poles.size and domain.growth_rate(hints[0]) < domain.growth_rate(poles[-1])
        ):
            break
        point, hints = complex(domain.on_boundary(hints[0])), hints[1:]
        point = point if abs(point.imag) > 1e-12 * abs(point) else complex(point.real)
    if max(tolerances) > _TRUSTED:
        warn(
            "The loop is stable, but its slowest_poles are rough: many poles are close together, "
            "or sensitive to rounding.",
            scipy.linalg.LinAlgWarning,
        )
    return poles


def _nearest(
    loop: FullLoop, solve: ClosedLoopSolve, point: complex, rng: np.random.Generator
) -> tuple[Array, float]:
    """The poles nearest to `point`, and the tolerance to which they could be found."""
    n, Et = len(loop.B), loop.model.plant.E.T
    if n <= _DENSE_UP_TO:
        return point + 1 / np.linalg.eigvals(Et @ solve(loop.L, np.eye(n))).astype(complex), 0.0
    inverse = scipy.sparse.linalg.LinearOperator(
        (n, n),
        lambda z: Et @ solve(loop.L, z.reshape(n, 1)),
        dtype=complex if point.imag else float,
    )
    options = {"v0": rng.standard_normal(n), "ncv": 30, "maxiter": 30, "return_eigenvectors": False}
    for tolerance in _TOLERANCES:
        with suppress(scipy.sparse.linalg.ArpackNoConvergence):
            values = scipy.sparse.linalg.eigs(inverse, SLOWEST, tol=tolerance, **options)
            break
    return point + 1 / values, tolerance


def _upper(poles: Array) -> Array:
    """One of each conjugate pair, of which a real matrix's nearest poles may hold only one."""
    lower = poles[poles.imag < 0].conj()
    return np.concatenate([poles[poles.imag >= 0], lower[~np.isin(lower, poles)]])
