"""Searches that fail or end at the boundary, and the largest power grid."""

import contextlib
import warnings

import numpy as np
import scipy.io

import lqmanifolds as lqm

from .harness import Table, data_folder, timed


def _outcome(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lqm.ConvergenceWarning)
        with contextlib.suppress(lqm.NotStabilizableError):
            return lqm.lqr(*arguments, **options).status.name
    return "no gain"


def hopeless(quick):
    """A search that fails, beside one that succeeds on its twin; one that ends at the boundary."""
    table, folder = Table(), data_folder("compleib_large")
    for name in ["CM4"] if quick else ["CM4", "CM4_IS"]:
        x = scipy.io.loadmat(folder / f"{name}.mat")
        outcome, seconds = timed(_outcome, x["A"], x["B"], 1, 1, C=x["C"])
        table.rows.append({"plant": name, "outcome": outcome, "seconds": seconds})
        table.rows[-1]["over CM4"] = seconds / table.rows[0]["seconds"]
    outcome, seconds = timed(_outcome, np.eye(2), np.eye(2), 0, 1, dt=True)
    table.rows.append({"plant": "A = B = I, Q = 0", "outcome": outcome, "seconds": seconds})
    return table


def grid(quick):
    """Local control of a power grid from no start."""
    with np.load(data_folder("grids") / ("ne.npz" if quick else "zico50.npz")) as data:
        design, seconds = timed(lqm.lqr, **data)
    row = {"n": len(design.P), "seconds": seconds, "converged": design.converged}
    return Table([row | {"cost / lower bound": design.cost / design.lower_bound}])


BENCHMARKS = [hopeless, grid]
