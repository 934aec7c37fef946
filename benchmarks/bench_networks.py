"""Sparse gains for large networks, by probes, with default settings and no starting gain."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import lqmanifolds as lqm

from .harness import Table, data_folder, isolated, peer, timed
from .networks import GRIDS, KINDS, grid, masses

TRIMMING = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"
PATIENCE = 400  # seconds, after which the dense path is told to stop


def cases(states):
    """Each kind of network, stable and unstable. With a third driven, less can be stabilized."""
    for kind in KINDS:
        for name, ground in ("stable", 0.1), ("unstable", -0.1 if "third" in kind else -0.5):
            yield f"{kind}, {name}", masses(kind, states, ground)


def gain_over_uniform(network, design, shapes, start):
    """In % of the cost of the best combination of these gains, on the same fresh probes."""
    others = {name: x for name, x in network.items() if name not in "AB"}
    plant = lqm.Plant(network["A"], network["B"])
    problem = lqm.problems.NetworkProblem(plant, **others, probes=32, seed=1)
    entries = np.array([np.ravel(sp.csr_array(x)[network["pattern"].nonzero()]) for x in shapes])
    search = {"method": "Nelder-Mead", "options": {"xatol": 0.02, "fatol": np.inf}}
    best = scipy.optimize.minimize(lambda k: problem.cost(k @ entries), start, **search)
    return 100 * (1 - problem.cost(problem.manifold.as_point(design)) / best.fun)


def accuracy(quick):
    """Networks of masses with about 400 states, beside the dense path."""
    table = Table()
    for name, network in cases(100 if quick else 400):
        design, seconds = timed(lqm.lqr, **network, method="probes")
        dense, dense_seconds = timed(lqm.lqr, **network, method="dense")
        cost, speeds = np.trace(design.P), network["B"].T
        positions = speeds[:, np.roll(np.arange(len(dense.P)), len(dense.P) // 2)]
        table.rows.append(
            {
                "network": name,
                "probes": int(design.history.probes[-1]),
                "seconds": seconds,
                "dense, s": dense_seconds,
                "over dense, %": 100 * (cost / dense.cost - 1),
                "error, %": 100 * design.cost_error / cost,
                "off by, %": 100 * (design.cost / cost - 1),
                "below uniform, %": gain_over_uniform(network, design, [positions, speeds], [2, 2]),
            }
        )
    return table


def speed(quick):
    """The same with 2048 states, where the dense path has a time limit."""
    table = Table()
    for name, network in cases(200 if quick else 2048):
        design, seconds = timed(lqm.lqr, **network, method="probes")
        limited = {"method": "dense", "max_time": PATIENCE}
        with warnings.catch_warnings(action="ignore", category=lqm.ConvergenceWarning):
            dense, dense_seconds = timed(attempt, network | limited)
        row = {"network": name, "seconds": seconds, "dense, s": dense_seconds}
        row["ratio"] = (
            f"{'' if dense and dense.converged else 'over '}{dense_seconds / seconds:.0f}"
        )
        row["dense has"] = "no gain" if dense is None else dense.status.name
        row["over dense, %"] = "" if dense is None else 100 * (np.trace(design.P) / dense.cost - 1)
        table.rows.append(row)
    return table


def attempt(arguments):
    try:
        return lqm.lqr(**arguments)
    except lqm.NotStabilizableError:
        return None


def designed(build, *arguments, **options):
    network = build(*arguments)
    design, seconds = timed(lqm.lqr, **network, **options)
    return design, {
        "states": network["A"].shape[0],
        "gains": network["pattern"].nnz,
        "converged": design.converged,
        "probes": int(design.history.probes[-1]),
        "cost": f"{design.cost:.5g}",
        "error, %": 100 * design.cost_error / design.cost,
        "seconds": seconds,
    }


def growth(quick):
    """A mesh of masses over a tenfold size, by `lqr(A, B, Q, R, pattern=P)` alone."""
    table = Table()
    sizes = (
        [(1200, 0.1), (3000, 0.1)]
        if quick
        else [(5000, 0.1), (16200, 0.1), (51200, 0.1), (51200, -0.5)]
    )
    for states, ground in sizes:
        (_, row), megabytes = isolated(designed, masses, "mesh", states, ground)
        table.rows.append({"mesh": "stable" if ground > 0 else "unstable", **row, "MB": megabytes})
    return table


def grid_by_probes(file):
    return designed(grid, file, method="probes")


def grids(quick):
    """Transmission grids, on which a third of the generators damp the swings of all."""
    table = Table()
    for name in list(GRIDS)[: 1 if quick else None]:
        network = grid(file := data_folder("transmission") / f"{name}.npz")
        (design, row), megabytes = isolated(grid_by_probes, file)
        row |= {"MB": megabytes, "over best, %": 100 * (design.cost / GRIDS[name] - 1)}
        damping = network["B"].T.power(-1)  # which adds the same rate of decay to each
        row["below uniform, %"] = gain_over_uniform(network, design, [damping], [10])
        table.rows.append({"grid": name, **row})
    return table


@contextmanager
def cluster(settings):
    """Two Dask workers. Starting them changes this process's environment, which is put back."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        mock.patch.dict(os.environ),
        peer("dask").config.set(settings),
        peer("distributed").Client(n_workers=2, **options) as client,
    ):
        yield client.get_executor()


def workers(quick):
    """The probes on two workers. The times leave out starting those."""
    executors = {
        "processes": partial(ProcessPoolExecutor, 2, multiprocessing.get_context("spawn")),
        "Dask": partial(cluster, {}),
        "Dask, no trimming": partial(cluster, {TRIMMING: None}),
    }
    table = Table()
    for kind, states in ("mesh", 16200), (KINDS[-1], 5000):
        network = masses(kind, 500 if quick else states) | {"method": "probes"}
        serial, seconds = timed(lqm.lqr, **network)
        row = {"network": kind, "states": network["A"].shape[0], "serial, s": seconds}
        for name, start in executors.items():
            with start() as executor:
                lqm.lqr(**masses("mesh", 200), method="probes", executor=executor)
                spread, taken = timed(lqm.lqr, **network, executor=executor)
            assert spread.cost == serial.cost and not (spread.sparse_K != serial.sparse_K).nnz
            row[name] = seconds / taken
        table.rows.append(row)
    return table


BENCHMARKS = [accuracy, speed, growth, grids, workers]
