import itertools
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.optimizers import LBFGS, Interrupted, Status
from tests.gain_checks import both_times, growth
from tests.lqg_checks import random_noisy
from tests.solvers.gains.test_boundary_modes import coordinates

DOYLE = lqm.Plant([[1, 1], [0, 1]], [0, 1], [1, 0]), np.full((2, 2), 5), 1, np.full((2, 2), 5), 1


def two_riccati_cost(x):
    """Without a direct term."""
    solve = scipy.linalg.solve_discrete_are if x.dt else scipy.linalg.solve_continuous_are
    P, Y = solve(x.A, x.B, x.Q, x.R, s=x.N), solve(x.A.T, x.C.T, x.W, x.V, s=x.S)
    R = x.R + x.B.T @ P @ x.B if x.dt else x.R
    M = x.B.T @ P @ (x.A if x.dt else np.eye(len(P))) + x.N.T
    return np.trace(P @ x.W) + np.trace(M.T @ np.linalg.solve(R, M) @ Y)


def is_local_minimum(case, k, free):
    """Whether SciPy fails to improve the `free` entries of [[D, C], [B, A]]."""
    (m, p), K = k.D.shape, np.block([[k.D, k.C], [k.B, k.A]])

    def cost(x):
        M = K.copy()
        M[free] += x
        return min(case.cost(lqm.Controller(M[m:, p:], M[m:, :p], M[:m, p:], M[:m, :p])), 1e9)

    start = np.zeros(free.sum())
    peer = scipy.optimize.minimize(cost, start + 1e-4, options={"maxiter": 15})
    return peer.fun > cost(start) * (1 - 1e-8)


@given(st.booleans(), st.integers(0, 10**6), st.integers(1, 6))
def test_full_order_equals_the_two_riccati_formula(dt, seed, n):
    case = random_noisy(dt, seed, n, feedthrough=0.05)
    design = case.check(case.design(direct=False))
    assert design.status is Status.SOLVED_DIRECTLY
    assert design.cost == pytest.approx(two_riccati_cost(case))
    assert design.lower_bound == pytest.approx(design.cost)
    assert design.controller.order == n
    assert not design.controller.D.any()


def test_the_direct_term_in_discrete_time_is_optimal():
    case = random_noisy(0.1)
    design = case.check(case.design())
    assert design.lower_bound == pytest.approx(design.cost)
    assert design.cost < two_riccati_cost(case)
    assert is_local_minimum(case, design.controller, np.ones((5, 5), bool))
    assert design.controller.to_scipy().dt == design.controller.to_control().dt == 0.1


@pytest.mark.parametrize("name", ["doyle", "ill_conditioned", "not_minimal", "saddle"])
@pytest.mark.parametrize(
    "options", [{}, {"order": 2}, {"order": 2, "optimizer": LBFGS(), "starts": 2}]
)
def test_published_examples(data, name, options):
    x = np.load(data / "lqg" / f"{name}.npz")
    design = lqm.lqg(lqm.Plant(x["A"], x["B"], x["C"]), *(x[key] for key in "QRWV"), **options)
    assert design.cost == pytest.approx(x["cost"], rel=1e-7)


@both_times
def test_a_higher_order_never_costs_more(dt):
    case = random_noisy(dt, 1, n=4)
    designs = [case.check(case.design(order=order, starts=2)) for order in range(1, 6)]
    assert [design.controller.order for design in designs] == [1, 2, 3, 4, 5]
    assert (np.diff([design.cost for design in designs]) < 1e-9).all()
    assert designs[0].lower_bound == pytest.approx(designs[-1].cost)
    free = np.ones((4, 4), bool)
    free[:2, :2] = dt
    assert is_local_minimum(case, designs[1].controller, free)


@both_times
def test_stations_are_separate_controllers(dt):
    case = random_noisy(dt, 2)
    k = case.check(case.design(stations=[([0], [0], 1), ([1], [1], 2)], starts=2)).controller
    owner = np.array([0, 1, 0, 1, 1])
    free = owner[:, None] == owner
    assert not np.block([[k.D, k.C], [k.B, k.A]])[~free].any()
    free[:2, :2] &= bool(dt)
    assert is_local_minimum(case, k, free)


@both_times
@pytest.mark.parametrize("order", [None, 1])
@pytest.mark.parametrize("kind", ["skewed", "mixed units"])
def test_the_coordinates_of_the_plant_change_nothing(kind, order, dt):
    x, T = random_noisy(dt), coordinates(kind, 3, 0)
    U = np.linalg.inv(T)
    moved = replace(x, A=T @ x.A @ U, B=T @ x.B, C=x.C @ U, Q=U.T @ x.Q @ U, N=U.T @ x.N)
    design = replace(moved, W=T @ x.W @ T.T, S=T @ x.S).design(order=order, starts=3)
    assert design.cost == pytest.approx(x.design(order=order, starts=3).cost)
    assert design.cost == pytest.approx(x.cost(design.controller))
    assert max(np.abs(getattr(design.controller, name)).max() for name in "ABC") < 1e3


OPTIONS = {
    "order": {"order": 1},
    "stations": {"stations": [([0], [0, 1], 1), ([1], [1], 1)]},
    "integral": {"integral_action": [[0, 1]]},
    "decay": {"decay_rate": 0.05},
    "no direct": {"direct": False},
    "list": {},
}
PAIRS = [x for x in itertools.combinations(OPTIONS, 2) if x != ("order", "stations")]


@both_times
@pytest.mark.parametrize("names", PAIRS, ids="+".join)
def test_options_in_pairs(names, dt):
    case = random_noisy(dt, 3).with_integrators(int("integral" in names))
    cases = [case, replace(case, A=0.97 * case.A, D=-case.D / 2)][: 1 + ("list" in names)]
    systems = [x.system for x in cases] if "list" in names else case.system
    design = lqm.lqg(systems, *case.weights, starts=2, **OPTIONS[names[0]] | OPTIONS[names[1]])
    k = design.controller
    assert design.converged
    assert design.cost == pytest.approx(np.mean([x.cost(k) for x in cases]))
    assert design.lower_bound <= design.cost * (1 + 1e-9)
    assert max(growth(x.loop(k)[0], dt) for x in cases) < -0.05 * ("decay" in names)
    assert "no direct" not in names or not k.D.any()
    assert str(pickle.loads(pickle.dumps(design))) == str(design)


@both_times
@pytest.mark.parametrize("order", [None, 1])
def test_integral_action_removes_a_constant_disturbance(order, dt):
    case, H = random_noisy(dt).with_integrators(1), np.array([[1.0, 0.5]])
    design = case.check(case.design(integral_action=H, order=order, starts=2))
    assert design.controller.order == (order or 3) + 1
    assert order or design.lower_bound == pytest.approx(design.cost)
    loop = control.feedback(case.system, design.controller.to_control())
    assert_allclose(H @ loop.dcgain(), 0, atol=1e-9)
    again = case.design(integral_action=H, controller0=design.controller, optimizer=LBFGS())
    assert again.cost == pytest.approx(design.cost)
    assert len(again.history.cost) < 4


@both_times
@pytest.mark.parametrize("rank", [1, 3])
def test_a_state_without_noise_gets_the_static_gain(rank, dt):
    x = random_noisy(dt, p=3, feedthrough=0)
    x = replace(x, C=np.eye(3), V=0 * x.V, S=0 * x.S, W=np.diag(np.arange(3) < rank) * 1.0)
    design = x.design(starts=2)
    assert design.cost == pytest.approx(lqm.lqr(x.system, x.Q, x.R, x.N, Sigma=x.W).cost)
    assert design.cost == pytest.approx(x.cost(design.controller))
    assert dt or design.controller.order == 0


@both_times
def test_an_output_without_noise_is_the_limit_of_little_noise(dt):
    case = replace(random_noisy(dt), V=np.diag([1.0, 0]), S=np.zeros((3, 2)))
    design = case.check(case.design())
    assert design.controller.order == 3 - (not dt)
    assert design.lower_bound == pytest.approx(design.cost)
    assert design.cost == pytest.approx(
        replace(case, V=np.diag([1, 1e-10])).design().cost, rel=1e-4
    )
    assert case.check(case.design(order=1, starts=2)).controller.D[:, 1].all()


def test_singular_weights_without_a_best_controller():
    mass = lqm.Plant([[0, 1], [0, 0]], [0, 1], [1, 0])
    with pytest.raises(lqm.NoSolutionError, match=r"V is singular.*differentiate"):
        lqm.lqg(mass, 1, 1, [0, 1], 0)
    with pytest.raises(lqm.NoSolutionError, match="R is singular"):
        lqm.lqg(mass, 1, 0, 1, 1)
    assert lqm.lqg(lqm.Plant(2, 1, dt=True), 1, 0, 1, 0).cost == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::lqmanifolds.ConvergenceWarning")
def test_a_search_with_a_singular_R_ends():
    case = replace(random_noisy(0, n=2, m=1, p=1), R=np.zeros((1, 1)), N=np.zeros((2, 1)))
    design = case.design(order=2, starts=1)
    assert design.cost == pytest.approx(case.cost(design.controller), rel=1e-3)
    assert design.cost <= replace(case, R=1e-4 * np.eye(1)).design().cost


@pytest.mark.parametrize("weights", [([0, 1], 1, 1, 1), (1, 1, [1, 0], 1)])
def test_a_boundary_mode_that_cost_or_noise_ignores(weights):
    with pytest.warns(lqm.ConvergenceWarning, match="stability boundary"):
        design = lqm.lqg(lqm.Plant([[0, 1], [0, 0]], [0, 1], [1, 0]), *weights)
    assert design.poles.real.max() < 0
    assert design.lower_bound < design.cost < 1.01 * design.lower_bound


@pytest.mark.parametrize("order", [None, 1])
def test_a_mode_that_no_output_sees(order):
    with pytest.raises(lqm.NotStabilizableError, match=r"No controller.*2 is unobservable"):
        lqm.lqg(lqm.Plant(np.diag([2, -1]), [1, 1], [0, 1]), 1, 1, 1, 1, order=order)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_start_puts_an_added_state_to_use(seed):
    lower, higher = (random_noisy(0, seed=seed).design(order=k, starts=1) for k in (1, 2))
    assert higher.converged
    assert higher.cost < (1 - 1e-6) * lower.cost


@pytest.mark.slow
def test_an_order_that_is_too_low():
    with pytest.raises(lqm.NotStabilizableError, match="a higher order") as caught:
        lqm.lqg(lqm.Plant(np.eye(3, k=1), [0, 0, 1], [1, 0, 0]), 1, 1, 1, 1, order=1, starts=1)
    assert not caught.value.proven


def test_an_executor_gives_the_same_controller():
    with ProcessPoolExecutor(2) as pool:
        spread = random_noisy(0).design(order=2, starts=2, executor=pool)
    assert np.array_equal(spread.start_costs, random_noisy(0).design(order=2, starts=2).start_costs)


def test_ctrl_c_on_a_lower_order_still_gives_the_order_asked_for():
    def interrupt(_, calls=itertools.count()):  # noqa: B008
        if next(calls) == 2:
            raise KeyboardInterrupt

    case = random_noisy(0)
    with pytest.raises(Interrupted) as caught:
        case.design(order=2, optimizer=LBFGS(callback=interrupt))
    design = caught.value.result
    assert design.controller.order == 2
    assert design.cost == pytest.approx(case.cost(design.controller))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "order must be an integer"),
        ({"order": 0}, "needs a direct term"),
        ({"order": 10**6}, "GB"),
        ({"order": 1, "stations": [([0], [0], 1)]}, "expected one, got both"),
        ({"stations": [([0], [1], 1)]}, r"outputs of stations\[0\] must be an integer from 0 to 0"),
        ({"stations": [(0, 0)]}, r"must be \(inputs, outputs, order\)"),
        ({"direct": True}, "infinite cost"),
        ({"S": [9, 9]}, "must be positive semidefinite"),
        ({"controller0": np.eye(2)}, "must be a Controller"),
        ({"controller0": lqm.Controller(-1, 1, 1), "order": 2}, "must have the order 2"),
        ({"controller0": lqm.Controller(-1, 1, 1, 1)}, "no direct term"),
        ({"controller0": lqm.Controller(-1, 1, 1, dt=1)}, "the plant's dt"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lqm.InputError, match=message):
        lqm.lqg(*DOYLE, **options)
