"""One plant and cost under any choice of links: a rough design, a polished one, and their model."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._cached import cached_property
from ...._names import Names
from ...._types import Array
from ....feedback.constraints import ConstrainedPattern
from ....feedback.dynamics import Dynamics
from ....feedback.model import Model
from ....feedback.sampling import Hold
from ....feedback.structure import Pattern
from ....linalg.quotient import Quotient
from ....linalg.threads import product_threads_for
from ....optimizers.loop import Callback
from ....optimizers.objective import Iterate
from ....optimizers.result import Result
from ..design import Design
from ..options import Options
from ..search.descent import Descent, past_saddles
from ..search.multistart import SearchResult, Start, stabilized
from ..search.optimizer import GainOptimizer, time_left
from ..static.specification import GainSpecification
from ..task import Task
from .links import Links
from .model import LinkModel

_STAGES = 12  # of continuation; most patterns that need more have no stabilizing gain


class OutOfTime(Exception):
    """The deadline has passed, and what was under way is unfinished."""


class Choice(NamedTuple):
    """Links, a gain that uses no others, and its cost, found or predicted."""

    active: Array
    K: Array
    cost: float

    @property
    def size(self) -> int:
        return int(self.active.sum())


@dataclass(frozen=True)
class PatternOptimizer:
    """`spec` has every entry in its pattern. Past the `deadline`, work ends in `OutOfTime`."""

    spec: GainSpecification
    links: Links
    deadline: float

    @classmethod
    def of(cls, problem: dict[str, Any], deadline: float = math.inf) -> "PatternOptimizer":
        """From what `plain_problem` returns. Format 2 lacks the keys that have a default here."""
        (A, B, C, dt), links = problem["plant"], Links(*problem["links"])
        plant = Dynamics(A, B, C, dt, D=problem.get("D"))
        H, shift = problem.get("H", plant.C.T[:0]), problem.get("shift", 0.0)
        Q, R, Sigma, N = problem["weights"]
        hold = Hold(*problem["hold"]) if problem.get("hold") else None
        more: dict[str, Any] = {"hold": hold, "names": Names(*problem.get("names", ()))}
        options = Options(H, len(R), shift, problem["decay"], problem["leave"], **more)
        every = Pattern(np.ones(links.labels.shape, bool), np.zeros(links.labels.shape))
        spec = GainSpecification.of((Model(plant, Q, R, N, Sigma),), every, options, loads=False)
        return cls(spec, links, deadline)

    @cached_property
    def task(self) -> Task:
        """What is minimized, which has the decay rate in it."""
        return self._plain.shifted(-self.spec.options.decay)

    def trial(self, start: Choice, incumbent: float, patience: float) -> Choice | None:
        """Nearly the best gain for these links, unless that seems to cost more than `incumbent`.

        More `patience` makes the descent more accurate, and slower to give up. None if `start`
        leads to no stabilizing gain.
        """
        task = self._under(start.active, self.task)

        def is_hopeless(iterate: Iterate) -> bool:
            return _share_left(task, iterate.point, patience) * iterate.cost > incumbent

        def descend(stage: Task, K: Array, shift: float) -> Array | None:
            """None if the links cost more than `incumbent` even on the shifted plant."""
            result = self._roughly(stage, K, 0.1, 4)
            K, share = result.point, _share_left(stage, result.point, patience)
            # The stage's own weights may be heavier than the task's.
            is_worse = share * result.cost > incumbent
            return None if is_worse and share * task.shifted(shift).cost(K) > incumbent else K

        with product_threads_for(task.order), np.errstate(all="ignore"):
            starts, stages = [start], _STAGES if task.structure.dim else 0
            if task.models[0].plant.D is not None:  # the cost is then far from the link model
                starts += self.first_starts(start.active)[:1]
            gains = (task.structure.nearest(x.K) for x in starts)
            gains = (stabilized(task, K, 0.1, descend, stages).K for K in gains)
            stable = (K for K in gains if task.cost(K) < math.inf)
            runs = [self._roughly(task, K, 1e-2 / patience, 30, is_hopeless) for K in stable]
        self._check_clock()
        result = min(runs, key=lambda run: run.cost, default=None)
        return result and Choice(start.active, result.point, result.cost)

    def first_starts(self, active: Array) -> list[Choice]:
        """Where `lqr` would begin for these links, before it turns to random gains."""
        task, rng = self._under(active, self.task), np.random.default_rng(0)
        indices = range(2 if task.structure.dim else 0)
        return [Choice(active, task.start(index, rng), math.inf) for index in indices]

    def polished(self, start: Choice) -> Design | None:
        """The local optimum that `start` leads to, checked as those of `lqr` are."""
        spec, task = self.spec, self._under(start.active, self.task)
        K = task.structure.nearest(start.K)
        outcome = Start(task, Descent(None, self.deadline), (K,), 0, self.deadline)(0)
        result = outcome if isinstance(outcome, Result) else None
        if result and task.structure.dim:
            result = past_saddles(task, result, self.deadline)
        self._check_clock()
        if result is None:
            return None
        plain = self._under(start.active, self._plain) if spec.options.decay else task
        solution = spec.solution(plain, SearchResult(result, costs=[result.cost]))
        return replace(spec.reported(solution), pattern=self.links.pattern(start.active))

    def choice(self, design: Design) -> Choice:
        assert design.pattern is not None
        cost = minimized_cost(design, self.spec.options.decay)
        return Choice(self.links.active(design.pattern), design.K, cost)

    def cost(self, K: Array) -> float:
        """The cost of a gain as it stands."""
        self._check_clock()
        return self.task.cost(K)

    def model(self, choice: Choice) -> LinkModel:
        local = self.task.cost.at(choice.K)
        return LinkModel.around(choice.K, local, self.links, choice.active, self._left_modes)

    def _roughly(
        self, task: Task, K: Array, tolerance: float, steps: int, stop: Callback | None = None
    ) -> Result:
        optimizer = GainOptimizer(
            task, self.deadline, tolerance=tolerance, max_iterations=steps, progress=False
        )
        return optimizer.descend(K, stop)

    def _under(self, active: Array, task: Task) -> Task:
        structure = Pattern(self.links.pattern(active), np.zeros(self.links.labels.shape))
        if isinstance(every := self.spec.structure, ConstrainedPattern):
            structure = ConstrainedPattern(structure, every.constraints)
        return replace(task, structure=structure)

    def _check_clock(self) -> None:
        if not time_left(self.deadline):
            raise OutOfTime

    @cached_property
    def _plain(self) -> Task:
        return self.spec.task()

    @cached_property
    def _left_modes(self) -> Array:
        """The directions in which the outputs see the modes that are left."""
        if isinstance(every := self.spec.structure, ConstrainedPattern):
            return Quotient(every.constraints.G, every.constraints.units).basis
        return np.zeros((self.links.labels.shape[1], 0))


def _share_left(task: Task, K: Array, patience: float) -> float:
    """A share of the cost at `K` below which descent is unlikely to come."""
    return 1 - patience * task.cost.stationarity(K) ** 2  # the square is twice what is foreseen


def plain_problem(model: Model, links: Links, options: Options) -> dict[str, Any]:
    """The problem in arrays and numbers, so that a stored path names no class of this package."""
    plant = model.plant
    return {
        "plant": (plant.A, plant.B, plant.C, plant.dt),
        "D": plant.D,
        "weights": (model.Q, model.R, model.Sigma, model.N),
        "links": (links.labels, links.keep),
        "hold": options.hold and astuple(options.hold),
        "names": tuple(options.names),
        **{name: getattr(options, name) for name in ("H", "shift", "decay", "leave")},
    }


def minimized_cost(design: Design, decay: float) -> float:
    """A design's cost, or under a decay rate its weighted cost."""
    return float(np.nanmin(design.start_costs)) if decay else design.cost
