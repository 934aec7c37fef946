import numpy as np
import pytest
import scipy.linalg

from lqmanifolds.solvers.riccati import solve_care, solve_dare


@pytest.mark.parametrize(
    ("solve", "peer"),
    [
        (solve_care, scipy.linalg.solve_continuous_are),
        (solve_dare, scipy.linalg.solve_discrete_are),
    ],
)
def test_agrees_with_scipy(solve, peer):
    rng = np.random.default_rng(0)
    A, B, N = rng.normal(size=(6, 6)), rng.normal(size=(6, 2)), 0.1 * rng.normal(size=(6, 2))
    expected = peer(A, B, np.eye(6), np.eye(2), s=N)
    np.testing.assert_allclose(solve(A, B, 1, 1, N).X, expected, rtol=1e-8)
