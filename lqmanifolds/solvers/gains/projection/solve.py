"""A design by projection: from a sparse specification to its solution on the large plant."""

from dataclasses import replace

import numpy as np

from ...._progress import Progress
from ....errors import NotStabilizableError
from ....linalg.threads import one_thread
from ....optimizers.result import Status
from ..deferred import DenseParts
from ..search.run import Search
from ..search.verification import ACCURATE
from ..specification import Solution, Specification, raised_history
from .cost import cost_of
from .full_loop import FullLoop
from .modes import slowest_poles
from .output_compression import compressed
from .rational_krylov import rational_krylov
from .reduced_problem import Candidate, ReducedProblem
from .route import Route


def solve_by_projection(spec: Specification, route: Route, search: Search) -> Solution | None:
    """In the terms of `spec`, not yet lifted. None leaves it all to the dense path."""
    narrow = replace(spec, lifts=())
    problem = ReducedProblem(compressed(narrow) if spec.is_static else narrow, search)
    # Sparse solves and small dense matrices gain nothing from threads.
    with one_thread(), np.errstate(all="ignore"):
        if not spec.is_optimal and (K0 := problem.spec.K0) is not None:
            if not route.gives_design:
                return None
            rng = np.random.default_rng(search.entropy)
            if problem.loop(K0, rng, Progress()).verdict is True:
                return problem.spec.lifted(Solution(K0, Status.SOLVED_DIRECTLY))
        if (candidate := rational_krylov(problem, route)) is None:
            return None
        if candidate.is_checked and spec.is_optimal:
            return problem.spec.lifted(_on_the_plant(problem, candidate))
    K, status, errors = candidate.K, candidate.best.status, candidate.first.errors
    start = Solution(K, status, None, candidate.start_costs(0.0), errors)
    return problem.spec.lifted(replace(start, is_checked=candidate.is_checked))


def _on_the_plant(problem: ReducedProblem, candidate: Candidate) -> Solution:
    """The projection's solution, with the plant's own cost and poles."""
    spec, rng, decay = problem.spec, problem.probes(), problem.options.decay
    small = spec.solution(
        candidate.task.shifted(decay), replace(candidate.first, best=candidate.best)
    )
    loop = candidate.loop or _stable(problem.loop(candidate.K, rng, Progress()))
    cost, error = candidate.full_cost or cost_of(loop, rng)
    minimized, rounding = cost, loop.rounding
    if decay:
        loop = _stable(FullLoop(spec.augmented(spec.models[0]), candidate.K, rng, Progress()))
        cost, error = cost_of(loop, rng)
    model, plant = loop.model, loop.model.plant
    hints = np.array([plant.domain.shifted_pole(pole, plant.shift) for pole in small.poles[0]])
    slowest = plant.unshifted(slowest_poles(loop, hints, rng))
    parts = DenseParts(slowest, plant.stored(), (model.Q.matrix, model.R, model.N), candidate.K)
    is_accurate = max(rounding, loop.rounding) <= ACCURATE and error <= cost
    return replace(
        small,
        K=candidate.K if spec.is_static else small.K,
        status=Status.INACCURATE if small.status.converged and not is_accurate else small.status,
        history=raised_history(small.history, minimized - candidate.best.cost),
        start_costs=candidate.start_costs(minimized),
        costs=[cost],
        cost_error=error,
        lower_bound=_lower_bound(cost, small) if candidate.is_faithful else 0.0,
        P=parts,
        poles=parts,
        parts=None,  # a Kalman filter of the projection is none of the plant
    )


def _lower_bound(cost: float, small: Solution) -> float:
    """The constant that the projection lacks is the same under every gain.

    A projection that beats its own bound shows that it is off by that much. If that is more than
    rounding, it gives no bound.
    """
    gap = small.costs[0] - small.lower_bound
    return max(cost - abs(gap), 0.0) if gap >= -ACCURATE * cost else 0.0


def _stable(loop: FullLoop) -> FullLoop:
    if loop.verdict is not True:
        raise NotStabilizableError(
            "The gain that the projection found passed one check of stability and failed another, "
            "so some pole is within rounding of the boundary. A decay_rate moves it inside."
        )
    return loop
