"""The rational Krylov iteration: grow the subspace, design on it, and check on the large plant."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...._progress import Progress, progress
from ...._types import Array
from ...._wording import pole_text
from ....errors import LQManifoldsError, NotStabilizableError
from ....linalg.low_rank.lu import is_singular
from ....linalg.low_rank.stability import UnstableMode
from ....optimizers.result import Interrupted, Status
from ..search.multistart import out_of_time
from ..search.optimizer import time_left
from .checks import NEGLIGIBLE_GAIN, PlantChecks
from .modes import Mode
from .parametrization import WholeState
from .reduced_problem import Candidate, ReducedProblem, cheapest
from .route import Route
from .subspace import QUICK_ROUNDS, Projection, Subspace

_MAX_ROUNDS = 14
_RESOLVED = 0.2  # the share of a response at a new frequency that the subspace may lack
_WELL_RESOLVED = 1e-2  # likewise, for a search that does not converge and so always gains a little
_MAX_FAILURES = 3
_ON_THE_BOUNDARY = 1e-13  # of a typical pole
_LIGHT = 0.3  # a damping ratio
_RESONANCES = 8  # frequencies a round, each of which takes a factorization

_UNRESOLVED = (
    "{size} vectors do not hold the plant's frequency response, as happens with many lightly "
    "damped poles, or with delays or transport"
)
_UNDECIDED = (
    "the stability of the closed loop could not be decided, as happens with many lightly damped "
    "poles, or with a long chain of integrators"
)


class _Unsuited(Exception):
    """The method does not work on this plant. The message says why, as a clause."""


class _Round(NamedTuple):
    """`novelty` is the largest share of a new response that the `previous` projection lacked."""

    projection: Projection
    previous: Projection | None
    novelty: float
    is_last: bool


def rational_krylov(problem: ReducedProblem, route: Route) -> Candidate | None:
    """None if the dense path is to take over, and from its own starts."""
    gains = problem.parametrization
    if not route.has_room(gains.C.shape[0], gains.width):
        return None
    # Free state feedback needs no warm start, and a caller's optimizer is to be seen at work.
    if not route.gives_design and (isinstance(gains, WholeState) or problem.options.optimizer):
        return None
    iteration = None
    try:
        with progress("projection") as bar:
            return (iteration := _Iteration(problem, route, bar)).run()
    except Interrupted:  # its gain has not been checked on the plant
        raise Interrupted from None
    except (_Unsuited, np.linalg.LinAlgError) as reason:
        if route.is_final:
            raise NotStabilizableError(route.failure(str(reason))) from None
        return iteration.latest if iteration else None
    except NotStabilizableError as error:
        if route.is_final or error.proven or not time_left(problem.options.deadline):
            raise
    return None


class _Iteration:
    """Until there is a `latest` gain, rounds prepare the first search. After that they refine it.

    A search that fails discards that gain. `_stable` is the last one that stabilized the plant, and
    `_reason` says why the last round was not enough.
    """

    def __init__(self, problem: ReducedProblem, route: Route, bar: Progress) -> None:
        self._problem, self._route, self._bar = problem, route, bar
        if (plant := problem.model.plant).mirror < 0 and is_singular(plant.pencil[1]):
            raise _Unsuited("the plant has poles at both 1 and -1, and so no Cayley transform")
        self._plant, self._rng = plant, np.random.default_rng(problem.options.entropy)
        self._subspace = Subspace(problem.model, problem.parametrization, self._rng)
        self._checks = PlantChecks(problem, self._subspace, self._rng, bar)
        self.latest: Candidate | None = None
        self._stable: Candidate | None = None
        self._failures, self._reason = 0, _UNRESOLVED

    def run(self) -> Candidate:
        """A design that falls short is still no worse than a gain that needs no projection."""
        try:
            candidate = self._iterate()
        except (_Unsuited, np.linalg.LinAlgError, NotStabilizableError) as reason:
            if not (self._route.is_final or (self._route.gives_design and self._is_late)):
                raise
            stable = self._stable and self._stable.with_status(Status.STALLED)
            if (fallback := self._cheapest(stable)) is None:
                raise
            error = LQManifoldsError(f"The projection did not work: {str(reason).rstrip('.')}.")
            errors: list[Exception] = fallback.first.errors if self._is_late else [error]
            return replace(fallback, first=replace(fallback.first, errors=errors))
        if candidate.is_checked and self._problem.spec.is_optimal and not candidate.best.converged:
            return self._cheapest(candidate) or candidate
        return candidate

    def _iterate(self) -> Candidate:
        for step in self._rounds():
            is_late = self._is_late
            if self.latest or self._prepare(step) or is_late:
                candidate = self._design(step)
                if candidate and self._route.gives_design:
                    candidate = self._checked(candidate)
                if candidate:
                    return candidate
            if is_late:
                raise out_of_time(self._problem.task(step.projection))
        raise _Unsuited(self._reason.format(size=self._subspace.size))

    def _rounds(self) -> Iterator[_Round]:
        subspace, limit, previous, resonances = self._subspace, self._route.limit, None, np.zeros(0)
        for index in range(_MAX_ROUNDS):
            novelty = subspace.grow(self._gain, resonances)
            self._bar.step(vectors=subspace.size)
            projection = subspace.purged(self._problem.options.decay)
            is_last = self._is_late or index == _MAX_ROUNDS - 1 or subspace.size > limit
            yield _Round(projection, previous, novelty, is_last)
            if is_last:
                return
            # Evenly spread frequencies add little once they have missed a narrow band of poles.
            is_hard = (index and novelty > _RESOLVED) or index >= QUICK_ROUNDS
            previous, resonances = projection, self._resonances(projection.poles if is_hard else [])

    def _prepare(self, step: _Round) -> bool:
        """Whether the first search can run. Its many starts try the smaller basis first."""
        is_resolved = step.novelty <= _RESOLVED or (step.is_last and self._route.is_final)
        if step.previous is None or not is_resolved:
            return False
        poles, earlier = step.projection.poles, step.previous.poles
        # Rounding scatters a free body's poles, which then match nothing however long we wait.
        if len(poles) > len(earlier) and not self._checks.are_genuine(poles, earlier):
            return False
        if not self._failures and self._checks.stay_put(earlier, poles):
            self._search(step.previous)
        return True

    def _design(self, step: _Round) -> Candidate | None:
        """The design for this round, unless it is still changing."""
        before = self.latest
        if (candidate := self._search(step.projection)) is None:
            return None
        if self._is_late:
            return candidate.with_status(Status.MAX_TIME)
        if step.is_last or not self._problem.spec.is_optimal:
            return candidate
        if not candidate.best.converged:
            return candidate if step.novelty < _WELL_RESOLVED else None
        if before is None:
            return None
        cost, earlier = candidate.best.cost, step.projection.frame.restricted(before.K)
        return candidate if candidate.task.cost(earlier) - cost <= NEGLIGIBLE_GAIN * cost else None

    def _search(self, projection: Projection) -> Candidate | None:
        problem, task, frame = self._problem, self._problem.task(projection), projection.frame
        K0 = None if self._gain is None else frame.restricted(self._gain)
        try:
            if self.latest is None or K0 is None:
                first = found = problem.first_search(task, K0, self._failures == _MAX_FAILURES - 1)
            else:
                first, found = self.latest.first, problem.next_search(task, K0)
        except NotStabilizableError as error:
            self._recover(task, error)
            return None
        assert found.best is not None
        idle = frame.restricted(problem.spec.idle_gain(task))
        if problem.spec.is_optimal and task.cost(idle) < (1 - NEGLIGIBLE_GAIN) * found.best.cost:
            with suppress(NotStabilizableError):
                found.add(problem.next_search(task, idle).best or found.best)
        K = problem.spec.structure.nearest(frame.lifted(found.best.point))
        self.latest = Candidate(K, found.best, task, first)
        return self.latest

    def _recover(self, task: Any, error: NotStabilizableError) -> None:
        """A projection proves nothing about the plant, so look there for the mode to blame."""
        self.latest, self._failures, domain = None, self._failures + 1, self._plant.domain
        self._reason = "the search found no gain that stabilizes the plant's projection"
        if self._is_late:
            raise error
        if not self._route.gives_design:
            raise _Unsuited(self._reason)
        if error.pole is not None:
            pole = domain.shifted_pole(error.pole, self._plant.shift)
            idle, mode = self._checks.open_loop_mode(pole)
            if domain.growth_rate(np.array(mode.pole)) > -_ON_THE_BOUNDARY * task.frequency_scale:
                self._checks.add_mode(task, idle, mode)
            elif error.proven and not self._checks.unstable(np.array([mode.pole])).size:
                where = pole_text(error.pole)
                self._reason = f"it has a pole at {where} that no gain moves and the plant lacks"
                if self._failures >= _MAX_FAILURES:
                    raise _Unsuited(self._reason)
        if self._failures >= _MAX_FAILURES:
            message = f"On a projection of the plant to {task.order} states: {error}"
            raise NotStabilizableError(message, error.pole) from None

    def _checked(self, candidate: Candidate) -> Candidate | None:
        """`candidate` if it passes. Otherwise the subspace gains what the check has found."""
        loop = self._problem.loop(candidate.K, self._rng, self._bar)
        if loop.verdict is False:
            raise _Unsuited(_UNDECIDED)
        if isinstance(loop.verdict, UnstableMode):
            mode = Mode.near(loop, loop.verdict.pole, self._rng)
            pole = pole_text(self._checks.add_mode(candidate.task, loop, mode))
            self._reason = f"the gain of {{size}} vectors leaves the plant a pole at {pole}"
            return None
        self._stable = replace(candidate, is_checked=True)
        self._reason = "the gain of {size} vectors is not yet stationary on the plant"
        is_optimal = self._problem.spec.is_optimal
        return self._checks.stationary(loop, self._stable) if is_optimal else self._stable

    def _cheapest(self, candidate: Candidate | None) -> Candidate | None:
        if not self._subspace.size:
            return candidate
        return cheapest(self._problem, self._subspace.project(), candidate, self._rng, self._bar)

    def _resonances(self, poles: Any) -> Array:
        """The frequencies of a few lightly damped poles, in the variable of the `pencil`."""
        poles = self._plant.root_of(np.asarray(poles))
        light = poles.imag[np.abs(poles.real) < _LIGHT * poles.imag]
        return self._rng.permutation(light)[:_RESONANCES]

    @property
    def _gain(self) -> Array | None:
        return self.latest.K if self.latest else self._problem.spec.K0

    @property
    def _is_late(self) -> bool:
        return not time_left(self._problem.options.deadline)
