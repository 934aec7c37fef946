"""Costs that rounding would spoil, and singular noise, against sums in 60 digits."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import lqmanifolds as lqm
from lqmanifolds.optimizers import NewtonTrustRegion, Status
from tests.gain_checks import both_times
from tests.lqg_checks import random_noisy
from tests.sweep.cases import Case
from tests.sweep.plants import laplacian, mixing, model


def free_body(seed, dt):
    """A chain of masses, with a cost on their relative motion and a cheap or expensive input."""
    rng = np.random.default_rng(seed)
    k = 2 + seed % 3
    L, masses, R = laplacian(k), rng.uniform(0.5, 3, (k, 1)), 10.0 ** (seed % 6 - 1) * np.eye(1)
    A = np.block([[0 * L, np.eye(k)], [-3.3 * L / masses, -0.3 * L / masses]])
    x = model(rng, A, np.eye(2 * k, 1, -k), np.eye(2 * k), np.kron(np.eye(2), L), R)
    return x.sampled(0.125) if dt else x


def honest(solver, x, **options):
    case = Case(solver, [x], solver == "lqg" or len(x.C) < len(x.A), options)
    design = case.design()
    assert design.cost == pytest.approx(case.cost(case.controller(design)), rel=1e-6)
    assert design.cost >= design.lower_bound * (1 - 1e-7) or design.status is Status.INACCURATE
    return design


@both_times
@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_decay_rate_on_a_free_body(seed, dt):
    x = free_body(seed, dt)
    least = Case("lqr", [x], False).design(marginal="leave").cost
    for rate in (1e-5, 1e-6):
        design = honest("lqr", x, decay_rate=rate)
        assert design.converged
        assert least < design.cost < (1 + 1e4 * rate) * least
    honest("lqr", x, decay_rate=1e-6, pattern=np.arange(len(x.A)) < len(x.A) - 1)


@both_times
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solver", ["lqr", "lqg"])
def test_a_free_body_is_stabilized_near_the_least_cost(solver, seed, dt):
    x = free_body(seed, dt)
    least = Case(solver, [x], solver == "lqg").design(marginal="leave").cost
    assert least < honest(solver, x).cost < 1.01 * least


@pytest.mark.parametrize("rate", [3e-7, 1e-7, 3e-8, 1e-9])
@pytest.mark.parametrize("dt", [0.1, 0.01])
def test_a_decay_rate_that_is_lost_in_rounding_is_raised(dt, rate):
    L = laplacian(2)
    A, Q = np.block([[0 * L, np.eye(2)], [-2 * L, -0.1 * L]]), np.kron(np.eye(2), L)
    x = model(np.random.default_rng(0), A, np.eye(4, 1, -2), np.eye(4), Q, np.eye(1)).sampled(dt)
    design = honest("lqr", x, decay_rate=rate)
    assert design.cost < 1.01 * design.lower_bound


@both_times
def test_a_weight_that_rounding_has_changed_is_not_called_converged(dt):
    """In skewed coordinates Q weighs the free motion by ±1e-16, which so slow a pole magnifies."""
    for seed in range(4):
        x = free_body(seed, dt)
        x = x.in_states(mixing(np.random.default_rng(1), len(x.A)))
        design = honest("lqr", replace(x, C=np.eye(len(x.A))), decay_rate=1e-6)
        assert not design.converged or design.cost < 1.01 * design.lower_bound


@pytest.mark.parametrize("seed", range(6))
def test_a_very_fast_pole_among_slow_ones(seed):
    rng = np.random.default_rng(seed)
    A = np.diag([-0.01, -0.01, -0.01, -5e6]) + 0.003 * rng.standard_normal((4, 4))
    x = model(rng, A, rng.standard_normal((4, 2)), rng.standard_normal((2, 4)), np.eye(4))
    honest("lqr", x.in_states(mixing(rng, 4)))


@pytest.mark.parametrize("zeros", [[1, 1], [-1, -1], [1, -1], [1j, -1j]], ids=str)
def test_noise_with_zeros_on_the_circle(zeros):
    """The past outputs of an ARMAX plant reveal its state, so the least cost needs no filter."""
    A, B, C = np.array([[1.2, 1], [-0.5, 0]]), np.array([[1], [-0.3]]), np.eye(1, 2)
    L, R = A[:, :1] + np.poly(zeros).real[1:, None], np.eye(1)
    x = model(np.random.default_rng(0), A, B, C, C.T @ C, R, W=L @ L.T)
    X = scipy.linalg.solve_discrete_are(A, B, x.Q, R)
    least = (L.T @ X @ L - (B.T @ X @ L) ** 2 / (R + B.T @ X @ B)).item()
    assert least < honest("lqg", replace(x, V=R, S=L, dt=1)).cost < 1.01 * least


@pytest.mark.parametrize("frequency", [0.3, 0.45])
def test_rounding_does_not_win_a_search_with_a_free_input(frequency):
    """Minimum-variance control of a vibration, behind a delay. Three states are enough."""
    A = scipy.linalg.block_diag([[1.98 * np.cos(frequency), -0.98], [1, 0]], np.eye(2, k=-1))
    z, rng = np.array([[1, 0, -1, 0.0]]), np.random.default_rng(0)
    x = model(
        rng, A, np.eye(4, 1, -2), [[0, 1, 0, -1]], z.T @ z, 0 * np.eye(1), W=np.diag([1, 0, 0, 0])
    )
    design = honest("lqg", replace(x, dt=1), order=3, starts=8)
    assert design.converged
    assert design.cost == pytest.approx(design.lower_bound)
    assert np.abs(design.controller.A).max() < 10


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("integrators", [0, 1])
def test_a_decay_rate_in_discrete_time_minimizes_the_weighted_cost(integrators, direct):
    """That is the plain cost of the plant in which A, B and the process noise grow by g."""
    x, g = random_noisy(0.5, feedthrough=0), np.exp(0.5 * 0.6)
    options = {"integral_action": np.eye(1, 2)} if integrators else {}
    x = x.with_integrators(integrators)
    design = x.design(decay_rate=0.6, direct=direct, **options)
    grown = replace(x, A=g * x.A, B=g * x.B, W=g * g * x.W, S=g * x.S)
    k = design.controller
    weighted = grown.cost(lqm.Controller(g * k.A, g * k.B, k.C, k.D))
    assert design.start_costs[0] == pytest.approx(weighted)
    if not integrators:
        assert weighted == pytest.approx(grown.design(direct=direct).cost)
    again = x.design(
        decay_rate=0.6, direct=direct, controller0=k, optimizer=NewtonTrustRegion(), **options
    )
    assert again.start_costs[0] == pytest.approx(weighted)


@both_times
@pytest.mark.parametrize("order", [None, 1])
@pytest.mark.parametrize("change", ["mixed", "copied"])
def test_an_exact_sensor_counts_however_it_is_mixed_or_copied(change, order, dt):
    x = replace(random_noisy(dt), V=np.diag([1.0, 0]), S=np.zeros((3, 2)))
    T = np.array([[1, 1], [30, -10.0]] if change == "mixed" else [[1, 0], [0, 1], [0, 4.0]])
    moved = replace(x, C=T @ x.C, D=T @ x.D, V=T @ x.V @ T.T, S=x.S @ T.T)
    design, plain = (
        moved.check(moved.design(order=order, starts=3)),
        x.design(order=order, starts=3),
    )
    assert (design.cost, design.lower_bound) == pytest.approx((plain.cost, plain.lower_bound))


def test_the_problem_keeps_correlated_noise_from_the_direct_term():
    x = replace(random_noisy(0), V=np.array([[1, 2], [2, 4.0]]), S=np.zeros((3, 2)))
    problem = x.problem(order=1)
    result = NewtonTrustRegion().run(problem, initial_point=x.design(order=1, starts=2).controller)
    for K in (result.point, problem.manifold.random_point()):
        assert problem.cost(K) == pytest.approx(x.cost(problem.controller(K)))
    assert result.converged


@pytest.mark.parametrize("seed", range(8))
def test_more_exact_sensors_than_noises_and_more_free_inputs_than_weights(seed):
    rng = np.random.default_rng(seed)
    A, B, C, G, Z = (
        rng.standard_normal(x) for x in [(4, 4), (4, 2), (3, 4), (4, 2), (1 + seed % 2, 4)]
    )
    x = model(rng, A / 2, B, C, Z.T @ Z, seed % 3 * np.eye(2), W=G @ G.T)
    design = honest("lqg", replace(x, V=0 * x.V, dt=1))
    nearly = Case("lqg", [replace(x, V=1e-9 * np.eye(3), R=x.R + 1e-9 * np.eye(2), dt=1)], True)
    assert design.status is Status.SOLVED_DIRECTLY
    assert (design.cost, design.lower_bound) == pytest.approx((nearly.design().cost,) * 2, rel=1e-5)


@pytest.mark.filterwarnings("ignore::lqmanifolds.ConvergenceWarning")
@pytest.mark.parametrize("through", [0, 1])
def test_noise_on_a_free_input_does_not_pass_on_to_one_that_costs(through):
    x = random_noisy(0, feedthrough=0)
    x = replace(x, R=np.diag([1.0, 0]), N=0 * x.N, V=np.diag([0, 1.0]), S=0 * x.S)
    x = replace(x, D=np.eye(2)[:, [through]] @ [[0, 1]])
    design = x.design(direct=True, order=0, starts=1)
    assert design.cost == pytest.approx(x.cost(design.controller), rel=1e-3)
    assert bool(design.controller.D[1, 1]) == bool(through)
