"""Rank-one Riemannian subspace descent: steps, their cost, memory, blocks and tracking."""

import numpy as np
import scipy.fft

import lqmanifolds as lqm
from lqmanifolds import inv
from lqmanifolds.examples import random_care, random_dare, random_nme
from lqmanifolds.optimizers import FactorCoordinateDescent, RankOneSubspaceDescent
from lqmanifolds.problems import CAREProblem, DAREProblem, MatrixEquationProblem, NMEProblem

from .harness import Table, isolated, timed

TABLE_TWO = {"CARE": (1470, 91861), "DARE": (596, 79395), "NME": (666, 45052)}


def paper_case(name, n, seed=0):
    """One of the paper's problems and its start."""
    if name == "CARE":
        return CAREProblem(*random_care(n, seed=seed)), 1
    if name == "DARE":
        A, G, Q = random_dare(n, seed=seed)
        return DAREProblem(A, G, Q), Q
    A, Q = random_nme(n, seed=seed)
    return NMEProblem(A, Q), Q


def large_care(n):
    """Dense data with the spectra of `random_care`, from fast transforms instead of O(n³) work."""
    random = np.random.default_rng(0)

    def rotated(diagonal, symmetric):
        M = np.diag(diagonal)
        for _ in range(2):
            signs = random.choice([-1.0, 1.0], (2, n))
            M *= signs[0][:, None]
            M *= signs[0 if symmetric else 1]
            M = scipy.fft.dctn(M, norm="ortho", overwrite_x=True)
        return M

    A = rotated(0.1 + random.random(n), False)
    return A, rotated(0.8 + random.random(n), True), rotated(random.choice([1.0, 2.0], n), True)


def steps(quick):
    """Steps to a cost of 1e-6 at n = 100, beside Table II of Darmwal and Rajawat"""
    seeds, rows = range(2 if quick else 20), []

    def count(name, seed, optimizer, **settings):
        problem, start = paper_case(name, 100, seed)
        result = optimizer(target_cost=1e-6, seed=seed, **settings).run(
            problem, initial_point=start
        )
        return result.iterations if result.converged else np.inf

    for name, (paper, paper_baseline) in TABLE_TWO.items():
        default = [count(name, seed, RankOneSubspaceDescent) for seed in seeds]
        power = [count(name, s, RankOneSubspaceDescent, eigensolver="power") for s in seeds[:5]]
        row = {
            "equation": name,
            "paper": paper,
            "default, median": float(np.median(default)),
            "default, most": max(default),
            "power method, median": float(np.median(power)),
        }
        if not quick:
            row["BMFC, paper"] = paper_baseline
            row["BMFC, cyclic"] = count(name, 0, FactorCoordinateDescent)
        rows.append(row)
    return Table(rows, [f"The default on {len(seeds)} seeds, the power method on {len(power)}."])


def step_time(quick):
    """Time of one step, in matrix-vector products of the same order"""
    rows = []
    for n in (250, 500) if quick else (500, 1000, 2000, 4000):
        A, G, H = large_care(n)
        vector = np.ones(n)
        # In turn on three matrices, since a step does not find one matrix waiting in the cache.
        _, product = timed(lambda *data, v=vector: [M @ v for M in data], A, G, H, repeats=15)
        row = {"n": n, "product, ms": 1e3 * product / 3}
        for name, problem in _equations(A, G, H):
            result = RankOneSubspaceDescent(max_iterations=10).run(problem, initial_point=1)
            seconds = float(np.diff(result.history.time).min())
            row |= {f"{name}, ms": 1e3 * seconds, f"{name}, products": 3 * seconds / product}
        rows.append(row)
    return Table(rows, ["Least times. The expression is X + A'inv(X)A - Q, as a user writes it."])


def _equations(A, G, H):
    yield "CARE", CAREProblem(A, G, H)
    yield "DARE", DAREProblem(A, G, H)
    A = A / 4
    yield "NME", NMEProblem(A, H)
    yield "expression", MatrixEquationProblem(lambda X: X + A.T @ inv(X) @ A - H, len(A))


def memory(quick):
    """Twenty steps on a large CARE, with the caller holding A, G and H throughout"""
    n = 1500 if quick else 10_000
    row, peak = isolated(_twenty_steps, n)
    return Table([{"n": n, "peak GB": peak / 1e3, "matrices": peak * 1e6 / (8 * n**2), **row}])


def _twenty_steps(n):
    data = large_care(n)
    result = RankOneSubspaceDescent(max_iterations=20).run(CAREProblem(*data), initial_point=1)
    history = result.history
    return {
        "set-up, s": history.time[0],
        "step, s": float(np.median(np.diff(history.time))),
        "first cost": f"{history.cost[0]:.1f}",
        "last cost": f"{history.cost[-1]:.1f}",
    }


def blocks(quick):
    """Time to a cost of 1e-2 on a CARE, by block size, beside doubling"""
    n = 200 if quick else 1000
    A, G, H = random_care(n)
    problem, rows = CAREProblem(A, G, H), []
    for size in (1, n // 40, n // 10):
        optimizer = RankOneSubspaceDescent(target_cost=1e-2, block_size=size)
        result, seconds = timed(optimizer.run, problem, initial_point=1)
        row = {"method": f"block of {size}", "steps": result.iterations, "seconds": seconds}
        rows.append(row | {"cost": problem.cost(result.point)})
    solution, seconds = timed(lqm.solve_care, A, np.linalg.cholesky(G), H, 1)
    rows.append({"method": "solve_care", "seconds": seconds, "cost": problem.cost(solution.X)})
    return Table(
        [{"n": n, **row, "times sooner": rows[0]["seconds"] / row["seconds"]} for row in rows]
    )


def tracking(quick):
    """A CARE after a rank-one change of A of norm 0.1: warm-started descent beside doubling"""
    rows = []
    for n in (200,) if quick else (200, 1000):
        A, G, H = large_care(n)
        B = np.linalg.cholesky(G)
        X = lqm.solve_care(A, B, H, 1).X
        u, v = np.random.default_rng(1).standard_normal((2, n))
        A = A + 0.1 * np.outer(u, v) / np.linalg.norm(u) / np.linalg.norm(v)
        solution, fresh = timed(lqm.solve_care, A, B, H, 1, method="doubling")
        problem = CAREProblem(A, G, H)
        for tolerance in (1e-4, 1e-5, 1e-7):
            optimizer = RankOneSubspaceDescent(tolerance=tolerance)
            result, seconds = timed(optimizer.run, problem, initial_point=X)
            rows.append(
                {
                    "n": n,
                    "residual before": problem.stationarity(X),
                    "after descent": problem.stationarity(result.point),
                    "steps": result.iterations,
                    "descent, s": seconds,
                    "after doubling": problem.stationarity(solution.X),
                    "doubling, s": fresh,
                    "times sooner": fresh / seconds,
                }
            )
    return Table(rows, ["Residuals are relative to H. Times include set-up and confirmation."])


def stochastic_riccati(n):
    """The regulator of ``dx = (Ax + Bu) dt + (Cx + Du) dw``, which SciPy has no solver for."""
    A, _, Q = random_care(n)
    A, random = A - np.eye(n), np.random.default_rng(1)
    B, C, D = (0.4 * random.standard_normal((n, m)) / n**0.5 for m in (5, n, 5))

    def residual(X):
        S = X @ B + C.T @ X @ D
        return A.T @ X + X @ A + C.T @ X @ C + Q - S @ inv(np.eye(5) + D.T @ X @ D) @ S.T

    return MatrixEquationProblem(residual, n)


def own_equation(quick):
    """A stochastic Riccati equation as a MatrixEquationProblem, to a residual of 1e-7"""
    n = 30 if quick else 150
    problem, rows = stochastic_riccati(n), []
    optimizers = {
        "rank one": RankOneSubspaceDescent(),
        f"block of {n // 10}": RankOneSubspaceDescent(block_size=n // 10),
        "NewtonTrustRegion": lqm.optimizers.NewtonTrustRegion(),
        "LBFGS": lqm.optimizers.LBFGS(),
    }
    for name, optimizer in optimizers.items():
        result, seconds = timed(optimizer.run, problem, initial_point=1)
        row = {"n": n, "method": name, "steps": result.iterations, "seconds": seconds}
        rows.append(row | {"residual": problem.stationarity(result.point)})
    return Table(rows)


BENCHMARKS = [steps, step_time, memory, blocks, tracking, own_equation]
