"""The inner product in which a projection is likeliest to keep a plant's stability.

An orthogonal projection keeps it if the plant loses energy, as that product measures it. With a
symmetric positive definite ``E`` that is ``x'Ex``, and for masses and springs ``q'Sq + v'Mv``.
Mixed units hide the symmetry; weights on the equations bring it back.

Weights can make a flow symmetric too, but they grow exponentially along it. A projection is then so
oblique in the units of the cost that its own cost is unreliable. Such a plant is balanced instead.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components

from ...._cached import cached_property
from ...._types import Array
from ....feedback.sparse import SparseDynamics
from ....feedback.sparse_weight import definite_root
from ....linalg.low_rank.lu import Pencil, Solve, is_singular

_MAX_IMBALANCE = 1.2  # how far a state's couplings may exceed their size in balanced units
_MAX_WEIGHT = 1e20  # weights are clipped to this and its inverse, and then no longer symmetrize
_MAX_SPREAD = 1e3  # symmetrizing weights save vectors, but beyond this ratio are too oblique
_SHIFTS = (0.0, *np.geomspace(1e-10, 10, 12))  # of the fastest rate; less keeps stability better
_MECHANICAL = 0.8  # the least share of positions and velocities; the rest may be actuators


@dataclass(frozen=True)
class Energy:
    """``x'Gx`` with ``G = T'E``, where `T` weighs the equations. Without a `T`, `G` is diagonal."""

    plant: SparseDynamics
    G: Any
    T: Any

    @classmethod
    def of(cls, plant: SparseDynamics, hints: Sequence[Array] = ()) -> "Energy":
        """Choose the inner product for `plant`. Each of `hints` is a guess at ``G``'s diagonal."""
        T = _mechanical_weights(plant)
        if T is not None and _looks_definite(G := (T.T @ plant.E).tocsr()):
            return cls(plant, G, T)
        hints = [hint for hint in hints if (hint > 0).all()]
        nominal = np.exp(np.log(hints).mean(axis=0)) if hints else np.ones(plant.order)
        rows, symmetrizes = _row_weights(plant, hints, nominal)
        T = diags_array(rows, format="csr")
        G = (T.T @ plant.E).tocsr()
        spread = _spread(G.diagonal() / nominal) if _looks_definite(G) else np.inf
        if spread < np.inf and (not symmetrizes or spread <= _MAX_SPREAD):
            return cls(plant, G, T)
        balanced = _balancing_weights(plant, nominal)
        if spread <= _spread(balanced / nominal):
            return cls(plant, G, T)
        return cls(plant, diags_array(balanced, format="csr"), None)

    def tests(self, U: Array) -> Array:
        """``W = E⁻ᵀGU``, which weighs the equations: ``W'EU = U'GU``."""
        return self.plant.solve_mass(self.G @ U, "T") if self.T is None else self.T @ U

    def states(self, W: Array) -> Array:
        """The inverse of `tests`. `W` may be complex."""
        if self.T is None:
            return self.plant.E.T @ W / self.G.diagonal()[:, None]
        if is_diagonal(self.T):
            return W / self.T.diagonal()[:, None]
        real = self._solve(W.real)
        return real + 1j * self._solve(W.imag) if np.iscomplexobj(W) else real

    @cached_property
    def _solve(self) -> Solve:
        return Pencil(self.T, 0 * self.T).factor(0.0)


def _row_weights(
    plant: SparseDynamics, hints: Sequence[Array], nominal: Array
) -> tuple[Array, bool]:
    """The diagonal of ``T`` for a plant of first order, and whether it is a `_symmetrizer`."""
    diagonal, A = plant.E.diagonal(), plant.pencil[0]
    if not is_diagonal(plant.E):
        weights = _symmetrizer(plant.E)
        return np.sign(diagonal) * weights, bool(np.ptp(weights))
    trials = [(G, A) for G in (np.abs(diagonal), *hints)]
    for G, M in (*trials, (nominal, _without_cascades(A))):
        scale = diags_array(G**-0.5)
        if not _is_unbalanced(scale @ diags_array(G / diagonal) @ M @ scale):
            return G / diagonal, False
    return np.sign(diagonal) * _symmetrizer(plant.A), True


def _balancing_weights(plant: SparseDynamics, nominal: Array) -> Array:
    """A diagonal ``G`` near `nominal`, in which the energy grows as slowly as possible.

    Let ``M`` be ``A`` with its couplings made positive. If ``v``, ``w``, ``(σ - M)v`` and
    ``(σ - M')w`` are positive, then ``x'Gx`` with ``G = w / v`` grows at most at the rate 2σ.
    """
    masses, root = plant.E.diagonal(), np.sqrt(nominal)[:, None]
    if not masses.all():
        return nominal
    A = diags_array(1 / masses) @ _without_cascades(plant.pencil[0])
    M = abs(A) + diags_array(A.diagonal() - np.abs(A.diagonal()))
    pencil = Pencil(-M, scipy.sparse.eye_array(plant.order))
    fastest = abs(A.multiply(A.T)).sqrt().sum(axis=0).max() or 1.0
    for shift in _SHIFTS:
        with suppress(np.linalg.LinAlgError):
            solve = pencil.factor(shift * fastest)
            v, w = solve(1 / root), solve(root, "T")
            if (v > 0).all() and (w > 0).all():
                return (w / v)[:, 0]
    return nominal


def _without_cascades(A: Any) -> Any:
    """`A` with only the couplings that lie on a cycle of its graph.

    The others, as into an integrator or a slow sensor, move no pole, and no units make them even.
    """
    entries = scipy.sparse.coo_array(A)
    labels = connected_components(entries != 0, connection="strong")[1]
    kept = entries.data * (labels[entries.row] == labels[entries.col])
    return scipy.sparse.csr_array((kept, (entries.row, entries.col)), shape=A.shape)


def _spread(weights: Array) -> float:
    return float(weights.max() / weights.min())


def _mechanical_weights(plant: SparseDynamics) -> Any:
    """``T`` for ``q' = cv`` and ``Mv' = -Sq + ...`` with the states in any order, or else None."""
    n, masses = plant.order, plant.E.diagonal()
    A = scipy.sparse.csr_array(plant.A - diags_array(plant.A.diagonal()))
    A.eliminate_zeros()
    q = np.flatnonzero(np.diff(A.indptr) == 1)
    if plant.dt or 2 * len(q) < _MECHANICAL * n or not masses.all():
        return None
    v = A.indices[A.indptr[q]]
    has_spring = (A[v][:, q].diagonal() != 0) & ((q < v) | ~np.isin(v, q))
    q, v = q[has_spring], v[has_spring]
    if not _MECHANICAL * n <= 2 * len(q) == len(np.union1d(q, v)):
        return None

    c, stiffness = A[q][:, v].diagonal() / masses[q], -A[v][:, q]
    rows = np.sign(masses)
    rows[v] *= _symmetrizer(stiffness @ diags_array(c))
    rows[q] = 0
    if (S := _grounded(diags_array(rows[v] / c) @ stiffness)) is None:
        return None
    lift = scipy.sparse.eye_array(n, format="csr")[q]
    return (diags_array(rows) + lift.T @ diags_array(1 / masses[q]) @ S @ lift).tocsr()


def _grounded(S: Any) -> Any:
    """The symmetric stiffness `S`, with soft springs added if it is free or buckled; or None."""
    if not _looks_definite(S):
        return None
    # Springs much softer than a chain of its own would leave a free motion next to no length.
    shares = np.geomspace(S.shape[0] ** -2.0, 1, 4)
    for share in shares if is_singular(S) else (0.0, *shares):
        grounded = (S + S.T) / 2 + diags_array(share * S.diagonal())
        if definite_root(grounded) is not None:
            return grounded
    return None


def is_diagonal(M: Any) -> bool:
    return bool(M.count_nonzero() == np.count_nonzero(M.diagonal()))


def _is_unbalanced(A: Any) -> bool:
    """Whether other units would make some state's couplings much weaker.

    Convection is uneven too, but leaves the diagonal dominant, and is best left as it is.
    """
    diagonal = np.abs(A.diagonal())
    couplings = abs(A + A.T).sum(axis=0) / 2 - diagonal
    even = abs(A.multiply(A.T)).sqrt().sum(axis=0) - diagonal
    return bool((couplings > _MAX_IMBALANCE * np.maximum(diagonal, even)).any())


def _symmetrizer(M: Any) -> Array:
    """Weights ``g`` with ``gᵢ|Mᵢⱼ| = gⱼ|Mⱼᵢ|``, by least squares in the logarithms."""
    n, sizes = M.shape[0], abs(M).tocsr()
    sizes.eliminate_zeros()
    pairs = scipy.sparse.triu(sizes.multiply(sizes.T.power(-1.0)), 1).tocoo()
    skew = np.log(pairs.data)
    if np.abs(skew).max(initial=0) < 1e-9:
        return np.ones(n)
    identity = scipy.sparse.eye_array(n, format="csr")
    edges = identity[pairs.col] - identity[pairs.row]
    solve = Pencil(edges.T @ edges, identity).factor(1e-10)
    logs = np.zeros(n)
    for _ in range(3):  # refinement takes out the bias of the shift
        logs += solve((edges.T @ (skew - edges @ logs))[:, None])[:, 0]
    return np.exp(logs.clip(-np.log(_MAX_WEIGHT), np.log(_MAX_WEIGHT)))


def _looks_definite(G: Any) -> bool:
    """Symmetric, with every principal minor of order two positive."""
    if not (G.diagonal() > 0).all():
        return False
    scale = diags_array(G.diagonal() ** -0.5)
    unit = scale @ G @ scale
    return bool(abs(unit - unit.T).max() < 1e-6 and abs(scipy.sparse.triu(unit, 1)).max() < 1)
