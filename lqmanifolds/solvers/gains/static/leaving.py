"""``marginal="leave"``: a design on the states modulo the boundary modes that the cost ignores."""

from dataclasses import dataclass, replace

import numpy as np

from ...._types import Array
from ....errors import InputError
from ....feedback.dynamics import Dynamics
from ....feedback.relative import relative
from ....feedback.scales import lengths
from ....feedback.structure import Free, Pattern, Span
from ....linalg.quotient import Quotient
from ....optimizers.result import History, Status
from ...equations.balance import balanced
from ...equations.boundary import unweighted_modes
from ..design import Design
from .task import StaticTask


@dataclass(frozen=True)
class LeftModes:
    """The modes of `task` that stay on the boundary. No gain may feed them back: ``KCV = 0``."""

    task: StaticTask
    states: Quotient
    poles: Array
    shared: tuple[Array, Array] | None = None  # `_seen` of several plants under one gain

    @classmethod
    def of(cls, task: StaticTask) -> "LeftModes | None":
        """None if the cost weighs every mode on the boundary."""
        with np.errstate(all="ignore"):
            equation = balanced(task.equation)
            if (modes := unweighted_modes(equation)) is None:
                return None
        basis = equation.states[:, None] * modes.quotient.basis
        return cls(task, Quotient(basis, equation.states), modes.poles)

    @classmethod
    def of_each(cls, tasks: list[StaticTask]) -> "list[LeftModes]":
        """For plants under one gain, which may feed back the modes of none. Empty without any."""
        found = list(map(cls.of, tasks))
        if len(tasks) == 1 or not any(found):
            return list(filter(None, found))
        each = [
            left or cls(task, Quotient(task.Q[:, :0], task.scales.units), np.zeros(0, complex))
            for left, task in zip(found, tasks, strict=True)
        ]
        images, sizes = zip(*(left._seen for left in each), strict=True)
        return [replace(left, shared=(np.hstack(images), np.max(sizes, axis=0))) for left in each]

    def reduced(self) -> StaticTask | None:
        """The task for all other modes, or None if there are none."""
        task, plant, states, kept = self.task, self.task.plant, self.states, self.states.kept
        if not kept.size:
            return None
        C, D, structure = plant.C[:, kept], plant.D, task.structure
        if isinstance(structure, Pattern | Span):
            structure = relative(structure, *self._seen)
        else:
            C, D = self._outputs.project(C), None if D is None else self._outputs.project(D)
            structure = Free((len(task.R), len(C)))
        rest = Dynamics(states.project(plant.A[:, kept]), states.project(plant.B), C, plant.dt, D=D)
        Q, N = task.Q[np.ix_(kept, kept)], task.N[kept]
        return StaticTask(rest, structure, Q, task.R, states.covariance(task.Sigma), N)

    def reduced_gain(self, K: Array, reduced: StaticTask) -> Array:
        """The gain of the reduced task that is nearest to `K`."""
        return K[:, self._outputs.kept] if self.task.is_free else reduced.structure.nearest(K)

    def lifted(self, design: Design) -> Design:
        """A design for the reduced task as one for the whole plant."""
        return replace(
            design,
            K=design.K @ self._outputs.projection if self.task.is_free else design.K,
            P=self.states.lifted(design.P),
            poles=np.concatenate([self.poles, design.poles]),
            modes_left=len(self.poles),
            output_feedback=self.task.plant.feeds_outputs,
        )

    def idle_design(self) -> Design:
        """Where every mode is left, nothing is fed back and nothing costs."""
        task, history = self.task, History([{"iteration": 0, "cost": 0.0}])
        K = task.structure.offset
        if isinstance(task.structure, Pattern | Span) and K.any():
            K = relative(task.structure, *self._seen).offset
        P, status = np.zeros_like(task.Q), Status.SOLVED_DIRECTLY
        dt, left = task.plant.dt, len(self.poles)
        return Design(K, P, self.poles, 0.0, 0.0, status, history, np.zeros(1), (), dt, left)

    @property
    def _seen(self) -> tuple[Array, Array]:
        """``CV``, and the size of each output."""
        C = self.task.plant.C
        return self.shared or (C @ self.states.basis, lengths((C * self.states.units).T))

    @property
    def _outputs(self) -> Quotient:
        """The combinations of outputs that do not see the modes."""
        if self.task.plant.measures_state and self.shared is None:
            return self.states
        outputs = Quotient(*self._seen)
        if not outputs.kept.size:
            raise InputError(
                "marginal='leave' needs outputs, or combinations of them, that do not see the "
                "modes that are left, got none"
            )
        return outputs
