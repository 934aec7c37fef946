"""Gains with a fixed response to certain directions of the outputs: ``KG = U``.

Where ``G`` is a common shift of all positions and ``U = 0``, each input sees only differences of
them. Where ``G`` is a load, ``U`` cancels it. Where ``G`` is white noise, ``U = 0`` blocks it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array
from ..errors import InputError
from ..linalg.definite import definite_solver, inverse_factors
from ..linalg.quotient import RANK_TOLERANCE, Quotient
from .structure import Free, Pattern, Solver, Span, Structure

NO_FREEDOM = (
    "marginal='leave' needs gains that do not feed back the modes that are left, got a structure "
    "with no such freedom. Let an input see differences, as of two neighbours."
)
FIXED_OFFSET = (
    "offset must not feed back the modes that marginal='leave' leaves, got one that does so "
    "whatever the free entries are"
)
_NO_FEEDFORWARD = (
    "marginal='leave' needs a gain that cancels the load from what it measures, got a structure "
    "without one. Measure the load, or let lqg estimate it, with a state of the controller for "
    "each of its modes. The integrators of integral_action do not count as such states."
)


class Constraints(NamedTuple):
    """``KG = U``, in the entries where `holds` is true.

    The columns of `G` are measured against `units`, the size of each output.
    """

    G: Array
    units: Array
    U: Array
    holds: Array

    @classmethod
    def of(cls, G: Array, units: Array, U: Array) -> "Constraints":
        """For every input."""
        return cls(G, units, U, np.ones(U.shape, bool))

    def padded(self, inputs: int, outputs: int) -> "Constraints":
        """With further inputs that are not tied, and further outputs that are zero along `G`."""
        G, units = np.pad(self.G, ((0, outputs), (0, 0))), np.append(self.units, np.ones(outputs))
        return Constraints(
            G, units, *(np.pad(M, ((0, inputs), (0, 0))) for M in (self.U, self.holds))
        )

    def joined(self, other: "Constraints") -> "Constraints":
        """Both, in these units."""
        sizes = np.abs(other.G / self.units[:, None]).max(axis=0)
        G, U = np.hstack([self.G, other.G / sizes]), np.hstack([self.U, other.U / sizes])
        return Constraints(G, self.units, U, np.hstack([self.holds, other.holds]))

    def are_met(self, K: Array) -> bool:
        allowed = 1e3 * RANK_TOLERANCE * (np.abs(K) @ self.units)
        return not (self.holds * np.abs(K @ self.G - self.U) > allowed[:, None]).any()


class ConstrainedPattern(Pattern):
    """A pattern with ``KG = U``, which ties the free entries of each row and keeps rows apart."""

    _name = "pattern, and respond to the modes that are left and to white noise as it must"

    def __init__(self, pattern: Pattern, constraints: Constraints) -> None:
        self.mask, self.constraints, offset = pattern.mask, constraints, pattern.offset.copy()
        self._rows, self._normals = [], np.zeros((len(self.mask), *constraints.G.shape))
        for i, (free, holds) in enumerate(zip(self.mask, constraints.holds, strict=True)):
            G, units = constraints.G[:, holds], constraints.units[free]
            self._rows.append(row := Quotient(G[free], units))
            if row.basis.size:
                self._normals[i, free, : row.basis.shape[1]] = np.linalg.qr(row.basis)[0]
                offset[i, free] = _combination(
                    G[free], units, constraints.U[i, holds] - offset[i] @ G
                )
        Structure.__init__(self, offset, sum(len(row.kept) for row in self._rows))

    def restrict(self, G: Array) -> Array:
        E = super().restrict(G)
        for _ in range(2):  # in mixed units, one pass leaves a large part of the small entries
            E -= (self._normals @ (E[:, None] @ self._normals).swapaxes(1, 2))[:, :, 0]
        return E

    def gram_solver(self, gram: Array) -> Solver:
        Z = scipy.sparse.block_diag([row.projection for row in self._rows], format="csr")
        solve = definite_solver(Z @ (Z @ gram).T)
        return lambda entries: Z.T @ solve(Z @ entries)

    def _inverse_factors(self, blocks: list[Array]) -> list[Array]:
        factors = []
        for (rows, columns), W in zip(self._row_groups, blocks, strict=True):
            # Rows may differ in their number of parameters; an identity fills the stack.
            Z = np.zeros_like(W)
            for padded, i in zip(Z, rows[:, 0], strict=True):
                padded[self._rows[i].kept] = self._rows[i].projection
            filling = np.eye(columns.shape[1]) * ~Z.any(axis=2, keepdims=True)
            factors.append(inverse_factors(Z @ W @ Z.swapaxes(1, 2) + filling) @ Z)
        return factors


def constrained(
    structure: Structure, constraints: Constraints, D: Array | None = None
) -> Structure:
    """The members of `structure` that meet the `constraints`, which hold for every input."""
    has_load = constraints.U.any()
    if not (has_load or Quotient(constraints.G, constraints.units).basis.size):
        return structure
    if isinstance(structure, Free):
        structure = Pattern(np.ones(structure.offset.shape, bool), structure.offset)
    family: Structure
    if isinstance(structure, ConstrainedPattern):
        plain = Pattern(structure.mask, structure.offset)
        family = ConstrainedPattern(plain, constraints.joined(structure.constraints))
    elif isinstance(structure, Pattern):
        family = ConstrainedPattern(structure, constraints)
    else:
        assert isinstance(structure, Span)
        family = _constrained_span(structure, constraints)
    if not (family.dim or has_load):
        raise InputError(NO_FREEDOM)
    if not constraints.are_met(family.offset):
        raise InputError(_NO_FEEDFORWARD if has_load else FIXED_OFFSET)
    if has_load and D is not None and _is_always_singular(family, D):
        raise InputError(_NO_FEEDFORWARD)
    return family


def _is_always_singular(family: Structure, D: Array) -> bool:
    """Whether ``I + KD`` is, as where a gain sees a load only in the input that cancels it."""
    K = family.offset
    noise = family.restrict(np.random.default_rng(0).standard_normal(K.shape))
    K = K + noise / (np.linalg.norm(noise @ D) or 1.0)
    return bool(np.abs(1 + np.linalg.eigvals(K @ D)).min() < RANK_TOLERANCE)


def _constrained_span(span: Span, constraints: Constraints) -> Structure:
    members = span.vectors.reshape(span.dim, *span.offset.shape)
    sizes = np.abs(members) @ constraints.units
    inputs = np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)[:, None]
    responses = (members @ constraints.G / inputs).reshape(span.dim, -1)
    sizes = (sizes / inputs.T).max(axis=1)
    weights = _combination(
        responses, sizes, ((constraints.U - span.offset @ constraints.G) / inputs).ravel()
    )
    offset = span.offset + np.tensordot(weights, members, 1)
    if (free := Quotient(responses, sizes).projection).size:
        return Span(np.tensordot(free, members, 1), offset)
    return ConstrainedPattern(Pattern(np.zeros(offset.shape, bool), offset), constraints)


def _combination(rows: Array, sizes: Array, target: Array) -> Array:
    """The weights with which `rows` come nearest to `target`."""
    return np.linalg.lstsq((rows / sizes[:, None]).T, target, rcond=RANK_TOLERANCE)[0] / sizes
