"""From a sparse specification to its task, and from the search's best gain to its solution."""

from dataclasses import replace

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ...._wording import modes_text
from ....feedback.network.evaluator import Evaluator
from ....feedback.network.network import Network
from ....feedback.network.workers import Workers
from ....optimizers.result import Interrupted, Status
from ..deferred import SLOWEST, NetworkParts
from ..search.multistart import SearchResult
from ..search.run import Search
from ..specification import Solution, Specification
from ..static.deflation import LEAVE_ADVICE
from .task import NetworkTask, too_lightly_damped


class ByProbes:
    """The evaluator of a specification whose plant is a network."""

    def __init__(self, spec: Specification, search: Search, bar: Progress) -> None:
        assert spec.original is not None
        self.model, options = spec.original.models[0], spec.options
        network = Network.of(self.model, spec.structure, options.leave)
        self.K0 = None if spec.K0 is None else network.pattern.nearest(spec.K0)
        if spec.is_optimal:
            network = network.shifted(options.shift)
        else:
            network = network.neutral().shifted(-options.decay)
        evaluator = Evaluator(network, search.entropy, workers=Workers(search.executor), bar=bar)
        self.task = NetworkTask(evaluator, search.deadline, is_rough=not spec.is_optimal)

    def with_matrix(self, solution: Solution) -> Solution:
        """With the sparse gain in place of its free entries."""
        return replace(solution, K=self.task.network.pattern.gain(solution.K))

    def solution(self, task: NetworkTask, found: SearchResult) -> Solution:
        """The best gain in `found`, with its cost from fresh probes, and its slowest poles."""
        best, network = found.best, task.network
        assert best is not None
        if best.status is Status.INTERRUPTED:
            task = replace(task, is_rough=True)
        try:
            cost, error = task.estimate(best.point)
            if cost == np.inf:
                raise too_lightly_damped("The final check of the gain finds modes so slow")
            decaying = network.plant.unshifted(task.final.slowest_poles(best.point, SLOWEST))
        except KeyboardInterrupt:
            raise Interrupted(None if best.status is Status.INTERRUPTED else found) from None
        poles = np.append(_at_rest(network, network.left), decaying)[:SLOWEST]
        model = self.model.shifted(task.shift)
        parts = NetworkParts.of(model, network, best.point, poles)
        later = dict.fromkeys(("K", "P", "poles", "lower_bound", "pattern"), parts)
        return Solution(
            **later,  # type: ignore[arg-type]
            status=best.status,
            history=best.history,
            start_costs=found.costs,
            errors=found.errors,
            costs=[cost],
            cost_error=error,
            modes_left=[network.left.shape[1]],
        )

    def advice(self, is_proven: bool = False) -> str:
        """On modes at rest that the cost ignores, which may be why a search fell short."""
        network = self.task.network
        ignored = _at_rest(network, network.ignored)
        return LEAVE_ADVICE.format(modes_text(ignored)) if ignored.size else ""


def _at_rest(network: Network, basis: Array) -> Array:
    return np.full(basis.shape[1], complex(network.plant.domain.real_boundary[0]))
