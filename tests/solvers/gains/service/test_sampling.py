"""`sample_time` and `delay`. The sweep and the table of options judge them with other options."""

import math
import pickle

import control
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.feedback.known_states import KnownStates
from lqmanifolds.linalg.exponential import integrals
from lqmanifolds.optimizers import Status
from tests.solvers.gains.service.rig import Q, R, V, W, crane, simulated
from tests.sweep.held import as_controller, cost_of
from tests.sweep.plants import model

CHAIN = lqm.examples.pendulum_chain(2)
OSCILLATOR = [[0.1, 2], [-2, 0.1]]


@given(st.integers(0, 10**6))
def test_the_integrals_equal_quadrature(seed):
    rng = np.random.default_rng(seed)
    A, G, time = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), 10 ** rng.uniform(-6, 0.3)

    def integrands(t):
        moved = scipy.linalg.expm(A * t) @ G
        return np.array([moved @ moved.T, (1 - t / time) * moved @ moved.T])

    gramian, summed = scipy.integrate.quad_vec(integrands, 0, time)[0]
    expected = scipy.linalg.expm(A * time), gramian, time * summed
    for ours, theirs in zip(integrals(A, G @ G.T, time), expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-12 * np.abs(theirs).max())


def test_a_fast_mode_costs_a_slow_one_no_digits():
    poles = np.array([-1e12, -1e-3])
    ours = integrals(np.diag(poles), np.eye(2), 0.5)
    assert_allclose(ours.transition.diagonal(), np.exp(poles / 2), rtol=0, atol=3e-16)
    assert_allclose(ours.gramian.diagonal(), np.expm1(poles) / (2 * poles), rtol=1e-14)


def test_an_integrator_has_the_closed_form():
    """The weights of a period are h, h²/2 and h³/3 + h, so that X² = 1 + h²/12."""
    design, X = lqm.lqr(0, 1, 1, 1, sample_time=0.5), math.sqrt(1 + 0.25 / 12)
    assert (design.cost, design.dt, design.sample_time) == (pytest.approx(X), 0.5, 0.5)
    assert design.K.item() == pytest.approx((X + 0.25) / (1 + 0.25 / 3 + X / 2))


@pytest.mark.parametrize("delay", [0, 0.05, 0.2, 0.5])
def test_the_cost_is_that_of_a_fine_simulation(delay):
    system, x0 = crane(), np.array([1, 0, 0.05, 0])
    design = lqm.lqr(system, Q, R, Sigma=np.outer(x0, x0), sample_time=0.2, delay=delay)
    assert design.K.shape == (1, 4 + math.ceil(delay / 0.2))
    controller = lqm.Controller(*as_controller(design.K, np.zeros((0, 4)), 0, 0.2), dt=0.2)
    measured = control.ss(system.A, system.B, np.eye(4), 0)
    times, x, u = simulated(measured, controller, x0, 80, delay, steps=40)
    cost = scipy.integrate.simpson(x**2 @ Q, x=times) + R * np.sum(u**2) * times[1]
    assert design.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("lags", [0, 2.5])
@pytest.mark.parametrize("period", [1e-3, 1e-6])
def test_short_periods_give_the_continuous_design(period, lags):
    timing = {"sample_time": period, "delay": lags * period}
    for solver, noise in (lqm.lqr, ()), (lqm.lqg, (W, V)):
        continuous, digital = (solver(crane(), Q, R, *noise, **x) for x in ({}, timing))
        assert 0 < digital.cost / continuous.cost - 1 + 1e-8 < 10 * period * (lags or period) + 2e-8
        assert_allclose(digital.K[:, :4], continuous.K, rtol=100 * period)


@pytest.mark.parametrize("solver", [lqm.lqr, lqm.lqg])
def test_a_stiff_plant_with_a_long_delay(solver):
    A = [[0, 1, 0], [1, -0.2, 1], [0, 0, -1e9]]
    x = model(np.random.default_rng(0), A, [[0], [0], [1e9]], [[1, 0, 0]], np.eye(3), np.eye(1))
    options = {"sample_time": 0.05, "delay": 0.62}
    if solver is lqm.lqg:
        design = lqm.lqg(lqm.Plant(x.A, x.B, x.C), 1, 1, 1, x.V, **options)
        controller = [getattr(design.controller, name) for name in "ABCD"]
        assert design.controller.order == 3 + 13
    else:
        design = lqm.lqr(x.A, x.B, 1, 1, **options)
        x = model(np.random.default_rng(0), A, x.B, np.eye(3), x.Q, x.R)
        controller = as_controller(design.K, np.zeros((0, 3)), 0, 0.05)
    assert design.status is Status.SOLVED_DIRECTLY
    assert design.cost == pytest.approx(cost_of(x, controller, solver is lqm.lqg, options), 1e-8)


def test_a_delay_of_whole_periods_is_not_rounded_up():
    assert 0.07 / 0.01 > 7
    assert lqm.lqr(-1, 1, 1, 1, sample_time=0.01, delay=0.07).K.shape == (1, 8)


def test_the_units_of_the_inputs_do_not_change_the_search():
    A, B, C = [[0, 1, 0], [1, 0, 1], [0, 0, -5]], np.array([0, 0, 5]), [1, 0.5, 0]
    timing = {"sample_time": 0.01, "delay": 0.035, "pattern": [1, 0, 0, 0, 0], "starts": 3}
    designs = [lqm.lqr(A, s * B, 1, s * s, C=C, **timing) for s in (1, 2.0**-20, 2.0**20)]
    for design in designs:
        assert_allclose(design.start_costs, designs[0].cost, rtol=1e-6)


def test_a_structure_may_lack_the_past_inputs():
    def free(**structure):
        K = lqm.lqr(CHAIN.plant, 1, 1, sample_time=0.05, delay=0.08, starts=1, **structure).K
        assert K.shape == (2, 8)
        return (K[:, 4:] != 0).tolist()

    own, nested = np.tile(np.eye(2), 2), np.tile([[1, 1], [0, 1]], 2)
    assert free(pattern=CHAIN.pattern) == own.tolist()
    assert free(pattern=[[1, 1, 1, 1], [0, 0, 1, 1]]) == nested.tolist()
    assert free(pattern=CHAIN.pattern, offset=[[0, 0, 1, 1], [0, 0, 0, 0]]) == nested.tolist()
    assert free(basis=[np.kron(np.eye(2), row) for row in np.eye(2)]) == own.tolist()
    assert not np.any(free(pattern=np.hstack([CHAIN.pattern, 0 * own])))


def test_a_start_may_lack_them_too():
    timing = {"sample_time": 0.05, "integral_action": [1, 0, 0, 0], "starts": 1}
    for solver, start, more in (lqm.lqr, "K0", {}), (lqm.lqg, "controller0", {"W": 1, "V": 1}):
        more |= {"order": 0} if more else {"pattern": [[1, 1, 0, 0, 1], [0, 0, 1, 1, 0]]}
        first = solver(CHAIN.plant, 1, 1, **timing, **more)
        second = solver(CHAIN.plant, 1, 1, **timing, **more, delay=1e-7, **{start: first})
        third = solver(CHAIN.plant, 1, 1, **timing, **more, delay=1e-7, **{start: second})
        assert second.history.cost[0] == pytest.approx(first.cost, rel=1e-3)
        assert third.history.cost[0] == pytest.approx(second.cost)
        back = solver(CHAIN.plant, 1, 1, **timing, **more, **{start: second})
        assert back.cost == pytest.approx(first.cost)


def test_adding_past_inputs_to_a_controllers_states_changes_no_transfer_function():
    rng, known = np.random.default_rng(0), KnownStates(np.ones((1, 3)), inputs=2, lags=3)
    K = rng.normal(size=(2 + 2, 3 + 7 + 2))

    def response(K):
        K = known.computing(K, True)
        return K[:2, :3] - K[:2, 3:] @ np.linalg.solve(2j * np.eye(9) + K[2:, 3:], K[2:, :3])

    assert_allclose(response(known.less_past(K, rng.normal(size=(2, 6)))), response(K))


def test_a_station_remembers_only_its_own_inputs():
    stations = [([0], [0, 1], 0), ([1], [2, 3], 0)]
    options = {"sample_time": 0.05, "delay": 0.03, "starts": 1}
    controller = lqm.lqg(CHAIN.plant, 1, 1, 1, 0.01, stations=stations, **options).controller
    assert (controller.C != 0).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(("by", "links"), [("entry", 10), ("output", 4), ("input", 2)])
def test_what_counts_as_a_link(by, links):
    stable = lqm.Plant(CHAIN.plant.A - 4 * np.eye(4), CHAIN.plant.B)
    path = lqm.sparsify(stable, 1, 1, by=by, sample_time=0.1, delay=0.05)
    assert path.counts[0] == links and path.designs[-1].delay == 0.05
    assert pickle.loads(pickle.dumps(path)).at(1).cost == path.at(1).cost


def test_a_sparse_plant_takes_the_dense_path_if_that_fits():
    def rod(n):
        A = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
        return A, np.eye(n, 1)

    A, B = rod(200)
    design = lqm.lqr(A, B, 1, 1, sample_time=0.01)
    assert design.cost == pytest.approx(lqm.lqr(A.toarray(), B, 1, 1, method="dense").cost, 1e-4)
    with pytest.raises(lqm.InputError, match=r"more dense .* a sparse plant is dense once"):
        lqm.lqr(*rod(300_000), 1, 1, sample_time=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_time": 0.1, "dt": 0.1}, "already discrete"),
        ({"delay": 0.1}, "delay needs a sample_time"),
        ({"sample_time": 0}, "sample_time must be a positive number"),
        ({"sample_time": True}, "sample_time must be a positive number"),
        ({"sample_time": 0.1, "delay": math.nan}, "delay must be a non-negative number"),
        ({"sample_time": 1e-6, "delay": 10}, "A delay of 1e.07 periods needs about"),
        ({"sample_time": 1e-300, "delay": 1e300}, "A delay of inf periods"),
        ({"sample_time": 200}, "sample_time must be shorter, got 200: .* exp.20."),
        ({"sample_time": 1, "delay": 300}, "delay must be shorter"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lqm.InputError, match=message):
        lqm.lqr(OSCILLATOR, [0, 1], 1, 1, **options)


def test_further_refusals():
    with pytest.raises(lqm.InputError, match="S and sample_time cannot be combined"):
        lqm.lqg(lqm.Plant(-1, 1), 1, 1, 1, 1, S=0.5, sample_time=0.1)
    with pytest.raises(lqm.InputError, match="overflows"):
        lqm.lqr(0, 1, 1, 1, sample_time=1e200)


@pytest.mark.parametrize("growth", [0, 0.1])
@pytest.mark.parametrize("period", [math.pi / 2, math.pi, 3 * math.pi / 2])
def test_a_period_that_loses_a_mode(period, growth):
    T, A = np.array([[1e3, 1], [0, 1e-2]]), np.array([[growth, 2], [-2, growth]])
    A, B = T @ A @ np.linalg.inv(T), T[:, 1]
    with pytest.raises(lqm.NotStabilizableError, match=r"lost at sample_time.*no held") as caught:
        lqm.lqr(A, B, 1, 1, sample_time=period, delay=0.3)
    assert caught.value.proven and caught.value.pole == pytest.approx(growth + 2j)
    with pytest.raises(lqm.NotStabilizableError, match="no sample shows it"):
        lqm.kalman(lqm.Plant(A, T, [1, 0]), 1, 1, sample_time=period)
    assert lqm.kalman(lqm.Plant(A, B), 1, 1, sample_time=period).converged


def test_aliasing_alone_loses_no_mode():
    assert lqm.lqr(OSCILLATOR, np.eye(2), 1, 1, sample_time=math.pi / 2).converged
    assert lqm.lqr([[-0.1, 2], [-2, -0.1]], [0, 1], 1, 1, sample_time=math.pi).converged
    with pytest.raises(lqm.NotStabilizableError, match="uncontrollable"):
        lqm.lqr(OSCILLATOR, [0, 0], 1, 1, sample_time=math.pi / 2)


def test_a_mode_that_hardly_moves_in_a_period_is_flagged():
    with pytest.warns(lqm.ConvergenceWarning, match="sample more slowly"):
        design = lqm.lqr(np.diag([-1, -1e-6]), [1, 0], 1, 1, sample_time=1e-7)
    assert design.status is Status.INACCURATE
