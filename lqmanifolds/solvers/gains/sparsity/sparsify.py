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
from ....feedback.structure import structure_of
from ....linalg.threads import product_threads_for
from ....optimizers.result import Interrupted
from ....systems import Given, models_of
from ..design import Design
from ..options import Options, plants_in_call, system_or_matrices
from ..pipeline import solve_densely
from ..search.run import Search
from ..static.deflation import has_fixed_mode
from ..static.past_inputs import with_shared_past
from ..static.specification import GainSpecification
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
    D: MatrixLike = None,
    E: MatrixLike = None,
    Sigma: MatrixLike = None,
    dt: float | None = 0,
    output_feedback: bool = False,
    decay_rate: float = 0.0,
    marginal: str = "stabilize",
    integral_action: MatrixLike = None,
    discount: float = 1.0,
    sample_time: float | None = None,
    delay: float = 0.0,
    starts: int | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    max_time: float | None = None,
) -> SparsityPath:
    """The best gains ``u = -Ky`` found for ever fewer links, from the full gain down.

    Call it as ``sparsify(A, B, Q, R, N)`` or ``sparsify(sys, Q, R, N)``, like `lqr`. Every design
    is a local optimum for its pattern, is zero outside it, and without a `discount` stabilizes.

    Parameters
    ----------
    by : {"entry", "input", "output"} or array_like
        What a link is: an entry of ``K``, a row, a column, or the entries that share a label in an
        integer array of ``K``'s shape.
    pattern : array_like, optional
        True where an entry of ``K`` is allowed at all.
    keep : array_like, optional
        True where an entry stays free and is not counted. It lies within `pattern`.
    A, B, Q, R, N, C, D, E, Sigma, dt, output_feedback, decay_rate, marginal, discount
        As for `lqr`.
    integral_action : array_like, optional
        As for `lqr`. `by`, `pattern` and `keep` cover the integrators' columns too.
    sample_time, delay
        As for `lqr`. Unless `by` or `keep` has their columns, the past inputs are no links by
        "output", and by entries or labels an input's own past is none.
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
    given = plants_in_call(A, B, C, D, E, dt, output_feedback)
    options = Options.of(
        given, integral_action, decay_rate, discount, marginal, sample_time=sample_time, delay=delay
    )
    search = Search.of(options.decay, starts, seed, None, executor, max_time)
    shape, n = options.gain_shape, given.order
    _require_one_small_plant(given, n, shape)
    pattern = with_shared_past(pattern, options)
    links = Links.with_past(options, by, pattern, keep)
    with product_threads_for(n), np.errstate(all="ignore"):
        models = models_of(given.dense(), (Q, R, N), Sigma, len(options.H))
        structure = structure_of(shape, pattern, None, None)
        spec = GainSpecification.of(models, structure, options, loads=False)
        problem = plain_problem(models[0], links, options)
        full = _full_design(spec, search)
        if not spec.models[0].plant.order:  # every mode is left, and nothing is fed back
            return SparsityPath({0: replace(full, pattern=links.keep)}, problem, True)
        full = replace(full, pattern=links.pattern(np.ones(links.total, bool)))
        path = _traced({links.total: full}, problem, search)
        if message := _convergence_warning(path, options.shift > 0):
            warn(message + spec.boundary_advice(), ConvergenceWarning)
    return path


def _require_one_small_plant(given: Given, n: int, shape: tuple[int, int]) -> None:
    if given.is_list:
        raise InputError("sparsify takes one plant, got a list")
    remedy = "It has no sparse method: choose the links on a reduced model."
    _inputs.require_memory(f"Choosing links for {n} states", DESIGN_MATRICES * n**2, remedy)
    entries = 3.0 * shape[0] * shape[1] ** 2
    _inputs.require_memory("sparsify", entries, "Use fewer inputs or outputs.")


def _full_design(spec: GainSpecification, search: Search) -> Design:
    model = (spec.original or spec).models[0]
    may_have_load = spec.options.leave and spec.options.loads
    if may_have_load and has_fixed_mode(model, False) and not has_fixed_mode(model, True):
        raise InputError(
            "sparsify cannot leave a load that the inputs cancel, as that ties the links to one "
            "another. Choose the links without the load, and pass their pattern to lqr."
        )
    try:
        return spec.reported(solve_densely(spec, search))
    except Interrupted:
        raise Interrupted from None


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


def _convergence_warning(path: SparsityPath, is_discounted: bool) -> str:
    if not path.complete:
        return f"max_time was reached, with the path traced down to {path.counts[-1]} links."
    unfinished = [design for design in path.designs if not design.converged]
    if not unfinished:
        return ""
    claim = "keep the discounted cost finite" if is_discounted else "stabilize"
    return (
        f"{len(unfinished)} of {len(path.designs)} designs {claim}, but are not known to be "
        f"optimal: {unfinished[0].status}. Where no best gain exists, a positive definite Q and "
        "Sigma or a decay_rate may give one."
    )
