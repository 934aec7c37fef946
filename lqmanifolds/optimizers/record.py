"""The notes of a run, from which its result is made."""

import time
from typing import Any

from .._types import Point
from .objective import Iterate, Objective
from .result import History, Result, Status


class Record:
    """What one run has seen so far."""

    best: Iterate
    last: Iterate

    def __init__(self, name: str, objective: Objective, *, keep_points: bool, log: bool) -> None:
        self.objective = objective
        self.rows: list[dict[str, Any]] = []
        self._name, self._log = name, log
        self._points: list[Point] | None = [] if keep_points or log else None
        self._start = time.perf_counter()

    @property
    def iteration(self) -> int:
        return len(self.rows) - 1

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def add(self, iterate: Iterate) -> None:
        if not self.rows or _rank(iterate) <= _rank(self.best):
            self.best = iterate
        self.last = iterate
        if self._points is not None:
            self._points.append(iterate.point)
        self.rows.append(
            {
                "iteration": len(self.rows),
                "cost": iterate.cost,
                "gradient_norm": iterate.gradient_norm,
                "step_size": iterate.step_size,
                "time": self.elapsed,
                **self._evaluations(),
                **iterate.details,
            }
        )

    def result(self, status: Status, final: Iterate | None = None) -> Result:
        """At `final`: by default the last iterate if the run converged, and else the best."""
        final = final or (self.last if status.converged else self.best)
        history = History(self.rows, self._points)
        logged = {**history, "point": self._points} if self._log else None
        return Result(
            point=final.point,
            last_point=self.last.point,
            cost=final.cost,
            gradient_norm=final.gradient_norm,
            step_size=final.step_size,
            iterations=self.iteration,
            time=self.elapsed,
            status=status,
            stopping_criterion=str(status),
            history=history,
            violation=final.violation,
            multipliers=final.multipliers,
            log={"optimizer": self._name, "iterations": logged},
            **self._evaluations(),
        )

    def _evaluations(self) -> dict[str, Any]:
        return {
            "cost_evaluations": self.objective.cost_evaluations,
            "gradient_evaluations": self.objective.gradient_evaluations,
            "hessian_evaluations": self.objective.hessian_evaluations,
        }


def _rank(iterate: Iterate) -> tuple[float, float]:
    return iterate.violation, iterate.cost
