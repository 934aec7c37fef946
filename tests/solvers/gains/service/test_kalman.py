"""`kalman`, and the regulator and the filter of a full-order `lqg`."""

import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.optimizers import Status
from tests.solvers.gains.service.rig import Q, R, V, W, crane
from tests.sweep.plants import free_masses, lightly_damped, mixing, stiff

both_times = pytest.mark.parametrize("dt", [0, 0.1])


def in_time(system, dt):
    return control.c2d(system, dt) if dt else system


def error_covariance(system, estimator, W, V):
    """Of ``x`` less the output of `to_scipy`, which no input may move. The plant is stable."""
    F, (n, m) = estimator.to_scipy(), system.B.shape
    (Bu, By), (Du, Dy) = (np.split(M, [m], axis=1) for M in (F.B, F.D))
    A = np.block([[system.A, np.zeros((n, len(F.A)))], [By @ system.C, F.A]])
    C, noise = (
        np.hstack([np.eye(n) - Dy @ system.C, -F.C]),
        scipy.linalg.block_diag(W, By @ V @ By.T),
    )
    response = C @ np.linalg.solve(
        2j * np.eye(len(A)) - A, np.vstack([system.B, Bu + By @ system.D])
    )
    assert_allclose(response, Du + Dy @ system.D, atol=1e-9)
    if system.dt:
        return C @ scipy.linalg.solve_discrete_lyapunov(A, noise) @ C.T + Dy @ V @ Dy.T
    assert_allclose(Dy @ V, 0, atol=1e-12)
    return C @ scipy.linalg.solve_continuous_lyapunov(A, -noise) @ C.T


@both_times
@given(st.integers(0, 10**6))
def test_it_is_python_controls(dt, seed):
    rng = np.random.default_rng(seed)
    x = (free_masses, lightly_damped, stiff)[seed % 3](rng)
    x, n = x.sampled(dt) if dt else x, len(x.A)
    if np.linalg.matrix_rank(control.obsv(x.A, x.C)) < n and seed % 3 == 0:
        return
    L, P, poles = (control.dlqe if dt else control.lqe)(x.A, np.eye(n), x.C, x.W, x.V)
    y = x.in_states(T := mixing(rng, n) if seed % 3 < 2 else np.eye(n))
    estimator, back = lqm.kalman(lqm.Plant(y.A, y.B, y.C, dt), y.W, y.V), np.linalg.inv(T)
    assert_allclose(back @ estimator[0], L, atol=1e-5 * np.abs(L).max())
    assert_allclose(back @ estimator.P @ back.T, P, atol=1e-5 * np.abs(P).max())
    assert_allclose(np.sort(abs(estimator.poles)), np.sort(abs(poles)), rtol=1e-4, atol=1e-9)
    assert (estimator.M is None) == (not dt)


@both_times
@pytest.mark.parametrize("pattern", [None, [[1, 0], [1, 0], [0, 1]]])
@pytest.mark.parametrize("rate", [0, 1.5])
def test_the_system_has_the_error_that_is_reported(dt, pattern, rate):
    A, C = [[-1, 1, 0], [-2, -1, 0.5], [0.3, 0, -2]], np.eye(3)[::2]
    system = in_time(control.ss(A, [[0], [1], [1]], C, [[0.5], [0]]), dt)
    W, V = np.diag([1, 2, 0.5]), np.array([[0.2, 0.1], [0.1, 0.3]])
    options = {"pattern": pattern, "decay_rate": rate, "starts": 2}
    estimator = lqm.kalman(system, W, V, direct=False, **options)
    L, P, poles = estimator
    assert_allclose(error_covariance(system, estimator, W, V), P, atol=1e-10)
    assert estimator.lower_bound <= estimator.cost == pytest.approx(np.trace(P))
    assert (np.log(abs(poles)) / dt if dt else poles.real).max() < -rate
    free = np.ones((3, 2)) if pattern is None else np.array(pattern)
    assert not (L * (1 - free)).any()
    if not rate:  # the gradient of tr(P) vanishes on the free entries
        F = system.A - L @ C
        weight = (control.dlyap if dt else control.lyap)(F.T, np.eye(3), method="scipy")
        assert_allclose(free * (weight @ (L @ V - (F @ P if dt else P) @ C.T)), 0, atol=1e-6)
    if dt:
        M, current = estimator.M, lqm.kalman(system, W, V, **options)
        assert_allclose(free * (M @ (C @ P @ C.T + V) - P @ C.T) + (1 - free) * M, 0, atol=1e-12)
        updated = (np.eye(3) - M @ C) @ P @ (np.eye(3) - M @ C).T + M @ V @ M.T
        assert_allclose(error_covariance(system, current, W, V), updated, atol=1e-10)


@both_times
def test_correlated_noise_and_a_mass_matrix(dt):
    system, S = in_time(crane(), dt), 0.5 * np.sqrt(W)[:, None] * np.eye(4, 2) * np.sqrt(V)
    E = np.diag([1.0, 2, 3, 4])
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    estimator = lqm.kalman(lqm.Plant(E @ system.A, E @ system.B, system.C, dt, E=E), W, V, S)
    expected = solve(system.A.T, system.C.T, np.diag(W), np.diag(V), s=S)
    assert_allclose(estimator.P, expected, atol=1e-10)


def test_a_sampled_filter():
    """For a random walk, the noises of a sample are Wh and V/h."""
    L, P, _ = lqm.kalman(lqm.Plant(0, 1), 2, 3, sample_time=0.5)
    assert (L.item(), P.item()) == pytest.approx((1 / 3, 3))
    fast, continuous = lqm.kalman(crane(), W, V, sample_time=1e-6), lqm.kalman(crane(), W, V)
    assert_allclose(fast.L / 1e-6, continuous.L, rtol=1e-4)


@both_times
@pytest.mark.parametrize("noise", [[0, 1], [0, 0]])
def test_outputs_without_noise_are_the_limit_of_little(dt, noise):
    A = [[-1, 1, 0], [-2, -1, 0.5], [0.3, 0, -2]]
    system = in_time(control.ss(A, [[0], [1], [1]], np.eye(3)[::2], [[0.5], [0]]), dt)
    estimator = lqm.kalman(system, 1, noise)
    assert_allclose(estimator.P, lqm.kalman(system, 1, np.add(noise, 1e-12)).P, atol=1e-5)
    if not dt:
        assert len(estimator.poles) == 1 + sum(noise)
        true = error_covariance(system, estimator, np.eye(3), np.diag(noise))
        assert_allclose(true, estimator.P, atol=1e-10)


@pytest.mark.parametrize("marginal", ["stabilize", "leave"])
def test_a_state_that_is_measured_exactly_needs_no_filter(marginal):
    estimator = lqm.kalman(lqm.Plant(np.eye(2), [0, 1]), 1, 0, marginal=marginal)
    assert estimator.cost == 0 and estimator.to_control().D.tolist() == [[0, 1, 0], [0, 0, 1]]


def test_a_bias_without_noise():
    plant = lqm.Plant(np.diag([-1, 0]), [1, 0], [1, 1])
    with pytest.warns(lqm.ConvergenceWarning, match="No noise excites 1 mode"):
        assert lqm.kalman(plant, [1, 0], 1).status is Status.MARGINAL
    left = lqm.kalman(plant, [1, 0], 1, marginal="leave")
    assert left.modes_left == 1 and left.L.ravel() == pytest.approx([2**0.5 - 1, 0])


def test_a_start():
    pattern = np.kron(np.eye(2), [[1], [1]])
    first = lqm.kalman(crane(), W, V, pattern=pattern, starts=1)
    assert lqm.kalman(crane(), W, V, pattern=pattern, L0=first).history.cost[0] == pytest.approx(
        first.cost
    )


@pytest.mark.parametrize(
    ("plant", "options", "error", "message"),
    [
        (crane()[1, 0], {}, lqm.NotStabilizableError, "error decay.*is unobservable"),
        (crane(), {"pattern": np.eye(4, 2) * [0, 1]}, lqm.NotStabilizableError, "by the pattern"),
        (crane(), {"V": 0, "W": [0, 1, 0, 1]}, lqm.NoSolutionError, "would differentiate"),
        (crane(), {"V": 0, "pattern": np.eye(4, 2)}, lqm.InputError, "V must be positive definite"),
        (crane(), {"pattern": np.eye(2, 4)}, lqm.InputError, r"shape \(4, 2\)"),
        (crane(), {"S": np.eye(4, 2) / 2, "sample_time": 1}, lqm.InputError, "S and sample_time"),
        ([crane()], {}, lqm.InputError, "one plant"),
    ],
)
def test_refusals(plant, options, error, message):
    with pytest.raises(error, match=message):
        lqm.kalman(plant, **{"W": 1, "V": 1} | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 4},
        {"decay_rate": 0.5},
        {"discount": 0.7},
        {"sample_time": 0.1},
        {"sample_time": 0.1, "direct": False, "decay_rate": 0.5},
        {"sample_time": 0.1, "delay": 0.15, "discount": 0.7},
        {"sample_time": 0.1, "delay": 0.2, "decay_rate": 0.5},
        {"marginal": "leave", "Q": [0, *Q[1:]]},
        {"marginal": "leave", "Q": [0, *Q[1:]], "C": np.eye(4)[1:3], "sample_time": 0.1},
        {"Q": [0, *Q[1:]]},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::lqmanifolds.ConvergenceWarning")
def test_a_full_order_controller_is_its_gain_on_its_estimate(options):
    options, system = {"Q": Q} | options, crane()
    system = control.ss(system.A, system.B, options.pop("C", system.C), [[1e-3], [0]])
    design, s = lqm.lqg(system, R=R, W=W, V=V, **options), 0.3 + 0.9j
    K, on_past = design.K[:, :4], design.K[0, 4:] @ s ** -np.arange(1.0, design.K.shape[1] - 3)
    on_u, on_y = np.split(K @ design.estimator.to_control()(s), [1], axis=1)
    assert_allclose(design.controller.to_control()(s), on_y / (1 + on_u + on_past), rtol=1e-8)
    if design.converged:
        own = {x: options[x] for x in options.keys() - {"direct", "order"}}
        assert_allclose(design.K, lqm.lqr(system, R=R, **own).K, rtol=1e-6, atol=1e-9)
    if not {"discount", "Q"} & {x for x in options if options[x] is not Q}:
        own = {x: options[x] for x in options.keys() & {"decay_rate", "sample_time"}}
        for ours, theirs in zip(design.estimator, lqm.kalman(system, W, V, **own), strict=True):
            assert_allclose(ours, theirs, rtol=1e-6)


def test_other_orders_and_several_plants_have_no_such_parts():
    lags = [lqm.Plant(-1, gain) for gain in (1, 2)]
    for design in (
        lqm.lqg(crane(), Q, R, W, V, order=1, starts=1),
        lqm.lqg(lags, 1, 1, 1, 1, starts=1),
    ):
        assert design.K is None and design.estimator is None
