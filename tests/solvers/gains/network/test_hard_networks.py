"""Hubs, transport, inputs that nearly cancel, and poles that are almost at rest."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lqmanifolds as lqm
from lqmanifolds.feedback.network import evaluator

from .plants import growth_rates, laplacian, masses, true_cost
from .test_designs import assert_true_and_optimal, by_probes


def star(count):
    spokes = sp.lil_array((count, count))
    spokes[0, 1:] = 1
    return masses(spokes + spokes.T, damping=0.5)


def test_a_hub_gets_the_probes_that_its_row_needs():
    design = by_probes(x := star(25))
    assert_true_and_optimal(x, design)
    assert design.history.cost.max() == design.history.cost[0]


def test_a_round_that_overfits_is_undone(monkeypatch):
    best = lqm.lqr(**(x := star(30)), starts=1)
    monkeypatch.setattr(evaluator, "_READ_PER_PROBE", 100)
    with pytest.warns(lqm.ConvergenceWarning):
        cut_short = by_probes(x, K0=best, optimizer=lqm.optimizers.LBFGS(max_iterations=8))
    assert cut_short.history.cost[-1] < cut_short.history.cost[0]
    assert true_cost(x, cut_short.K) == pytest.approx(best.cost)
    history = by_probes(x, K0=best).history
    assert history.cost[history.probes > 8][0] < 1.05 * best.cost


def pairs(difference):
    return sp.kron(sp.eye_array(10), [[1, 1], [1, 1 + difference]], format="csr")


@pytest.mark.parametrize(
    "changes",
    [
        {"A": 0.9 * sp.eye_array(20) - 0.2 * laplacian(20), "B": pairs(0.03), "R": 1e-4, "dt": 1},
        {"R": pairs(1e-3)},
        {"C": pairs(1e-5)},
    ],
    ids=["actuators", "weights", "sensors"],
)
def test_signals_that_nearly_cancel_do_not_stop_the_descent(changes):
    A, B = -laplacian(20) - 0.1 * sp.eye_array(20), sp.eye_array(20)
    x = {"A": A, "B": B, "Q": 1, "R": 1, "pattern": pairs(0)} | changes
    design = by_probes(x)
    assert design.converged and true_cost(x, design.K) < 1.001 * lqm.lqr(**x, starts=1).cost


def test_a_slow_unstable_mode_of_a_stiff_plant_is_not_left():
    L, B = laplacian(40), sp.eye_array(40, format="csc")[:, ::10]
    x = {"A": 0.01 * sp.eye_array(40) - 1e7 * L, "B": 1e3 * B, "Q": L, "R": 1}
    design = by_probes(x | {"pattern": B.T @ L != 0, "Q": 1e7 * L}, marginal="leave")
    assert design.modes_left == 0 and growth_rates(x, design.K)[0] < 0


def test_the_slowest_modes_of_a_long_chain_are_not_left():
    x = masses(10_000, ground=0, damping=1)
    plant, Q = lqm.Plant(x["A"], x["B"]), np.repeat([0, 1], 10_000)
    problem = lqm.problems.NetworkProblem(plant, Q, 1, pattern=x["pattern"], marginal="leave")
    assert problem.manifold.dim == x["pattern"].nnz - 10_000  # each row is blind to one mode


def test_a_delay_line_is_not_lightly_damped_and_its_poles_are_in_doubt():
    inputs = sp.eye_array(100, format="csc")[:, ::5]
    x = {"A": sp.eye_array(100, k=-1), "B": inputs, "Q": 1, "R": 1, "pattern": inputs.T, "dt": 1}
    with pytest.warns(scipy.linalg.LinAlgWarning, match="slowest_poles are inaccurate"):
        design = by_probes(x)
    assert design.converged and design.cost == pytest.approx(100 * 101 / 2, rel=1e-6)


def test_a_covariance_in_other_units_than_the_plant():
    x, units = masses(20, ground=-0.2), 10 ** np.random.default_rng(0).uniform(-4, 4, 40)
    T, inverse = sp.diags_array(units), sp.diags_array(1 / units)
    x |= {"A": T @ x["A"] @ inverse, "B": T @ x["B"], "Q": units**-2}
    K = lqm.stabilize(lqm.Plant(x["A"], x["B"]), x["pattern"], method="probes")
    assert growth_rates(x, K)[0] < 0 and by_probes(x).cost < true_cost(x, K)


def test_an_unstable_mode_out_of_reach_is_named():
    x = masses(4, damping=1)
    A, B = sp.block_diag([x["A"], [[1e-6]]]), sp.vstack([x["B"], np.zeros((1, 4))])
    with pytest.raises(lqm.NotStabilizableError) as error:
        by_probes({"A": A, "B": B, "Q": 1, "R": 1, "pattern": B.T})
    assert error.value.pole == pytest.approx(1e-6)
