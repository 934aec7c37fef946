"""`lqr`, `stabilize` and `lqg` by projection, against the dense path and against SciPy."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.examples import damped_string

from .plants import chain, dense, explicit, flow, lyapunov, plate, rod, sampled

N = 80
HALVES = np.array([np.arange(N) < N // 2, np.arange(N) >= N // 2])


def without_outputs(plant):
    return plant | {"C": None}


def as_plant(plant):
    return lqm.Plant(**plant)


def assert_agree(design, reference, tolerance=1e-6):
    assert design.converged
    assert design.cost == pytest.approx(reference.cost, rel=tolerance)
    assert design.lower_bound == pytest.approx(reference.lower_bound, rel=1e-4)
    assert_allclose(np.abs(design.slowest_poles[:3]), np.abs(reference.poles[:3]), rtol=2e-2)


CASES = {
    "unstable": (rod(N), {}),
    "mass matrix": (plate(9), {}),
    "convection": (flow(9), {}),
    "masses and springs": (chain(), {}),
    "free masses": (chain(20, free=True), {}),
    "sampled": (sampled(plate(9)), {}),
    "sampled state feedback": (without_outputs(sampled(rod(N), implicit=1)), {"decay_rate": 2}),
    "state feedback": (without_outputs(plate(9)), {"Sigma": np.linspace(1, 9, 81)}),
    "pattern": (rod(N), {"pattern": [[1, 0, 0], [0, 1, 1]], "decay_rate": 3}),
    "offset": (rod(N), {"pattern": [[1, 0, 0], [0, 0, 1]], "offset": np.full((2, 3), 0.5)}),
    "basis": (plate(9), {"basis": [np.eye(2), 1 - np.eye(2)]}),
    "a few states": (without_outputs(rod(N)), {"pattern": np.eye(N)[[20, 60]]}),
    "a basis of state gains": (without_outputs(rod(N)), {"basis": [HALVES, HALVES[::-1]]}),
    "sectors": (without_outputs(rod(N)), {"pattern": HALVES, "offset": 0.01 * ~HALVES}),
    "cross term": (rod(N), {"N": np.full((N, 2), 0.03), "D": np.full((3, 2), 0.01)}),
    "discount": (sampled(rod(N), implicit=1), {"discount": 0.9}),
    "integral action": (rod(N), {"integral_action": [[1, 0, 0], [0, 0, 1]]}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_design_is_that_of_the_dense_path(name):
    plant, options = CASES[name]
    arguments = plant | options | {"Q": 1, "R": 1, "starts": 1}
    design = lqm.lqr(**arguments, method="projection")
    reference = lqm.lqr(**arguments, method="dense")
    assert_agree(design, reference)
    assert design.start_costs == pytest.approx(reference.start_costs, rel=1e-6)
    assert design.history.cost[-1] == pytest.approx(reference.history.cost[-1], rel=1e-6)
    assert_allclose(design.P, reference.P, atol=1e-2 * np.abs(reference.P).max())
    assert_allclose(design.poles[:3], design.slowest_poles[:3], rtol=1e-6)


@pytest.mark.parametrize("name", ["unstable", "mass matrix", "convection", "masses and springs"])
@pytest.mark.parametrize("kind", ["scattered", "two blocks"])
def test_units_change_nothing(name, kind):
    plant = CASES[name][0]
    n, rng = len(plant["B"]), np.random.default_rng(0)
    units = 10 ** rng.uniform(-3, 3, n) if kind == "scattered" else 1e4 ** (np.arange(n) < n / 2)
    T, rows = sp.diags_array(units), sp.diags_array(1 / units)
    other = {"A": rows @ plant["A"] @ T, "B": rows @ plant["B"], "C": plant["C"] @ T}
    other |= {"E": rows @ plant["E"] @ T} if "E" in plant else {}
    options = {"R": 1, "starts": 1, "method": "projection"}
    design = lqm.lqr(**other, Q=units**2, Sigma=units**-2, **options)
    assert_agree(design, lqm.lqr(**plant, Q=1, **options))


def test_a_mass_matrix_need_not_be_symmetric():
    plant = rod(N)
    E = sp.eye_array(N, format="csr")[::-1] + 0.3 * sp.eye_array(N, k=2)
    mixed = plant | {"A": E @ plant["A"], "B": E @ plant["B"], "E": E}
    options = {"Q": 1, "R": 1, "starts": 1}
    assert_agree(lqm.lqr(**mixed, **options, method="projection"), lqm.lqr(**plant, **options))


def beside_a_mode(pole, b, c):
    """The rod, and one more state."""
    plant = rod(N)
    B, C = np.vstack([plant["B"], [b, 0]]), np.column_stack([plant["C"], [c, 0, 0]])
    return {"A": sp.block_diag([plant["A"], [[pole]]]), "B": B, "C": C}


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    ("b", "c", "reason"),
    [(0, 0, "uncontrollable"), (0, 1, "uncontrollable"), (1, 0, "unobservable")],
)
def test_a_mode_that_cannot_be_moved_is_found_on_the_plant(b, c, reason, dt):
    plant = beside_a_mode(2.0, b, c)
    plant = sampled(plant, dt, implicit=1) if dt else plant
    with pytest.raises(lqm.NotStabilizableError, match=reason) as caught:
        lqm.lqr(**plant, Q=1, R=1, starts=1, method="projection")
    assert caught.value.proven
    assert caught.value.pole == pytest.approx(1 / (1 - 2 * dt) if dt else 2)


def test_an_unstable_mode_that_the_cost_ignores_is_stabilized():
    plant, Q = without_outputs(beside_a_mode(2.0, 0.1, 0)), np.append(np.ones(N), 0)
    K = lqm.lqr(**plant, Q=Q, R=1, method="projection").K
    X = scipy.linalg.solve_continuous_are(dense(plant["A"]), plant["B"], np.diag(Q), np.eye(2))
    assert_allclose(K, plant["B"].T @ X, atol=1e-4 * np.abs(K).max())


@pytest.mark.parametrize("name", ["unstable", "sampled state feedback", "pattern", "sectors"])
def test_stabilize(name):
    plant, options = CASES[name]
    K = lqm.stabilize(as_plant(plant), **options, method="projection")
    pole, dt = as_plant(plant).poles(K)[0], plant.get("dt")
    assert (np.log(abs(pole)) / dt if dt else pole.real) < -options.get("decay_rate", 0)
    assert np.array_equal(K, lqm.stabilize(as_plant(plant), **options, K0=K, method="projection"))


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (rod(60), {"order": 1, "S": np.full((60, 3), 0.02)}),
        (sampled(plate(7)), {"stations": [([0], [0], 1), ([1], [1], 0)], "decay_rate": 1}),
        (rod(60), {"order": 1, "integral_action": [[1, 0, 0]], "Q": np.eye(61) + 0.01}),
        (
            sampled(rod(40), implicit=1),
            {"order": 0, "integral_action": np.eye(2, 3), "decay_rate": 1, "S": np.eye(40, 3) / 9},
        ),
    ],
)
def test_lqg(plant, options):
    options = {"Q": 1, "R": 1, "W": 1, "V": 0.1} | options
    design = lqm.lqg(as_plant(plant), **options, starts=1, method="projection")
    options |= {"controller0": design.controller, "method": "dense"}
    assert_agree(design, lqm.lqg(as_plant(plant), **options))
    assert_allclose(design.poles[:3], design.slowest_poles[:3], rtol=1e-6)


@pytest.fixture(scope="module")
def large():
    """A design for 10,000 states, and the most memory that it took."""
    tracemalloc.start()
    try:
        design = lqm.lqr(**rod(10_000), Q=sp.eye_array(10_000), R=1e4, starts=1)
        return design, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_plant_stays_sparse(large):
    design, peak = large
    assert peak < 8 * 10_000**2 / 10
    assert design.converged
    assert 0 < design.cost_error < 2e-3 * design.cost
    assert design.lower_bound < design.cost
    assert design.slowest_poles.real.max() < 0
    assert "standard error" in repr(design)
    assert design[0] is design.K
    assert repr(pickle.loads(pickle.dumps(design))) == repr(design)


def test_dense_parts_are_refused_where_they_do_not_fit(large, monkeypatch):
    monkeypatch.setattr("lqmanifolds._memory.memory_limit", lambda: 4e9)
    plant = as_plant(rod(10_000))
    assert repr(pickle.loads(pickle.dumps(plant))).startswith("Plant(states=10000")
    for owner, name in [(large[0], "P"), (large[0], "poles"), (plant, "A")]:
        with pytest.raises(lqm.InputError, match=f"{name} of .* dense working memory"):
            getattr(owner, name)
    with pytest.raises(lqm.InputError, match=r"memory.* cannot be combined with marginal='leave'"):
        lqm.lqr(plant, 1, 1, marginal="leave")


def test_a_design_by_projection_is_a_dataclass_like_any_other():
    plant = rod(N)
    design = lqm.lqr(**plant, Q=1, R=1, starts=1, method="projection")
    K, P, poles = dataclasses.replace(pickle.loads(pickle.dumps(design)), cost=0.0)
    L = K @ plant["C"]
    F = dense(plant["A"]) - plant["B"] @ L
    assert_allclose(P, lyapunov(F.T, np.eye(N) + L.T @ L, 0), atol=1e-10)
    assert_allclose(np.sort_complex(poles), np.sort_complex(np.linalg.eigvals(F)), rtol=1e-8)
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.P = P


def test_a_sparse_plant_reads_as_a_dense_one():
    given = plate(15)
    plant = pickle.loads(pickle.dumps(as_plant(given)))
    for name in "ABCE":
        assert np.array_equal(getattr(plant, name), dense(given[name]))
    assert_allclose(plant.closed_loop(np.zeros((2, 2))), explicit(given)[0], atol=1e-8)
    plain = lqm.Plant(given["A"], given["B"])
    assert plain.E is None
    assert np.array_equal(plain.C, np.eye(225))
    assert not plain.A.flags.writeable


def test_up_to_a_thousand_states_the_projection_only_supplies_the_start():
    plant = plate(15)
    design = lqm.lqr(**plant, Q=1, R=1, starts=2)
    (A, B), L = explicit(plant), design.K @ plant["C"]
    assert design.converged
    assert len(design.history.cost) <= 2
    assert len(design.start_costs) == 2
    assert design.cost_error == 0
    assert design.cost == pytest.approx(np.trace(lyapunov((A - B @ L).T, np.eye(225) + L.T @ L, 0)))


@pytest.mark.slow
def test_a_lightly_damped_plant_takes_the_dense_path():
    A, B, C = damped_string(100, damping=1e-3)
    designs = [lqm.lqr(A, B, 1, 1, C=C, method=method) for method in ("auto", "dense")]
    assert np.array_equal(designs[0].K, designs[1].K)


def test_a_gain_that_cannot_be_checked_starts_the_dense_path(monkeypatch):
    monkeypatch.setattr("lqmanifolds.solvers.gains.projection.route._EXACT_UP_TO", 0)
    monkeypatch.setattr("lqmanifolds.linalg.low_rank.stability._PROBE_STEPS", 0)
    plant = as_plant(rod(200))
    design = lqm.lqr(plant, 1, 1, starts=1)
    assert design.converged
    assert design.cost_error == 0
    assert len(design.history.cost) <= 2
    assert plant.poles(lqm.stabilize(plant))[0].real < 0


@pytest.mark.slow
def test_where_nothing_can_take_over_the_error_says_why(monkeypatch):
    monkeypatch.setattr("lqmanifolds.solvers.gains.projection.route._MOST_VECTORS", 60)
    A, B, C = damped_string(300, damping=1e-4)
    with pytest.raises(lqm.NotStabilizableError, match="lightly damped"):
        lqm.lqr(A, B, 1, 1, C=C, starts=1, method="projection")


def test_a_pole_that_the_projection_makes_up_is_not_blamed_on_the_plant():
    plant = chain(30, damping=0.1)
    plant["A"] = plant["A"] - sp.eye_array(60, k=-30)
    mixing = sp.eye_array(60) + 1e-9 * sp.eye_array(60, k=7)  # hides that they are masses
    plant |= {"A": mixing @ plant["A"], "B": mixing @ plant["B"]}
    designs = [lqm.lqr(**plant, Q=1, R=1, starts=1, method=x) for x in ("projection", "dense")]
    assert designs[0].cost == pytest.approx(designs[1].cost, rel=1e-6)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(("rows", "reason"), [([0, 1, 2], "only 2 inputs"), ([0, 0], "dependent")])
def test_integrators_that_the_inputs_cannot_hold_are_named(rows, reason, dt):
    plant = sampled(rod(N), dt, implicit=1) if dt else rod(N)
    with pytest.raises(lqm.NotStabilizableError, match=reason):
        lqm.lqr(**plant, Q=1, R=1, integral_action=np.eye(3)[rows], method="projection")


def test_options_that_cannot_combine_are_named():
    plant, forced = as_plant(rod(N)), {"method": "projection"}
    many = lqm.Plant(rod(900)["A"], np.eye(900, 60))
    for message, call in {
        "marginal='leave'": lambda: lqm.lqr(plant, 1, 1, marginal="leave", **forced),
        "a list of plants": lambda: lqm.stabilize([plant, plant], **forced),
        "pass order=": lambda: lqm.lqg(plant, 1, 1, 1, 1, **forced),
        "60 inputs": lambda: lqm.lqr(many, 1, 1, **forced),
        "method must be one of": lambda: lqm.lqr(plant, 1, 1, method="sparse"),
        "cost matrix": lambda: lqm.lqr(plant, 1, 1, np.ones((N, 2)), **forced),
    }.items():
        with pytest.raises(lqm.InputError, match=message):
            call()


def test_max_time_returns_a_gain_that_was_checked():
    with pytest.warns(lqm.ConvergenceWarning, match="max_time"):
        design = lqm.lqr(**rod(N, heating=0), Q=1, R=1, max_time=0, method="projection")
    assert design.poles[0].real < 0


def test_free_bodies_whose_poles_rounding_scatters():
    A, B = (
        np.kron([[0, 1, 0], [0, 0, 1], [0, 0, -2]], np.eye(4)),
        np.kron([[0], [0], [2]], np.eye(4)),
    )
    design = lqm.lqr(A, B, 1, 1, method="projection")
    X = scipy.linalg.solve_continuous_are(A, B, np.eye(12), np.eye(4))
    assert_allclose(design.K, B.T @ X, atol=1e-8)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_made_up_slow_pole_does_not_pass_for_convergence(seed):
    arguments = chain(20, free=True) | {"Q": 1, "R": 1, "starts": 1}
    design = lqm.lqr(**arguments, method="projection", seed=seed)
    assert_agree(design, lqm.lqr(**arguments, method="dense"))
