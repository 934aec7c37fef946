"""A sparse model with a sparse pattern, made ready for sweeps."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import diags_array

from ... import _inputs
from ..._cached import cached_property
from ..._types import Array
from ...errors import InputError
from ...linalg.network.adi import Projector, SparseLoop
from ...linalg.network.balance import scaled_condition
from ...linalg.network.colouring import Covariance
from ...linalg.network.ordering import Ordering, ordering_of
from ...linalg.network.rest import MOST_MODES, NOISE, ignored_at_rest
from ..model import Model
from ..sparse import SparseDynamics
from ..sparse_weight import SparseWeight
from .pattern import SparsePattern
from .units import Units, filled

MOST_FILL = 500  # entries of a factorization for each state; a mesh in the plane has about 25

_WORKING_COLUMNS = 250  # vectors of the states' length that a sweep needs beside its factors
_LEAST_FACTORIZATIONS = 8


@dataclass(frozen=True, eq=False)
class Network:
    """The states are in the `order` of elimination, which no gain can tell.

    Attributes
    ----------
    left : ndarray
        The basis of the modes that are left on the boundary.
    fill : float
        The entries of a factorization.
    origin : Network or None
        The same without the shift, if there is one.
    """

    plant: SparseDynamics
    Q: SparseWeight
    R: SparseWeight
    N: Any
    covariance: Covariance
    pattern: SparsePattern
    left: Array
    units: Units
    order: Array
    fill: float
    origin: "Network | None" = None

    @classmethod
    def of(cls, model: Model, pattern: SparsePattern, leave: bool) -> "Network":
        """To `leave` the modes at rest that cost nothing, the gains are made blind to them."""
        plant, n = model.plant, model.plant.order
        order, fill = _checked_ordering(links := _links(plant, pattern))
        blocks = np.sum(np.diff(pattern.mask.indptr) ** 2.0)
        entries = 3 * _LEAST_FACTORIZATIONS * fill + _WORKING_COLUMNS * n + 6 * blocks
        _inputs.require_memory(f"A network of {n} states", entries, "Free fewer entries.")
        A, E, Q, links = (
            M.tocsr()[order][:, order] for M in (plant.A, plant.E, model.Q.matrix, links)
        )
        plant = replace(plant, A=A, B=plant.B[order], C=plant.C[:, order], E=E)
        units = Units.of(plant, Q.diagonal(), model.Sigma.matrix.diagonal()[order])
        covariance = Covariance(model.Sigma.root.tocsr()[order], links, units.states)
        weights = SparseWeight(Q, model.Q.root.tocsr()[order]), model.R, model.N[order]
        network = cls(plant, *weights, covariance, pattern, np.zeros((n, 0)), units, order, fill)
        return network._leaving() if leave else network

    @cached_property
    def ignored(self) -> Array:
        """The basis of the modes on the boundary, and at rest, that the cost ignores."""
        if self.plant.shift or self.left.size:
            return self.left[:, :0]
        with suppress(InputError):  # where they cannot be found, the search does without
            return self._ignored_at_rest()
        return self.left

    @cached_property
    def input_condition(self) -> float:
        """About the most by which the diagonal of ``R̂`` overstates the cost of some inputs.

        That is large where actuators, or their weights, nearly cancel. In discrete time, ``P`` in
        ``R̂ = R + B'PB`` is taken to be a diagonal ``Q`` over a typical time constant.
        """
        plant, weight, units = self.plant, self.R.matrix, self.units
        if plant.dt and _is_sparse(np.sum(np.diff(plant.B.indptr) ** 2.0), plant.order):
            P = filled(self.Q.matrix.diagonal(), units.states**-2) / units.frequency_scale
            G = diags_array(np.sqrt(P) * units.states / units.equations) @ plant.B
            weight = weight + G.T @ G
        return scaled_condition(weight)

    def random_gain(self, rng: np.random.Generator, strength: float) -> Array:
        """One that changes ``A`` by about `strength` typical poles, whatever the units."""
        pattern, units = self.pattern, self.units
        rows, columns = pattern.mask.nonzero()
        sizes = units.inputs[rows] / units.outputs[columns] / np.bincount(rows)[rows]
        return pattern.nearest(strength * sizes * rng.standard_normal(len(sizes)))

    def has_fixed_mode_at_rest(self) -> bool:
        """Whether no gain can see one of the `ignored` modes."""
        if not self.ignored.size:
            return False
        is_read = (self.pattern.mask + abs(self.pattern.fixed)).sum(axis=0) > 0
        seen = (self.plant.C @ self.ignored / self.units.outputs[:, None])[is_read]
        return bool(np.abs(seen).max() < NOISE)

    def shifted(self, shift: float) -> "Network":
        """On ``A - σE``."""
        origin, shift = self.unshifted, self.plant.shift + shift
        return (
            replace(origin, plant=origin.plant.shifted(shift), origin=origin) if shift else origin
        )

    @property
    def unshifted(self) -> "Network":
        return self.origin or self

    def neutral(self) -> "Network":
        """Without a shift, and with a cost that weighs all states and inputs alike in `units`."""
        states, inputs = self.units.states, self.units.inputs
        Q, R = (SparseWeight.of("a weight", x**-2, len(x)) for x in (states, inputs))
        N, covariance = scipy.sparse.csr_array(self.N.shape), self._neutral_covariance
        return replace(self.unshifted, Q=Q, R=R, N=N, covariance=covariance)

    def with_definite_weights(self, input_scale: float) -> "Network":
        """A similar cost, which is infinite on the stability boundary."""
        return replace(self.unshifted._definite, R=self.R * input_scale).shifted(self.plant.shift)

    def loop(self, K: Any) -> SparseLoop:
        """Closed by the sparse gain `K`."""
        plant = self.plant
        F = plant.A - plant.B @ (K @ plant.C)
        others = plant.solve_mass, plant.domain, self.units.equations, *self._projectors
        return SparseLoop(F.tocsr(), plant.E, *others)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached: factors do not pickle, and a worker needs none of it."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"plant": replace(self.plant)}

    @cached_property
    def _definite(self) -> "Network":
        weights, units = self.Q.matrix.diagonal(), self.units.states
        extra = np.where(weights > 0, 1e-3, 1) * filled(weights, units**-2)
        root = scipy.sparse.hstack([self.Q.root, diags_array(np.sqrt(extra))], format="csr")
        Q, covariance = (
            SparseWeight(self.Q.matrix + diags_array(extra), root),
            self._neutral_covariance,
        )
        return replace(self, Q=Q, N=scipy.sparse.csr_array(self.N.shape), covariance=covariance)

    @property
    def _neutral_covariance(self) -> Covariance:
        """That of states which each vary by their unit."""
        units = self.units.states
        return Covariance(diags_array(units, format="csr"), self.covariance.links, units)

    def _ignored_at_rest(self) -> Array:
        """Each column is at most 1 in the states' units."""
        plant, Q = self.plant, self.Q.matrix
        if Q.count_nonzero() == np.count_nonzero(Q.diagonal()) == plant.order:
            return self.left
        A = plant.A - plant.E if plant.dt else plant.A
        _require_sparse(np.sum(np.diff(A.indptr) ** 2.0), plant.order)
        V = ignored_at_rest(A, plant.E, Q, self.units.states)
        return V / np.abs(V / self.units.states[:, None]).max(axis=0)

    @cached_property
    def _projectors(self) -> tuple[Projector, Projector]:
        """Those that remove the modes that are left from ``x`` and from ``Ex``."""
        V, E = self.left, self.plant.E
        images, sizes = E @ V, self.units.equations[:, None]
        duals = np.linalg.pinv(images / sizes).T / sizes if V.size else V
        return Projector(V, E.T @ duals), Projector(images, duals)

    def _leaving(self) -> "Network":
        if not (V := self._ignored_at_rest()).size:
            return self
        if V.shape[1] > MOST_MODES:
            raise InputError(
                f"marginal='leave' takes at most {MOST_MODES} modes under method='probes', got "
                "more. If the network falls into islands, design for each alone."
            )
        if V.shape[1] == len(V):
            raise InputError("marginal='leave' would leave every mode: there is nothing to design")
        pattern = self.pattern.blind_to(self.plant.C @ V, self.units.outputs)
        return replace(self, pattern=pattern, left=V)


def _checked_ordering(links: Any) -> Ordering:
    """The order of the states, unless the `links` between them are too many for the method."""
    n = links.shape[0]
    _require_sparse(links.nnz, n)
    ordering = ordering_of(links, MOST_FILL * max(n, MOST_FILL))
    _require_sparse(ordering.fill, n)
    return ordering


def _links(plant: SparseDynamics, pattern: SparsePattern) -> Any:
    B, reads = abs(plant.B), (pattern.mask + abs(pattern.fixed)) @ abs(plant.C)
    _require_sparse(np.diff(B.tocsc().indptr) @ np.diff(reads.indptr).astype(float), plant.order)
    return abs(plant.A) + abs(plant.E) + B @ reads


def _is_sparse(entries: float, n: int) -> bool:
    return entries <= MOST_FILL * max(n, 2 * MOST_FILL)


def _require_sparse(entries: float, n: int) -> None:
    if not _is_sparse(entries, n):
        raise InputError(
            "The network is too densely linked for method='probes': factoring its closed loop "
            f"takes more than {MOST_FILL} entries for each of its {n} states. Links between far "
            "parts have this effect, whether they are in the plant or in the pattern."
        )
