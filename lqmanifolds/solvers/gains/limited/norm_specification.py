"""The specification of a controller of least H∞ norm."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .... import _inputs
from ...._generalized import Generalized
from ...._types import Array
from ....controller import gain_of
from ....errors import InputError
from ....feedback.channel import Channel
from ....feedback.layout import white_noise
from ....feedback.model import Model
from ....optimizers.result import Result
from ..controller_design import ControllerDesign
from ..dynamic.order_continuation import by_rising_order
from ..dynamic.specification import ControllerSpecification, well_scaled
from ..options import Options
from ..search.multistart import SearchResult
from ..search.run import Search
from ..specification import Solution
from ..task import Task
from .descent import NormDescent, norm_of
from .levels import levels, without_limits
from .search import unless_met
from .starts import from_starts

_IF_A_WEIGHT = (
    " If that is the pole of a weight, such as an integrator, no feedback reaches it: make it "
    "stable, and faster than any decay_rate."
)


@dataclass(frozen=True, kw_only=True)
class NormSpecification(ControllerSpecification):
    """Each model's first channel is the one to minimize. Its quadratic cost serves the search."""

    weights = "D12'D12 and D21 D21'"

    @classmethod
    def on(
        cls, plants: Generalized, options: Options, form: tuple[Any, ...], controller0: Any
    ) -> Self:
        """`form` is a caller's order, pattern and stations."""
        (order, pattern, stations), given, K0 = form, plants.given, None
        order = _inputs.integer("order", order, minimum=0)
        if controller0 is not None:
            K0 = _starting_gain(controller0, given.gain_shape, given.dt)
            order = order or (len(K0) - given.gain_shape[0]) * (stations is None)
        models, _ = options.sampled(plants.models())
        models = tuple(map(_with_channel, models, plants.channels))
        layout = plants.layout(order, pattern, stations)
        limited = [x.D12.any(0) for x in models[0].channels if x.limits_rms]
        if np.any(limited) and not given.dt:  # white noise must not pass straight to those inputs
            noises = [
                replace(x, V=y.noise[1]) for x, y in zip(models, plants.channels, strict=True)
            ]
            noise = white_noise(noises, spares_free_inputs=False)
            holds = noise.holds & np.any(limited, axis=0)[:, None]
            if not (layout := layout.blocking(noise._replace(holds=holds))).mask.any():
                raise InputError(
                    "input_rms needs a controller with states here, got order 0: in continuous "
                    "time a gain passes the white noise on y to u, whose RMS is then infinite"
                )
        if K0 is not None:
            layout.require_member("controller0", K0)
        plain = [model.plant for model in models]
        return cls(models, layout.structure(), options, K0, layout=layout, plants=plain)

    def task(self) -> Any:
        """A static gain has starts of its own, which need a cost without noise on the outputs."""
        if self.layout.order:
            return super().task()
        return Task.on((replace(x, V=None, S=None) for x in self.models), self.structure)

    def search(self, search: Search, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        if K0 is None:
            plain = replace(search, optimizer=None)
            quadratic = by_rising_order(plain, task) if self.layout.order else plain(task)
            assert quadratic.best is not None
            K0 = quadratic.best.point
        else:
            K0, search = self.structure.nearest(K0), replace(search, starts=search.starts or 1)
        return _descended(search, without_limits(task), [K0])

    def within_limits(self, search: Search, task: Any, K0: Array | None) -> SearchResult:
        def descended(best: Result) -> SearchResult:
            given = [best.point] if K0 is None else [task.nearest(K0), best.point]
            return _descended(search, task, given)

        if K0 is not None:
            search = replace(search, starts=search.starts or 1)
        free = self.search(search, task, K0, spare=True)
        return unless_met(task, free, descended, norm_of(task).exact)

    def boundary_advice(self, is_proven: bool = False) -> str:
        return _IF_A_WEIGHT if is_proven else ""

    def solution(self, task: Any, found: SearchResult) -> Solution:
        best = found.best
        assert best is not None
        K = well_scaled(task, best.point) if self.layout.order else np.array(best.point)
        return Solution(
            K,
            best.status,
            best.history,
            found.costs,
            found.errors,
            costs=[part.exact(K) for part in norm_of(task).parts],
            poles=[model.plant.poles(K) for model in task.models],
            limits=levels(self.options, task, K, best),
            free_cost=found.free_cost,
        )

    def result(self, solution: Solution) -> ControllerDesign:
        return replace(super().result(solution), cost=max(solution.costs), norm="hinf")


def _descended(search: Search, task: Task, given: list[Array]) -> SearchResult:
    descend = NormDescent(search.optimizer, search.deadline)
    return from_starts(search, task, descend, given, verify=_if_stable)


def _if_stable(task: Task, run: Result, path: Any) -> Result | None:
    """The quadratic cost need not be accurate, as it is not reported."""
    return run if task.verified_cost(run.point).cost < np.inf else None


def _with_channel(model: Model, channel: Channel) -> Model:
    """With `channel` first, and its w as the noise of any RMS."""
    limits = (
        x if x.is_peak else replace(x, B1=channel.B1, D21=channel.D21) for x in model.channels
    )
    return replace(model, channels=(channel, *limits))


def _starting_gain(controller0: Any, shape: tuple[int, int], dt: float) -> Array:
    if hasattr(controller0, "controller") or hasattr(controller0, "D"):
        return gain_of("controller0", controller0, shape, dt)
    return _inputs.matrix("controller0", controller0, shape)
