"""The specification of a static gain, and the transforms that its options stand for."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...._names import named
from ...._types import MatrixLike
from ....errors import InputError
from ....feedback.model import Model
from ....feedback.network.pattern import SparsePattern
from ....feedback.sparse import NetworkDynamics
from ....feedback.structure import Free, Structure
from ....optimizers.result import History, Status
from ....systems import for_each
from ..design import Design
from ..options import Options
from ..search.run import Search
from ..specification import Solution, Specification
from ..task import Task
from .deflation import boundary_advice, deflated, leaves_loads
from .direct import direct_solution
from .loop_shifting import loop_shifted
from .past_inputs import start_with_past, structure_with_past


def gain_structure(
    plant: Any, options: Options, pattern: MatrixLike, basis: MatrixLike, offset: MatrixLike
) -> Structure:
    """The family that a caller's arguments describe, which for a network is held sparsely."""
    if isinstance(plant, NetworkDynamics):
        return SparsePattern.of(plant.gain_shape, pattern, offset)
    return structure_with_past(options, pattern, basis, offset)


@dataclass(frozen=True)
class GainSpecification(Specification):
    """The gain of least cost. Without `loads`, only modes that need no input are deflated."""

    loads: bool = True

    @classmethod
    def of(
        cls,
        models: tuple[Model, ...],
        structure: Structure,
        options: Options,
        K0: MatrixLike = None,
        loads: bool = True,
    ) -> Self:
        """With the `options` applied. The weights cover the integrators.

        The `structure` covers all known states, and so does `K0`, but perhaps for the past inputs.
        """
        models, _ = options.sampled(models)
        if not models[0].plant.dt:
            for_each(models, Model.require_definite_R)
        is_network = isinstance(models[0].plant, NetworkDynamics)
        if K0 is not None:
            K0 = structure.member("K0", K0 if is_network else start_with_past(K0, options))
        known, shift = options.known, options.shift
        larger = tuple(map(known.model, models))
        whole = spec = cls(
            larger,
            structure,
            options,
            K0,
            loads and options.loads,
            plants=[x.plant for x in models],
        )
        spec = loop_shifted(spec)
        if options.leave and not is_network:  # whose quotient would be dense, so its sweeps project
            spec = deflated(spec, spec.cancels_loads)
        if len(known.H) and not shift:
            pairs = list(zip(models, spec.models, strict=True))
            for_each(pairs, lambda pair: known.require_reachable(pair[0].plant, pair[1].plant))
        return spec.transformed(models=tuple(x.shifted(shift) for x in spec.models), original=whole)

    @property
    def cancels_loads(self) -> bool:
        """Whether a deflation takes in the modes that need an input."""
        return self.loads and any(leaves_loads(model, self.structure) for model in self.models)

    def shortcut(self, search: Search, task: Task) -> Solution | None:
        if not task.order:  # every mode is left, and nothing costs
            if self.options.limits:
                raise InputError(
                    "marginal='leave' would leave every mode: there is nothing to limit"
                )
            history, P = History([{"iteration": 0, "cost": 0.0}]), self.models[0].Q
            nothing: dict[str, Any] = {"costs": [0.0], "P": [P], "poles": [np.zeros(0, complex)]}
            return Solution(
                self.structure.offset, Status.SOLVED_DIRECTLY, history, [0.0], **nothing
            )
        is_plain = not (search.decay or task.shift or self.options.leave or search.optimizer)
        is_single = len(self.models) == 1 and self.K0 is None and not self.options.limits
        is_free = isinstance(self.structure, Free)
        return direct_solution(task) if is_plain and is_single and is_free else None

    def result(self, solution: Solution) -> Any:
        plants, H = [model.plant for model in (self.original or self).models], self.options.H
        feeds_outputs = any(plant.feeds_outputs for plant in plants)
        return Design(
            K=solution.K,
            dt=plants[0].dt,
            pattern=solution.pattern,
            integral_action=H if len(H) else None,
            output_feedback=feeds_outputs,
            _names=self._names(letter="y" if feeds_outputs else "x"),
            **self.service(solution),
            **solution.fields(self.options.as_lists, "P"),
        )

    def boundary_advice(self, is_proven: bool = False) -> str:
        whole: Any = self.original
        return boundary_advice(whole.models, self.options.leave, whole.cancels_loads, is_proven)

    def _names(self, letter: str) -> tuple[tuple[str, ...], ...]:
        """Those of the gain's rows and columns, if the caller has named a signal."""
        (count, p), names, known = self.options.H.shape, self.options.names, self.options.known
        if not (names.inputs or names.outputs):
            return ()
        inputs = named(names.inputs, "u", known.inputs)
        past = (f"{name}[k-{lag + 1}]" for lag in range(known.lags) for name in inputs)
        return inputs, (*named(names.outputs, letter, p), *named((), "z", count), *past)
