"""Digital designs for continuous plants, and the Kalman filter."""

import math
from functools import partial

import numpy as np
import scipy.linalg

import lqmanifolds as lqm

from .harness import Table, peer, timed

PERIOD = 0.02


def by_van_loan(A, B, lags):
    """The discrete plant, with unit weights and noise over a period and a delay of whole ones."""
    n, m = B.shape

    def gramian(M):
        whole = scipy.linalg.expm(PERIOD * np.block([[-M, np.eye(len(M))], [0 * M, M.T]]))
        step = whole[len(M) :, len(M) :].T
        integral = step @ whole[: len(M), len(M) :]
        return step, (integral + integral.T) / 2

    step, weight = gramian(np.pad(np.hstack([A, B]), ((0, m), (0, 0))).T)
    states = np.eye(n + m * (lags + 1))  # x, the past inputs, and the new one
    inputs = np.split(np.roll(states[n:], m, axis=0), lags + 1)
    acting = np.vstack([states[:n], inputs[-1]])
    motion, weight = np.vstack([step.T[:n] @ acting, *inputs[:-1]]), acting.T @ weight @ acting
    weights = weight[:-m, :-m], weight[-m:, -m:], weight[:-m, -m:]
    return motion[:, :-m], motion[:, -m:], weights, gramian(A)[1]


def calls(count, kind, lags):
    """The sampled design for a chain of pendulums, and the same one from discrete matrices."""
    example = lqm.examples.pendulum_chain(count)
    A, B, n, past = example.plant.A, example.plant.B, 2 * count, count * lags
    Ad, Bd, (Q, R, N), W = by_van_loan(A, B, lags)
    timing = {"sample_time": PERIOD, "delay": lags * PERIOD}
    if kind.startswith("lqg"):
        C, order = np.eye(n)[::2], {"order": 2} if "order" in kind else {}
        discrete = lqm.Plant(Ad, Bd, C, PERIOD), Q / PERIOD, R / PERIOD, W, 1 / PERIOD, N / PERIOD
        ours = partial(lqm.lqg, lqm.Plant(A, B, C), 1, 1, 1, 1, **order, **timing)
        return ours, partial(lqm.lqg, *discrete, **order)
    pattern = np.hstack([example.pattern, *[np.eye(count)] * lags]) if "pattern" in kind else None
    options = {"dt": PERIOD, "pattern": pattern, "Sigma": np.arange(n + past) < n}
    ours = partial(lqm.lqr, A, B, 1, 1, pattern=pattern, **timing)
    return ours, partial(lqm.lqr, Ad, Bd, Q, R, N, **options)


def sampling(quick):
    """A design with `sample_time`, beside the same one from matrices that are sampled already."""
    cases = [("lqr", 2, 0), ("lqr", 2, 3), ("lqr, pattern", 2, 0), ("lqg", 2, 0)]
    if not quick:
        cases += [("lqr", 100, 0), ("lqr, pattern", 2, 3), ("lqr, pattern", 25, 0)]
        cases += [("lqr, pattern", 25, 1), ("lqg", 100, 0), ("lqg, order 2", 2, 0)]
    table = Table()
    for kind, count, lags in sorted(cases):
        both, least = calls(count, kind, lags), [math.inf] * 2
        for _ in range(3 if count > 2 or "," in kind else 50):
            (ours, theirs), times = zip(*map(timed, both), strict=True)
            least = np.minimum(least, times)
        assert np.allclose(np.abs(ours.poles[0]), np.abs(theirs.poles[0]), rtol=1e-4)
        row = {"design": kind, "states": 2 * count, "periods of delay": lags}
        table.rows.append(row | {"seconds": least[0], "discrete over sampled": least[1] / least[0]})
    return table


def kalman(quick):
    """`kalman` beside python-control's `lqe`, on SciPy and on Slycot."""
    control, table = peer("control"), Table()
    peer("slycot")
    for count in (2, 10) if quick else (2, 10, 50, 200):
        plant, identity = lqm.examples.pendulum_chain(count).plant, np.eye(2 * count)
        C, repeats = identity[::2], 50 if count < 50 else 3
        ours, seconds = timed(lqm.kalman, lqm.Plant(plant.A, plant.B, C), 1, 1, repeats=repeats)
        row = {"states": 2 * count, "seconds": seconds}
        for method in "scipy", "slycot":
            arguments = plant.A, identity, C, identity, np.eye(count)
            (L, _, _), time = timed(control.lqe, *arguments, method=method, repeats=repeats)
            assert np.allclose(L, ours.L)
            row[f"{method} over ours"] = time / seconds
        table.rows.append(row)
    return table


BENCHMARKS = [sampling, kalman]
