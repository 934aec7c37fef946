"""`solve_care`, `solve_dare` and `solve_nme` beside SciPy and Slycot."""

import contextlib
import functools

import numpy as np
import scipy.linalg

from lqmanifolds import solve_care, solve_dare, solve_nme
from lqmanifolds.examples.dense import random_care, random_dare, random_nme

from .harness import Skipped, Table, data_folder, isolated, peer, timed

# Above these orders one solve by the peer takes minutes.
LARGEST = {"lqmanifolds": np.inf, "SciPy": 500, "Slycot": 1000}


def random_plant(n, inputs):
    """Normal entries, with poles spread over the unit disk; ``Q = I`` and ``R = I``."""
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, inputs))
    return A, B, np.eye(n), np.eye(inputs)


def few_inputs(n):
    """A stable random plant with five inputs and a state weight of rank five."""
    A, B, _, R = random_plant(n, 5)
    C = np.random.default_rng(1).standard_normal((5, n))
    return A - 1.1 * np.eye(n), B, C.T @ C, R


def undetectable(n):
    """The least input energy that stabilizes a random plant: ``Q = 0``."""
    A, B, Q, R = random_plant(n, n // 4)
    return A, B, 0 * Q, R


def heat_rod(n):
    """The heat equation, whose poles span a factor of n², heated at both ends."""
    A = (n + 1) ** 2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    return A, (n + 1) * np.eye(n)[:, [0, -1]], np.eye(n), np.eye(2)


def mass_chain(n):
    """Undamped masses joined by springs, with a force on every tenth."""
    identity = np.eye(n // 2)
    springs = np.eye(n // 2, k=1) - 2 * identity + np.eye(n // 2, k=-1)
    A = np.block([[0 * identity, identity], [springs, 0 * identity]])
    B = np.eye(n)[:, n // 2 :: 10]
    return A, B, np.eye(n), np.eye(B.shape[1])


def solver(name, discrete):
    """A function from A, B, Q, R and perhaps N to X."""
    if name == "lqmanifolds":
        return lambda *matrices: (solve_dare if discrete else solve_care)(*matrices).X
    if name == "SciPy":
        solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
        return lambda A, B, Q, R, N=None: solve(A, B, Q, R, s=N)
    peer("slycot")
    solve = peer("control").dare if discrete else peer("control").care
    return lambda *matrices: solve(*matrices, method="slycot")[0]


def residual(discrete, X, A, B, Q, R, N=0):
    """The norm of the left side over the sum of its terms' norms."""
    if discrete:
        M = A.T @ X @ B + N
        terms = [A.T @ X @ A, -X, -M @ np.linalg.solve(R + B.T @ X @ B, M.T), Q]
    else:
        M = X @ B + N
        terms = [A.T @ X, X @ A, -M @ np.linalg.solve(R, M.T), Q]
    return float(np.linalg.norm(sum(terms)) / sum(map(np.linalg.norm, terms)))


def race(matrices, discrete):
    """Our time, each peer's as a multiple of it, and everyone's residual."""
    n = len(matrices[0])
    times, residuals = {}, {}
    for name, largest in LARGEST.items():
        try:
            solve = solver(name, discrete)
        except Skipped:
            times[f"{name} / ours"] = None
            continue
        if n > largest:
            continue
        slow = n > 500 or (n > 200 and name == "SciPy")
        X, seconds = timed(solve, *matrices, repeats=1 if slow else max(3, 2000 // n))
        if name == "lqmanifolds":
            times["ms"], times_ours = 1e3 * seconds, seconds
        else:
            times[f"{name} / ours"] = seconds / times_ours
        residuals[f"residual, {name}"] = residual(discrete, X, *matrices)
    return times | residuals


def by_order(quick, discrete):
    orders = [10, 50, 100] if quick else [10, 20, 50, 100, 200, 500, 1000, 2000]
    rows = [{"n": n} | race(random_plant(n, max(2, n // 4)), discrete) for n in orders]
    return Table(rows, ["SciPy is left out above n = 500, and Slycot above n = 1000."])


def care(quick):
    """CARE of a random plant with n/4 inputs, verification included."""
    return by_order(quick, discrete=False)


def dare(quick):
    """DARE of a random plant with n/4 inputs, verification included."""
    return by_order(quick, discrete=True)


def care_families(quick):
    """CARE of other kinds of plant."""
    n = 100 if quick else 500
    plants = {
        "random, n inputs": random_plant(n, n),
        "random, n/10 inputs": random_plant(n, n // 10),
        "stable, 5 inputs, Q of rank 5": few_inputs(n),
        "unstable, Q = 0": undetectable(n),
        "heat rod": heat_rod(n),
        "mass chain": mass_chain(n),
    }
    return Table([{"plant": name, "n": n} | race(p, False) for name, p in plants.items()])


def collections(quick):
    """CAREX and DAREX: the worst residual, and the time for the whole collection."""
    rows = []
    for folder, discrete in [("carex", False), ("darex", True)]:
        files = [np.load(file) for file in sorted(data_folder(folder).glob("*.npz"))]
        equations = [[file[key].astype(float) for key in "ABQRS" if key in file] for file in files]
        equations = [matrices for matrices in equations if len(matrices[0]) <= 100 or not quick]
        for name in ["lqmanifolds", "SciPy"]:
            runs = [timed(solver(name, discrete), *matrices) for matrices in equations]
            errors = [residual(discrete, X, *m) for (X, _), m in zip(runs, equations, strict=True)]
            rows.append(
                {
                    "collection": f"{folder} ({len(equations)})",
                    "solver": name,
                    "worst residual": max(errors),
                    "above 1e-12": sum(error > 1e-12 for error in errors),
                    "seconds": sum(seconds for _, seconds in runs),
                }
            )
    return Table(rows)


def methods(quick):
    """Doubling beside rank-one descent on the paper's equations, from scratch and warm."""
    n = 64 if quick else 500
    (A, G, H), (Ad, Gd, Qd), (An, Qn) = random_care(n), random_dare(n), random_nme(n)
    equations = {
        "CARE": (A, functools.partial(solve_care, B=np.linalg.cholesky(G), Q=H, R=1)),
        "DARE": (Ad, functools.partial(solve_dare, B=np.linalg.cholesky(Gd), Q=Qd, R=1)),
        "NME": (An, functools.partial(solve_nme, Q=Qn)),
    }
    u, v = np.random.default_rng(1).standard_normal((2, n)) / n**0.5
    rows = []
    for name, (A, solve) in equations.items():
        starts = {"cold": None, "warm": solve(A - 0.01 * np.outer(u, v)).X}
        for method in ["doubling", "rank_one"]:
            row = {"equation": name, "n": n, "method": method}
            for start, X0 in starts.items():
                solution, seconds = timed(solve, A, method=method, X0=X0)
                row |= {f"{start}, ms": 1e3 * seconds, f"{start}, residual": solution.residual}
            rows.append(row)
    return Table(
        rows, ["The warm start solved the equation before a rank-one change of A by 0.01."]
    )


def _solve_once(name, n):
    matrices = random_plant(n, n // 4)
    for other in LARGEST:  # every process loads the same modules
        with contextlib.suppress(Skipped):
            solver(other, False)
    if name is not None:
        solver(name, False)(*matrices)


def memory(quick):
    """Peak memory of a CARE, beyond that of a process that only builds the plant."""
    n = 200 if quick else 500
    _, baseline = isolated(_solve_once, None, n)
    row = {"n": n}
    for name in LARGEST:
        try:
            row[f"{name}, MB"] = isolated(_solve_once, name, n)[1] - baseline
        except Skipped:
            row[f"{name}, MB"] = None
    return Table([row])


BENCHMARKS = [care, dare, care_families, collections, methods, memory]
