"""The subspace grows until the gain stops changing and passes its checks on the large plant."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...._progress import Progress, progress
from ...._types import Array
from ...._wording import pole_text
from ....errors import LQManifoldsError, NotStabilizableError
from ....linalg.low_rank.lu import is_singular
from ....linalg.low_rank.stability import UnstableMode
from ....linalg.threads import one_thread
from ....optimizers.result import Interrupted, Status
from ..search.failure import fixed_mode_error, out_of_time
from ..search.multistart import SearchResult
from ..search.optimizer import time_left
from .candidate import Candidate
from .cost import cost_of
from .fallback import cheapest
from .full_loop import FullLoop
from .modes import Mode
from .parametrization import Sectors, WholeState
from .reduced_problem import ReducedProblem
from .route import Route
from .subspace import QUICK_ROUNDS, Projection, Subspace

_MAX_ROUNDS = 14
_RESOLVED = 0.2  # the share of a response at a new frequency that the subspace may lack
_AGREEMENT = 1e-2  # of the plant's slope; a projection that is further off gives no lower bound
_INFLATED = 1e3  # times the plant's cost; a larger one's errors would swamp the lower bound
_SETTLED = 1e-7  # the share of the cost that a round may still gain
_MAX_FAILURES = 3
_ON_THE_BOUNDARY = 1e-13
_BARELY_STABLE = 1e-6  # of the slowest pole
_SUSPECT = 1e-2  # of the slowest pole; a projection's pole that is slower may be made up
_LIGHT = 0.3  # a damping ratio
_RESONANCES = 8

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


def settle(problem: ReducedProblem, route: Route) -> Candidate | None:
    """None if the dense path is to take over, and from its own starts."""
    if not route.suits(problem.parametrization):
        return None
    if problem.options.optimizer and not route.is_whole:  # a caller wants to see it at work
        return None
    # Sparse solves and small dense matrices gain nothing from threads.
    with one_thread(), np.errstate(all="ignore"), progress("projection") as bar:
        abscissa = None
        try:
            return (abscissa := _Iteration(problem, route, bar)).run()
        except Interrupted:  # its gain has not been checked on the plant
            raise Interrupted from None
        except (_Unsuited, np.linalg.LinAlgError) as reason:
            if route.is_final:
                raise NotStabilizableError(route.failure(str(reason))) from None
            return abscissa.latest if abscissa else None
        except NotStabilizableError as error:
            if route.is_final or error.proven or not time_left(problem.options.deadline):
                raise
    return None


class _Iteration:
    def __init__(self, problem: ReducedProblem, route: Route, bar: Progress) -> None:
        self._problem, self._route, self._bar = problem, route, bar
        self._model = problem.model.shifted(-problem.options.decay)
        if (plant := self._model.plant).mirror < 0 and is_singular(plant.pencil[1]):
            raise _Unsuited("the plant has poles at both 1 and -1, and so no Cayley transform")
        self._rng = np.random.default_rng(problem.options.entropy)
        self._subspace = Subspace(self._model, problem.parametrization, self._rng)
        self._K, self._first, self._failures = problem.K0, SearchResult(), 0
        self.latest: Candidate | None = None
        self._stable: Candidate | None = None
        self._reason = _UNRESOLVED

    def run(self) -> Candidate:
        """A design that falls short is still no worse than a gain that needs no projection."""
        route = self._route
        try:
            candidate = self._grown()
        except (_Unsuited, np.linalg.LinAlgError, NotStabilizableError) as reason:
            is_late = route.is_whole and not time_left(self._problem.options.deadline)
            if not (route.is_final or is_late):
                raise
            if (stable := self._stable) is not None:
                stable = replace(stable, best=replace(stable.best, status=Status.STALLED))
            if (fallback := self._cheapest(stable)) is None:
                raise
            if not time_left(self._problem.options.deadline):
                return fallback
            error = LQManifoldsError(f"The projection did not work: {str(reason).rstrip('.')}.")
            return replace(fallback, first=replace(fallback.first, errors=[error]))
        if candidate.is_checked and self._problem.is_optimal and not candidate.best.converged:
            return self._cheapest(candidate) or candidate
        return candidate

    def _cheapest(self, candidate: Candidate | None) -> Candidate | None:
        if not self._subspace.size:
            return candidate
        return cheapest(self._problem, self._subspace.project(), candidate, self._rng, self._bar)

    def _grown(self) -> Candidate:
        subspace, route, limit = self._subspace, self._route, self._route.limit
        poles: Array = np.zeros(0)
        coarse, resonances = None, poles
        for index in range(_MAX_ROUNDS):
            novelty = subspace.grow(self._K, resonances)
            self._bar.step(vectors=subspace.size)
            projection = subspace.purged(_SUSPECT * subspace.band[0] + self._problem.options.decay)
            earlier, poles = poles, np.linalg.eigvals(projection.plant.A)
            is_late = not time_left(self._problem.options.deadline)
            is_last = is_late or index == _MAX_ROUNDS - 1 or subspace.size > limit
            is_ripe = index > 0 and (novelty <= _RESOLVED or (is_last and route.is_final))
            # Rounding scatters a free body's poles, which then match nothing however long we wait.
            is_complete = len(poles) == len(earlier)
            is_ripe = is_ripe and not self._first.best
            is_ripe = is_ripe and (is_complete or self._are_true(poles, earlier))
            if coarse and is_ripe and not self._failures and self._stay_put(earlier, poles):
                self._search(coarse)  # the many starts are cheaper there
            if is_ripe or self._first.best or is_late:
                candidate = self._design(projection, novelty, is_last)
                if candidate and (not route.is_whole or (candidate := self._checked(candidate))):
                    return candidate
            if is_late:
                raise out_of_time(self._problem.task(projection))
            if is_last:
                break
            # Evenly spread frequencies add little once they have missed a narrow band of poles.
            is_hard = (index and novelty > _RESOLVED) or index >= QUICK_ROUNDS
            resonances = self._resonances(poles if is_hard else poles[:0])
            coarse = projection
        raise _Unsuited(self._reason.format(size=subspace.size))

    def _design(self, projection: Projection, novelty: float, is_last: bool) -> Candidate | None:
        """The design for `projection`, unless it is still changing."""
        before = self._K if self._first.best else None
        if (candidate := self._search(projection)) is None:
            return None
        best = candidate.best
        if not time_left(self._problem.options.deadline):
            return replace(candidate, best=replace(best, status=Status.MAX_TIME))
        if is_last or not self._problem.is_optimal:
            return candidate
        if not best.converged:  # such a run gains a little every time
            return candidate if novelty < 1e-2 else None
        if before is None:
            return None
        gained = candidate.task.problem.cost(projection.frame.restricted(before)) - best.cost
        return candidate if gained <= _SETTLED * best.cost else None

    def _search(self, projection: Projection) -> Candidate | None:
        problem, task, frame = self._problem, self._problem.task(projection), projection.frame
        K = None if self._K is None else frame.restricted(self._K)
        try:
            if self._first.best is None or K is None:
                is_last = self._failures == _MAX_FAILURES - 1
                self._first = found = problem.first_search(task, K, spare=is_last)
            else:
                found = problem.next_search(task, K)
        except NotStabilizableError as error:
            self._failed(task, error)
            return None
        assert found.best is not None
        idle = frame.restricted(problem.idle_gain(task))
        if problem.is_optimal and task.problem.cost(idle) < (1 - _SETTLED) * found.best.cost:
            with suppress(NotStabilizableError):
                found.add(problem.next_search(task, idle).best or found.best)
        self._K = problem.parametrization.structure.nearest(frame.lifted(found.best.point))
        self.latest = Candidate(self._K, found.best, task, self._first)
        return self.latest

    def _failed(self, task: Any, error: NotStabilizableError) -> None:
        """A projection proves nothing about the plant, so look there for the mode to blame."""
        self._failures += 1
        self._K, self._first, self.latest = self._problem.K0, SearchResult(), None
        self._reason = "the search found no gain that stabilizes the plant's projection"
        if not time_left(self._problem.options.deadline):
            raise error
        if not self._route.is_whole:
            raise _Unsuited(self._reason)
        if error.pole is not None:
            plant = self._model.plant
            idle, mode = self._open_mode(plant.domain.shifted_pole(error.pole, plant.shift))
            if (
                plant.domain.growth_rate(np.array(mode.pole))
                > -_ON_THE_BOUNDARY * task.frequency_scale
            ):
                self._learn(task, idle, mode)
            elif error.proven and not self._unstable(np.array([mode.pole])).size:
                pole = pole_text(error.pole)
                self._reason = f"it has a pole at {pole} that no gain moves and the plant lacks"
                if self._failures >= _MAX_FAILURES:
                    raise _Unsuited(self._reason)
        if self._failures >= _MAX_FAILURES:
            message = f"On a projection of the plant to {task.order} states: {error}"
            raise NotStabilizableError(message, error.pole) from None

    def _checked(self, candidate: Candidate) -> Candidate | None:
        """`candidate` if it passes. Otherwise the subspace gains what the check has found."""
        problem, task = self._problem, candidate.task
        loop = FullLoop(problem.under_gain(self._model), candidate.K, self._rng, self._bar)
        if loop.verdict is False:
            raise _Unsuited(_UNDECIDED)
        if isinstance(loop.verdict, UnstableMode):
            pole = pole_text(self._learn(task, loop, Mode.near(loop, loop.verdict.pole, self._rng)))
            self._reason = f"the gain of {{size}} vectors leaves the plant a pole at {pole}"
            return None
        candidate = replace(candidate, is_checked=True)
        return (
            self._stationary(loop, candidate)
            if problem.is_optimal
            else replace(candidate, loop=loop)
        )

    def _stationary(self, loop: FullLoop, candidate: Candidate) -> Candidate | None:
        """With its cost on the plant, unless the plant's gradient contradicts the projection's."""
        problem, task, best = self._problem, candidate.task, candidate.best
        self._stable = candidate
        self._reason = "the gain of {size} vectors is not yet stationary on the plant"
        slope, own = abs(self._slope(loop, candidate)), task.problem.stationarity(best.point)
        allowed = (own + problem.parametrization.stationary) ** 2
        if best.converged and not slope <= allowed * abs(best.cost):
            return None
        full_cost = cost_of(loop, problem.probes())
        self._stable = candidate = replace(candidate, full_cost=full_cost)
        if best.cost > 2 * full_cost[0] and self._has_made_up_pole(loop, candidate):
            return None
        # The projection's cost has a constant of its own, beside which any slope may look small.
        scale = min(abs(best.cost), abs(full_cost[0]))
        if best.converged and not slope <= allowed * scale:
            return None
        if best.status is Status.STALLED and slope <= problem.parametrization.stationary**2 * scale:
            # Only the projection's rounding, which is worse than the plant's, stopped the search.
            candidate = replace(candidate, best=replace(best, status=Status.SMALL_GRADIENT))
        agrees = abs(slope - own**2 * best.cost) <= _AGREEMENT * slope + _SETTLED * scale
        is_faithful = (best.converged or agrees) and 0 <= best.cost <= _INFLATED * full_cost[0]
        return replace(candidate, loop=loop, is_faithful=is_faithful)

    def _has_made_up_pole(self, loop: FullLoop, candidate: Candidate) -> bool:
        """Whether the projection has a slow pole that the plant lacks, which hides any slope."""
        plant, task, point = self._model.plant, candidate.task, candidate.best.point
        if (margin := -task.abscissa(point)) >= _SUSPECT * self._subspace.band[0]:
            return False
        pole = plant.domain.shifted_pole(task.slowest_pole(point), plant.shift)
        nearest = Mode.near(loop, plant.root_of(pole), self._rng).pole
        return bool(-plant.domain.growth_rate(np.array(nearest)) > 2 * margin)

    def _slope(self, loop: FullLoop, candidate: Candidate) -> float:
        """The squared norm of the plant's own gradient, in the Gauss-Newton metric."""
        parametrization, task, point = (
            self._problem.parametrization,
            candidate.task,
            candidate.best.point,
        )
        if type(parametrization) is WholeState:
            return loop.slope()
        gradient = loop.gradient()
        if isinstance(parametrization, Sectors):  # the projection's gains may lack its direction
            self._subspace.add(
                loop.B, (parametrization.structure.restrict(gradient) @ parametrization.C).T
            )
            projection = self._subspace.project()
            task, point = self._problem.task(projection), projection.frame.restricted(candidate.K)
            gradient = gradient @ projection.frame.basis
            if task.problem.cost(point) == math.inf:
                return math.inf
        return float(np.vdot(gradient, task.cost.at(point).gauss_newton(gradient)))

    def _learn(self, task: Any, loop: FullLoop, mode: Mode) -> complex:
        """Add an unstable mode to the subspace and return its pole. Raises if it cannot move."""
        plant = self._model.plant
        pole = plant.domain.shifted_pole(mode.pole, -plant.shift)
        pole, n = complex(pole.real, abs(pole.imag)), plant.order
        sizes = np.ones(len(loop.B))
        sizes[:n] = self._subspace.energy.G.diagonal() ** -0.5
        if reason := mode.why_fixed(loop, sizes):
            raise fixed_mode_error(task, pole, reason)
        self._subspace.add(mode.v[:n], mode.w[:n])
        return pole

    def _are_true(self, poles: Array, earlier: Array) -> bool:
        """Whether the unstable poles are the plant's. No gain may move those that are made up."""
        if not (unstable := self._unstable(poles)).size:
            return True
        if not self._stay_put(unstable, earlier):
            return False
        worst = np.array([self._model.plant.domain.slowest(unstable)])
        own = self._unstable(np.array([self._open_mode(worst.item())[1].pole]))
        return self._stay_put(worst, own)

    def _stay_put(self, poles: Array, others: Array) -> bool:
        """Whether each of the unstable `poles` is near one of the `others`."""
        unstable = self._unstable(poles)
        allowed = 0.2 * (self._model.plant.domain.speed(unstable) + self._subspace.band[0])
        distances = np.abs(unstable[:, None] - others).min(axis=1, initial=math.inf)
        return bool((distances <= allowed).all())

    def _unstable(self, poles: Array) -> Array:
        margin = _BARELY_STABLE * self._subspace.band[0]
        return poles[self._model.plant.domain.growth_rate(poles) > -margin]

    def _open_mode(self, pole: complex) -> tuple[FullLoop, Mode]:
        """The plant without feedback, and its mode nearest to `pole`."""
        plant = self._model.plant
        idle = FullLoop(self._model, np.zeros(plant.gain_shape), self._rng, self._bar)
        return idle, Mode.near(idle, plant.root_of(pole), self._rng)

    def _resonances(self, poles: Array) -> Array:
        """The frequencies of a few lightly damped poles, in the variable of the `pencil`."""
        poles = self._model.plant.root_of(poles)
        light = poles.imag[np.abs(poles.real) < _LIGHT * poles.imag]
        return self._rng.permutation(light)[:_RESONANCES]
