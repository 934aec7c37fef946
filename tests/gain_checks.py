"""Random gain problems, and their costs written independently on SciPy."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import lqmanifolds as lqm

FAMILIES = ["state", "sparse", "output", "sparse output", "affine"]
both_times = pytest.mark.parametrize("dt", [0, True], ids=["continuous", "discrete"])
every_family = pytest.mark.parametrize("family", FAMILIES)


def lyapunov(F, W, dt):
    if dt:
        return scipy.linalg.solve_discrete_lyapunov(F, W)
    return scipy.linalg.solve_continuous_lyapunov(F, -W)


def growth(F, dt):
    poles = np.linalg.eigvals(F)
    return np.log(np.abs(poles).max() or 1e-300) if dt else poles.real.max()


def definite(rng, n):
    root = rng.standard_normal((n, n))
    return root @ root.T / n + 0.5 * np.eye(n)


@dataclass
class Case:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    N: np.ndarray
    Sigma: np.ndarray
    dt: bool
    structure: dict
    basis: np.ndarray
    K0: np.ndarray

    @property
    def plant(self):
        return lqm.Plant(self.A, self.B, self.C, self.dt)

    def problem(self, **options):
        options = {"Sigma": self.Sigma, **self.structure, **options}
        return lqm.problems.LQRProblem(self.plant, self.Q, self.R, self.N, **options)

    def design(self, **options):
        options = {"C": self.C, "dt": self.dt, "Sigma": self.Sigma, **self.structure, **options}
        return lqm.lqr(self.A, self.B, self.Q, self.R, self.N, **options)

    def closed_loop(self, K):
        return self.A - self.B @ K @ self.C

    def stabilizes(self, K):
        return growth(self.closed_loop(K), self.dt) < 0

    def cost(self, K):
        if not self.stabilizes(K):
            return np.inf
        KC = K @ self.C
        W = self.Q + KC.T @ self.R @ KC - self.N @ KC - KC.T @ self.N.T
        return np.trace(lyapunov(self.closed_loop(K).T, W, self.dt) @ self.Sigma)

    def tangent(self, coordinates):
        return np.tensordot(coordinates, self.basis, 1)

    def is_tangent(self, E):
        vectors = self.basis.reshape(len(self.basis), -1).T
        rest = E.ravel() - vectors @ np.linalg.lstsq(vectors, E.ravel(), rcond=None)[0]
        return np.abs(rest).max() <= 1e-12 * max(np.abs(E).max(), 1)

    def least_cost(self):
        """From K0, by SciPy's BFGS on difference quotients."""

        def cost(coordinates):
            return min(self.cost(self.K0 + self.tangent(coordinates)), 1e9)

        return scipy.optimize.minimize(cost, np.zeros(len(self.basis)), jac="3-point").fun


def random_case(family, dt, seed=0, n=4, m=2):
    """A problem with a cross term and full weights, and a stabilizing K0 that is not zero."""
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, m)) / n**0.5
    C = np.eye(n) if family in ("state", "sparse") else rng.standard_normal((3, n)) / n**0.5
    shape = m, len(C)
    basis, structure = np.eye(m * len(C)).reshape(-1, *shape), {}
    K0 = 0.2 * rng.standard_normal(shape)
    if family.startswith("sparse"):
        pattern = rng.permutation(K0.size).reshape(shape) < 0.6 * K0.size
        basis, structure, K0 = basis[pattern.ravel()], {"pattern": pattern}, K0 * pattern
    elif family == "affine":
        basis = rng.standard_normal((3, *shape))
        structure = {"basis": basis, "offset": K0 - 0.1 * basis[0]}
    A = A * 0.8 / np.exp(growth(A, dt)) if dt else A - (growth(A, dt) + 0.4) * np.eye(n)
    weight = definite(rng, n + m)
    Q, R, N = weight[:n, :n], weight[n:, n:], weight[:n, n:]
    return Case(A + B @ K0 @ C, B, C, Q, R, N, definite(rng, n), dt, structure, basis, K0)


def derivative(function, step=1e-4):
    """At 0, by differences of fourth order."""
    near, far = (function(k * step) - function(-k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)
