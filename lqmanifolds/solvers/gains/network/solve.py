"""From a sparse specification to its task, and from the search's best gain to its solution."""

from dataclasses import replace

import numpy as np

from ...._progress import Progress
from ...._types import Array
from ...._wording import modes_text
from ....feedback.network.evaluator import ROUGH, Evaluator
from ....feedback.network.network import Network
from ....feedback.network.workers import Workers
from ....optimizers.result import Interrupted, Status
from ..deferred import SLOWEST, NetworkParts
from ..search.multistart import SearchResult
from ..search.run import Search
from ..specification import Solution, Specification
from ..static.deflation import LEAVE_ADVICE
from .task import NetworkTask, too_lightly_damped, understatement


class ByProbes:
    """Does for a network what a specification does itself with dense matrices.

    Its `spec` takes gains as the vectors of their free entries.
    """

    def __init__(self, spec: Specification, search: Search, bar: Progress) -> None:
        assert spec.original is not None
        self._model, options = spec.original.models[0], spec.options
        self._network = network = Network.of(self._model, spec.structure, options.leave)
        K0 = None if spec.K0 is None else network.pattern.nearest(spec.K0)
        if spec.is_optimal:
            self.spec, network = spec.transformed(K0=K0), network.shifted(options.shift)
        else:
            self.spec = spec.transformed(self._with_matrix, K0=K0)
            network = network.neutral().shifted(-options.decay)
        rigour = ROUGH._replace(tolerance=ROUGH.tolerance / understatement(self._network))
        evaluator = Evaluator(network, search.entropy, rigour, Workers(search.executor), bar)
        self._task = NetworkTask(evaluator, search.deadline, is_rough=not spec.is_optimal)

    def task(self) -> NetworkTask:
        return self._task

    def solution(self, task: NetworkTask, found: SearchResult) -> Solution:
        """The best gain in `found`, with its cost from fresh probes, and its slowest poles."""
        if not self.spec.is_optimal:
            return self.spec.solution(task, found)
        best = found.best
        assert best is not None
        is_interrupted = best.status is Status.INTERRUPTED
        task = task.roughly() if is_interrupted else task
        try:
            cost, error = task.estimate(best.point)
            if cost == np.inf:
                raise too_lightly_damped("The final check of the gain finds modes so slow")
            decaying = task.network.plant.unshifted(task.final.checked_poles(best.point, SLOWEST))
        except KeyboardInterrupt:
            raise Interrupted(None if is_interrupted else found) from None
        left = self._at_rest(self._network.left)
        parts = self._parts(best.point, np.append(left, decaying)[:SLOWEST])
        return Solution(
            parts,
            best.status,
            best.history,
            found.costs,
            found.errors,
            costs=[cost],
            cost_error=error,
            lower_bound=parts,
            P=parts,
            poles=parts,
            modes_left=[len(left)],
            pattern=parts,
        )

    def boundary_advice(self, is_proven: bool = False) -> str:
        """On modes at rest that the cost ignores, which may be why a search fell short."""
        ignored = self._at_rest(self._task.network.ignored)
        return LEAVE_ADVICE.format(modes_text(ignored)) if ignored.size else ""

    def _parts(self, point: Array, slowest_poles: Array) -> NetworkParts:
        """With the states in the caller's order."""
        model, network, places = self._model, self._network, np.argsort(self._network.order)
        return NetworkParts(
            slowest_poles,
            model.plant.shifted(self._task.shift).stored(),
            (model.Q.matrix, model.R.matrix, model.N, model.Sigma.matrix),
            network.pattern.gain(point),
            network.pattern.mask,
            network.left[places],
            network.units.states[places],
        )

    def _with_matrix(self, solution: Solution) -> Solution:
        return replace(solution, K=self._network.pattern.gain(solution.K))

    def _at_rest(self, basis: Array) -> Array:
        """The poles of these modes."""
        return np.full(basis.shape[1], complex(self._network.plant.domain.real_boundary[0]))
