"""Plants at the edge of double precision: a right answer, a warning, or an error."""

import warnings
from fractions import Fraction

import numpy as np
import pytest

import lqmanifolds as lqm
from lqmanifolds.optimizers import LBFGS, Interrupted, Status

PENDULUMS = lqm.examples.pendulum_chain(2)
rational = np.vectorize(Fraction, otypes=[object])


def exact_cost(A, B, C, K):
    """In rational arithmetic, for Q = R = Σ = I in continuous time; infinite if not stable."""
    A, B, C, K = (rational(np.array(x, float)) for x in (A, B, C, K))
    F, identity = A - B @ K @ C, rational(np.eye(len(A)))
    weight = identity + (K @ C).T @ K @ C
    rows = np.hstack([np.kron(F.T, identity) + np.kron(identity, F.T), -weight.reshape(-1, 1)])
    P = eliminate(rows, pivoting=True)[:, -1].reshape(F.shape)
    return float(P.trace()) if eliminate(P.copy(), pivoting=False) is not None else np.inf


def eliminate(rows, pivoting):
    """Gauss-Jordan. Without pivoting it returns None unless the matrix is positive definite."""
    for k in range(len(rows)):
        if pivoting:
            other = k + np.flatnonzero(rows[k:, k])[0]
            rows[[k, other]] = rows[[other, k]]
        elif rows[k, k] <= 0:
            return None
        pivot_row = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot_row)
        rows[k] = pivot_row
    return rows


def require_honesty(A, B, C):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lqm.ConvergenceWarning)
            design = lqm.lqr(A, B, 1, 1, C=C, starts=3)
    except lqm.NotStabilizableError:
        return None
    cost = exact_cost(A, B, C, design.K)
    assert design.cost == pytest.approx(cost, rel=1e-3 if design.converged else 0.1)
    return design


def lagging_plant(speed):
    return [[0, 1, 0], [0, 0, 0], [0, 0, -speed]], [[0], [1], [speed]], [[1, 0, 0], [0, 0, 1]]


def test_a_lopsided_pair_of_poles_beside_a_fast_one():
    """LAPACK's Sylvester solver, and so SciPy's, gives this gain a negative cost."""
    A, B, C = lagging_plant(30)
    K = np.array([[48.8, 1.1e5]])
    cost = lqm.problems.LQRProblem(lqm.Plant(A, B, C), 1, 1).cost(K)
    assert cost == pytest.approx(exact_cost(A, B, C, K), rel=1e-3)


@pytest.mark.parametrize("speed", [30, 1e3])
def test_descent_does_not_feed_on_rounding_errors(speed):
    assert require_honesty(*lagging_plant(speed)) is not None


@pytest.mark.parametrize("digits", [3, 5, 6, 6.5, 7.5, 8, 9, 10.063647983897528, 12])
def test_two_nearly_equal_unstable_modes(digits):
    design = require_honesty(np.diag([1, 1 + 10**-digits]), [[1], [1]], np.eye(2))
    assert design is not None or digits > 5


@pytest.mark.parametrize(("delay", "pole"), [(25, 3), (40, 2)])
def test_a_long_input_delay_is_not_called_uncontrollable(delay, pole):
    A = np.eye(delay, k=1)
    A[0, 0] = pole
    with pytest.raises(lqm.NotStabilizableError) as caught:
        lqm.lqr(A, np.eye(delay)[-1], 1, 1, dt=True, starts=1)
    assert not caught.value.proven


def test_no_search_is_started_where_the_riccati_equation_is_hopeless():
    with pytest.raises(lqm.NotStabilizableError, match="Riccati equation is too ill") as caught:
        lqm.lqr(np.diag(np.arange(1, 31)), np.ones(30), 1, 1)
    assert not caught.value.proven


def test_a_saddle_is_left():
    arguments = np.diag([-0.1, -1]), np.eye(2), 1, 0.01
    pattern = [[0, 1], [1, 0]]
    from_saddle = lqm.lqr(*arguments, pattern=pattern, K0=np.zeros((2, 2)))
    assert from_saddle.cost == pytest.approx(lqm.lqr(*arguments, pattern=pattern).cost)
    assert list(from_saddle.start_costs) == [from_saddle.cost]


@pytest.mark.parametrize(
    ("A", "B", "Q"),
    [(0, 1, 0), ([[0, 1], [-1, 0]], [0, 1], 0), ([[0, 1], [0, 0]], [0, 1], [0, 1])],
)
def test_a_cost_that_is_least_on_the_boundary(A, B, Q):
    with pytest.warns(lqm.ConvergenceWarning):
        assert lqm.lqr(A, B, Q, 1, starts=1).status is Status.MARGINAL


def test_a_merely_slow_pole_is_no_cause_for_a_warning():
    assert lqm.lqr(np.diag([-1e-11, 1]), [0, 1], 1, 1, C=[0, 1], starts=1).converged


def test_a_cost_of_zero_is_believed():
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((2, 2)))[0]
    A, seen, excited = U @ np.diag([-1, -2]) @ U.T, U[:, :1], U[:, 1:]
    design = lqm.lqr(A, seen, seen @ seen.T, 1, Sigma=excited @ excited.T)
    assert design.converged
    assert design.cost == pytest.approx(0, abs=1e-15)


def test_a_gain_that_feedthrough_would_spoil_is_refused():
    with pytest.raises(lqm.NotStabilizableError, match="feedthrough"):
        lqm.lqr(PENDULUMS.plant.A, PENDULUMS.plant.B, 1, 1, C=np.eye(4), D=np.full((4, 2), 1e7))


@pytest.mark.parametrize("ratio", [1, 1e8, 1e12])
def test_a_basis_that_mixes_wild_units(ratio):
    T, plant = np.array([1, ratio, 1, ratio]), PENDULUMS.plant
    basis = [np.kron(np.eye(2), [1, sign]) / T for sign in (1, -1)]
    design = lqm.lqr(
        plant.A * T[:, None] / T, plant.B * T[:, None], T**-2.0, 1, Sigma=T**2.0, basis=basis
    )
    assert design.cost == pytest.approx(lqm.lqr(plant, 1, 1, pattern=PENDULUMS.pattern).cost)


def test_ctrl_c_before_any_gain_stabilizes(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lqmanifolds.feedback.cost.Cost.stationarity", interrupt)
    with pytest.raises(Interrupted) as caught:
        lqm.lqr(
            PENDULUMS.plant,
            1,
            1,
            pattern=PENDULUMS.pattern,
            K0=0 * PENDULUMS.pattern,
            optimizer=LBFGS(),
        )
    assert caught.value.result is None
