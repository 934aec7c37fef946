"""Which links, sensors and actuators a gain needs, in one call."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .... import _inputs
from ...._memory import DESIGN_MATRICES
from ...._progress import progress
from ...._types import MatrixLike, Seed
from ...._warnings import warn
from ....errors import ConvergenceWarning, InputError
from ....feedback.dynamics import Dynamics
from ....feedback.structure import structure_of
from ....linalg.threads import product_threads_for
from ....optimizers.result import Interrupted
from ....plant import Plant
from ....systems import dynamics_of_each, given_plants, is_list, is_system
from ..arguments import system_or_matrices
from ..design import Design
from ..search.run import Search, concluded
from ..static.deflation import has_fixed_mode
from ..static.designer import StaticDesigner, static_tasks
from ..static.task import StaticTask
from .links import Links
from .path import SparsityPath
from .path_search import PathSearch
from .pattern_optimizer import OutOfTime, PatternOptimizer, plain_problem


@system_or_matrices
def sparsify(
    A: Any,
    B: MatrixLike = None,
    Q: MatrixLike = None,
    R: MatrixLike = None,
    N: MatrixLike = None,
    *,
    by: MatrixLike = "entry",
    pattern: MatrixLike = None,
    keep: MatrixLike = None,
    C: MatrixLike = None,
    E: MatrixLike = None,
    Sigma: MatrixLike = None,
    dt: float | None = 0,
    output_feedback: bool = False,
    decay_rate: float = 0.0,
    marginal: str = "stabilize",
    starts: int | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    max_time: float | None = None,
) -> SparsityPath:
    """The best gains ``u = -Ky`` found for ever fewer links, from the full gain down.

    Call it as ``sparsify(A, B, Q, R, N)`` or ``sparsify(sys, Q, R, N)``, like `lqr`. Every design
    stabilizes, is polished to a local optimum for its pattern, and is exactly zero outside it.

    Parameters
    ----------
    by : {"entry", "input", "output"} or array_like
        What a link is: an entry of ``K``, a row, a column, or the entries that share a label in an
        integer array of ``K``'s shape.
    pattern : array_like, optional
        True where an entry of ``K`` is allowed at all.
    keep : array_like, optional
        True where an entry stays free and is not counted. It lies within `pattern`.
    A, B, Q, R, N, C, E, Sigma, dt, output_feedback, decay_rate, marginal
        As for `lqr`. The plant has no feedthrough.
    starts, seed
        As for `lqr`, in the search for the full gain. The rest is not random.
    executor : concurrent.futures.Executor, optional
        Spreads the starts and the candidates for each step, with the same result.
    max_time : float, optional
        Seconds for the whole search, after which the path so far comes back with a warning.

    Raises
    ------
    InputError
    NotStabilizableError
        If not even the full gain stabilizes.
    KeyboardInterrupt
        On Ctrl-C. Its ``result`` is the path so far, or None before the full gain is found.

    Warns
    -----
    ConvergenceWarning
        If time ran out, or a design is not known to be a local optimum.
    """
    plant = _plant(A, B, C, E, dt, output_feedback)
    (m, p), n = plant.gain_shape, len(plant.A)
    links = Links.of((m, p), by, pattern, keep)
    _inputs.require_memory("sparsify", 3.0 * m * p**2, "Use fewer inputs or outputs.")
    leave = _inputs.choice("marginal", marginal, ("stabilize", "leave")) == "leave"
    search = Search.of(plant.decay(decay_rate), starts, seed, None, executor, max_time)
    with product_threads_for(n), np.errstate(all="ignore"):
        tasks = static_tasks([plant], structure_of((m, p), pattern, None, None), Q, R, N, Sigma)
        if leave:
            _refuse_loads(tasks[0])
        whole, problem = (
            StaticDesigner(tasks, leave, loads=False),
            plain_problem(tasks[0], links, leave, search.decay),
        )
        try:
            full = concluded(lambda: whole.search(search, None), lambda x: whole.designs(x)[0])
        except Interrupted:
            raise Interrupted from None
        if full.modes_left == n:  # nothing is fed back
            return SparsityPath({0: replace(full, pattern=links.keep)}, problem, True)
        full = replace(full, pattern=links.pattern(np.ones(links.total, bool)))
        path = _traced({links.total: full}, problem, search)
        if shortfall := _shortfall(path):
            warn(shortfall + whole.advice(), ConvergenceWarning)
    return path


def _refuse_loads(task: StaticTask) -> None:
    if has_fixed_mode(task, loads=False) and not has_fixed_mode(task, loads=True):
        raise InputError(
            "sparsify cannot leave a load that the inputs cancel, as that ties the links to one "
            "another. Choose the links without the load, and pass their pattern to lqr."
        )


def _traced(designs: dict[int, Design], problem: dict[str, Any], search: Search) -> SparsityPath:
    try:
        paths = PathSearch(PatternOptimizer.of(problem, search.deadline), designs, search.executor)
        with progress("sparsify") as bar:
            for choice in paths.steps():
                bar.step(links=choice.size, cost=choice.cost)
    except OutOfTime:
        return SparsityPath(designs, problem, False)
    except KeyboardInterrupt:
        raise Interrupted(SparsityPath(designs, problem, False)) from None
    return SparsityPath(designs, problem, True)


def _shortfall(path: SparsityPath) -> str:
    if not path.complete:
        return f"max_time was reached, with the path traced down to {path.counts[-1]} links."
    unfinished = [design for design in path.designs if not design.converged]
    if not unfinished:
        return ""
    return (
        f"{len(unfinished)} of {len(path.designs)} designs stabilize, but are not known to be "
        f"optimal: {unfinished[0].status}. Where no best gain exists, a positive definite Q and "
        "Sigma or a decay_rate may give one."
    )


def _plant(A: Any, B: Any, C: Any, E: Any, dt: Any, output_feedback: bool) -> Dynamics:
    if is_list(A):
        raise InputError("sparsify takes one plant, got a list")
    if not is_system(A):
        if output_feedback and C is None:
            raise InputError("C must be given for output feedback, got None")
        return _dense([(Plant(A, B, C, dt, E=E), None)])
    if C is not None or E is not None:
        raise InputError("C and E must be left out when a system is given, which has its own")
    plant = _dense(given_plants(A, output_feedback, dt))
    if plant.D is not None:
        raise InputError(
            "D must be zero for sparsify, got feedthrough: closing the loop through D mixes the "
            "entries of the gain"
        )
    return plant


def _dense(given: list[tuple[Plant, MatrixLike]]) -> Dynamics:
    n = len(given[0][0].B)
    remedy = "It has no sparse method: choose the links on a reduced model."
    _inputs.require_memory(f"Choosing links for {n} states", DESIGN_MATRICES * n**2, remedy)
    return dynamics_of_each(given)[0]
