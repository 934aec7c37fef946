"""``marginal="leave"``: a design on the states modulo the boundary modes that cost nothing.

Along such modes ``x = Va`` and ``u = -Ua``, where ``a`` moves by ``AV - BU = VJ``. For a mode that
the cost does not weigh, ``U = 0``. For a load, ``U`` is the input that cancels it. A gain leaves
the modes alone if it gives that input, and the other states then move as if ``a`` were zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError
from ....feedback.constraints import Constraints, constrained
from ....feedback.integrators import unreached_poles
from ....feedback.scales import lengths
from ....feedback.structure import Free, Structure
from ....linalg.kernels import is_definite
from ....linalg.quotient import RANK_TOLERANCE, Quotient
from ....optimizers.result import History, Status
from ...equations.balance import balanced
from ...equations.boundary import IgnoredModes, costless_modes, unweighted_modes
from ...equations.equation import RiccatiEquation
from ..design import Design
from .task import StaticTask


@dataclass(frozen=True)
class Deflation:
    """The modes of `task` that stay on the boundary. ``V`` is the basis of `states`."""

    task: StaticTask
    states: Quotient
    poles: Array
    U: Array
    shared: Constraints | None = None  # those of several plants under one gain

    @classmethod
    def of(cls, task: StaticTask, loads: bool) -> "Deflation | None":
        """None if every mode on the boundary costs something. Without `loads`, ``U = 0``."""
        with np.errstate(all="ignore"):
            equation = balanced(task.equation)
            plain = cls._from(task, equation, unweighted_modes(equation))
            driven = cls._from(task, equation, costless_modes(equation)) if loads else None
        return driven if driven and len(driven.poles) > len(plain.poles if plain else ()) else plain

    @classmethod
    def of_each(cls, tasks: list[StaticTask], loads: bool) -> "list[Deflation]":
        """For plants under one gain, which must leave the modes of each. Empty without any."""
        found = [cls.of(task, loads) for task in tasks]
        if len(tasks) == 1 or not any(found):
            return list(filter(None, found))
        return cls.together([x or cls._none(task) for x, task in zip(found, tasks, strict=True)])

    @staticmethod
    def together(each: "list[Deflation]") -> "list[Deflation]":
        """The same, each with the ties of all."""
        G, units, U, _ = zip(*(left.constraints for left in each), strict=True)
        shared = Constraints.of(np.hstack(G), np.max(units, axis=0), np.hstack(U))
        return [replace(left, shared=shared) for left in each]

    @cached_property
    def constraints(self) -> Constraints:
        """``K(CV - DU) = U``."""
        if self.shared is not None:
            return self.shared
        plant, states = self.task.plant, self.states
        G, terms = plant.C @ states.basis, plant.C * states.units
        if plant.D is not None:
            G, terms = G - plant.D @ self.U, np.hstack([terms, np.abs(plant.D) @ np.abs(self.U)])
        return Constraints.of(G, lengths(terms.T), self.U)

    @property
    def motion(self) -> Array:
        """``J``."""
        plant, states = self.task.plant, self.states
        return states.amplitudes @ (plant.A @ states.basis - plant.B @ self.U)

    @property
    def motion_terms(self) -> float:
        """The size of what is summed to give it."""
        plant, states = self.task.plant, self.states
        terms = np.abs(plant.A) @ states.units + np.abs(plant.B) @ np.abs(self.U).sum(axis=1)
        return float((states.amplitudes @ terms).max(initial=0))

    def reduced(self) -> StaticTask | None:
        """The task for all other modes, or None if there are none."""
        task = self.task
        if not self.states.kept.size:
            return None
        if not self._drops_outputs:
            return self.modulo(task, constrained(task.structure, self.constraints, task.plant.D))
        rest, outputs = (
            self.modulo(task, Free((len(task.R), len(self._outputs.kept)))),
            self._outputs,
        )
        D = None if rest.plant.D is None else outputs.project(rest.plant.D)
        return replace(rest, plant=replace(rest.plant, C=outputs.project(rest.plant.C), D=D))

    def modulo(self, task: StaticTask, structure: Structure) -> StaticTask:
        """`task`, however discounted, in the states that are kept and the input ``u + Ua``."""
        states, kept = self.states, self.states.kept
        noise = task.noise and task.noise._replace(S=states.project(task.noise.S))
        Q, Sigma = task.Q[np.ix_(kept, kept)], states.covariance(task.Sigma)
        return StaticTask(
            task.plant.modulo(states), structure, Q, task.R, Sigma, task.N[kept], noise
        )

    def state_gain(self, K: Array) -> Array:
        """A gain on the states that are kept, as one on all."""
        return K @ self.states.projection + self.U @ self.states.amplitudes

    def reduced_gain(self, K: Array, reduced: StaticTask) -> Array:
        """The gain of the reduced task that is nearest to `K`."""
        return K[:, self._outputs.kept] if self._drops_outputs else reduced.structure.nearest(K)

    def lifted(self, design: Design) -> Design:
        """A design for the reduced task as one for the whole plant."""
        K = design.K
        if self._drops_outputs:
            K = self.state_gain(K) if self._sees_state else K @ self._outputs.projection
        return replace(
            design,
            K=K,
            P=self.states.lifted(design.P),
            poles=np.concatenate([self.poles, design.poles]),
            modes_left=len(self.poles),
            output_feedback=self.task.plant.feeds_outputs,
        )

    def idle_design(self) -> Design:
        """Where every mode is left, nothing else is fed back and nothing costs."""
        task, history = self.task, History([{"iteration": 0, "cost": 0.0}])
        K = task.structure.offset
        if K.any() or self.U.any():
            K = constrained(task.structure, self.constraints).offset
        P, status = np.zeros_like(task.Q), Status.SOLVED_DIRECTLY
        dt, left = task.plant.dt, len(self.poles)
        design = Design(K, P, self.poles, 0.0, 0.0, status, history, np.zeros(1), (), dt, left)
        return replace(design, output_feedback=task.plant.feeds_outputs)

    @classmethod
    def _from(
        cls, task: StaticTask, equation: RiccatiEquation, modes: IgnoredModes | None
    ) -> "Deflation | None":
        """From the modes of the task's balanced `equation`."""
        if modes is None:
            return None
        units = equation.states
        states = Quotient(units[:, None] * modes.quotient.basis, units)
        U = modes.K @ (states.basis / units[:, None])
        U[np.abs(U) < RANK_TOLERANCE * np.abs(modes.K).max(axis=1, keepdims=True)] = 0
        return cls(task, states, modes.poles, equation.inputs[:, None] * U)

    @classmethod
    def _none(cls, task: StaticTask) -> "Deflation":
        states = Quotient(task.Q[:, :0], task.scales.units)
        return cls(task, states, np.zeros(0, complex), task.R[:, :0])

    @property
    def _sees_state(self) -> bool:
        return self.shared is None and not self.task.plant.feeds_outputs

    @property
    def _drops_outputs(self) -> bool:
        """Whether the ties come down to a free gain on fewer outputs."""
        is_plain = self.task.is_free and self.task.noise is None
        return is_plain and (self._sees_state or not self.constraints.U.any())

    @cached_property
    def _outputs(self) -> Quotient:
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


def has_fixed_mode(task: StaticTask, loads: bool) -> bool:
    """Whether a boundary mode that is not left is out of the inputs' reach."""
    left = Deflation.of(task, loads)
    plant = task.plant.modulo(left.states) if left else task.plant
    return bool(len(plant.A) and unreached_poles(plant).size)


def leaves_loads(task: StaticTask) -> bool:
    """Whether a static gain is to leave the modes with ``U ≠ 0``.

    Where the inputs can move those, a gain with a structure may be better off without that input.
    """
    if not task.N.any() and is_definite(task.R):  # then there are none
        return False
    return (task.is_free and not task.plant.feeds_outputs) or has_fixed_mode(task, loads=False)
