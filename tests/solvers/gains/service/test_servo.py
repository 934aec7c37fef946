"""`track` and `design.servo`."""

import control
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning, solve_continuous_lyapunov, solve_discrete_lyapunov

import lqmanifolds as lqm
from lqmanifolds.feedback.steady_state import steady_state
from tests.solvers.gains.service.rig import Q, R, V, W, crane, simulated
from tests.sweep.held import settled_outputs
from tests.sweep.plants import model

POSITION = [[1, 0]]


def closed(system, servo):
    """From the set points to the plant's states and inputs."""
    (n, m), p = system.B.shape, len(system.C)
    r = servo.D.shape[1] - p
    signals = np.vstack([np.eye(n + m), np.hstack([system.C, system.D]), np.zeros((r, n + m))])
    B, D = np.pad(system.B, ((0, 0), (r, 0))), np.pad(signals[:, n:], ((0, 0), (r, 0)))
    D[-r:, :r] = np.eye(r)
    plant = control.ss(system.A, B, signals[:, :n], D, system.dt)
    return plant.lft(servo.to_control(sign=1), m, p + r)


def step_cost(loop, weight):
    """Of the distance from the steady state, for a step from rest."""
    start = np.linalg.solve(loop.A - bool(loop.dt) * np.eye(loop.nstates), loop.B)
    F, W = loop.A.T, loop.C.T * weight @ loop.C
    P = solve_discrete_lyapunov(F, W) if loop.dt else solve_continuous_lyapunov(F, -W)
    return (start.T @ P @ start).item()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_step_under_the_kalman_filter_costs_what_it_does_under_state_feedback(dt):
    system = control.c2d(crane(), dt) if dt else crane()
    loop = closed(system, lqm.lqg(system, Q, R, W, V, track=POSITION).servo)
    X = (control.dlqr if dt else control.lqr)(system, np.diag(Q), R)[1]
    assert_allclose(loop.dcgain().ravel(), [1, 0, 0, 0, 0], atol=1e-9)
    assert step_cost(loop, [*Q, R]) == pytest.approx(X[0, 0])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_no_other_feedforward_gives_a_cheaper_step(dt):
    system = control.ss([[0, 1], [2, -1]], [[0], [1]], [[1, 0]], 0.1)
    system = control.c2d(system, dt) if dt else system
    servo = lqm.lqg(system, 1, 1, 1, 0.1, order=1, track=1, starts=3).servo

    def cost(change):
        """With the steady controller state moved by `change`."""
        B, D = servo.B.copy(), servo.D.copy()
        B[:, 1:], D[:, 1:] = B[:, 1:] - (servo.A - bool(dt)) * change, D[:, 1:] - servo.C * change
        loop = closed(system, lqm.Controller(servo.A, B, servo.C, D, dt))
        assert loop.dcgain().ravel() @ [1, 0, 0.1] == pytest.approx(1)
        return step_cost(loop, 1)

    assert cost(0) == pytest.approx(scipy.optimize.minimize_scalar(cost).fun, rel=1e-9)


def test_nor_does_one_into_the_past_inputs():
    system = control.ss([[0, 1], [-1, -0.5]], [[0], [1]], [[1, 0]], 0)
    servo = lqm.lqg(system, 1, 1, 1, 0.1, order=0, track=1, sample_time=0.5, delay=0.75).servo

    def errors(change):
        B, D = servo.B.copy(), servo.D.copy()
        B[:, 1] += change - servo.A @ change
        D[:, 1] -= servo.C @ change
        moved = lqm.Controller(servo.A, B, servo.C, D, 0.5)
        _, x, u = simulated(system, moved, [0, 0], 60, 0.75, r=1, steps=20)
        return np.hstack([(x[1:] + x[:-1]) / 2 - [1, 0], u[:-1] - 1]).ravel()

    responses = np.transpose([errors(change) - errors(np.zeros(2)) for change in np.eye(2)])
    best = np.linalg.lstsq(responses, errors(np.zeros(2)), rcond=None)[0]
    assert np.abs(best).max() < 1e-3 and np.abs(servo.B[1, 1]) > 0.01


def test_integrators_imply_it_and_hold_every_plant_at_the_set_point():
    plants = [control.ss(-1, gain, 1, 0) for gain in (1, 3)]
    design = lqm.lqr(plants, 1, 1, integral_action=1)
    assert_allclose(design.servo.B, [[1, -1]])
    assert [closed(x, design.servo).dcgain()[0, 0] for x in plants] == pytest.approx([1, 1])
    servo = lqm.lqr(plants, 1, 1, track=1).servo
    nominal, other = (closed(x, servo).dcgain()[0, 0] for x in plants)
    assert nominal == pytest.approx(1) and other > 1.1
    assert lqm.lqr(plants, 1, 1).servo is None and lqm.lqg(plants[0], 1, 1, 1, 1).servo is None


def test_spare_inputs_share_the_load_at_the_least_cost():
    system = control.ss(-1, [[1, 1e-6]], 1, 0)
    design = lqm.lqr(system, 1, [1, 3e-12], track=1)
    assert_allclose(closed(system, design.servo).dcgain().ravel(), [1, 0.75, 0.25e6])
    unused = lqm.lqr(system, 1, [1, 3e-12], track=1, pattern=[1, 0], starts=1)
    assert_allclose(closed(system, unused.servo).dcgain().ravel(), [1, 1, 0], atol=1e-9)


@pytest.mark.parametrize("timing", [(1e-3, 0), (1e-5, 0), (1e-5, 1.5e-5)], ids=str)
def test_chains_of_integrators_under_fast_sampling(timing):
    """Of the positions with a + 2b = 1, the least costly are 0.2 and 0.4."""
    A, B = np.kron(np.eye(2), np.eye(4, k=1)), np.eye(8)[:, 3::4] @ [[1, 1], [0, 1]]
    x = model(np.random.default_rng(0), A, B, np.eye(8)[::4], np.eye(8), np.eye(2))
    options = dict(zip(["sample_time", "delay"], timing, strict=True))
    servo = lqm.lqg(lqm.Plant(A, B, x.C), 1, 1, 1, 1, track=[1, 2], **options).servo
    assert settled_outputs(x, servo, options, 0).ravel() == pytest.approx([0.2, 0.4])


@pytest.mark.parametrize("seed", range(6))
def test_integrators_whose_poles_rounding_has_moved(seed):
    rng = np.random.default_rng(seed)
    x = model(rng, np.eye(2, k=1), [[0], [1]], [[1, 0]], np.eye(2), np.eye(1))
    x, timing = x.in_states(T := rng.normal(size=(2, 2))), {"sample_time": 0.01, "delay": 0.015}
    servo = lqm.lqg(lqm.Plant(x.A, x.B, x.C), 1, 1, 1, 1, track=1, **timing).servo
    assert settled_outputs(x, servo, timing, 0).item() == pytest.approx(1)
    tanks = control.ss(T @ np.linalg.inv(T) * (1 - 2**-53), T, np.eye(2), 0, True)
    servo = lqm.lqr(tanks, 1, 1, track=np.eye(2)).servo
    assert_allclose(closed(tanks, servo).dcgain()[:2], np.eye(2), atol=1e-12)


def test_a_servo_that_rounding_spoils_says_so(monkeypatch):
    def slightly_off(*arguments):
        x, u = steady_state(*arguments)
        return x, u + 0.01

    monkeypatch.setattr("lqmanifolds.solvers.gains.servo.steady_state", slightly_off)
    with pytest.warns(LinAlgWarning, match="miss its set points by about 0.0071"):
        servo = lqm.lqr(-1, 1, 1, 1, track=1).servo
    assert closed(control.ss(-1, 1, 1, 0), servo).dcgain()[0, 0] == pytest.approx(1.0071, 1e-4)


def test_cruise_control_with_an_integrator():
    car = control.ss([[0, 1], [0, -1]], [[0], [1]], np.eye(2), 0)
    options = {"marginal": "leave", "integral_action": [0, 1], "sample_time": 0.5}
    servo = lqm.lqg(car, [0, 1, 1], 1, 1, 1, **options).servo
    assert simulated(car, servo, [3, 0], 60, 0, r=2, steps=1)[1][-1, 1] == pytest.approx(2)


def test_a_controller_that_is_not_minimal():
    system = control.ss(-1, 1, 1, 0)
    design = lqm.lqg(system, 1, 1, 1, 1, order=3, track=1)
    assert design.K is None and design.estimator is None
    assert step_cost(closed(system, design.servo), 1) == pytest.approx(2**0.5 - 1)


@pytest.mark.parametrize("solver", [lqm.lqr, lqm.lqg])
def test_a_set_speed_while_the_position_is_left(solver):
    system = control.ss([[0, 1], [0, -1]], [[0], [1]], [[1, 0], [1, 1]], 0)
    more = {"W": 1, "V": 1} if solver is lqm.lqg else {"output_feedback": True}
    options = {"marginal": "leave", "sample_time": 0.5, "delay": 0.7} | more
    servo = solver(system, [0, 1], 1, track=[-1, 1], **options).servo
    assert simulated(system, servo, [3, 0], 60, 0.7, r=2, steps=5)[1][-1, 1] == pytest.approx(2)
    with pytest.raises(lqm.InputError, match="sees a mode that marginal='leave' leaves"):
        solver(system, [0, 1], 1, track=[1, 0], **options)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_projection_gives_the_servo_of_the_dense_path(dt):
    A, B, C, E = lqm.examples.finite_element_heat(6)
    A, B = (E + 1e-3 * A, 1e-3 * B) if dt else (A, B)
    options = {"C": C, "E": E, "dt": dt, "integral_action": [1, 0], "starts": 1}
    dense, sparse = (lqm.lqr(A, B, 1, 1, method=x, **options) for x in ("dense", "projection"))
    assert_allclose(sparse.servo.D, dense.servo.D, rtol=1e-2)


def test_the_crane_moves_without_a_kick():
    options = {"W": W, "V": V, "integral_action": POSITION}
    design = lqm.lqg(crane(), [*Q, 2], R, **options, sample_time=0.01, delay=0.015)
    _, x, u = simulated(crane(), design.servo, np.zeros(4), 1500, 0.015, r=1, steps=2)
    loop = closed(crane(), lqm.lqg(crane(), [*Q, 2], R, **options).servo)
    continuous = control.step_response(loop, np.linspace(0, 15, 300)).outputs[-1]
    assert x[-1, 0] == pytest.approx(1, abs=1e-3)
    assert np.abs(u).max() == pytest.approx(np.abs(continuous).max(), rel=0.1)


@pytest.mark.parametrize("timing", [{}, {"sample_time": 1e-4}, {"sample_time": 0.1, "delay": 0.2}])
@pytest.mark.parametrize(
    ("track", "message"),
    [
        (np.eye(2), "there are 2 of them and only 1 input"),
        ([0, 1], "a zero at the origin"),
        ([1, 0, 0], "track must be a non-empty matrix of shape"),
    ],
)
def test_set_points_that_cannot_be_held(track, message, timing):
    with pytest.raises(lqm.InputError, match=message):
        lqm.lqg(crane(), Q, R, W, V, track=track, **timing)


def test_a_discounted_loop_that_does_not_settle():
    options = {"Q": 1e-3, "R": 1, "discount": 0.01}
    assert lqm.lqr(1, 1, integral_action=1, **options).servo is None
    with pytest.raises(lqm.InputError, match="the discount leaves a pole"):
        lqm.lqr(1, 1, track=1, **options)
