"""What a design is asked to do, and what comes of it.

Each option is a transform: a function from one `Specification` to another. Where it changes the
meaning of the gain, it leaves a lift, which takes a `Solution` back to the terms that it was given.
"""

import abc
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from ..._types import Array
from ..._warnings import warn
from ...controller import Controller
from ...errors import ConvergenceWarning
from ...feedback.dynamics import Dynamics
from ...feedback.exact_cost import exact_cost
from ...feedback.model import Model
from ...feedback.structure import Structure
from ...limits import Level
from ...linalg.kernels import EPS, norm
from ...optimizers.result import History, Result, Status, with_costs
from .deferred import Deferred
from .limited.levels import levels, require_decay
from .options import Options
from .search.multistart import SearchResult
from .search.run import Search
from .search.verification import ACCURATE, checked_status
from .servo import servo_of
from .task import Task


@dataclass(frozen=True)
class Solution:
    """A static gain, and what is known about it on each plant.

    What a design computes when first read is `Deferred`. Unless the gain `is_checked` on the
    plants, it is only a warm start, and its `start_costs` lack a constant. A controller of full
    order has the regulator and the filter that it is made of as its `parts`. Under `limits`,
    `free_cost` is the cost without them, and it may be proven that the design `is_infeasible`.
    """

    K: Any
    status: Status
    history: Any = None
    start_costs: Sequence[float] = ()
    errors: Sequence[Exception] = ()
    costs: Sequence[float] = ()
    cost_error: float = 0.0
    lower_bound: Any = 0.0
    P: Any = ()
    poles: Any = ()
    modes_left: Sequence[int] = ()
    is_checked: bool = True
    parts: Any = None
    limits: tuple[Level, ...] = ()
    is_infeasible: bool = False
    free_cost: float = math.inf
    pattern: Any = None

    def with_modes_left(self, left: Sequence[Array]) -> "Solution":
        """With these poles of each plant ahead of its others."""
        poles = list(map(np.append, left, self.poles))
        return replace(self, poles=poles, modes_left=list(map(len, left)))

    def raised(self, constants: Sequence[float]) -> "Solution":
        """With a constant added to each plant's cost, under every gain."""
        mean = sum(constants) / len(constants)
        return replace(
            self,
            history=raised_history(self.history, mean),
            start_costs=[cost + mean for cost in self.start_costs],
            costs=list(map(operator.add, self.costs, constants)),
            lower_bound=self.lower_bound + mean,
            free_cost=self.free_cost + mean,
        )

    def fields(self, as_lists: bool, *names: str) -> dict[str, Any]:
        """The fields that every design has, and those of these `names`."""
        each = {name: getattr(self, name) for name in ("poles", *names)}
        each["modes_left"] = self.modes_left or [0] * len(self.costs)
        if not as_lists:
            each = {name: x if isinstance(x, Deferred) else x[0] for name, x in each.items()}
        return each | {
            "cost": sum(self.costs) / len(self.costs),
            "cost_error": self.cost_error,
            "lower_bound": self.lower_bound,
            "status": self.status,
            "history": self.history,
            "start_costs": np.array(self.start_costs),
            "failures": tuple(f"{type(error).__name__}: {error}" for error in self.errors),
            "plant_costs": np.array(self.costs) if as_lists else None,
        }


def raised_history(history: History, constant: float) -> History:
    """The same with the `constant` added to each cost."""
    return with_costs(history, history["cost"] + constant)


Lift: TypeAlias = Callable[[Solution], Solution]


@dataclass(frozen=True)
class Specification(abc.ABC):
    """One gain of `structure` for all `models`, from the first start `K0`.

    A subclass is a kind of design. It says how to search, and what the caller gets. `original` has
    the models before any deflation or shift, in whose terms a failure is explained. `plants` are
    the caller's, but sampled. The mean cost of the models lacks a `constant`.
    """

    models: tuple[Model, ...]
    structure: Any
    options: Options
    K0: Array | None = None
    lifts: tuple[Lift, ...] = field(default=(), kw_only=True)
    original: "Specification | None" = field(default=None, kw_only=True)
    plants: Sequence[Any] = field(default=(), kw_only=True)
    constant: float = field(default=0.0, kw_only=True)

    is_optimal: ClassVar[bool] = True  # whether the gain must be stationary, or only stabilize
    is_static: ClassVar[bool] = True  # whether each column of the gain belongs to an output
    product, weights, restart = "gain", "Q and Sigma", "K0=design"  # for the warning
    delay_advice = (
        " The past inputs give this gain dynamics, with which it may come ever nearer to a "
        "derivative of the outputs. Fix their columns in a pattern, or let lqg weigh the sensors' "
        "noise."
    )

    def transformed(self, lift: Lift | None = None, **changes: Any) -> Self:
        return replace(self, lifts=(*self.lifts, lift) if lift else self.lifts, **changes)

    def lifted(self, solution: Solution) -> Solution:
        """`solution` in the terms that the first transform was given."""
        for lift in reversed(self.lifts):
            solution = lift(solution)
        return solution

    def task(self) -> Task:
        """For dense models."""
        return Task.on(self.models, self.structure)

    def search(self, search: Search, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        """The best gain for `task`. With `spare`, more starts follow if none has stabilized."""
        return search(task, K0, spare=spare)

    def within_limits(self, search: Search, task: Any, K0: Array | None) -> SearchResult:
        """As `search`. A caller's optimizer takes over from the best design without the limits."""
        from .limited.search import within_limits  # it needs scipy.optimize, which is slow to load

        require_decay(task)
        free = self.search(replace(search, optimizer=None), task, K0, spare=True)
        assert free.best is not None
        task = task.holding(free.best.point)
        return within_limits(
            search, task, free, None if K0 is None else task.nearest(K0), self.constant
        )

    def shortcut(self, search: Search, task: Any) -> Solution | None:
        """The solution, where it takes no search."""
        return None

    def solution(self, task: Any, found: SearchResult) -> Solution:
        """The best gain in `found`, checked on each plant."""
        best = found.best
        assert best is not None
        K = np.array(best.point)
        exact = [exact_cost(part, K) for part in task.cost.parts]
        poles = [model.plant.poles(K, self.options.known.past) for model in task.models]
        is_marginal = any(map(partial(_is_marginal, task.structure, best), task.models, poles))
        status = Status.MARGINAL if is_marginal else best.status
        if self.options.hold and status.converged and any(map(_is_oversampled, poles)):
            status = Status.INACCURATE
        for cost, bound in zip(exact, task.lower_bounds, strict=False):
            status = checked_status(status, cost, bound)
        return Solution(
            K,
            status,
            best.history,
            found.costs,
            found.errors,
            costs=[x.cost for x in exact],
            lower_bound=max(task.lower_bound, found.lower_bound),
            P=[x.P for x in exact],
            poles=[task.models[0].plant.unshifted(x) for x in poles],
            limits=levels(self.options, task, K, best),
            is_infeasible=found.is_infeasible,
            free_cost=found.free_cost,
        )

    @abc.abstractmethod
    def result(self, solution: Solution) -> Any:
        """What the caller gets for a lifted `solution`."""

    def reported(self, solution: Solution) -> Any:
        """What the caller gets for a `solution` in the terms of this specification."""
        return self.result(self.lifted(solution))

    def service(self, solution: Solution) -> dict[str, Any]:
        """The fields of a design that say how a lifted `solution` serves on the plants."""
        known = self.options.known
        loops: tuple[Any, ...] = ()
        if isinstance(self.plants[0], Dynamics):
            each = zip(self.plants, solution.modes_left or repeat(0), strict=False)
            gain = solution.K.copy(), known.H, known.inputs, known.lags
            loops = tuple((x.A, x.B, x.C, x.D, *gain, left) for x, left in each)
        fields = {"servo": self.servo(solution), "limits": solution.limits, "_loops": loops}
        return fields | self.options.timing()

    def servo(self, solution: Solution) -> Controller | None:
        """The controller that follows set points, for a lifted `solution`."""
        if self.options.track is None and not len(self.options.H):
            return None
        order, poles = len(solution.K) - self.options.inputs, solution.poles
        model = self.augmented((self.original or self).models[0], order)
        poles = poles.slowest_poles if isinstance(poles, Deferred) else poles[0]
        absent = max(len(poles) - model.plant.order, 0)  # modes that no controller sees
        left = (solution.modes_left or [0])[0] - absent
        letter = "x" if self.is_static and not model.plant.feeds_outputs else "y"
        return servo_of(model, solution.K, poles[absent:], left, self.options, letter)

    def warn(self, status: Status, advice: Callable[[], str]) -> None:
        """Warn the caller, if a result with this `status` may not be what was asked for."""
        if status.converged:
            return
        claim = "keeps the discounted cost finite" if self.options.shift else "stabilizes"
        weights = f"positive definite {self.weights}"
        remedy = f"Where none is best, {weights}, or a decay_rate, may give one."
        if status is Status.MAX_TIME:
            remedy = f"Allow more time, or go on with {self.restart}."
        elif status is Status.MAX_ITERATIONS:
            remedy += f" To go on, pass {self.restart}."
        elif status is Status.INACCURATE and self.options.hold:
            remedy = (
                "If the slowest pole is within 1e-10 of 1, sample more slowly. If an unstable mode "
                "grows much over a period and the delay, shorten those."
            )
        elif status is Status.INACCURATE:
            remedy = "More inputs or outputs, faster sampling or a larger decay_rate may help."
        if self.options.known.lags and status in (Status.MAX_ITERATIONS, Status.STALLED):
            remedy += self.delay_advice
        message = f"The {self.product} {claim}, but is not known to be optimal: {status}."
        warn(f"{message} {remedy}{advice()}", ConvergenceWarning)

    def boundary_advice(self, is_proven: bool = False) -> str:
        """What to do about modes on the stability boundary, if they are why a search fell short."""
        return ""

    def augmented(self, model: Model, order: int | None = None) -> Model:
        """The model on which the design is a static gain, perhaps for another `order`."""
        return model

    def idle_gain(self, task: Any) -> Array:
        """The gain with no feedback but what the structure fixes."""
        return self.structure.offset


Kind = TypeVar("Kind", bound=Specification)


def _is_oversampled(poles: Array) -> bool:
    """Whether a mode moves so little in a period that rounding the sampled plant blurs its cost."""
    return bool(ACCURATE * (1 - abs(poles[0])) < EPS)


def _is_marginal(structure: Structure, result: Result, model: Model, poles: Array) -> bool:
    """Whether the descent has crept up to the boundary, as it does if the cost ignores a mode."""
    decided = Status.SOLVED_DIRECTLY, Status.MARGINAL, Status.INTERRUPTED, Status.MAX_TIME
    if result.status in decided:
        return False
    plant = model.plant
    margin = -plant.domain.growth_rate(poles[:1]).item()
    share = 1e-10 if result.converged else 1e-5
    if margin > share * max(np.abs(poles).max(), norm(plant.A), 1.0):  # spares finding the scales
        return False
    if margin > share * max(plant.domain.speed(poles).max(), model.scales.frequency_scale):
        return False
    # A pole that is merely slow adds to the cost, so that twice its margin would lower that.
    cost, damped = (x.cost(structure)(result.point) for x in (model, model.shifted(margin)))
    return damped > 0.999 * cost or not model.Q.any()
