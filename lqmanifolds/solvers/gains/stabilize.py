"""A first stabilizing gain."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import scipy.sparse

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ..._warnings import warn
from ...errors import ConvergenceWarning
from ...feedback.model import Model
from ...optimizers.result import Result, Status
from ...systems import given_plants, models_of
from .options import Options
from .pipeline import gain_route, solve
from .search.multistart import SearchResult, Start, multistart
from .search.optimizer import GainOptimizer
from .search.run import Search
from .specification import Solution
from .static.specification import GainSpecification, gain_structure
from .task import Task


def stabilize(
    plant: Any,
    pattern: MatrixLike = None,
    *,
    basis: MatrixLike = None,
    offset: MatrixLike = None,
    output_feedback: bool = False,
    decay_rate: float = 0.0,
    integral_action: MatrixLike = None,
    sample_time: float | None = None,
    delay: float = 0.0,
    K0: MatrixLike = None,
    starts: int = 1,
    seed: Seed = 0,
    executor: Executor | None = None,
    max_time: float | None = None,
    method: str = "auto",
) -> Any:
    """A gain ``K`` of the given structure for which ``A - BKC`` is stable.

    Any gain stabilizes the plant once that is damped enough. The search minimizes a quadratic cost
    on the damped plant, which pushes the poles back, then takes damping away, and repeats. A last
    descent on the plant itself moves the poles clear of the boundary.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
    K0 : array_like, optional
        The first start, which is returned if it already does what is asked.
    starts : int
        The least number of starts. More are tried while none has stabilized.
    pattern, basis, offset, output_feedback, decay_rate, seed, executor, max_time, method
        As for `lqr`.
    integral_action, sample_time, delay
        As for `lqr`. The gain alone says nothing of them, so it cannot be plotted.

    Returns
    -------
    ndarray or sparse array
        It is sparse under ``method="probes"``, and for a network too large for the dense path.

    Raises
    ------
    NotStabilizableError
        With the mode that cannot be moved, or else with the best pole that the search reached.
    """
    given = given_plants(plant, output_feedback)
    options = Options.of(given, integral_action, decay_rate, sample_time=sample_time, delay=delay)
    starts = _inputs.integer("starts", starts)
    search = Search.of(options.decay, starts, seed, None, executor, max_time)

    def specify(plants: list[Any]) -> _AnyGain:
        structure = gain_structure(plants[0], options, pattern, basis, offset)
        models = models_of(plants, (1, 1, None), None, len(options.H))
        return _AnyGain.of(models, structure, options, K0)

    K = solve(given, specify, search, route := gain_route(method, given, options, pattern, basis))
    # Where the dense path could have given the gain, a caller is owed the same type.
    return K.toarray() if scipy.sparse.issparse(K) and route and not route.is_final else K


class _AnyGain(GainSpecification):
    """The weights are chosen for each plant, and the first gain that stabilizes will do."""

    is_optimal = False

    def task(self) -> Task:
        models = (Model.neutral(x.plant.shifted(-self.options.decay)) for x in self.models)
        return Task.on(models, self.structure)

    def shortcut(self, search: Search, task: Task) -> Solution | None:
        if self.K0 is None or not task.is_stabilized_by(self.K0):
            return None
        return Solution(self.K0, Status.SOLVED_DIRECTLY)

    def search(self, search: Search, task: Task, K0: Array | None, spare: bool) -> SearchResult:
        descend, given = partial(_inward, search.deadline), () if K0 is None else (K0,)
        start = Start(task, descend, given, search.entropy, search.deadline)
        return multistart(start, search.starts or 1, search.executor, spare=spare)

    def solution(self, task: Task, found: SearchResult) -> Solution:
        assert found.best is not None
        return Solution(found.best.point, found.best.status)

    def result(self, solution: Solution) -> Array:
        return solution.K.copy()

    def warn(self, status: Status, advice: Callable[[], str]) -> None:
        if status is Status.MAX_TIME:
            message = "The gain stabilizes, but perhaps only just: max_time was reached."
            warn(message, ConvergenceWarning)

    def boundary_advice(self, is_proven: bool = False) -> str:
        return ""


def _inward(deadline: float, task: Task, K: Array, keep_points: bool) -> Result:
    """A rough descent, which is enough to move the poles clear of the boundary."""
    options = {"tolerance": 0.1, "max_iterations": 30, "keep_points": keep_points}
    return GainOptimizer(task, deadline, **options).descend(K)
