"""The path of `sparsify`, beside enumeration, closed forms and SciPy's Lyapunov solvers."""

import itertools
import pickle
import pickletools
from concurrent.futures import ThreadPoolExecutor

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lqmanifolds as lqm
from lqmanifolds.solvers.gains.sparsity.links import Links
from lqmanifolds.solvers.gains.sparsity.model import LinkModel
from lqmanifolds.solvers.gains.sparsity.pattern_optimizer import OutOfTime, PatternOptimizer

from ...gain_checks import definite, derivative, growth, lyapunov


def random_plant(seed, n=3, m=2, p=None, dt=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    C = np.eye(n) if p is None else rng.standard_normal((p, n))
    weights = {"Q": definite(rng, n), "R": definite(rng, m), "Sigma": definite(rng, n)}
    return {"A": A, "B": rng.standard_normal((n, m)), "C": C, "dt": dt, **weights}


def cost_of(K, A, B, C, Q, R, Sigma, dt):
    F = A - B @ K @ C
    assert growth(F, dt) < 0
    return np.vdot(lyapunov(F.T, Q + C.T @ K.T @ R @ K @ C, dt), Sigma)


def assert_sound(path, plant):
    """Stable, zero outside the pattern, stationary within it, and in order."""
    assert path.complete
    assert (np.diff(path.counts) < 0).all()
    assert (np.diff(path.costs) >= 0).all()
    for design, cost in zip(path.designs, path.costs, strict=True):
        K = design.K
        assert design.converged
        assert not K[~design.pattern].any()
        assert design.cost == cost == pytest.approx(cost_of(K, **plant))
        E = K * np.cos(np.arange(K.size)).reshape(K.shape)
        slope = derivative(lambda t, K=K, E=E: cost_of(K + t * E, **plant), 1e-5)
        assert abs(slope) < 1e-4 * cost


def ring(n):
    """The Laplacian of a ring."""
    shift = np.roll(np.eye(n), 1, axis=0)
    return 2 * np.eye(n) - shift - shift.T


@pytest.fixture(scope="module")
def chain():
    """Four damped masses, with enough entries that the path skips counts."""
    A = np.block([[np.zeros((4, 4)), np.eye(4)], [-ring(5)[:4, :4], -0.1 * np.eye(4)]])
    plant = {"A": A, "B": np.eye(8)[:, 4:7], "C": np.eye(8), "dt": 0}
    plant |= {"Q": np.eye(8), "R": np.eye(3), "Sigma": np.eye(8)}
    return plant, lqm.sparsify(**plant)


@pytest.mark.filterwarnings("ignore:.*max_time")
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("by", "sizes"), [("entry", (3, 2, 2)), ("input", (4, 4, None)), ("output", (4, 2, None))]
)
def test_the_path_is_as_good_as_enumeration(by, sizes, dt):
    plant = random_plant(1, *sizes, dt)
    path = lqm.sparsify(**plant, by=by, starts=2)
    assert_sound(path, plant)
    rows, columns = np.indices(path.designs[0].K.shape)
    labels = {"entry": 2 * rows + columns, "input": rows, "output": columns}[by]
    for count, design in zip(path.counts, path.designs, strict=True):
        assert_array_equal(design.pattern, np.isin(labels, labels[design.pattern]))
        assert len(np.unique(labels[design.pattern])) == count
    for count in max(path.counts[-1], 1), 3:
        for subset in itertools.combinations(range(4), count):
            try:  # a search that fails would go on for seconds
                rival = lqm.lqr(**plant, pattern=np.isin(labels, subset), starts=1, max_time=0.3)
            except lqm.NotStabilizableError:
                continue
            assert path.at(count).cost <= 1.0001 * rival.cost


def test_a_pattern_with_two_local_optima_gets_the_better_one():
    rng = np.random.default_rng([6, 2])
    for _ in range(7):
        A, B = rng.standard_normal((6, 6)) / np.sqrt(6), rng.standard_normal((6, 2))
    A -= 0.3 * np.eye(6)
    path = lqm.sparsify(A, B, 1, 1, by="output", pattern=np.tile([1, 0, 0, 1, 1, 1], (2, 1)))
    for design in path.designs:
        assert design.cost <= 1.0001 * lqm.lqr(A, B, 1, 1, pattern=design.pattern, starts=2).cost


def test_decoupled_states_have_a_closed_form():
    a, q = np.array([1.0, -1.0, -2.0]), np.array([1.0, 9.0, 1.0])
    controlled, idle = a + np.sqrt(a**2 + q), -q / (2 * a)
    path = lqm.sparsify(np.diag(a), np.eye(3), q, 1)
    assert path.counts[0] == 9
    assert (np.diff(path.costs) >= 0).all()
    assert_array_equal(path.within(1e-9).pattern, np.eye(3, dtype=bool))
    for count in 1, 2, 3:
        assert path.at(count).cost == pytest.approx(controlled[:count].sum() + idle[count:].sum())
    with pytest.raises(lqm.NotStabilizableError, match=r"at most 0 links.*sparsest.* 1") as error:
        path.at(0)
    assert not error.value.proven
    assert "No stabilizing design with fewer links" in repr(path)


def test_a_skipped_count_is_computed_and_changes_nothing(chain):
    plant, path = chain
    assert_sound(path, plant)
    counts = path.counts.copy()
    assert counts[0] == 24 > len(counts)
    assert not path.at(0).K.any()
    designs = [path.at(count) for count in range(25)]
    assert [design.pattern.sum() for design in designs[:18]] == list(range(18))
    assert (np.diff([design.cost for design in designs]) <= 0).all()
    assert path.at(1000) is path.designs[0]
    assert_array_equal(path.counts, counts)
    for loss in 0.0, 0.001, 0.02, 1e6:
        first = next(x for x in designs if x.cost <= (1 + loss) * path.costs[0])
        assert path.within(loss) is first


def test_the_table_and_the_plot(chain):
    _, path = chain
    lines = repr(path).splitlines()
    assert len(lines) <= 15
    assert lines[1].split() == ["24", f"{path.costs[0]:.7g}", "0.00%"]
    assert_allclose(path.plot().lines[0].get_data(), [path.counts, path.costs])
    plt.close("all")


def test_a_stored_path_still_computes_and_names_no_inner_class(chain):
    _, path = chain
    stored = pickle.dumps(path, protocol=2)
    names = {
        arg.split()[1]
        for op, arg, _ in pickletools.genops(stored)
        if op.name == "GLOBAL" and "lqm" in arg
    }
    assert names == {"SparsityPath", "Design", "History", "Status"}
    skipped = min(set(range(24)) - set(path.counts))
    assert_array_equal(pickle.loads(stored).at(skipped).K, path.at(skipped).K)


@pytest.mark.parametrize("dt", [0, True])
def test_the_choice_does_not_depend_on_units(dt):
    plant = random_plant(2, dt=dt)
    x, u = np.array([1e3, 1, 1e-3]), np.array([1e-2, 1e3])
    other = plant | {"A": plant["A"] * x[:, None] / x, "B": plant["B"] * x[:, None] / u}
    other |= {"Q": 7 * plant["Q"] / np.outer(x, x), "R": 7 * plant["R"] / np.outer(u, u)}
    other |= {"Sigma": plant["Sigma"] * np.outer(x, x)}
    first, second = lqm.sparsify(**plant), lqm.sparsify(**other)
    assert_allclose(7 * first.costs, second.costs, rtol=1e-7)
    assert_array_equal([x.pattern for x in first.designs], [x.pattern for x in second.designs])


def test_groups_within_a_pattern_and_around_kept_entries():
    plant = random_plant(3, n=4)
    by = np.array([[7, 7, -1, 5], [0, 7, -1, 3]])
    pattern = np.array([[1, 1, 1, 0], [1, 1, 1, 1]], bool)
    keep = np.array([[1, 0, 0, 0], [0, 0, 0, 1]], bool)
    path = lqm.sparsify(**plant, by=by, pattern=pattern, keep=keep, starts=2)
    assert_sound(path, plant)
    assert path.counts[0] == 3
    for count, design in zip(path.counts, path.designs, strict=True):
        used = np.unique(by[design.pattern & ~keep])
        assert len(used) == count
        assert_array_equal(design.pattern, keep | (pattern & np.isin(by, used)))
    assert lqm.sparsify(**plant, keep=np.ones((2, 4))).counts.tolist() == [0]


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("by", ["entry", "output"])
def test_a_consensus_network_keeps_its_mean(by, dt):
    A, Q = np.eye(3) * dt, ring(3) + np.outer([1, -1, 0], [1, -1, 0])
    path = lqm.sparsify(A, np.eye(3)[:, :2], Q, 1, by=by, dt=dt, marginal="leave")
    assert path.costs[0] == pytest.approx(
        lqm.lqr(A, np.eye(3)[:, :2], Q, 1, dt=dt, marginal="leave").cost
    )
    assert path.counts[-1] == (4 if by == "entry" else 3)  # each input needs a difference
    for design in path.designs:
        assert design.converged
        assert design.modes_left == 1
        assert_allclose(design.K.sum(axis=1), 0, atol=1e-12)
        assert not design.K[~design.pattern].any()


def test_modes_that_are_left_need_no_links():
    path = lqm.sparsify(-ring(3), np.eye(3)[:, :1], ring(3), 1, marginal="leave")
    assert path.at(0).cost == path.at(1).cost == pytest.approx(1)  # (n - 1) / 2
    assert not path.at(1).pattern.any()  # a single link could form no difference
    assert lqm.sparsify(0, 1, 0, 1, marginal="leave").at(0).cost == 0


def test_an_ignored_boundary_mode_is_reported():
    with pytest.warns(lqm.ConvergenceWarning, match='marginal="leave"'):
        path = lqm.sparsify(np.diag([0.0, -1]), [[1], [1]], [0, 1], 1)
    assert "NOT converged" in repr(path)
    with pytest.warns(lqm.ConvergenceWarning, match="stability boundary"):
        assert path.at(2).poles.real.max() < 0


def test_systems_mass_matrices_and_cross_terms_mean_what_they_do_in_lqr():
    A, B, C = (random_plant(4, p=2)[name] for name in "ABC")
    A, E, N = A - np.eye(3), np.diag([1.0, 2, 3]), 0.1 * np.ones((3, 2))
    for arguments, options in [
        ((control.ss(A, B, C, 0), 1, 1, N), {"output_feedback": True}),
        ((A, B, 1, 1, N), {"E": E}),
    ]:
        path = lqm.sparsify(*arguments, by="input", starts=2, **options)
        same = lqm.lqr(*arguments, pattern=path.at(1).pattern, starts=2, **options)
        assert_allclose(path.at(1).P, same.P, rtol=1e-5)
        assert path.at(1).lower_bound == pytest.approx(same.lower_bound)


def test_every_design_has_the_decay_rate():
    plant = random_plant(5, n=2)
    path = lqm.sparsify(**plant, decay_rate=0.5)
    shifted = lqm.sparsify(**plant | {"A": plant["A"] + 0.5 * np.eye(2)})
    assert_allclose(path.costs, shifted.costs)
    for design in path.designs:
        assert design.poles.real.max() < -0.5
        assert design.cost == pytest.approx(cost_of(design.K, **plant))


def test_an_executor_changes_nothing():
    plant = random_plant(6, n=2)
    with ThreadPoolExecutor(2) as pool:
        spread = lqm.sparsify(**plant, executor=pool)
    assert_array_equal([x.K for x in spread.designs], [x.K for x in lqm.sparsify(**plant).designs])


def fail_at_the_third_design(monkeypatch, error):
    polished, calls = PatternOptimizer.polished, itertools.count(1)

    def failing(self, start):
        if next(calls) == 2:
            raise error
        return polished(self, start)

    monkeypatch.setattr(PatternOptimizer, "polished", failing)


def test_ctrl_c_gives_the_path_so_far(monkeypatch):
    fail_at_the_third_design(monkeypatch, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        lqm.sparsify(**random_plant(6))
    path = interrupt.value.result
    assert (path.counts.tolist(), path.complete) == ([6, 5], False)
    assert path.at(3).pattern.sum() == 3


def test_within_goes_on_where_the_path_was_cut_short(monkeypatch):
    whole = lqm.sparsify(**random_plant(6))
    fail_at_the_third_design(monkeypatch, OutOfTime)
    with pytest.warns(lqm.ConvergenceWarning):
        path = lqm.sparsify(**random_plant(6), max_time=100)
    loss = 1.01 * path.at(3).cost / path.costs[0] - 1
    assert path.within(loss).pattern.sum() <= 3
    assert path.within(1e9).pattern.sum() == whole.counts[-1]


def test_links_that_gain_nothing_are_skipped_at_zero_cost_too():
    assert lqm.sparsify(-np.eye(2), np.eye(2), 0, 1).counts.tolist() == [4, 0]


def test_the_table_says_when_its_costs_are_weighted():
    assert "weighted" in repr(lqm.sparsify(1, 1, 1, 1, decay_rate=1))
    assert "weighted" not in repr(lqm.sparsify(1, 1, 1, 1))


def test_max_time_gives_the_path_so_far(monkeypatch):
    with pytest.warns(lqm.ConvergenceWarning, match="max_time.* 6 links"):
        assert "cut short" in repr(lqm.sparsify(**random_plant(6), max_time=0))
    fail_at_the_third_design(monkeypatch, OutOfTime)
    with pytest.warns(lqm.ConvergenceWarning, match="max_time.* 5 links"):
        lqm.sparsify(**random_plant(6), max_time=100)


def test_the_model_solves_its_quadratic_exactly():
    rng = np.random.default_rng(0)
    W, R, target = definite(rng, 4), np.diag([2.0, 5.0]), rng.standard_normal((2, 4))

    def optimum(pattern):
        K = np.zeros((2, 4))
        for row, free, best in zip(K, pattern, target, strict=True):
            row[free] = np.linalg.solve(W[np.ix_(free, free)], (W @ best)[free])
        return K, np.vdot(R @ (K - target) @ W, K - target)

    links, active = Links.of((2, 4), [[0, 0, 1, 2], [3, 1, 1, 2]], None, None), np.arange(4) < 2
    K, cost = optimum(links.pattern(active))
    members = {"cost": cost, "curvatures": (R, W), "gradient": 2 * R @ (K - target) @ W}
    model = LinkModel.around(K, type("Local", (), members), links, active, np.zeros((4, 0)))
    for link in 2, 1, 3, 0, 1, 2:
        model = model.switched(link)
        K, cost = optimum(links.pattern(model.active))
        assert_allclose(model.K, K, atol=1e-6)
        assert model.cost == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "row"}, "by must be one of"),
        ({"by": np.ones((3, 2))}, "by must be .* shape"),
        ({"by": np.full((2, 3), 0.5)}, "integer labels, got 0.5"),
        ({"by": np.ones((2, 3), bool)}, "got booleans"),
        ({"keep": np.full((2, 3), 2)}, "keep must hold only 0 and 1"),
        ({"keep": np.ones((2, 3)), "pattern": np.eye(2, 3)}, r"within pattern, got keep\[0, 1\]"),
        ({"marginal": "drop"}, "marginal"),
        ({"max_time": -1}, "max_time"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lqm.InputError, match=message):
        lqm.sparsify(**random_plant(0), **options)


def test_bad_plants_and_questions_are_named(chain):
    with pytest.raises(lqm.InputError, match="one plant"):
        lqm.sparsify([lqm.Plant(-1, 1)] * 2, 1, 1)
    with pytest.raises(lqm.NotStabilizableError, match="uncontrollable"):
        lqm.sparsify(np.eye(2), [[1], [0]], 1, 1)
    with pytest.raises(lqm.InputError, match="no sparse method"):
        lqm.sparsify(-scipy.sparse.eye_array(10**5), np.ones(10**5), 1, 1)
    with pytest.raises(lqm.InputError, match="count"):
        chain[1].at(0.02)
    with pytest.raises(lqm.InputError, match="loss"):
        chain[1].within(-1)


@pytest.mark.slow
def test_the_biochemical_network_is_level_with_lqrsp(data):
    file = np.load(data / "sparsity" / "biochemical.npz")
    blocks = np.arange(25).reshape(5, 5).repeat(3, axis=1)
    path = lqm.sparsify(*(file[name] for name in "ABQR"), Sigma=file["Sigma"], by=blocks)
    for count, cost in zip(file["counts"], file["costs"], strict=True):
        assert path.at(int(count)).cost <= 1.0001 * cost
