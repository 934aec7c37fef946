"""Seeded designs by projection, each held against the manual's definitions by dense SciPy.

``python -m tests.solvers.gains.projection.sweep 0 500`` runs those seeds and prints the faults.
"""

import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lqmanifolds as lqm

from .plants import consensus, dense, integrators, masses, pipe, refined_lyapunov

OPTIONS = {
    "lqr": ["decay", "discount", "integral", "pattern", "state", "cross", "narrow", "units", ""],
    "lqg": ["decay", "integral", "cross", "narrow", "units", ""],
    "stabilize": ["decay", "pattern", "state", "units", ""],
}


def random_plant(rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kind, count = rng.choice(["pipe"] * 3 + ["masses"] * 2 + ["consensus", "integrators"]), 1
    count += rng.integers(3)
    if kind == "pipe":
        n, flow = int(between(20, 260)), rng.choice([0, between(0.5, 30)])
        slow = rng.choice([0, between(1e-6, 1e-1)], p=[0.3, 0.7])
        places = rng.choice(n, count, replace=False)
        sensors = places if rng.random() < 0.6 else rng.choice(n, rng.integers(1, 4), replace=False)
        return kind, pipe(n, flow, slow, places, sensors)
    if kind == "masses":
        k = int(between(2, 40))
        places = rng.choice(k, min(count, k), replace=False)
        drag, tied = rng.choice([0, between(0.05, 1)]), rng.random() < 0.4
        return kind, masses(k, between(0.1, 100), between(0.03, 1), places, drag, tied)
    if kind == "consensus":
        n = int(between(4, 200))
        return kind, consensus(n, rng.choice(n, count, replace=False), rng, rng.random() < 0.3)
    return kind, integrators(rng.integers(2, 4), count, between(0.1, 10))


@dataclass
class Case:
    """A call, in the units that were meant. It is made on the states ``x / units``."""

    name: str
    function: str
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    dt: float
    weights: dict
    options: dict
    units: np.ndarray

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        kind, plant = random_plant(rng)
        A, B, C, dt = dense(plant["A"]), plant["B"], plant["C"], 0
        if rng.random() < 0.45:
            dt = float(10 ** rng.uniform(-2, -0.5))
            held = scipy.linalg.expm(dt * np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0))))
            A, B = np.split(held[: len(A)], [len(A)], axis=1)
        function = rng.choice(["lqr", "lqg", "stabilize"], p=[0.65, 0.2, 0.15])
        chosen = set(rng.choice(OPTIONS[function], 2))
        n, m = B.shape
        options, H = {"seed": seed}, np.zeros((0, len(C)))
        if "integral" in chosen:
            H = options["integral_action"] = np.eye(1, len(C))
        if "state" in chosen:
            C = np.eye(n)
            options |= {"integral_action": H @ plant["C"]} if len(H) else {}
        if "decay" in chosen:
            options["decay_rate"] = float(10 ** rng.uniform(-7, -1.5))
        elif "discount" in chosen:
            options["discount"] = 1 - float(10 ** rng.uniform(-8, -1))
        if "pattern" in chosen:
            owners = np.arange(len(C) + len(H)) % m
            options["pattern"] = (owners == np.arange(m)[:, None]) | (rng.random((m, 1)) < 0.3)
        whole = n + len(H)
        weights = {"Q": np.eye(whole), "R": 10 ** rng.uniform(-2, 1) * np.eye(m)}
        weights |= {"N": np.zeros((whole, m)), "Sigma": np.eye(whole)}
        if "narrow" in chosen:
            weights["Q"] = scipy.linalg.block_diag(plant["C"].T @ plant["C"], np.eye(len(H)))
        elif "cross" in chosen:
            weights["N"] = 0.3 * np.eye(whole, m) @ weights["R"] ** 0.5
        if function == "lqg":
            options["order"] = int(rng.integers(not dt, 3))
            weights |= {"Sigma": np.eye(n), "V": 10 ** rng.uniform(-2, 0) * np.eye(len(C))}
            weights["S"] = 0.3 * ("cross" in chosen) * np.eye(n, len(C)) @ weights["V"] ** 0.5
        units = 10 ** (rng.uniform(-2, 2, n) * ("units" in chosen))
        name = f"{seed}: {function}, {kind}, n={n}, m={m}, dt={dt:.2g}, {sorted(map(str, chosen))}"
        return cls(name, function, A, B, C, dt, weights, options, units)

    @property
    def feeds_state(self):
        return self.function != "lqg" and np.array_equal(self.C, np.eye(len(self.A)))

    def run(self, method, **more):
        """The design, and its gain or controller in the units that were meant."""
        t, w, options = self.units, self.weights, self.options | more | {"method": method}
        whole = np.pad(t, (0, len(w["Q"]) - len(t)), constant_values=1)
        C = None if self.feeds_state else self.C * t
        plant = lqm.Plant(sp.csr_array(self.A * t / t[:, None]), self.B / t[:, None], C, self.dt)
        Q, N, columns = w["Q"] * np.outer(whole, whole), w["N"] * whole[:, None], 1
        if self.function == "lqg":
            noise = w["Sigma"] / np.outer(t, t), w["V"]
            design = lqm.lqg(plant, Q, w["R"], *noise, N=N, S=w["S"] / t[:, None], **options)
            return design, design.controller
        if self.feeds_state:
            columns = whole
            if "integral_action" in options:
                options["integral_action"] = options["integral_action"] * t
        if self.function == "stabilize":
            return None, lqm.stabilize(plant, **options) / columns
        design = lqm.lqr(plant, Q, w["R"], N, Sigma=w["Sigma"] / np.outer(whole, whole), **options)
        return design, design.K / columns

    def rate(self, with_decay):
        """The states are weighted by ``exp(rate t)``, with ``t`` in samples if there are any."""
        decay = with_decay * self.options.get("decay_rate", 0) * (self.dt or 1)
        return decay + np.log(self.options.get("discount", 1)) / 2

    def shifted(self, A, B, with_decay):
        rate = self.rate(with_decay)
        return (np.exp(rate) * A, np.exp(rate) * B) if self.dt else (A + rate * np.eye(len(A)), B)

    def integrating(self):
        H = self.options.get("integral_action", np.zeros((0, len(self.C))))
        A = scipy.linalg.block_diag(self.A, bool(self.dt) * np.eye(len(H)))
        A[len(self.A) :, : len(self.A)] = H @ self.C
        C = scipy.linalg.block_diag(self.C, np.eye(len(H)))
        return A, np.pad(self.B, ((0, len(H)), (0, 0))), C

    def cost(self, gain, with_decay=False, on_states=False):
        """Of a gain or a controller; infinite unless the loop is stable."""
        w, direct = self.weights, 0
        if self.function == "lqg":
            c, n, B, C = gain, len(self.A), self.B, self.C
            F = np.block([[self.A - B @ c.D @ C, -B @ c.C], [c.B @ C, c.A]])
            G = np.block([[np.eye(n), -B @ c.D], [np.zeros((c.order, n)), c.B]])
            F, G = self.shifted(F, G, with_decay)
            Sigma = G @ np.block([[w["Sigma"], w["S"]], [w["S"].T, w["V"]]]) @ G.T
            L = np.hstack([c.D @ C, c.C])
            X = np.eye(len(F))[np.r_[:n, len(F) - len(w["Q"]) + n : len(F)]]
            direct = bool(self.dt) * np.trace(w["R"] @ c.D @ w["V"] @ c.D.T)
        else:
            A, B, C = self.integrating()
            L, X, Sigma = gain if on_states else gain @ C, np.eye(len(A)), w["Sigma"]
            F, _ = self.shifted(A - B @ L, B, with_decay)
        poles = np.linalg.eigvals(F)
        if (np.abs(poles) - 1 if self.dt else poles.real).max() > -1e-12:
            return np.inf
        Q = X.T @ w["Q"] @ X + L.T @ w["R"] @ L - 2 * X.T @ w["N"] @ L
        cost = np.vdot(Q, refined_lyapunov(F, Sigma, self.dt)) + direct
        return cost if cost >= 0 else np.inf  # rounding has hidden a pole on the boundary

    def idle_cost(self):
        """The minimized cost without feedback."""
        (A, B, C), shape = self.integrating(), (self.B.shape[1], len(self.C))
        if len(A) > len(self.A):
            return np.inf
        if self.function == "lqg":
            none = np.zeros((0, 0)), np.zeros((0, len(C))), B[:0].T, np.zeros(shape)
            return self.cost(lqm.Controller(*none, self.dt), True)
        return self.cost(np.zeros(shape), True)

    def least_cost(self):
        """Of SciPy's state feedback, which is more accurate than its root; infinite if none."""
        w, (A, B) = self.weights, self.shifted(*self.integrating()[:2], False)
        solve = scipy.linalg.solve_discrete_are if self.dt else scipy.linalg.solve_continuous_are
        try:
            X = solve(A, B, w["Q"], w["R"], s=w["N"])
        except (np.linalg.LinAlgError, ValueError):
            return np.inf
        Z = A if self.dt else np.eye(len(A))
        L = np.linalg.solve(w["R"] + bool(self.dt) * B.T @ X @ B, B.T @ X @ Z + w["N"].T)
        return self.cost(L, on_states=True)


def faults(case):
    """What is wrong with the design by projection, in words."""
    try:
        design, gain = case.run("projection")
    except lqm.NotStabilizableError as error:
        try:
            case.run("dense")
        except lqm.NotStabilizableError:
            return []
        return [f"refused, though the dense path is not: {error}"]
    if (minimized := case.cost(gain, True)) == np.inf:
        return ["unstable"]
    if design is None:
        return []
    found, cost = [], case.cost(gain)
    allowed = 5 * design.cost_error + 1e-6 * cost
    if not abs(design.cost - cost) <= allowed:
        found.append(f"cost {design.cost:.9g} ± {design.cost_error:.2g} for {cost:.9g}")
    if design.cost < design.lower_bound - design.cost_error - 1e-9 * cost:
        found.append(f"cost {design.cost:.9g} below the bound {design.lower_bound:.9g}")
    if minimized > (1 + 1e-6) * (idle := case.idle_cost()):
        found.append(f"cost {minimized:.9g}, and {idle:.9g} without feedback")
    least = case.least_cost() if case.function == "lqr" else np.inf
    if design.lower_bound > least + allowed + 1e-4 * cost:
        found.append(f"bound {design.lower_bound:.9g} above the least cost {least:.9g}")
    start = {"controller0": gain} if case.function == "lqg" else {"K0": design.K}
    with suppress(lqm.NotStabilizableError):
        if not design.converged:
            if case.run("dense")[0].converged:
                found.append(f"not converged, though the dense path is: {design.status}")
        elif (lower := case.cost(case.run("dense", **start)[1], True)) < (1 - 1e-5) * minimized:
            found.append(f"converged at {minimized:.9g}, but descent reaches {lower:.9g}")
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in range(*map(int, sys.argv[1:])):
        for fault in faults(case := Case.of(seed)):
            print(case.name, fault, flush=True)
