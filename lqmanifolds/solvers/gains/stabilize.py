"""A first stabilizing gain."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ..._warnings import warn
from ...errors import ConvergenceWarning
from ...linalg.threads import product_threads_for
from ...optimizers.result import Interrupted, Result, Status
from ...systems import dynamics_of_each, given_plants, is_list, ports_of_first
from .loop_shifting import Wiring
from .projection.outcome import HeadStart
from .projection.route import SEVERAL_PLANTS, Route
from .projection.static import projected_stabilizer
from .search.multistart import SearchResult, Start, multistart
from .search.optimizer import GainOptimizer
from .search.run import Search
from .search.task import Task
from .static.joint import joint
from .static.task import StaticTask


def stabilize(
    plant: Any,
    pattern: MatrixLike = None,
    *,
    basis: MatrixLike = None,
    offset: MatrixLike = None,
    output_feedback: bool = False,
    decay_rate: float = 0.0,
    K0: MatrixLike = None,
    starts: int = 1,
    seed: Seed = 0,
    executor: Executor | None = None,
    max_time: float | None = None,
    method: str = "auto",
) -> Array:
    """A gain ``K`` of the given structure for which ``A - BKC`` is stable.

    Any gain stabilizes the plant once that is damped enough. The search minimizes a quadratic cost
    on the damped plant, which pushes the poles back, then takes damping away, and repeats. A last
    descent on the plant itself moves the poles clear of the boundary.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
    K0 : array_like, optional
        The first start, which is returned as it is if it already does what is asked.
    starts : int
        The least number of starts. More are tried while none has stabilized.
    pattern, basis, offset, output_feedback, decay_rate, seed, executor, max_time, method
        As for `lqr`.

    Raises
    ------
    NotStabilizableError
        With the mode that cannot be moved, or else with the best pole that the search reached.
    """
    given = given_plants(plant, output_feedback)
    route = Route.of(method, given, SEVERAL_PLANTS if is_list(plant) else None)
    plants = ports_of_first(given) if route else dynamics_of_each(given)
    wiring, plants = Wiring.of(plants, pattern, basis, offset)
    K0, starts = wiring.inner_gain(K0), _inputs.integer("starts", starts)
    search = Search.of(plants[0].decay(decay_rate), starts, seed, None, executor, max_time)
    if route is not None:
        outcome = projected_stabilizer(route, wiring, search, K0, _searched)
        if isinstance(outcome, HeadStart):
            K0 = outcome.K
        elif outcome is not None:
            return _reported(wiring.outer_gain(outcome[0]), outcome[1])
        wiring, plants = Wiring.of(dynamics_of_each(given), pattern, basis, offset)
    with product_threads_for(len(plants[0].A)):
        task = joint(
            [StaticTask.neutral(x.shifted(-search.decay), wiring.structure) for x in plants]
        )
        if K0 is not None and task.problem.manifold.contains(K0):
            return wiring.outer_gain(K0)
        best = _searched(search, task, K0).best
    assert best is not None
    return _reported(wiring.outer_gain(best.point), best.status)


def _searched(search: Search, task: Task, K0: Array | None, spare: bool = True) -> SearchResult:
    start = Start(task, partial(_inward, search.deadline), K0, search.entropy, search.deadline)
    try:
        return multistart(start, search.starts or 1, search.executor, spare=spare)
    except Interrupted:
        raise Interrupted from None


def _reported(K: Array, status: Status | None) -> Array:
    if status is Status.MAX_TIME:
        message = "The gain stabilizes, but perhaps only just: max_time was reached."
        warn(message, ConvergenceWarning)
    return K


def _inward(deadline: float, task: Task, K: Array, keep_points: bool) -> Result:
    optimizer = GainOptimizer(
        task, deadline, tolerance=0.1, max_iterations=30, keep_points=keep_points
    )
    return optimizer.run(task.problem, initial_point=K)
