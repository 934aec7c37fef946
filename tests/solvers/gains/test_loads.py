"""``marginal="leave"`` for loads and in `lqg`, against plants whose modes leak or are gone."""

import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.optimizers import LBFGS, NewtonTrustRegion, Status
from tests.gain_checks import both_times
from tests.lqg_checks import Noisy
from tests.solvers.gains.test_boundary_modes import coordinates, laplacian, sampled
from tests.solvers.gains.test_lqg import two_riccati_cost

LOADS = {"step": [[0]], "ramp": [[0, 1], [0, 0]], "wave": [[0, 2], [-2, 0]]}
every_load = pytest.mark.parametrize("load", LOADS)
MASS = np.array([[0, 1], [-1, -0.5]]), np.array([[0], [1.0]])


def loaded(load, dt, leak=0.0, noise=1.0):
    """A mass with its position measured, and the cost 10q² + v² + (u + d)²/10."""
    (A, B), J = sampled(*MASS, 0.2 * dt), np.array(LOADS[load]) - leak * np.eye(len(LOADS[load]))
    r, J = len(J), scipy.linalg.expm(0.2 * J) if dt else J
    A, B = np.block([[A, B @ np.eye(1, r)], [np.zeros((r, 2)), J]]), np.pad(B, ((0, r), (0, 0)))
    Q, N, W = np.diag([10, 1, 0.1, 0][: 2 + r]), 0.1 * np.eye(2 + r, 1, -2), [0, 1, *[noise] * r]
    one, C = np.eye(1), np.eye(1, 2 + r)
    return Noisy(A, B, C, 0 * one, Q, 0.1 * one, N, np.diag(W), 0.01 * one, 0 * N, dt)


def settles(case, design):
    """Whether the position and u + d come to rest from a load of one."""
    F, _, U, _ = case.loop(design.controller)
    rate = -(np.log(np.abs(design.poles)) if case.dt else design.poles.real)[design.modes_left]
    step = (
        np.linalg.matrix_power(F, int(25 / rate)) if case.dt else scipy.linalg.expm(25 / rate * F)
    )
    z = step[:, 2]
    return abs(z[0]) + abs(U[0] @ z + z[2]) < 1e-6 < np.abs(z[2 : len(case.A)]).max()


@both_times
@every_load
@pytest.mark.parametrize("kind", ["given", "both"])
def test_lqr_cancels_a_load_and_regulates_the_rest(kind, load, dt):
    x = loaded(load, dt)
    n, T = len(x.A), coordinates(kind, len(x.A), 0)
    U = np.linalg.inv(T)
    plain = (control.dlqr if dt else control.lqr)(x.A[:2, :2], x.B[:2], x.Q[:2, :2], x.R)
    arguments = T @ x.A @ U, T @ x.B, U.T @ x.Q @ U, x.R, U.T @ x.N
    design = lqm.lqr(*arguments, Sigma=T @ T.T, dt=dt, marginal="leave")
    assert (design.converged, design.modes_left) == (True, n - 2)
    assert_allclose(design.K @ T, np.hstack([plain[0], np.eye(1, n - 2)]), atol=1e-8)
    assert design.cost == pytest.approx(np.trace(plain[1]))
    with pytest.raises(lqm.NotStabilizableError, match='marginal="leave" lets'):
        lqm.lqr(*arguments, dt=dt)


@both_times
@pytest.mark.parametrize("how", ["pattern", "basis", "outputs", "feedthrough", "list"])
def test_a_structured_gain_cancels_a_load_that_it_sees(how, dt):
    x, C = loaded("step", dt), np.array([[0, 1, 1], [0, 0, 2.0]])
    options = {
        "pattern": {"pattern": [0, 1, 1]},
        "basis": {"basis": [[0, 1, 1], [0, 1, -1]]},
        "outputs": {"C": C},
        "feedthrough": {"C": C, "D": [0.1, 0]},
    }.get(how, {})
    given = [[lqm.Plant(x.A, x.B, C, dt)] * 2] if how == "list" else [x.A, x.B]
    design = lqm.lqr(*given, x.Q, x.R, x.N, dt=dt, marginal="leave", starts=2, **options)
    plain = lqm.lqr(x.A[:2, :2], x.B[:2], x.Q[:2, :2], x.R, C=[0, 1], dt=dt, starts=2)
    K = design.K if how in ("pattern", "basis") else design.K @ C
    K = K / (1 + 0.1 * design.K[0, 0] * (how == "feedthrough"))
    assert design.converged
    assert design.cost == pytest.approx(plain.cost)
    assert_allclose(K[0], [0, plain.K.item(), 1], rtol=1e-5, atol=1e-12)


def test_feedforward_alone_has_nothing_to_optimize():
    x = loaded("step", 0)
    design = lqm.lqr(x.A, x.B, x.Q, x.R, x.N, pattern=[0, 0, 1], marginal="leave")
    idle = scipy.linalg.solve_continuous_lyapunov(MASS[0].T, -x.Q[:2, :2])
    assert_allclose(design.K, [[0, 0, 1]])
    assert design.converged
    assert design.cost == pytest.approx(np.trace(idle))


@both_times
@every_load
def test_lqg_is_the_limit_of_a_leaking_load(load, dt):
    case = loaded(load, dt)
    design = case.design(marginal="leave", direct=False)
    assert design.status is Status.SOLVED_DIRECTLY
    near, far = (two_riccati_cost(loaded(load, dt, leak)) for leak in (3e-4, 6e-4))
    assert design.cost == pytest.approx(2 * near - far, rel=1e-5)
    assert design.lower_bound == pytest.approx(design.cost)
    assert design.modes_left == len(LOADS[load])
    assert settles(case, design)
    assert "on the stability boundary" in str(pickle.loads(pickle.dumps(design)))


@both_times
@pytest.mark.parametrize(("load", "order"), [("step", 1), ("step", 2), ("step", 4), ("wave", 3)])
def test_a_controller_of_any_order_has_an_internal_model(load, order, dt):
    case, leaking = loaded(load, dt), loaded(load, dt, leak=1e-7)
    design = case.design(marginal="leave", order=order, starts=4)
    assert (design.converged, design.controller.order) == (True, order)
    assert settles(case, design)
    assert design.cost == pytest.approx(leaking.cost(design.controller), rel=1e-5)
    assert (
        design.cost <= (1 + 1e-2) * loaded(load, dt, leak=1e-4).design(order=order, starts=4).cost
    )
    again = case.design(marginal="leave", controller0=design, optimizer=NewtonTrustRegion())
    assert again.cost == pytest.approx(design.cost)


@both_times
@every_load
def test_a_load_without_noise_is_still_rejected(load, dt):
    """The slower its estimate, the less noise gets in, so no controller is best."""
    case, two = loaded(load, dt, noise=0), slice(2)
    x = replace(case, A=case.A[two, two], B=case.B[two], C=case.C[:, two], Q=case.Q[two, two])
    least = two_riccati_cost(replace(x, N=0 * x.B, S=0 * x.B, W=case.W[two, two]))
    with pytest.warns(lqm.ConvergenceWarning, match="stability boundary"):
        design = case.design(marginal="leave", direct=False)
    assert least < design.cost < 1.01 * least
    assert settles(case, design)


@both_times
def test_a_load_that_cannot_be_cancelled_names_the_remedies(dt):
    x = loaded("step", dt)
    x = replace(x, Q=np.diag([10, 1, 0]), N=0 * x.N)
    for marginal in ("stabilize", "leave"):
        with pytest.raises(lqm.NotStabilizableError, match=r"u \+ d.*leak.*integral_action"):
            x.design(marginal=marginal)
        with pytest.raises(lqm.NotStabilizableError, match=r"u \+ d.*leak.*integral_action"):
            lqm.lqr(x.A, x.B, x.Q, x.R, dt=dt, marginal=marginal)


def test_refusals():
    x = loaded("wave", 0)
    with pytest.raises(lqm.NotStabilizableError, match='marginal="leave" lets'):
        x.design()
    with pytest.raises(lqm.InputError, match="a state of the controller for each of its modes"):
        x.design(marginal="leave", order=1)
    with pytest.raises(lqm.InputError, match="Measure the load"):
        lqm.lqr(x.A, x.B, x.Q, x.R, x.N, C=x.C, marginal="leave")
    with pytest.raises(lqm.InputError, match="sparsify cannot leave a load"):
        lqm.sparsify(x.A, x.B, x.Q, x.R, x.N, marginal="leave")
    with pytest.raises(lqm.InputError, match="method='projection' cannot be combined with marg"):
        x.design(marginal="leave", order=2, method="projection")
    with pytest.raises(lqm.InputError, match="marginal must be one of"):
        x.design(marginal="ignore")
    with pytest.raises(lqm.InputError, match="no controller is needed"):
        lqm.lqg(lqm.Plant(0, 1, 0), 0, 1, 1, 1, marginal="leave")


@both_times
@pytest.mark.parametrize(
    "options",
    [{}, {"order": 1}, {"decay_rate": 0.7}, {"integral_action": [1]}, {"optimizer": LBFGS()}],
    ids=" ".join,
)
def test_an_unseen_position_changes_no_controller(options, dt):
    """A motor whose speed is measured and weighted, and whose angle is neither."""
    A, B = sampled(np.array([[0, 1, 0], [0, -0.2, 1], [0, -1, -2]]), np.eye(3, 1, -2), 0.2 * dt)
    Q, options = [0, 3, 1, 1][: 3 + ("integral_action" in options)], options | {"starts": 2}
    plain = lqm.lqg(lqm.Plant(A[1:, 1:], B[1:], [1, 0], dt), Q[1:], 1, 1, 0.1, **options)
    design = lqm.lqg(lqm.Plant(A, B, [0, 1, 0], dt), Q, 1, 1, 0.1, marginal="leave", **options)
    assert (design.cost, design.lower_bound) == pytest.approx((plain.cost, plain.lower_bound))
    assert design.controller.order == plain.controller.order
    assert_allclose(design.poles, [dt, *plain.poles], atol=1e-4)


@both_times
def test_a_position_that_is_measured_but_not_weighted_tells_the_speed(dt):
    A, B = sampled(np.array([[0, 1], [0, 0.5]]), np.eye(2, 1, -1), 0.2 * dt)
    one, Q = np.eye(1), np.diag([0, 1.0])
    case = Noisy(A, B, np.eye(1, 2), 0 * one, Q, one, 0 * B, np.eye(2), one, 0 * B, dt)
    design = case.design(marginal="leave", direct=False)
    assert design.cost == pytest.approx(
        two_riccati_cost(replace(case, Q=Q + 1e-12 * np.eye(2))), 1e-5
    )
    assert design.controller.to_control().dcgain() == pytest.approx(0, abs=1e-9)


@both_times
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_stations_on_a_network_cost_no_more_than_with_relative_sensors(order, dt):
    L, _ = laplacian(3, ring=False)
    A, B = sampled(-0.1 * L, np.eye(3), 0.2 * dt)
    gaps, seen = np.diff(np.eye(3), axis=0), [[0, 1], [0, 1, 2], [1, 2]]
    options = {"marginal": "leave", "starts": 2}
    stations = [([i], outputs, order) for i, outputs in enumerate(seen)]
    design = lqm.lqg(lqm.Plant(A, B, dt=dt), L, 1, 1, 1, stations=stations, **options)
    stations = [([i], outputs[:-1], order) for i, outputs in enumerate(seen)]
    relative = lqm.lqg(
        lqm.Plant(A, B, gaps, dt), L, 1, 1, gaps @ gaps.T, stations=stations, **options
    )
    assert design.converged
    assert design.lower_bound < design.cost <= relative.cost * (1 + 1e-7)
    assert_allclose(design.controller.to_control().dcgain().sum(axis=1), 0, atol=1e-9)


@both_times
def test_cruise_control_may_integrate_the_speed_beside_a_position_that_is_left(dt):
    A, B = sampled(np.array([[0, 1], [0, -0.1]]), np.eye(2, 1, -1), 0.2 * dt)
    plain = lqm.lqr(A[1:, 1:], B[1:], 1, 1, dt=dt, integral_action=1)
    design = lqm.lqr(A, B, [0, 1, 1], 1, dt=dt, integral_action=[0, 1], marginal="leave")
    assert_allclose(design.K[0], [0, *plain.K[0]])
    with pytest.raises(lqm.NotStabilizableError, match="integrators cannot be stabilized"):
        lqm.lqr(A, B, 1, 1, dt=dt, integral_action=[0, 1], marginal="leave")


@pytest.mark.parametrize("dt", [0, 0.01, 0.001])
def test_several_loads_under_fast_sampling(dt):
    def case(leak):
        J = scipy.linalg.block_diag(0, *(w * np.array([[0, 1], [-1, 0]]) for w in (1, 2)))
        J, (a, b) = J - leak * np.eye(5), sampled(-np.eye(1), np.eye(1), dt)
        d, y, one = np.array([[0, 1, 1, 0, 1, 0.0]]), np.eye(1, 6), np.eye(1)
        A = scipy.linalg.block_diag(a, scipy.linalg.expm(dt * J) if dt else J) + b * y.T @ d
        return Noisy(
            A, b * y.T, y, 0 * one, y.T @ y + d.T @ d, one, d.T, np.eye(6), one, 0 * d.T, dt
        )

    design = case(0).design(marginal="leave", direct=False)
    near, far = (two_riccati_cost(case(leak)) for leak in (1e-4, 2e-4))
    assert design.modes_left == 5
    assert design.cost == pytest.approx(2 * near - far, rel=1e-5)


def test_a_discounted_load_need_not_be_cancelled():
    x = loaded("step", 0)
    arguments, options = (x.A, x.B, x.Q, x.R, x.N), {"C": x.C, "discount": 0.9, "starts": 2}
    assert (
        lqm.lqr(*arguments, marginal="leave", **options).cost == lqm.lqr(*arguments, **options).cost
    )


def test_a_free_input_cancels_a_load_in_continuous_time():
    def case(leak):
        x = loaded("step", 0, leak)
        return replace(x, Q=np.diag([10, 1, 0]), R=0 * x.R, N=0 * x.N)

    with pytest.raises(lqm.NoSolutionError, match="R is singular"):
        case(0).design(marginal="leave")
    design = case(0).design(marginal="leave", order=1, starts=2)
    assert design.cost == pytest.approx(case(1e-7).cost(design.controller), rel=1e-5)


def test_stations_may_share_an_input():
    A, one = np.kron([[-1, 1], [0, 0]], np.eye(2)), np.eye(2)
    plant, weights = (
        lqm.Plant(A, np.eye(4, 2), np.eye(2, 4)),
        (1, 1, 1, 1, np.vstack([0 * one, one])),
    )
    apart, shared = (
        lqm.lqg(
            plant, *weights, stations=[(inputs, [0], 1), ([1], [1], 1)], marginal="leave", starts=2
        )
        for inputs in ([0], [0, 1])
    )
    assert shared.cost <= apart.cost * (1 + 1e-7)
