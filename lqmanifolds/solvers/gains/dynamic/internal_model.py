"""``marginal="leave"`` for a controller with dynamics.

Modes that no output sees and no input serves are taken out of the plant. The controller must follow
the others, ``x = Va``, with states of its own, ``ξ = Ξa``: that is Francis and Wonham's internal
model. As a static gain it then leaves the modes ``(V, Ξ)`` of the plant with its states appended.
A change of the controller's states changes ``Ξ`` and no cost, so the search fixes ``Ξ``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError
from ....feedback.known_states import KnownStates
from ....feedback.layout import Layout
from ....feedback.model import Model
from ....feedback.structure import Structure
from ....linalg.quotient import RANK_TOLERANCE, Quotient
from ....systems import for_each
from ..static.deflation import Deflation
from .coordinates import transformed

_STILL = 1e-12  # of its terms, below which the rate of a mode is rounding
_INVERTIBLE = 1e8  # the worst condition of a change of states that is worth making


def without_unseen(
    models: Sequence[Model], known: KnownStates, loads: bool
) -> tuple[tuple[Model, ...], Sequence[Array], Sequence[Quotient | None]]:
    """Each plant less the costless modes that need no controller.

    With them come the poles of all costless modes, and the states that are kept, if not all are.
    """
    each = for_each(models, lambda model: _without_unseen(model, known, loads))
    poles, kept = zip(*each, strict=True)
    smaller = (x.modulo(states) if states else x for x, states in zip(models, kept, strict=True))
    return tuple(smaller), poles, kept


def _without_unseen(model: Model, known: KnownStates, loads: bool) -> tuple[Array, Quotient | None]:
    if (left := Deflation.of(known.model(model), loads)) is None:
        return np.zeros(0, complex), None
    (m, p), n = left.model.plant.gain_shape, model.plant.order
    unseen = scipy.linalg.null_space(InternalModel((left,)).followed(range(m), range(p)))
    if not unseen.size:
        return left.poles, None
    states = Quotient(left.states.basis[:n] @ unseen, left.states.units[:n])
    if not states.kept.size:
        raise InputError("marginal='leave' would leave every mode, unseen: no controller is needed")
    return left.poles, states


@dataclass(frozen=True)
class InternalModel:
    """The `modes` of each plant with its known states, and how the controller follows them.

    By default a station follows all that it sees or serves, if it has the states for that. A
    `blind` one follows none, and combines its outputs so as not to see them. `given` is a fixed
    ``Ξ`` for the first states, with their units.
    """

    modes: tuple[Deflation, ...]
    blind: bool = False
    given: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, models: Sequence[Model], known: KnownStates, loads: bool) -> "InternalModel | None":
        """None if no mode is left."""
        modes = Deflation.of_each([known.model(model) for model in models], loads)
        return cls(tuple(modes)) if modes else None

    def followed(self, inputs: Sequence[int], outputs: Sequence[int]) -> Array:
        """Orthonormal rows that span what these ports show of the amplitudes ``a`` over time."""
        G, units, U, _ = self.modes[0].constraints
        U = U / np.where(U.any(axis=1), np.abs(U).max(axis=1), 1)[:, None]
        new, rows = np.vstack([(G / units[:, None])[outputs], U[inputs]]), G[:0]
        while new.size and len(rows) < G.shape[1]:
            for _ in range(2):  # under fast sampling little is new, and one pass leaves much noise
                new = new - new @ rows.T @ rows
            _, values, right = np.linalg.svd(new, full_matrices=False)
            rows = np.vstack([rows, right := right[values > RANK_TOLERANCE]])
            new = right @ self._J / self._size
        return rows

    def states(self, layout: Layout) -> tuple[Array, Array]:
        """``Ξ``, and the units of the controller's states."""
        Xi, units = np.zeros((layout.order, len(self._J))), np.ones(layout.order)
        if self.given is not None:
            count = len(self.given[0])
            Xi[:count], units[:count] = self.given
        elif not self.blind:
            served: set[int] = set()  # one station is enough for an input that several drive
            each = zip(layout.stations, layout.states, strict=True)
            for (inputs, outputs, order), states in sorted(each, key=lambda x: len(x[0].inputs)):
                if len(rows := self.followed(sorted({*inputs} - served), outputs)) <= order:
                    Xi[states[: len(rows)]] = rows
                    served.update(inputs)
        return Xi, units

    def deflated(
        self, models: Sequence[Model], structure: Structure, layout: Layout
    ) -> tuple[list[Model], Structure]:
        """The `models` with the controller's states and their gains, modulo the modes."""
        Xi, units = self.states(layout)
        ends = np.cumsum([len(left.poles) for left in self.modes])[:-1]
        rates = Xi @ self._J
        rates[np.abs(rates) < _STILL * self._size * units[:, None]] = 0
        blocks = np.split(Xi, ends, axis=1), np.split(rates, ends, axis=1)
        larger = [
            Deflation(model, x.states.extended(own, units), x.poles, np.vstack([x.U, -motion]))
            for model, x, own, motion in zip(models, self.modes, *blocks, strict=True)
        ]
        each = [x.reduced(structure) for x in Deflation.together(larger) if x.states.kept.size]
        return [model for model, _ in each], each[0][1]

    def aligned(self, K: Array, layout: Layout) -> Array:
        """The controller `K` in the states in which it comes nearest to following with ``Ξ``."""
        if not layout.order:
            return K
        wanted, own = self.states(layout)[0], self._fitted(K, layout)
        blocks = [_taking(own[states], wanted[states]) for states in layout.states if len(states)]
        T = scipy.linalg.block_diag(*blocks)
        return transformed(K, T, np.linalg.inv(T))

    def _fitted(self, K: Array, layout: Layout) -> Array:
        """The ``Ξ`` that best solves ``K [G; Ξ] = [U; -ΞJ]``."""
        (m, p), k, J = layout.direct.shape, layout.order, self._J
        G, _, U, _ = self.modes[0].constraints
        rows = np.kron(K[:, p:], np.eye(len(J))) + np.kron(np.eye(m + k, k, -m), J.T)
        right = (np.pad(U, ((0, k), (0, 0))) - K[:, :p] @ G).ravel()
        return np.linalg.lstsq(rows, right, rcond=None)[0].reshape(k, -1)

    @cached_property
    def _J(self) -> Array:
        return scipy.linalg.block_diag(*(x.motion for x in self.modes))

    @cached_property
    def _size(self) -> float:
        """Of the terms from which ``J`` was summed."""
        return max(x.motion_terms for x in self.modes) or 1.0


def _taking(own: Array, wanted: Array) -> Array:
    """``T`` with ``T·own = wanted`` on the rows of `wanted`, or else the identity."""
    rows = scipy.linalg.orth(wanted.T)
    before, after = (
        np.hstack([M @ rows, scipy.linalg.null_space((M @ rows).T)]) for M in (own, wanted)
    )
    if before.shape != after.shape or not np.linalg.cond(before) < _INVERTIBLE:
        return np.eye(len(own))
    return after @ np.linalg.inv(before)
