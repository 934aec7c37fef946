"""Designs by probes, beside the dense path and SciPy."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.cli import main
from lqmanifolds.solvers.gains.network import route
from tests.test_stored import named_classes, public_names

from . import plants
from .plants import growth_rates, in_other_units, masses, sampled, true_cost

LEAVE = {"marginal": "leave"}
both_domains = pytest.mark.parametrize("domain", [dict, sampled], ids=["continuous", "discrete"])


def by_probes(x, **options):
    return lqm.lqr(**x, **options, method="probes")


def assert_true_and_optimal(x, design, left=None):
    cost = true_cost(x, design.sparse_K, left)
    assert design.converged and 0 < design.cost_error < 4e-4 * cost
    assert design.cost == pytest.approx(cost, abs=4 * design.cost_error)
    assert cost < 1.001 * lqm.lqr(**x, K0=design, method="dense").cost
    assert not design.K[plants.dense(x["pattern"]) == 0].any()


@both_domains
@pytest.mark.parametrize(
    "x",
    [
        masses((6, 6), ground=-0.5),
        masses(12, damping=0),
        plants.stiff(),
        plants.heat(),
        plants.platoon(5),
    ],
    ids=["unstable", "undamped", "stiff", "heat", "platoon"],
)
def test_the_design_is_that_of_the_dense_path(x, domain):
    design = by_probes(x := domain(x))
    assert_true_and_optimal(x, design)
    poles = np.linalg.eigvals(plants.closed_loop(x, design.K)[0])
    assert abs(design.slowest_poles[:, None] - poles).min(axis=1).max() < 1e-5
    assert_allclose(design.slowest_poles[0], design.poles[0], rtol=1e-5)


@both_domains
@pytest.mark.parametrize(
    ("x", "modes"),
    [
        (plants.consensus((3, 4)), 1),
        (plants.free_masses(6, 0.2), 1),
        (plants.free_masses((2, 2)), 2),
    ],
    ids=["consensus", "damped", "free"],
)
def test_common_modes_are_left(x, modes, domain):
    design = by_probes(x := domain(x) | LEAVE)
    n, m = x["B"].shape
    left = np.kron(np.eye(n // m, modes), np.ones((m, 1)))
    assert_true_and_optimal(x, design, left)
    assert design.modes_left == modes and abs(design.K @ left).max() < 1e-8
    assert np.trace(design.P) == pytest.approx(true_cost(x, design.K, left))
    assert_allclose(design.slowest_poles[: modes + 1], design.poles[: modes + 1], atol=1e-6)
    assert design.lower_bound == pytest.approx(lqm.lqr(**x | {"pattern": None}).cost)


def test_a_common_mode_that_no_gain_sees_is_named():
    x = plants.free_masses(damping=0.2)
    with pytest.raises(
        lqm.NotStabilizableError, match=r'ignores 1 mode.*marginal="leave"'
    ) as error:
        by_probes(x | {"pattern": x["B"].T})
    assert error.value.proven and error.value.pole == 0


def test_units_change_nothing():
    x = plants.stiff(20)
    first, second = by_probes(x), by_probes(in_other_units(x))
    assert second.cost == pytest.approx(first.cost, rel=1e-6)
    assert len(second.history.cost) == len(first.history.cost)


def test_one_unstable_part_does_not_hide_another():
    ground, damping = np.full(30, -0.3), np.full(30, 0.1)
    ground[4], damping[20] = -40, -8
    x = masses(30, ground=ground, damping=damping)
    K = lqm.stabilize(lqm.Plant(x["A"], x["B"]), x["pattern"], decay_rate=0.1, method="probes")
    assert sp.issparse(K) and growth_rates(x, K)[0] < -0.1


def test_probes_are_added_until_fresh_ones_gain_little():
    history = by_probes(masses((7, 7), ground=-0.5)).history
    rounds = [history.cost[history.probes == count] for count in np.unique(history.probes)]
    gains = [1 - costs[-1] / costs[0] for costs in rounds]
    assert len(gains) > 2 and gains[-1] < 1e-3 < min(gains[:-1])
    assert list(history.iteration) == list(range(len(history.cost)))


def test_the_standard_error_is_that_of_the_estimates():
    x = masses((6, 6), damping=1)
    K = sp.csr_array(x["B"].T)
    with pytest.warns(lqm.ConvergenceWarning, match="max_time was reached"):
        designs = [by_probes(x, K0=K, max_time=0, seed=seed) for seed in range(8)]
    scores = [(design.cost - true_cost(x, K)) / design.cost_error for design in designs]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 2


def test_a_start_and_an_optimizer():
    x = masses(4)
    first = by_probes(x)
    assert len(by_probes(x, K0=first).history.cost) == 1
    assert by_probes(x, K0=-first.K, starts=2).start_costs == pytest.approx(
        [first.cost] * 2, rel=1e-4
    )
    exact = by_probes(x, K0=first, optimizer=lqm.optimizers.LBFGS())
    assert_allclose(exact.K, lqm.lqr(**x).K, atol=1e-5)
    plant = lqm.Plant(x["A"], x["B"])
    assert not (lqm.stabilize(plant, x["pattern"], K0=first, method="probes") != first.sparse_K).nnz


@pytest.mark.parametrize("zero", ["Q", "Sigma"])
def test_a_cost_of_zero(zero):
    design = by_probes(masses(5, damping=1) | {zero: 0})
    assert design.converged and design.cost == 0 and not design.sparse_K.count_nonzero()


def test_auto_takes_probes_and_forms_nothing_dense():
    x = masses(2500, damping=1)
    x |= {"C": sp.eye_array(5000), "E": 2 * sp.eye_array(5000), "K0": x["B"].T, "N": 0.1 * x["B"]}
    tracemalloc.start()
    design = lqm.lqr(**x)
    text, stored, peak = str(design), pickle.dumps(design), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2500**2 and len(stored) < 2e6  # the smallest dense matrix would be R
    assert design.converged and "sparse_K has its 14996 nonzero entries" in text


def test_a_sparse_zero_feedthrough_stays_sparse():
    huge = sp.eye_array(10**6)
    with pytest.raises(lqm.InputError, match="probes' cannot be combined with basis"):
        lqm.lqr(-huge, huge, 1, 1, D=0 * huge, basis=[huge])


def test_the_dense_parts_come_when_read_and_are_stored():
    x = masses(5)
    stored = pickle.dumps(by_probes(x))
    assert all(kind in public_names() for kind in named_classes(stored))
    design = pickle.loads(stored)
    assert not {"K", "P", "poles", "pattern", "lower_bound"} & vars(design).keys()
    K, P, poles = design
    design = pickle.loads(pickle.dumps(design))
    assert np.trace(P) == pytest.approx(true_cost(x, K)) and poles[0].real < 0
    assert np.array_equal(design.pattern, x["pattern"].toarray()) and design.disk_margin is None
    assert design.lower_bound == pytest.approx(lqm.lqr(**x | {"pattern": None}).cost)
    dense = lqm.lqr(**x)
    assert dense.pattern is None and np.array_equal(dense.sparse_K.toarray(), dense.K)


def test_a_lightly_damped_network_is_refused():
    x = masses(500, ground=1, damping=1e-5, driven=[0])
    with pytest.raises(lqm.InputError, match="too lightly damped for method='probes'"):
        by_probes(x)


def test_a_densely_linked_network_is_refused():
    rng = np.random.default_rng(0)
    edges = sp.coo_array((np.ones(30000), rng.integers(6000, size=(2, 30000))), (6000, 6000))
    with pytest.raises(lqm.InputError, match="too densely linked for method='probes'"):
        by_probes(masses(edges + edges.T))
    with pytest.raises(lqm.InputError, match="each input read at most 500 outputs"):
        by_probes(masses(300) | {"pattern": None})


def test_auto_falls_back_on_the_dense_path_while_that_fits(monkeypatch):
    monkeypatch.setattr(route, "_FROM_STATES", 200)
    monkeypatch.setattr("lqmanifolds.feedback.network.pattern.MOST_READ", 3)
    x = masses(100, damping=1)
    assert lqm.lqr(**x, starts=1).cost_error == 0
    monkeypatch.setattr(route, "fits_densely", lambda _: False)
    with pytest.raises(lqm.InputError, match="too densely linked"):
        lqm.lqr(**x)
    with pytest.raises(lqm.InputError, match=r"needs method='probes'.*combined with track"):
        lqm.lqr(**x, track=np.eye(1, 200))


def test_stabilize_keeps_its_type_where_the_dense_path_could_have_run():
    chain = masses(500, damping=1)
    K = lqm.stabilize(lqm.Plant(chain["A"], chain["B"]), chain["pattern"], K0=chain["B"].T)
    assert isinstance(K, np.ndarray) and np.array_equal(K, chain["B"].T.toarray())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": [1, 1, 0]}, "R must be positive definite"),
        ({"N": sp.eye_array(6, 3) * 5}, "cost matrix .* positive semidefinite"),
        ({"pattern": sp.eye_array(3, 5)}, r"pattern must be .* shape \(3, 6\)"),
        ({"pattern": 2 * sp.eye_array(3, 6)}, "pattern must hold only 0 and 1"),
        ({"pattern": 0 * sp.eye_array(3, 6)}, "at least one free"),
        ({"K0": np.ones((3, 6))}, "K0 must lie in the pattern"),
        ({"K0": np.nan * sp.eye_array(3, 6)}, "K0 must be finite"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(lqm.InputError, match=message):
        by_probes(masses(3) | changes)


def test_the_command_saves_a_sparse_gain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("network.mat", x := masses(100, damping=1))
    assert main(["network.mat", "--method", "probes", "--out", "gain.mat"]) == 0
    saved = scipy.io.loadmat("gain.mat")
    assert sp.issparse(saved["K"]) and "P" not in saved and np.isnan(saved["lower_bound"])
    assert saved["cost"].item() == pytest.approx(true_cost(x, saved["K"]), rel=1e-3)
    monkeypatch.setattr(route, "_FROM_STATES", 200)
    assert main(["network.mat", "--out", "gain.npz"]) == 0
    assert np.array_equal(sp.load_npz("gain.npz").toarray(), saved["K"].toarray())
    with np.load("gain.npz") as whole:
        assert np.array_equal(whole["K"], saved["K"].toarray())
        assert whole["lower_bound"] < np.trace(whole["P"]) == pytest.approx(whole["cost"], rel=1e-3)


def test_masses_on_any_graph():
    A, B, Q, R, pattern = lqm.examples.mass_network(
        [[0, 2, 0], [2, 0, 0], [0, 0, 0]], ground=[1, 0, 3], damping=0.5, driven=[True, False, True]
    )
    assert_allclose(
        A.toarray()[3:], np.hstack([[[-3, 2, 0], [2, -2, 0], [0, 0, -3]], -np.eye(3) / 2])
    )
    assert_allclose(B.toarray(), np.eye(6)[:, [3, 5]])
    assert (Q.shape, R.shape) == ((6, 6), (2, 2))
    assert pattern.toarray().tolist() == [[1, 1, 0, 1, 1, 0], [0, 0, 1, 0, 0, 1]]
    assert list(masses((2, 3))["pattern"][[0]].nonzero()[1]) == [0, 1, 3, 6, 7, 9]
    for bad in {"graph": [[0, 1], [0, 0]]}, {"graph": 0}, {"ground": [1, 2]}, {"driven": [99]}:
        with pytest.raises(lqm.InputError):
            masses(**bad)
