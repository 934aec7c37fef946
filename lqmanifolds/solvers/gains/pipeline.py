"""The one driver behind every one-call solver of gains, which also finds `sparsify`'s full gain."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from ... import _inputs
from ..._progress import progress
from ...errors import InputError, NotStabilizableError
from ...linalg.threads import one_thread, product_threads_for
from ...optimizers.result import Interrupted, Status
from ...systems import Given
from .limited.verdict import judge
from .network.route import ProbeRoute
from .options import Options
from .projection.route import Route
from .projection.solve import solve_by_projection
from .search.multistart import SearchResult
from .search.optimizer import time_left
from .search.run import Search
from .specification import Solution, Specification

Specify: TypeAlias = Callable[[list[Any]], Specification]
"""From plants, dense or sparse, to the specification with all of a caller's options applied."""

_IF_SAMPLED = (
    " Poles are those of the sampled loop. The cause may be a long delay, or a sample_time so long "
    "that it nearly aliases two modes, or so short that a mode moves by less than 1e-10 in it."
)


class _Method(Protocol):
    """What goes before and after the search. With dense matrices, the specification does it."""

    def task(self) -> Any: ...

    def solution(self, task: Any, found: SearchResult) -> Solution: ...

    def boundary_advice(self, is_proven: bool = False) -> str: ...


def gain_route(
    method: str, given: Given, options: Options, pattern: Any, basis: Any
) -> ProbeRoute | Route | None:
    """How a static gain is designed. None is the dense path."""
    _inputs.choice("method", method, ("auto", "dense", "projection", "probes"))
    return ProbeRoute.of(method, given, options, pattern, basis) or Route.of(method, given, options)


def solve(given: Given, specify: Specify, search: Search, route: ProbeRoute | Route | None) -> Any:
    """The result of a call: by the `route` if there is one, and else with dense matrices."""
    projected = None
    if isinstance(route, ProbeRoute):
        try:
            return _by_probes(specify([route.plant]), search)
        except (InputError, NotStabilizableError) as error:
            if route.is_final or getattr(error, "proven", False) or not time_left(search.deadline):
                raise
    elif route is not None and (spec := _sparse_specification(specify, route)) is not None:
        projected = solve_by_projection(spec, route, search)
        if projected is not None and projected.is_checked:
            return _reported(spec, projected, lambda: route.advice(projected))
    plants = given.dense()
    with product_threads_for(plants[0].order), np.errstate(all="ignore"):
        spec = specify(plants)
        return _reported(spec, solve_densely(spec, search, projected), spec.boundary_advice)


def solve_densely(spec: Specification, search: Search, warm: Solution | None = None) -> Solution:
    """From the `warm` start, if there is one. Ctrl-C raises `Interrupted` with the best so far."""
    if warm is not None:
        spec, search = replace(spec, K0=warm.K), replace(search, starts=1)
    return _searched(spec, search, spec, warm)


def _by_probes(spec: Specification, search: Search) -> Any:
    from .network.solve import ByProbes  # few calls need it, and it is slow to load

    # Sparse solves gain nothing from threads.
    with one_thread(), np.errstate(all="ignore"), progress("sweeps") as bar:
        probes = ByProbes(spec, search, bar)
        # The executor takes the probes, and so not the starts.
        search = replace(search, executor=None, starts=search.starts or 1)
        solution = _searched(probes.spec, search, probes)
        return _reported(probes.spec, solution, probes.boundary_advice)


def _searched(
    spec: Specification, search: Search, method: _Method, warm: Solution | None = None
) -> Solution:
    try:
        if (solution := spec.shortcut(search, task := method.task())) is not None:
            return solution
        if spec.options.limits:
            found = spec.within_limits(search, task, spec.K0)
        else:
            found = spec.search(search, task, spec.K0, spare=True)
        if warm is not None and found.best is not None:  # the projection's starts count too
            found.costs = [found.best.cost + excess for excess in warm.start_costs]
            found.errors = [*warm.errors, *found.errors]
        return method.solution(task, found)
    except NotStabilizableError as error:
        advice = method.boundary_advice(error.proven) + _IF_SAMPLED * bool(spec.options.hold)
        error.args = (f"{error}{advice}",)
        raise
    except Interrupted as interrupt:
        found = interrupt.result
        if not (spec.is_optimal and isinstance(found, SearchResult) and found.best):
            raise Interrupted from None
        found.best = replace(found.best, status=Status.INTERRUPTED)
        raise Interrupted(spec.reported(method.solution(task, found))) from None


def _sparse_specification(specify: Specify, route: Route) -> Specification | None:
    try:
        return specify([route.plant])
    except InputError:
        if route.gives_design:
            raise
        return None  # where the result is the dense path's, so are the checks


def _reported(spec: Specification, solution: Solution, advice: Callable[[], str]) -> Any:
    result = spec.result(lifted := spec.lifted(solution))
    if solution.limits:
        judge(result, lifted.is_infeasible, lifted.free_cost)
    spec.warn(solution.status, advice)
    return result
