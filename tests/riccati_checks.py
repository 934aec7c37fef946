"""Riccati equations written out a second time, for the solvers' tests."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg

from lqmanifolds import solve_care, solve_dare


@dataclass
class Equation:
    discrete: bool
    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    N: np.ndarray

    def solve(self, **options):
        solver = solve_dare if self.discrete else solve_care
        return solver(self.A, self.B, self.Q, self.R, self.N, **options)

    def scipy(self):
        linalg = scipy.linalg
        solver = linalg.solve_discrete_are if self.discrete else linalg.solve_continuous_are
        return solver(self.A, self.B, self.Q, self.R, s=self.N)

    def gain(self, X):
        A, B = self.A, self.B
        if self.discrete:
            return np.linalg.solve(self.R + B.T @ X @ B, B.T @ X @ A + self.N.T)
        return np.linalg.solve(self.R, B.T @ X + self.N.T)

    def residual(self, X):
        A, B, K = self.A, self.B, self.gain(X)
        if self.discrete:
            terms = [A.T @ X @ A, -X, -(A.T @ X @ B + self.N) @ K, self.Q]
        else:
            terms = [A.T @ X, X @ A, -(X @ B + self.N) @ K, self.Q]
        return np.linalg.norm(sum(terms)) / (sum(map(np.linalg.norm, terms)) or 1)

    def margin(self, X):
        """How far the slowest closed-loop pole is inside the stability boundary."""
        poles = np.linalg.eigvals(self.A - self.B @ self.gain(X))
        return 1 - np.abs(poles).max() if self.discrete else -poles.real.max()

    def transformed(self, T, inverse):
        """The same equation in the states z with x = Tz. Its solution is T'XT."""
        Q = T.T @ self.Q @ T
        A, B = inverse @ self.A @ T, inverse @ self.B
        return Equation(self.discrete, A, B, (Q + Q.T) / 2, self.R, T.T @ self.N)


def random_equation(discrete, n=6, m=2, seed=0):
    """An unstable plant with definite weights and no cross term."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A *= 1.2 / np.abs(np.linalg.eigvals(A)).max()
    C, D = rng.standard_normal((n, n)), rng.standard_normal((m, m))
    Q, R = C.T @ C / n + np.eye(n), D.T @ D / m + np.eye(m)
    return Equation(discrete, A, rng.standard_normal((n, m)), Q, R, np.zeros((n, m)))


def is_exactly_stable(A, B, K, discrete):
    """Whether A - BK is stable, by the Schur-Cohn test in rational arithmetic."""
    A, B, K = map(np.vectorize(Fraction, otypes=[object]), (A, B, K))
    F, identity = A - B @ K, np.eye(len(A), dtype=object)
    polynomial, M = [Fraction(1)], identity
    for k in range(1, len(F) + 1):  # Faddeev and LeVerrier
        polynomial.append(-np.trace(F @ M) / k)
        M = F @ M + polynomial[-1] * identity
    if not discrete:  # s = (z - 1)/(z + 1)
        mapped, power = np.array(polynomial[:1]), np.array([Fraction(1)])
        for coefficient in polynomial[1:]:
            power = np.convolve(power, [1, 1])
            mapped = np.convolve(mapped, [1, -1]) + coefficient * power
        polynomial = mapped
    p = np.array(polynomial)
    while len(p) > 1 and abs(p[-1]) < abs(p[0]):
        p = (p - p[-1] / p[0] * p[::-1])[:-1]
    return len(p) == 1


def assert_close(X, expected, tolerance=1e-9):
    assert np.linalg.norm(X - expected) <= tolerance * np.linalg.norm(expected)
