"""Timing, peak memory, peers and tables.

A suite is a module ``bench_<suite>.py`` with a list ``BENCHMARKS``. Each benchmark is a function
of ``quick`` that returns a `Table` or raises `Skipped`; its docstring's first line is the title.
"""

import importlib
import multiprocessing
import os
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits


class Skipped(Exception):
    """A peer or a data set is missing."""


def peer(module):
    """Import a peer, or skip."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Skipped(f"{module.split('.')[0]} is not installed (extra: bench)") from None


def data_folder(name):
    """A folder of the public benchmark data, or skip."""
    root = os.environ.get("LQMANIFOLDS_DATA")
    if root is None or not (Path(root) / name).is_dir():
        raise Skipped(f"LQMANIFOLDS_DATA does not name a folder that holds {name}/")
    return Path(root) / name


def timed(function, *args, repeats=1, **kwargs):
    """The function's value and its least time in seconds over `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function(*args, **kwargs)
        times.append(time.perf_counter() - start)
    return value, min(times)


def isolated(function, *args):
    """The value of a module-level function run in a fresh process, and that process's peak MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, blas_threads(), function, *args).result()


def on_all_cores(function, items):
    """`function` of each item, for references that are not timed."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, context, threadpool_limits, (1,)) as pool:
        return list(pool.map(function, items))


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def _with_peak_memory(threads, function, *args):
    with threadpool_limits(threads):
        value = function(*args)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux ru_maxrss starts at the parent's peak
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return value, peak / (1e6 if sys.platform == "darwin" else 1e3)


@dataclass
class Table:
    """Rows of figures, printed as Markdown. None marks a cell whose peer was skipped."""

    rows: list[dict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __str__(self):
        names = list(dict.fromkeys(name for row in self.rows for name in row))
        cells = [names] + [[_cell(row.get(name, "")) for name in names] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
        return "\n".join([*lines, *([""] if self.notes else []), *self.notes])


def merged(tables):
    """One table for several runs. A figure that varies becomes its median and its range."""
    rows = [
        {name: _summary([row.get(name) for row in versions]) for name in versions[0]}
        for versions in zip(*(table.rows for table in tables), strict=True)
    ]
    return Table(rows, list(dict.fromkeys(note for table in tables for note in table.notes)))


def _summary(values):
    if len(cells := dict.fromkeys(map(_cell, values))) == 1:
        return values[0]
    if not all(isinstance(value, int | float) for value in values):
        return " / ".join(cells)
    return "{} ({}–{})".format(*(_cell(f(values)) for f in (statistics.median, min, max)))


def _cell(value):
    if value is None:
        return "skipped"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)
