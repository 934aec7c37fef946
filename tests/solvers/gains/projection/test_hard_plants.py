"""Slow states, free bodies and projections that fall short, against SciPy or a formula."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.linalg.low_rank.equation import SparseRiccati
from lqmanifolds.linalg.low_rank.refined_solves import RefinedSolves
from lqmanifolds.solvers.gains.projection import rational_krylov
from lqmanifolds.solvers.gains.projection.subspace import Subspace

from .plants import dense, explicit, integrators, masses, pipe, refined_lyapunov, rod, sampled
from .sweep import Case, faults

FORCED = {"Q": 1, "R": 1, "method": "projection"}


def true_cost(plant, K):
    (A, B), L = explicit(plant), K @ plant["C"]
    return np.trace(refined_lyapunov((A - B @ L).T, np.eye(len(A)) + L.T @ L, plant.get("dt")))


def least_cost(plant):
    (A, B), dt = explicit(plant), plant.get("dt")
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    return np.trace(solve(A, B, np.eye(len(A)), np.eye(B.shape[1])))


def in_two_units(plant):
    units = 1e3 ** (np.arange(len(plant["B"])) < 30)
    A = sp.csr_array(dense(plant["A"]) * units / units[:, None])
    return {"A": A, "B": plant["B"] / units[:, None], "C": plant["C"] * units}


PIPES = {
    "slow state": pipe(90, 6, 1e-4, [30]),
    "fast flow": pipe(60, 40, 1e-5, [10, 45]),
    "implicit steps": sampled(pipe(70, 12, 1e-3, [20]), implicit=1),
    "units that the weights hide": in_two_units(pipe(60, 35, 1e-3, [10, 45])),
}


@pytest.mark.parametrize("name", PIPES)
def test_a_pipe_gets_a_local_optimum(name):
    plant = PIPES[name]
    design = lqm.lqr(**plant, **FORCED, starts=1)
    cost = true_cost(plant, design.K)
    assert design.converged
    assert design.cost == pytest.approx(cost, rel=1e-7)
    assert design.lower_bound == pytest.approx(least_cost(plant), rel=1e-5)
    for factor in (0, 0.9, 1.1):
        assert cost <= (1 + 1e-9) * true_cost(plant, factor * design.K)


def test_a_slow_state_beside_a_fine_grid():
    # The slow state holds nearly all the cost, and the pipe is at rest on its time scale.
    plant, slow = pipe(4000, 5, 1e-4, [1300]), 1e-4
    design = lqm.lqr(**plant, Q=1, R=1, starts=1)
    F = sp.csc_array(plant["A"] - sp.csr_array(plant["B"] @ design.K) @ sp.csr_array(plant["C"]))
    state = sp.linalg.spsolve(F[:-1, :-1], -F[:-1, [-1]].toarray())
    rate, effort = slow - (F[[-1], :-1] @ state).item(), design.K.item() * (1 + state[1300])
    assert design.converged
    expected = (1 + state @ state + effort**2) / (2 * rate)
    assert design.cost == pytest.approx(expected, abs=1 + 3 * design.cost_error)
    assert expected < 1 / (2 * slow)  # which is that state's cost without feedback


def path_laplacian(n):
    steps = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    return sp.csr_array(steps.T @ steps)


def with_a_free_mean(name):
    L = path_laplacian(40)
    if name == "platoon":
        A = sp.block_array([[None, sp.eye_array(40)], [-10 * L, -3 * L - 0.1 * sp.eye_array(40)]])
        return {"A": A, "B": np.eye(80, 1, -43), "Q": sp.block_diag([10 * L, sp.eye_array(40)])}
    if name == "sampled plate":
        L = sp.csr_array(sp.kronsum(path_laplacian(9), path_laplacian(9)))
        return {"A": sp.eye_array(81) - L / 16, "B": np.eye(81, 1, -27), "Q": L, "dt": 1}
    return {"A": -100 * L, "B": np.eye(40, 1, -13), "Q": L}


@pytest.mark.parametrize("name", ["rod", "sampled plate", "platoon"])
def test_a_free_mode_that_the_cost_ignores_is_moved_just_inside(name):
    plant = with_a_free_mean(name)
    with pytest.warns(lqm.ConvergenceWarning, match="marginal="):
        design = lqm.lqr(**plant, R=1, method="projection")
    least = lqm.lqr(**plant, R=1, marginal="leave").cost
    F, dt = dense(plant["A"]) - plant["B"] @ design.K, plant.get("dt")
    cost = np.trace(refined_lyapunov(F.T, dense(plant["Q"]) + design.K.T @ design.K, dt))
    assert design.status is lqm.optimizers.Status.MARGINAL
    assert design.cost == pytest.approx(cost, rel=1e-5)
    assert least <= cost <= 1.01 * least
    assert abs(np.linalg.eigvals(F) - bool(dt)).min() > 1e-7


@pytest.mark.parametrize(("count", "leak"), [(6, 1e-8), (3, 1e-9)])
def test_several_slow_loads_are_fed_forward(count, leak):
    n, drive = 200, np.random.default_rng(0).random((200, count))
    second = sp.diags_array([100.0, -200, 100], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.block_array([[second, drive], [None, sp.diags_array(-leak * np.arange(1, count + 1))]])
    plant = {"A": A.tocsr(), "B": np.eye(n + count, 1, -60)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        design = lqm.lqr(**plant, **FORCED)
    # Each load is all but constant, so the best input solves a least-squares problem.
    rest = np.linalg.solve(-second.toarray(), np.hstack([plant["B"][:n], drive]))
    effect, states = np.append(rest[:, 0], 1), np.pad(rest[:, 1:], ((0, 1), (0, 0)))
    rates = 1 + np.sum(states**2, axis=0) - (effect @ states) ** 2 / (effect @ effect)
    assert design.cost == pytest.approx(sum(rates / np.arange(1, count + 1)) / 2 / leak, rel=1e-3)


@pytest.fixture
def useless_projections(monkeypatch):
    """Each has an unstable pole that the plant lacks, and that no input reaches."""
    project = Subspace.project

    def spoiled(self):
        projection = project(self)
        plant = projection.model.plant
        plant.A[0], plant.B[0], plant.A[0, 0] = 0, 0, 2
        return projection

    monkeypatch.setattr(Subspace, "project", spoiled)
    monkeypatch.setattr(rational_krylov, "_MAX_ROUNDS", 3)


@pytest.mark.usefixtures("useless_projections")
@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_stable_plant_needs_no_good_projection(dt):
    plant = sampled(rod(40, heating=0), dt, implicit=1) if dt else rod(40, heating=0)
    idle, system = true_cost(plant, np.zeros((2, 3))), lqm.Plant(**plant)
    with pytest.warns(lqm.ConvergenceWarning, match="did not work: .*method='dense'"):
        static = lqm.lqr(system, **FORCED, decay_rate=1)
    with pytest.warns(lqm.ConvergenceWarning, match="method='dense'"):
        dynamic = lqm.lqg(system, **FORCED, W=1, V=1, order=1, decay_rate=1)
    for design in (static, dynamic):
        assert design.cost == pytest.approx(idle, rel=1e-7)
        assert (design.converged, design.lower_bound) == (False, 0)
        assert_allclose(design.slowest_poles[:2], design.poles[:2], rtol=1e-6)
    assert not static.K.any()
    assert not lqm.stabilize(system, method="projection").any()
    with pytest.raises(lqm.NotStabilizableError):
        lqm.lqr(system, **FORCED, decay_rate=20)


@pytest.mark.parametrize("size", [0.1, 100])
def test_a_search_cut_short_returns_the_better_of_its_start_and_no_feedback(size):
    plant = rod(40, heating=0)
    gains = size * np.eye(2, 3), np.zeros((2, 3))
    with pytest.warns(lqm.ConvergenceWarning, match="max_time"):
        design = lqm.lqr(**plant, **FORCED, K0=gains[0], max_time=0)
    assert design.cost == pytest.approx(min(true_cost(plant, K) for K in gains), rel=1e-7)


def test_the_report_says_what_is_fed_back():
    plant = rod(40, heating=0)
    assert "u = -Ky" in repr(lqm.lqr(**plant, **FORCED, starts=1))
    assert "u = -Kx" in repr(lqm.lqr(plant["A"], plant["B"], **FORCED))


FREE = {
    "two masses": masses(2, 10, 0.5, [0, 1]),
    "three masses": masses(3, 1, 0.01, [2]),
    "stiff chain": masses(8, 1e4, 0.01, [1, 6, 7]),
    "sampled chain": sampled(masses(4, 1, 1, [0, 3]), 0.25),
    "triple integrators": integrators(3, 3),
    "sampled integrators": sampled(integrators(4, 2), 0.2, implicit=0),
}


@pytest.mark.parametrize("name", FREE)
def test_multiple_poles_on_the_boundary(name):
    design = lqm.lqr(**FREE[name] | {"C": None}, **FORCED)
    assert design.converged
    assert design.cost == pytest.approx(least_cost(FREE[name]), rel=1e-6)
    assert design.lower_bound <= design.cost


@pytest.mark.parametrize("count", [5, 7, 15])
def test_rounding_adds_no_pole_that_the_input_cannot_reach(count):
    plant = masses(count, 10, 0.1, [count // 2])  # pushed in the middle, a node of half the modes
    design = lqm.lqr(**plant, **FORCED, starts=1)
    assert design.converged
    assert design.lower_bound == pytest.approx(least_cost(plant), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"decay_rate": 5e-3}])
def test_a_displacement_without_its_velocity_makes_up_no_pole(options):
    plant = masses(36, 100, 0.01, [30, 28])
    design = lqm.lqr(**plant, **FORCED, **options, starts=1, seed=401)
    assert design.converged
    assert design.cost == pytest.approx(true_cost(plant, design.K), rel=1e-7)
    assert design.lower_bound == pytest.approx(least_cost(plant), rel=1e-3)


def test_integrators_are_stabilized_on_their_own_time_scale():
    plant = lqm.Plant(**integrators(2, 3))
    assert plant.poles(lqm.stabilize(plant, method="projection")).real.max() < -0.1


@pytest.mark.parametrize("shift", [-1e-5, -1e-9, -1e-14, 1e-9 * (1j - 1)])
def test_a_closed_loop_is_solved_where_the_open_loop_is_singular(shift):
    plant = masses(6, 1, 0.1, [0, 5])
    A, B, K, identity = plant["A"], plant["B"], np.tile(np.eye(2), 2) @ plant["C"], np.eye(12)
    solve = RefinedSolves(SparseRiccati(A, B, K, sp.eye_array(12, format="csr")), K).at(shift)
    inverse = np.linalg.inv(A - B @ K + shift * identity)
    assert_allclose(solve(K, identity), inverse.T, atol=1e-7)
    assert_allclose(solve.transposed(K, identity), inverse, atol=1e-7)


def test_poles_at_both_ends_of_the_unit_circle_are_named():
    walk = sp.csr_array(np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)) / 2
    with pytest.raises(lqm.NotStabilizableError, match=r"both 1 and -1.*method='dense'"):
        lqm.lqr(walk, np.eye(8, 2), dt=1, **FORCED)


@pytest.mark.parametrize("options", [{}, {"integral_action": [[1]]}])
def test_a_discrete_decay_rate_weighs_the_noise_too(options):
    A, B, C = np.array([[1.1, 0.4], [-0.3, 0.2]]), np.array([[0.5], [1]]), np.array([[1, 0.3]])
    n = 2 + len(options)
    weights = {"Q": np.eye(n), "R": np.eye(1), "N": np.zeros((n, 1)), "Sigma": np.eye(2)}
    weights |= {"V": np.eye(1), "S": np.array([[0.6], [-0.5]])}
    options = options | {"order": 1, "decay_rate": 0.3}
    case = Case("", "lqg", A, B, C, 1, weights, options, np.ones(2))
    design, c = case.run("projection")
    least = case.cost(c, with_decay=True)
    assert design.converged
    assert design.cost == pytest.approx(case.cost(c), rel=1e-7)
    for factor in (0.999, 1.001):
        for C, D in [(factor * c.C, c.D), (c.C, factor * c.D)]:
            assert case.cost(lqm.Controller(c.A, c.B, C, D, 1), with_decay=True) > least


@pytest.mark.parametrize("seed", range(6, 26))
def test_a_sample_of_the_sweep(seed):
    assert faults(Case.of(seed)) == []
