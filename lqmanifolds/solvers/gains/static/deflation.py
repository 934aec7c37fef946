"""Deflation, for ``marginal="leave"``: a design modulo the boundary modes that cost nothing.

Along such modes ``x = Va`` and ``u = -Ua``, where ``a`` moves by ``AV - BU = VJ``. For a mode that
the cost does not weigh, ``U = 0``. For a load, ``U`` is the input that cancels it. A gain leaves
the modes alone if it gives that input, and the other states then move as if ``a`` were zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ...._wording import modes_text
from ....errors import InputError
from ....feedback.constraints import Constraints, constrained
from ....feedback.integrators import unreached_poles
from ....feedback.model import Model
from ....feedback.scales import lengths
from ....feedback.structure import Free, Structure
from ....linalg.kernels import is_definite
from ....linalg.quotient import RANK_TOLERANCE, Quotient
from ...equations.balance import balanced
from ...equations.boundary import IgnoredModes, costless_modes, unweighted_modes
from ...equations.equation import RiccatiEquation
from ..specification import Kind, Solution
from .regulator import Regulator

LEAVE_ADVICE = (
    ' The cost ignores {} on the stability boundary: marginal="leave" lets such modes be, and '
    "designs for the others."
)
_LOAD = (
    " If that is a load d, it has a finite cost only where an input cancels it for free. Weigh "
    'u + d in place of u and pass marginal="leave", or let d leak, or take d out of the model and '
    "use integral_action. An input that is held cancels only a constant load."
)


def deflated(spec: Kind, loads: bool) -> Kind:
    """Without the modes that cost nothing. Without `loads`, only those that need no input."""
    if not (each := Deflation.of_each(spec.models, loads)):
        return spec
    if len(each) > 1 and not all(x.states.kept.size for x in each):
        raise InputError("marginal='leave' would leave every mode of one plant: take it out")
    models, structures = zip(*(x.reduced(spec.structure) for x in each), strict=True)
    K0, drops_outputs = spec.K0, each[0].drops_outputs(spec.structure)
    if K0 is not None:
        K0 = K0[:, each[0].outputs.kept] if drops_outputs else structures[0].nearest(K0)
    lift = partial(_lift, each, drops_outputs)
    return spec.transformed(lift, models=models, structure=structures[0], K0=K0)


def _lift(each: list["Deflation"], drops_outputs: bool, solution: Solution) -> Solution:
    K = each[0].whole_gain(solution.K) if drops_outputs else solution.K
    P = [x.states.lifted(P) for x, P in zip(each, solution.P, strict=True)]
    return replace(solution, K=K, P=P).with_modes_left([x.poles for x in each])


@dataclass(frozen=True)
class Deflation:
    """The modes of `model` that stay on the boundary. ``V`` is the basis of `states`."""

    model: Model
    states: Quotient
    poles: Array
    U: Array
    shared: Constraints | None = None  # those of several plants under one gain

    @classmethod
    def of(cls, model: Model, loads: bool) -> "Deflation | None":
        """None if every mode on the boundary costs something. Without `loads`, ``U = 0``."""
        with np.errstate(all="ignore"):
            equation = balanced(Regulator(model).equation)
            plain = cls._from(model, equation, unweighted_modes(equation))
            driven = cls._from(model, equation, costless_modes(equation)) if loads else None
        return driven if driven and len(driven.poles) > len(plain.poles if plain else ()) else plain

    @classmethod
    def of_each(cls, models: Sequence[Model], loads: bool) -> "list[Deflation]":
        """For plants under one gain, which must leave the modes of each. Empty without any."""
        found = [cls.of(model, loads) for model in models]
        if len(models) == 1 or not any(found):
            return list(filter(None, found))
        return cls.together([x or cls._none(model) for x, model in zip(found, models, strict=True)])

    @staticmethod
    def together(each: "list[Deflation]") -> "list[Deflation]":
        """The same, each with the constraints of all."""
        G, units, U, _ = zip(*(left.constraints for left in each), strict=True)
        shared = Constraints.of(np.hstack(G), np.max(units, axis=0), np.hstack(U))
        return [replace(left, shared=shared) for left in each]

    @cached_property
    def constraints(self) -> Constraints:
        """``K(CV - DU) = U``."""
        if self.shared is not None:
            return self.shared
        plant, states = self.model.plant, self.states
        G, terms = plant.C @ states.basis, plant.C * states.units
        if plant.D is not None:
            G, terms = G - plant.D @ self.U, np.hstack([terms, np.abs(plant.D) @ np.abs(self.U)])
        return Constraints.of(G, lengths(terms.T), self.U)

    @property
    def motion(self) -> Array:
        """``J``."""
        plant, states = self.model.plant, self.states
        return states.amplitudes @ (plant.A @ states.basis - plant.B @ self.U)

    @property
    def motion_terms(self) -> float:
        """The size of what is summed to give it."""
        plant, states = self.model.plant, self.states
        terms = np.abs(plant.A) @ states.units + np.abs(plant.B) @ np.abs(self.U).sum(axis=1)
        return float((states.amplitudes @ terms).max(initial=0))

    def reduced(self, structure: Structure) -> tuple[Model, Structure]:
        """The model of the other modes in the input ``u + Ua``, and the gains that leave these."""
        model = self.model.modulo(self.states, self.U)
        if not model.plant.order and not (structure.offset.any() or self.U.any()):
            return model, structure  # there is nothing to feed back
        if not self.drops_outputs(structure):
            return model, constrained(structure, self.constraints, model.plant.D)
        C, D = self.outputs.project(model.plant.C), model.plant.D
        D = None if D is None else self.outputs.project(D)
        channels = tuple(replace(x, D21=self.outputs.project(x.D21)) for x in model.channels)
        model = replace(model, plant=replace(model.plant, C=C, D=D), channels=channels)
        return model, Free((len(model.R), len(C)))

    def drops_outputs(self, structure: Structure) -> bool:
        """Whether the constraints come down to a free gain on fewer `outputs`."""
        is_plain = isinstance(structure, Free) and self.model.V is None and self.states.kept.size
        return bool(is_plain and (self._sees_state or not self.constraints.U.any()))

    def whole_gain(self, K: Array) -> Array:
        """A gain on those outputs, as one on all."""
        return self.state_gain(K) if self._sees_state else K @ self.outputs.projection

    def state_gain(self, K: Array) -> Array:
        """A gain on the states that are kept, as one on all."""
        return K @ self.states.projection + self.U @ self.states.amplitudes

    @classmethod
    def _from(
        cls, model: Model, equation: RiccatiEquation, modes: IgnoredModes | None
    ) -> "Deflation | None":
        """From the modes of the model's balanced `equation`."""
        if modes is None:
            return None
        units = equation.states
        states = Quotient(units[:, None] * modes.quotient.basis, units)
        U = modes.K @ (states.basis / units[:, None])
        U[np.abs(U) < RANK_TOLERANCE * np.abs(modes.K).max(axis=1, keepdims=True)] = 0
        return cls(model, states, modes.poles, equation.inputs[:, None] * U)

    @classmethod
    def _none(cls, model: Model) -> "Deflation":
        states = Quotient(model.Q[:, :0], model.scales.units)
        return cls(model, states, np.zeros(0, complex), model.R[:, :0])

    @property
    def _sees_state(self) -> bool:
        return self.shared is None and not self.model.plant.feeds_outputs

    @cached_property
    def outputs(self) -> Quotient:
        """The combinations of outputs that do not see the modes."""
        if self._sees_state:
            return self.states
        outputs = Quotient(self.constraints.G, self.constraints.units)
        if not outputs.kept.size:
            raise InputError(
                "marginal='leave' needs outputs, or combinations of them, that do not see the "
                "modes that are left, got none"
            )
        return outputs


def has_fixed_mode(model: Model, loads: bool) -> bool:
    """Whether a boundary mode that is not left is out of the inputs' reach."""
    left = Deflation.of(model, loads)
    return bool(unreached_poles(model.plant.modulo(left.states) if left else model.plant).size)


def leaves_loads(model: Model, structure: Structure) -> bool:
    """Whether a static gain is to leave the modes with ``U ≠ 0``.

    Where the inputs can move those, a gain with a structure may be better off without that input.
    """
    if not model.N.any() and is_definite(model.R):  # then there are none
        return False
    is_plain = isinstance(structure, Free) and not model.plant.feeds_outputs
    return is_plain or has_fixed_mode(model, loads=False)


def boundary_advice(models: Sequence[Model], leave: bool, loads: bool, is_proven: bool) -> str:
    """A sentence on a boundary mode that `is_proven` fixed, or that a deflation would remove."""
    if is_proven and any(has_fixed_mode(model, loads=True) for model in models):
        return _LOAD
    each = () if leave else (Deflation.of(model, loads) for model in models)
    if (left := next(filter(None, each), None)) is None:
        return ""
    return LEAVE_ADVICE.format(modes_text(left.poles))
