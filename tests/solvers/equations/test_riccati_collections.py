"""The 41 equations of the CAREX and DAREX collections, beside SciPy."""

import numpy as np
import pytest

from tests.riccati_checks import Equation, assert_close


def names(collection, counts):
    groups = enumerate(counts, 1)
    return [f"{collection}_{group}_{i + 1:02}" for group, count in groups for i in range(count)]


NAMES = [*names("carex", [6, 9, 2, 4]), "carex_2_09_kalman", *names("darex", [13, 5, 0, 1])]

# SciPy takes several seconds on this equation of order 421. Its slowest pole is at -0.0163.
LARGE = "carex_4_04"


def load(data, name):
    file = np.load(data / name[:5] / f"{name}.npz")
    A, B, Q, R = (file[key].astype(float) for key in "ABQR")
    N = file["S"].astype(float) if "S" in file else np.zeros_like(B)
    return Equation(name.startswith("darex"), A, B, Q, R, N), file.get("X")


def shuffled(equation, decades):
    rng = np.random.default_rng(decades)
    n = len(equation.A)
    scales, order = 10 ** rng.uniform(-decades, decades, n), rng.permutation(n)
    return equation.transformed(np.diag(scales)[:, order], np.diag(1 / scales)[order])


def test_every_equation_is_listed(data):
    assert sorted(file.stem for file in data.glob("?arex/*.npz")) == sorted(NAMES)
    assert len(NAMES) == 41


@pytest.mark.parametrize("decades", [None, 0, 2, 6])
@pytest.mark.parametrize("name", [name for name in NAMES if name != LARGE])
def test_as_accurate_and_as_stable_as_scipy(data, name, decades):
    original, _ = load(data, name)
    equation = original if decades is None else shuffled(original, decades)
    solution = equation.solve(method="doubling")
    peer = original.scipy()
    assert solution.converged
    assert equation.residual(solution.X) <= max(1e-12, 10 * peer_residual(equation))
    # A double pole on the boundary, as in carex_2_05, moves by the root of the rounding error.
    assert equation.margin(solution.X) > max(0, 0.999 * original.margin(peer) - 1e-7)


def peer_residual(equation):
    try:
        with np.errstate(all="ignore"):
            return equation.residual(equation.scipy())
    except (np.linalg.LinAlgError, ValueError):
        return 0.0


@pytest.mark.parametrize("decades", [None, 3])
@pytest.mark.slow
def test_the_large_equation(data, decades):
    equation, _ = load(data, LARGE)
    equation = equation if decades is None else shuffled(equation, decades)
    solution = equation.solve(method="doubling")
    assert solution.converged
    assert equation.residual(solution.X) <= 1e-12
    assert equation.margin(solution.X) == pytest.approx(0.0163, rel=0.01)


@pytest.mark.parametrize("name", [name for name in NAMES if name != LARGE])
def test_known_solutions(data, name):
    equation, exact = load(data, name)
    solution = equation.solve()
    assert solution.residual == pytest.approx(equation.residual(solution.X), abs=1e-10)
    if exact is not None:
        near_boundary = equation.margin(solution.X) < 1e-6
        assert_close(solution.X, exact, 1e-7 if near_boundary else 1e-10)
