"""Designs within limits, and of least H∞ norm, for the COMPleib plants.

Each design is checked here by SciPy and by SLICOT's ``ab13dd``.
"""

import math
import statistics
import warnings
from types import SimpleNamespace

import numpy as np
import scipy.linalg

import lqmanifolds as lqm

from .bench_lqg import load, rows_of
from .harness import Table, peer, timed

WITHIN = 1.01
ZERO = 1e-6  # a best known norm below it is zero, and is reached by any other below it
PUBLISHED = {"AC15": 15.2919, "HE4": 22.8382, "HF2D11": 77237, "DLR2": 4006.6}


def cases(quick, column):
    """Each plant's row and matrices, where the `column` has a figure."""
    for row in rows_of("limits.csv")[:: 8 if quick else 1]:
        if row[column]:
            yield row, plant_named(row["name"])


def plant_named(name):
    (row,) = (row for row in rows_of("best_known.csv") if row["name"] == name)
    return load(name) | {"dt": row["discrete"] == "1"}


def quietly(solver, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return solver(*arguments, **options)
        except (lqm.LimitsError, lqm.NotStabilizableError):
            return None


def peer_norm(A, B, C, D, dt):
    poles, (n, m), p = np.linalg.eigvals(A), B.shape, len(C)
    assert (np.abs(poles) < 1 if dt else poles.real < 0).all()
    return peer("slycot").ab13dd("CD"[dt], "I", "S", "D", n, m, p, A, np.eye(n), B, C, D, 1e-10)[0]


def generalized(x):
    """The plant with its own channel, and its numbers of outputs and inputs."""
    p, m = len(x["C"]), x["B"].shape[1]
    D = np.block([[x["D11"], x["D12"]], [x["D21"], np.zeros((p, m))]])
    B, C = np.hstack([x["B1"], x["B"]]), np.vstack([x["C1"], x["C"]])
    return SimpleNamespace(A=x["A"], B=B, C=C, D=D, dt=x["dt"]), p, m


def closed_norm(x, k):
    """Of the plant's own channel under the controller `k`."""
    A = np.block([[x["A"] - x["B"] @ k.D @ x["C"], -x["B"] @ k.C], [k.B @ x["C"], k.A]])
    B = np.vstack([x["B1"] - x["B"] @ k.D @ x["D21"], k.B @ x["D21"]])
    C = np.hstack([x["C1"] - x["D12"] @ k.D @ x["C"], -x["D12"] @ k.C])
    return peer_norm(A, B, C, x["D11"] - x["D12"] @ k.D @ x["D21"], x["dt"])


def with_margin(row, x):
    A, B, C = (x[name] for name in "ABC")
    limits = [lqm.limits.disk_margin(0.5)]
    design, seconds = timed(quietly, lqm.lqr, A, B, 1, 1, C=C, dt=x["dt"], limits=limits)
    if design:
        KC = design.K @ C
        assert peer_norm(A - B @ KC, B, -KC, np.eye(len(KC)) / 2, x["dt"]) <= 2
    return design, seconds


def with_rms(row, x):
    A, B, C = (x[name] for name in "ABC")
    bounds = np.full(B.shape[1], np.inf)
    bounds[int(row["rms_input"])] = float(row["rms_limit"])
    limits = [lqm.limits.input_rms(bounds)]
    design, seconds = timed(quietly, lqm.lqr, A, B, 1, 1, C=C, dt=x["dt"], limits=limits)
    if design:
        KC = design.K @ C
        F, Sigma = A - B @ KC, np.eye(len(A))
        if x["dt"]:
            Y = scipy.linalg.solve_discrete_lyapunov(F, Sigma)
        else:
            Y = scipy.linalg.solve_continuous_lyapunov(F, -Sigma)
        assert (np.diag(KC @ Y @ KC.T) <= bounds**2).all()
    return design, seconds


def least_norm(row, x, order=0):
    design, seconds = timed(quietly, lqm.hinf, *generalized(x), order)
    if design:
        assert closed_norm(x, design.controller) <= max((1 + 1e-5) * design.cost, ZERO)
    return design, seconds


def best_known(quick):
    """Static output gains by default settings, beside the best known."""
    table = Table()
    for task, solve, tried, best in [
        ("disk margin 0.5", with_margin, "best_alpha", "margin_cost"),
        ("RMS limit", with_rms, "rms_limit", "rms_cost"),
        ("least H∞ norm", least_norm, "hinf", "hinf"),
    ]:
        runs = [(row, *solve(row, x)) for row, x in cases(quick, tried)]
        costs = {row["name"]: design.cost if design else math.inf for row, design, _ in runs}
        known = {row["name"]: max(float(row[best]), ZERO) for row, *_ in runs if row[best]}
        ratios = {name: costs[name] / cost for name, cost in known.items()}
        table.rows.append(
            {
                "task": task,
                "plants": len(runs),
                "known feasible": len(known),
                "within 1%": sum(ratio <= WITHIN for ratio in ratios.values()),
                "1% below": sum(WITHIN * x < 1 for k, x in ratios.items() if known[k] > ZERO),
                "newly feasible": sum(costs[x] < math.inf for x in costs.keys() - known.keys()),
                "converged": sum(bool(design and design.converged) for _, design, _ in runs),
                "median seconds": statistics.median(seconds for *_, seconds in runs),
                "most seconds": max(seconds for *_, seconds in runs),
            }
        )
        misses = [f"{name} (+{100 * (x - 1):.1f}%)" for name, x in ratios.items() if x > WITHIN]
        table.notes.append(f"- Misses, {task}: {', '.join(misses) or 'none'}")
    return table


def published(quick):
    """The least norms of static gains that have been published."""
    rows = []
    for name, theirs in list(PUBLISHED.items())[: 1 if quick else None]:
        design, seconds = least_norm(None, plant_named(name))
        figures = {"HIFOO": f"{theirs:g}", "hinf": f"{design.cost:.6g}", "seconds": seconds}
        rows.append({"plant": name, **figures})
    return Table(rows)


def mixed_sensitivity_plants(control):
    """Each plant with its weights on S, on KS and perhaps on T."""
    s, eye = control.tf("s"), np.eye(2)
    column = control.ss(-eye / 75, eye / 75, [[87.8, -86.4], [108.2, -109.6]], 0)
    on_each = control.ss((s / 2 + 0.05) / (s + 5e-4))
    return {
        "three lags": (200 / (10 * s + 1) / (0.05 * s + 1) ** 2, (s / 1.5 + 10) / (s + 1e-3), s**0),
        "a zero at 1": (
            *((s - 1) / (s + 1) ** 2, (s + 30) / (30 * s + 1)),
            *(0.1 * s**0, (s + 0.1) / (0.2 * s + 2)),
        ),
        "a resonance": (
            *(1 / (s**2 + 0.02 * s + 1) / (s + 0.5), (s / 2 + 0.5) / (s + 0.005)),
            *(0.05 * s**0, (s + 1) / (0.01 * s + 2)),
        ),
        "a distillation column": (
            column,
            control.append(on_each, on_each),
            control.ss([], [], [], eye / 10),
        ),
    }


def mixed_sensitivity(quick):
    """The norm of each order over the level of python-control's `hinfsyn`."""
    control, _, rows = peer("control"), peer("slycot"), []
    for name, parts in list(mixed_sensitivity_plants(control).items())[: 1 if quick else None]:
        system, count = quietly(control.augw, *parts), parts[0].ninputs
        (_, _, level, _), theirs = timed(control.hinfsyn, system, count, count)
        row = {"plant": name, "states": system.nstates, "hinfsyn": f"{level:.5g}"}
        for label, order in {"order 1": 1, "order 2": 2, "full order": system.nstates}.items():
            design, seconds = timed(quietly, lqm.hinf, system, count, count, order)
            loop = system.lft(design.controller.to_control(sign=1))
            row[label] = f"{peer_norm(loop.A, loop.B, loop.C, loop.D, False) / level:.4f}"
        rows.append(row | {"full order, s": seconds, "hinfsyn, s": theirs})
    return Table(rows)


def with_dynamics(quick):
    """What controllers with dynamics reach on COMPleib, beside our static gain."""
    plants, rows = [x for _, x in cases(quick, "hinf")], []
    static = [least_norm(None, x)[0].cost for x in plants]
    for order in (1,) if quick else (1, 2):
        runs = [least_norm(None, x, order) for x in plants]
        ratios = [max(x.cost, ZERO) / max(y, ZERO) for (x, _), y in zip(runs, static, strict=True)]
        rows.append(
            {
                "order": order,
                "plants": len(runs),
                "1% below static": sum(WITHIN * ratio < 1 for ratio in ratios),
                "1% above": sum(ratio > WITHIN for ratio in ratios),
                "median ratio": statistics.median(ratios),
                "converged": sum(design.converged for design, _ in runs),
                "median seconds": statistics.median(seconds for _, seconds in runs),
            }
        )
    return Table(rows)


BENCHMARKS = [best_known, published, mixed_sensitivity, with_dynamics]
