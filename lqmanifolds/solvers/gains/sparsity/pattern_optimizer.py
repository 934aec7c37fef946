"""One plant and cost under any choice of links: a rough design, a polished one, and their model."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...._cached import cached_property
from ...._types import Array, MatrixLike
from ....feedback.constraints import ConstrainedPattern, Constraints
from ....feedback.continuation import continuation
from ....feedback.dynamics import Dynamics
from ....feedback.structure import Pattern, Solver
from ....linalg.quotient import Quotient
from ....optimizers.loop import Callback
from ....optimizers.objective import Iterate
from ....optimizers.result import Result
from ...equations.root import RiccatiRoot
from ..design import Design
from ..search.descent import Descent, past_saddles
from ..search.multistart import SearchResult, Start
from ..search.optimizer import GainOptimizer, time_left
from ..search.task import Task
from ..static.deflation import Deflation
from ..static.outcome import design_of
from ..static.task import StaticTask
from .links import Links
from .model import LinkModel

_STAGES = 12  # of continuation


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


class _NoFeedback(Pattern):
    """The zero gain alone, which a descent checks and reports like any other optimum."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(np.zeros(shape, bool), np.zeros(shape))

    def solver(self, left: Array | None, right: Array, *, approximate: bool = False) -> Solver:
        return np.zeros_like


class _Tied(ConstrainedPattern):
    """Its gains all come from descents, in which a gain that shrinks keeps its rounding errors."""

    def member(self, name: str, value: MatrixLike) -> Array:
        return np.array(value)


@dataclass(frozen=True)
class _Patterned(StaticTask):
    """`parent` under another pattern, which spares solving its Riccati equation again."""

    parent: StaticTask = field(kw_only=True)

    @cached_property
    def root(self) -> RiccatiRoot | None:
        is_same = self.plant is self.parent.plant and self.Q is self.parent.Q
        return self.parent.root if is_same else super().root


@dataclass(frozen=True)
class PatternOptimizer:
    """`task` lacks the modes that are `left`. Past the `deadline`, work ends in `OutOfTime`."""

    task: StaticTask
    links: Links
    left: Deflation | None
    decay: float
    deadline: float

    @classmethod
    def of(cls, problem: dict[str, Any], deadline: float = math.inf) -> "PatternOptimizer":
        """From what `plain_problem` returns."""
        plant = Dynamics(*problem["plant"])
        every = Pattern(np.ones(plant.gain_shape, bool), np.zeros(plant.gain_shape))
        whole = StaticTask(plant, every, *problem["weights"])
        left = Deflation.of(whole, loads=False) if problem["leave"] else None
        task = left.reduced() if left else whole
        assert task is not None
        return cls(task, Links(*problem["links"]), left, problem["decay"], deadline)

    def trial(self, start: Choice, incumbent: float, patience: float) -> Choice | None:
        """Nearly the best gain for these links, unless that seems to cost more than `incumbent`.

        More `patience` makes the descent more accurate, and slower to give up. None if `start`
        leads to no stabilizing gain.
        """
        task = self._under(start.active, self._decaying)

        def is_hopeless(iterate: Iterate) -> bool:
            return _predicted_share(task, iterate.point, patience) * iterate.cost > incumbent

        with np.errstate(all="ignore"):
            K = self._stabilized(task, task.structure.nearest(start.K), incumbent, patience)
            result = None if K is None else self._roughly(task, K, 1e-2 / patience, 30, is_hopeless)
        self._check_clock()
        return result and Choice(start.active, result.point, result.cost)

    def first_starts(self, active: Array) -> list[Choice]:
        """Where `lqr` would begin for these links, before it turns to random gains."""
        task, rng = self._under(active, self._decaying), np.random.default_rng(0)
        indices = range(2 if task.structure.dim else 0)
        return [Choice(active, task.start(index, rng), math.inf) for index in indices]

    def polished(self, start: Choice) -> Design | None:
        """The local optimum that `start` leads to, checked as those of `lqr` are."""
        task = self._under(start.active, self._decaying)
        K = task.structure.nearest(start.K)
        outcome = Start(task, Descent(None, self.deadline), K, 0, self.deadline)(0)
        result = outcome if isinstance(outcome, Result) else None
        if result and task.structure.dim:
            result = past_saddles(task, result, self.deadline)
        self._check_clock()
        if result is None:
            return None
        plain = self._under(start.active, self.task) if self.decay else task
        design = design_of(plain, SearchResult(result, costs=[result.cost]))
        design = self.left.lifted(design) if self.left else design
        return replace(design, pattern=self.links.pattern(start.active))

    def choice(self, design: Design) -> Choice:
        assert design.pattern is not None
        return Choice(
            self.links.active(design.pattern), design.K, minimized_cost(design, self.decay)
        )

    def cost(self, K: Array) -> float:
        """The true cost of a gain as it stands."""
        self._check_clock()
        return self._decaying.cost(K)

    def model(self, choice: Choice) -> LinkModel:
        local = self._decaying.cost.at(choice.K)
        return LinkModel.around(choice.K, local, self.links, choice.active, self._constraints.basis)

    def _stabilized(
        self, task: StaticTask, K: Array, incumbent: float, patience: float
    ) -> Array | None:
        """As a start of `lqr` is, but in few stages: most patterns that need more are hopeless.

        So are those that cost more than `incumbent` while the plant is still discounted.
        """
        budget = iter(range(_STAGES))

        def stabilizes(K: Array) -> bool:
            return task.problem.cost(K) < math.inf

        def improved(K: Array, shift: float, input_scale: float) -> Array | None:
            stage = task.with_definite_weights(input_scale).shifted(shift)
            if next(budget, None) is None or stage.problem.cost(K) == math.inf:
                return None
            result = self._roughly(stage, K, 0.1, 4)
            K, share = result.point, _predicted_share(stage, result.point, patience)
            # The stage's own weights may be heavier than the task's.
            if share * result.cost > incumbent and share * task.shifted(shift).cost(K) > incumbent:
                return None
            return K

        if stabilizes(K):
            return K
        if not task.structure.dim:
            return None
        reached = continuation(task.abscissa, stabilizes, improved, K, 0.1 * task.frequency_scale)
        return reached.K if stabilizes(reached.K) else None

    def _roughly(
        self, task: Task, K: Array, tolerance: float, steps: int, stop: Callback | None = None
    ) -> Result:
        optimizer = GainOptimizer(
            task, self.deadline, tolerance=tolerance, max_iterations=steps, progress=False
        )
        return optimizer.run(task.problem, initial_point=K, callback=stop)

    def _under(self, active: Array, task: StaticTask) -> StaticTask:
        structure = Pattern(self.links.pattern(active), np.zeros(self.links.labels.shape))
        if self._constraints.basis.size:
            G = self._constraints.basis
            U = np.zeros((len(structure.mask), G.shape[1]))
            structure = _Tied(structure, Constraints.of(G, self._constraints.units, U))
        if not structure.dim:
            structure = _NoFeedback(structure.mask.shape)
        return _Patterned(task.plant, structure, task.Q, task.R, task.Sigma, task.N, parent=task)

    def _check_clock(self) -> None:
        if not time_left(self.deadline):
            raise OutOfTime

    @cached_property
    def _decaying(self) -> StaticTask:
        return self.task.shifted(-self.decay)

    @cached_property
    def _constraints(self) -> Quotient:
        """The directions in which the outputs see the modes that are left."""
        if self.left is None:
            outputs = len(self.task.plant.C)
            return Quotient(np.zeros((outputs, 0)), np.ones(outputs))
        return Quotient(self.left.constraints.G, self.left.constraints.units)


def _predicted_share(task: Task, K: Array, patience: float) -> float:
    """A share of the cost at `K` below which descent is unlikely to come."""
    return 1 - patience * task.problem.stationarity(K) ** 2  # the square is twice what is foreseen


def plain_problem(task: StaticTask, links: Links, leave: bool, decay: float) -> dict[str, Any]:
    """The problem in arrays and numbers, so that a stored path names no class of this package."""
    return {
        "plant": (task.plant.A, task.plant.B, task.plant.C, task.plant.dt),
        "weights": (task.Q, task.R, task.Sigma, task.N),
        "links": (links.labels, links.keep),
        "leave": leave,
        "decay": decay,
    }


def minimized_cost(design: Design, decay: float) -> float:
    """A design's cost, or under a decay rate its weighted cost."""
    return float(np.nanmin(design.start_costs)) if decay else design.cost
