"""Several optimizers on one problem, side by side."""

import html
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .. import _charts, _inputs
from .._parallel import outcomes
from .._types import Point
from ..errors import InputError
from ..optimizers.loop import starting_point
from ..optimizers.observed import observed_run
from ..optimizers.result import Interrupted, Result

_COLUMNS = [
    *("optimizer", "cost", "gradient norm", "iterations"),
    *("costs", "gradients", "Hessians", "seconds", "status"),
]


class Comparison(Mapping[str, Result]):
    """Each optimizer's `Result` by name. It prints as a table, in a terminal or a notebook.

    The columns "costs", "gradients" and "Hessians" count evaluations and Hessian products.

    Attributes
    ----------
    failures : dict
        By name, the error of each optimizer that refused the problem or broke down.
    """

    def __init__(self, runs: Mapping[str, Result | Exception]) -> None:
        self._results = {name: run for name, run in runs.items() if isinstance(run, Result)}
        self.failures = {name: run for name, run in runs.items() if isinstance(run, Exception)}

    def plot(self, **options: Any) -> Any:
        """The convergence plot. `options` are those of `plotting.convergence`."""
        return _charts.convergence(self, **options)

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, figures, widths), status])
            for name, *figures, status in rows
        )

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "".join(["<tr>", *(f"<{tag}>{html.escape(x)}</{tag}>" for x in cells), "</tr>"])

        header, *rows = self._rows()
        return "\n".join(
            ["<table>", line("th", header), *(line("td", r) for r in rows), "</table>"]
        )

    def _rows(self) -> list[list[str]]:
        rows = [_COLUMNS]
        for name, r in self.items():
            counts = r.iterations, r.cost_evaluations, r.gradient_evaluations, r.hessian_evaluations
            status = "converged" if r.converged else r.status.name.lower().replace("_", " ")
            figures = f"{r.cost:.10g}", f"{r.gradient_norm:.1e}", *map(str, counts), f"{r.time:.3f}"
            rows.append([name, *figures, status])
        blanks = [""] * (len(_COLUMNS) - 2)
        return rows + [[name, *blanks, f"failed: {error}"] for name, error in self.failures.items()]


def compare(
    problem: Problem,
    optimizers: Iterable[Optimizer] | Mapping[str, Optimizer],
    *,
    initial_point: Point = None,
    keep_points: bool = False,
    executor: Executor | None = None,
) -> Comparison:
    """Run each optimizer, this package's or Pymanopt's, from the same point.

    An optimizer that fails is listed with its error. Only if all fail is the first error raised.

    Parameters
    ----------
    problem : pymanopt.Problem
    optimizers : sequence of optimizers, or a dict of them by name
    initial_point : optional
        By default one random point of the manifold.
    keep_points : bool
        Keep every run's iterates, as `plotting.landscape` needs.
    executor : concurrent.futures.Executor, optional
        Spreads the runs, with the same results apart from their times.
    """
    named = _named(optimizers)
    point = starting_point(problem, initial_point)
    run = partial(observed_run, problem=problem, point=point, keep_points=keep_points)
    runs: dict[str, Result | Exception] = {}
    with closing(outcomes(run, named.values(), _inputs.executor(executor))) as results:
        try:
            for position, outcome in results:
                runs[list(named)[position]] = outcome
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted) and interrupt.result is not None:
                runs[next(name for name in named if name not in runs)] = interrupt.result
            raise Interrupted(Comparison({x: runs[x] for x in named if x in runs})) from None
    comparison = Comparison(runs)
    if not comparison:
        raise next(iter(comparison.failures.values()))
    return comparison


def _named(optimizers: Any) -> dict[str, Optimizer]:
    if not isinstance(optimizers, Iterable):
        raise InputError(f"optimizers must be a list or a dict, got {type(optimizers).__name__}")
    given = list(optimizers.values() if isinstance(optimizers, Mapping) else optimizers)
    if not given or not all(isinstance(optimizer, Optimizer) for optimizer in given):
        raise InputError(f"optimizers must be instances such as [QRNPO(), LBFGS()], got {given!r}")
    if isinstance(optimizers, Mapping):
        return dict(zip(map(str, optimizers), given, strict=True))
    names = [_name(optimizer, given) for optimizer in given]
    return {
        name if names.count(name) == 1 else f"{name} #{names[:index].count(name) + 1}": optimizer
        for index, (name, optimizer) in enumerate(zip(names, given, strict=True))
    }


def _name(optimizer: Optimizer, others: list[Optimizer]) -> str:
    """The class, and the settings that tell this optimizer from the others of its class."""
    same_class = [other for other in others if type(other) is type(optimizer)]
    settings = ", ".join(
        f"{key}={value!r}"
        for key, value in vars(optimizer).items()
        if not key.startswith("_")
        and isinstance(value, str | int | float | None)
        and any(getattr(peer, key, value) != value for peer in same_class)
    )
    return f"{optimizer}({settings})" if settings else str(optimizer)
