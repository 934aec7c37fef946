"""Structured gains, beside SciPy's L-BFGS-B and Pymanopt's optimizers."""

import itertools
import os

import numpy as np
import pymanopt
import scipy.linalg
import scipy.optimize
from threadpoolctl import threadpool_limits

import lqmanifolds as lqm
from lqmanifolds import examples

from .harness import Table, isolated, timed

CLOSE = 1e-6


def cases(quick):
    n = 40 if quick else 100
    return {
        f"random, n = {n}, half free": examples.random_continuous_plant(n, feedback="sparse"),
        f"random, n = {n}, 20 outputs": examples.random_continuous_plant(n, feedback="output"),
        f"chain, n = {2 * n}": examples.mass_spring_chain(n),
    }


def design(example):
    return lqm.lqr(example.plant, example.Q, example.R, pattern=example.pattern, K0=example.K0)


class PlainCost:
    """The cost and its gradient in the free entries, as one would write them on SciPy."""

    def __init__(self, example):
        self.example, self.evaluations = example, 0
        shape = example.plant.gain_shape
        self.free = np.ones(shape, bool) if example.pattern is None else example.pattern

    def __call__(self, entries):
        self.evaluations += 1
        plant, Q, R = self.example.plant, self.example.Q, self.example.R
        K = np.zeros(self.free.shape)
        K[self.free] = entries
        KC = K @ plant.C
        F = plant.A - plant.B @ KC
        Y = scipy.linalg.solve_continuous_lyapunov(F, -np.eye(len(F)))
        # Y is definite exactly when F is stable, which spares the peer an eigenvalue solve.
        if scipy.linalg.lapack.dpotrf(Y)[1]:
            return np.inf, np.zeros_like(entries)
        P = scipy.linalg.solve_continuous_lyapunov(F.T, -Q - KC.T @ R @ KC)
        return P.trace(), (2 * (R @ KC - plant.B.T @ P) @ Y @ plant.C.T)[self.free]


def scipy_lbfgs(example, target, limit):
    """L-BFGS-B, stopped as soon as it reaches `target`: its cost and evaluations."""
    plain = PlainCost(example)
    start = example.K0[plain.free]
    # L-BFGS-B gives up at an infinite cost, so an unstable gain gets a high finite one.
    ceiling = 2 * plain(start)[0]

    def cost_and_gradient(entries):
        cost, gradient = plain(entries)
        return min(cost, ceiling) if np.isinf(cost) else cost, gradient

    def stop(intermediate_result):
        if intermediate_result.fun <= target:
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": limit, "maxfun": limit}
    result = scipy.optimize.minimize(
        cost_and_gradient, start, jac=True, method="L-BFGS-B", callback=stop, options=options
    )
    return result.fun, plain.evaluations


def speed(quick):
    """`lqr` from K0, with its lower bound and checks, beside SciPy's L-BFGS-B from the same K0."""
    limit = 500 if quick else 5000
    table = Table(
        notes=[f"L-BFGS-B stops within {CLOSE:g} of our cost, or at {limit} evaluations."]
    )
    for name, example in cases(quick).items():
        ours, seconds = timed(design, example, repeats=1 if quick else 5)
        target = ours.cost * (1 + CLOSE)
        (cost, evaluations), peer_seconds = timed(scipy_lbfgs, example, target, limit)
        if peer_seconds < 5 and not quick:
            peer_seconds = timed(scipy_lbfgs, example, target, limit, repeats=5)[1]
        table.rows.append(
            {
                "plant": name,
                "lqr, s": seconds,
                "iterations": int(ours.history.iteration[-1]),
                "L-BFGS-B, s": peer_seconds,
                "evaluations": evaluations,
                "its cost / ours - 1": cost / ours.cost - 1,
                "times faster": peer_seconds / seconds,
            }
        )
    return table


def stock_pymanopt(quick):
    """`lqr` beside Pymanopt's optimizers on this package's problem, cut off after 5 s."""
    table = Table()
    for name, example in cases(quick).items():
        ours, seconds = timed(design, example, repeats=1 if quick else 3)
        row = {"plant": name, "lqr, s": seconds}
        for kind in (pymanopt.optimizers.TrustRegions, pymanopt.optimizers.ConjugateGradient):
            optimizer = kind(verbosity=0, max_time=0.5 if quick else 5)
            (result,) = lqm.compare(
                example.problem(), [optimizer], initial_point=example.K0
            ).values()
            arrivals = result.history.time[result.history.cost <= ours.cost * (1 + CLOSE)]
            row[f"{optimizer} / lqr"] = (
                arrivals[0] / seconds if arrivals.size else f"> {result.time / seconds:.0f}"
            )
        table.rows.append(row)
    table.notes.append("Ratios are of the time at which the peer came within 1e-6 of our cost.")
    return table


def threading(quick):
    """`lqr` with a BLAS thread for every core, beside one thread."""
    table = Table()
    larger = {} if quick else {"chain, n = 500": examples.mass_spring_chain(250)}
    for name, example in (cases(quick) | larger).items():
        times = {1: [], os.cpu_count(): []}
        for _ in range(1 if quick else 3):
            for threads, samples in times.items():
                with threadpool_limits(threads):
                    samples.append(timed(design, example)[1])
        one, every = min(times[1]), min(times[os.cpu_count()])
        table.rows.append(
            {"plant": name, "one thread, s": one, "all cores, s": every, "ratio": every / one}
        )
    return table


def _chain(count):
    result, seconds = timed(design, examples.mass_spring_chain(count))
    return {
        "n": 2 * count,
        "seconds": seconds,
        "iterations": int(result.history.iteration[-1]),
        "converged": result.converged,
        "cost / lower bound": result.cost / result.lower_bound,
    }


def long_chain(quick):
    """A long chain of masses, in a process of its own."""
    row, peak = isolated(_chain, 50 if quick else 500)
    return Table([row | {"peak MB": peak}])


def _example_2(feedback, connection, count):
    results = []
    for seed in range(count):
        example = examples.random_discrete_plant(feedback=feedback, seed=seed)
        problem = example.problem()
        as_printed = {"safeguard": False, "certificate": "norm", "weight": problem.stage_weight}
        optimizer = lqm.optimizers.QRNPO(connection, max_iterations=50, **as_printed)
        results.append(optimizer.run(problem, initial_point=example.K0))
    return results


def qrnpo(quick):
    """Talebi and Mesbahi's Example 2: QRNPO as printed on random plants, for 50 iterations."""
    table, count = Table(), 10 if quick else 100
    for feedback, connection in itertools.product(
        ["sparse", "output"], ["riemannian", "euclidean"]
    ):
        results, seconds = timed(_example_2, feedback, connection, count)
        table.rows.append(
            {
                "feedback": feedback,
                "connection": connection,
                "converged": f"{sum(result.converged for result in results)} of {count}",
                "median iterations": np.median([result.iterations for result in results]),
                "seconds": seconds,
            }
        )
    return table


BENCHMARKS = [speed, stock_pymanopt, threading, long_chain, qrnpo]
