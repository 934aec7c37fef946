"""What a run of an optimizer reports."""

import copy
import enum
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._types import Array, Point


class Status(enum.Enum):
    """Why a run stopped. The value is the reason in words."""

    SMALL_GRADIENT = "the gradient is within tolerance"
    COST_REACHED = "the cost reached its target"
    WORKING_PRECISION = "the cost is minimal to working precision"
    SOLVED_DIRECTLY = "solved directly from the Riccati equation"
    STATIONARY = "the cost has stopped falling, at a kink or against a constraint"
    INFEASIBLE = "no point was found that meets the constraints"
    STALLED = "no step lowers the cost, though the gradient is not small"
    NO_ROOT = "no step lowers the residual, though it is not small"
    MARGINAL = "the cost is least on the stability boundary"
    INACCURATE = "the closed loop is so ill-conditioned that rounding blurs the cost"
    SMALL_STEP = "the step fell below min_step_size"
    DIVERGED = "a step left the domain of the cost"
    MAX_ITERATIONS = "max_iterations was reached"
    MAX_EVALUATIONS = "max_cost_evaluations was reached"
    MAX_TIME = "max_time was reached"
    CALLBACK = "the callback asked to stop"
    INTERRUPTED = "interrupted"

    @property
    def converged(self) -> bool:
        """Whether this reason means that the run found what it looked for."""
        return self in (
            Status.SMALL_GRADIENT,
            Status.COST_REACHED,
            Status.WORKING_PRECISION,
            Status.SOLVED_DIRECTLY,
            Status.STATIONARY,
        )

    def __str__(self) -> str:
        return self.value


class History(Mapping[str, Array]):
    """One array per quantity, with an entry for each iteration from 0 to the last.

    Columns read as ``history.cost`` or ``history["cost"]``. Every run of an optimizer from this
    package has ``iteration``, ``cost``, ``gradient_norm``, ``step_size``, ``time`` and the running
    counts ``cost_evaluations``, ``gradient_evaluations`` and ``hessian_evaluations``. A method may
    add its own, which are NaN where it reported nothing.

    Attributes
    ----------
    points : list or None
        The iterates, if the optimizer was built with ``keep_points=True``.
    """

    def __init__(self, rows: list[dict[str, Any]], points: list[Point] | None = None) -> None:
        names = dict.fromkeys(name for row in rows for name in row)
        self._columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
        self.points = points

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"the history has no column {name!r}")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"History({', '.join(self)})"


def with_costs(history: History, costs: Array) -> History:
    """A copy with these `costs` in place of its own."""
    other = copy.copy(history)
    other._columns = history._columns | {"cost": costs}
    return other


@dataclass(kw_only=True, repr=False)
class Result(OptimizerResult):
    """Pymanopt's result, with the reason for stopping, the history and the derivative counts.

    Attributes
    ----------
    point
        The last iterate if the run converged, and otherwise the one of least cost.
    last_point
        The last iterate. Use it where the cost is noisy, and the least is only the luckiest sample.
    violation, multipliers
        Under constraints, as for `Iterate`. A feasible iterate is better than any that is not.
    """

    status: Status
    history: History
    gradient_evaluations: int
    hessian_evaluations: int
    last_point: Point = None
    violation: float = 0.0
    multipliers: Array | None = None

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """A result that was stored without `last_point` gets it where its history tells."""
        self.__dict__.update(fields)
        if "last_point" not in fields:
            points, is_last = self.history.points, self.history["cost"][-1] == self.cost
            self.last_point = points[-1] if points else self.point if is_last else None

    @property
    def converged(self) -> bool:
        """Whether the run met a convergence test, as opposed to a limit."""
        return self.status.converged

    def __repr__(self) -> str:
        return (
            f"Result(cost={self.cost:.10g}, gradient_norm={self.gradient_norm:.3g}, "
            f"iterations={self.iterations}, status={self.status.name})"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` is the best so far, or None if there was none yet."""

    def __init__(self, result: Any = None) -> None:
        super().__init__()
        self.result = result
