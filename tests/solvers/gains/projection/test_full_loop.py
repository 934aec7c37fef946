"""What is computed on the large plant itself, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lqmanifolds import InputError
from lqmanifolds._progress import Progress
from lqmanifolds.feedback.model import Model
from lqmanifolds.feedback.sparse import NetworkDynamics
from lqmanifolds.feedback.sparse_weight import SparseWeight
from lqmanifolds.solvers.gains.projection.cost import cost_of
from lqmanifolds.solvers.gains.projection.full_loop import FullLoop
from lqmanifolds.solvers.gains.projection.modes import slowest_poles

from .plants import dense, explicit, flow, lyapunov, pipe, plate, rod, sampled


def flipping():
    """A pole at -1, where the Cayley transform has none."""
    poles = np.append(-1, np.linspace(-0.8, 0.9, 59))
    B, C = np.eye(60, 1) + 0.01, np.eye(1, 60) + 0.01
    return {"A": sp.diags_array(poles), "B": B, "C": C, "dt": 1}


LOOPS = {
    "rod": (rod(60), 3.0),
    "plate": (plate(8), 3.0),
    "flow": (flow(8), 0.5),
    "sampled plate": (sampled(plate(8)), 3.0),
    "sampled flow": (sampled(flow(8), implicit=1), 0.5),
    "flipping": (flipping(), -0.5),
}


def closed(plant, K, Q=1.0, Sigma=1.0, N=None, V=None, S=None):
    dynamics = NetworkDynamics.of(*map(plant.get, ["A", "B", "C", "E", "dt"])).with_dense_inputs()
    n, m = dynamics.B.shape
    Q, Sigma = SparseWeight.of("Q", Q, n), SparseWeight.of("Sigma", Sigma, n)
    N, S = np.zeros((n, m)) if N is None else N, np.zeros((n, 0)) if S is None else S
    model = Model(dynamics, Q, 2 * np.eye(m), N, Sigma, V, S)
    return FullLoop(model, K, np.random.default_rng(0), Progress())


def dense_cost(plant, model, K):
    (A, B), L, dt = explicit(plant), K @ plant["C"], plant.get("dt")
    Q = dense(model.Q.matrix) + L.T @ model.R @ L - model.N @ L - L.T @ model.N.T
    Sigma, direct = dense(model.Sigma.matrix), 0
    if model.V is not None:
        BK = B @ K
        Sigma = Sigma + BK @ model.V @ BK.T - BK @ model.S.T - model.S @ BK.T
        direct = bool(dt) * np.trace(K.T @ model.R @ K @ model.V)
    return np.vdot(Q, lyapunov(A - B @ L, Sigma, dt)) + direct


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("name", LOOPS)
def test_cost_and_gradient(name, is_noisy):
    (plant, strength), rng = LOOPS[name], np.random.default_rng(1)
    (n, m), p = plant["B"].shape, len(plant["C"])
    K = strength * rng.uniform(0.9, 1.1, (m, p))
    noise = {"V": np.eye(p), "S": 0.03 * rng.standard_normal((n, p))} if is_noisy else {}
    Q = sp.diags_array([0.3, 1, 0.3], offsets=[-1, 0, 1], shape=(n, n))
    loop = closed(plant, K, Q, rng.uniform(1, 2, n), 0.03 * rng.standard_normal((n, m)), **noise)
    assert loop.verdict is True
    assert cost_of(loop, rng) == (pytest.approx(dense_cost(plant, loop.model, K), rel=1e-6), 0)
    E = 1e-4 * rng.standard_normal(K.shape)
    change = dense_cost(plant, loop.model, K + E) - dense_cost(plant, loop.model, K - E)
    assert np.vdot(loop.gradient(), E) == pytest.approx(change / 2, rel=1e-4)


@pytest.mark.parametrize("name", LOOPS)
def test_slowest_poles(name):
    plant, strength = LOOPS[name]
    K = np.full((plant["B"].shape[1], len(plant["C"])), strength)
    A, B = explicit(plant)
    poles = np.linalg.eigvals(A - B @ K @ plant["C"]).astype(complex)
    growth = np.abs if "dt" in plant else np.real
    found = slowest_poles(closed(plant, K), poles * (1 + 1e-3), np.random.default_rng(0))
    assert_allclose(growth(found), np.sort(growth(poles))[::-1][:6], rtol=1e-6)


def test_slowest_poles_that_cannot_be_resolved_come_with_a_warning():
    frequencies = sp.diags_array(np.linspace(-1, 1, 1000))  # all about as far from the origin
    A = sp.kron(frequencies, [[0, 1], [-1, 0]]) - sp.eye_array(2000)
    loop = closed({"A": A, "B": np.eye(2000, 1), "C": np.eye(1, 2000)}, np.zeros((1, 1)))
    with pytest.warns(scipy.linalg.LinAlgWarning, match="rough"):
        found = slowest_poles(loop, np.array([-1 + 0j]), np.random.default_rng(0))
    assert_allclose(found.real, np.full(6, -1), rtol=0.1)


def test_a_short_sweep_keeps_the_slow_modes_that_a_long_vector_hides():
    poles = np.append(-1.0, -np.geomspace(1e5, 2e5, 19_999))
    plant = {"A": sp.diags_array(poles), "B": np.ones((20_000, 1)), "C": np.ones((1, 20_000))}
    loop, z = closed(plant, np.zeros((1, 1))), np.ones((20_000, 1))
    short = loop.sweeps.shortened(loop.stage_weight, z, 1e-4)
    assert short.forms(loop.stage_weight, z) == pytest.approx(-0.5 * np.sum(1 / poles), rel=2e-4)


def test_an_estimate_is_within_its_standard_error():
    plant, K = plate(16), np.full((2, 2), 3.0)
    loop = closed(plant, K)
    exact = dense_cost(plant, loop.model, K)
    costs, errors = np.array([cost_of(loop, np.random.default_rng(seed)) for seed in range(12)]).T
    assert (errors > 0).all()
    assert (errors < 2e-3 * exact).all()
    assert 0.4 < np.sqrt(np.mean(((costs - exact) / errors) ** 2)) < 1.8


def test_what_short_sweeps_leave_out_is_counted():
    plant, K = pipe(170, 0, 1e-4, [50]), np.array([[0.1]])
    loop = closed(plant, K)
    exact = dense_cost(plant, loop.model, K)
    for seed in range(4):
        cost, error = cost_of(loop, np.random.default_rng(seed))
        assert abs(cost - exact) < 3 * error < 1e-3 * exact


def test_an_exact_cost_does_not_rest_on_the_luck_of_the_probe():
    poles = -np.geomspace(1, 100, 30)
    plant = {"A": sp.diags_array(poles), "B": np.ones((30, 1)), "C": np.ones((1, 30))}
    loop = closed(plant, np.zeros((1, 1)))
    exact, rng, sweeps = -0.5 * np.sum(1 / poles), np.random.default_rng(0), loop.sweeps
    vars(loop)["sweeps"] = replace(sweeps, shifts=[-3.0, -30.0])
    assert cost_of(loop, rng) == (pytest.approx(exact, rel=1e-7), 0)
    vars(loop)["sweeps"] = replace(sweeps, shifts=[-30.0])
    cost, error = cost_of(loop, rng)
    assert error == pytest.approx(exact - cost, rel=0.1)


def test_rounding_that_blurs_a_cost_is_counted():
    # Integers keep the mean a mode, whose pole is 1e-12 of the others'. A shift by it is rounded.
    A = sp.csr_array(2.0**40 * (np.ones((3, 3)) - 3 * np.eye(3)) - np.eye(3))
    loop = closed({"A": A, "B": np.eye(3, 1), "C": np.eye(1, 3)}, np.zeros((1, 1)))
    assert loop.verdict is True
    cost, error = cost_of(loop, np.random.default_rng(0))
    assert abs(cost - 0.5) < 5 * error < 0.05


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("name", ["plate", "sampled flow"])
def test_the_difference_of_two_costs(name, is_noisy):
    (plant, strength), rng = LOOPS[name], np.random.default_rng(1)
    (n, m), p = plant["B"].shape, len(plant["C"])
    noise = {"V": np.eye(p), "S": 0.03 * rng.standard_normal((n, p))} if is_noisy else {}
    gains, N = strength * rng.uniform(0.8, 1.5, (2, m, p)), 0.03 * rng.standard_normal((n, m))
    one, other = (closed(plant, K, N=N, **noise) for K in gains)
    difference = dense_cost(plant, one.model, one.K) - dense_cost(plant, one.model, other.K)
    assert one.excess_over(other) == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("narrow", ["Q", "Sigma"])
def test_one_weight_of_low_rank_makes_the_cost_exact(narrow):
    plant, K = plate(16), np.full((2, 2), 3.0)
    loop = closed(plant, K, **{narrow: sp.csr_array(plant["C"].T @ plant["C"])})
    exact = pytest.approx(dense_cost(plant, loop.model, K), rel=1e-7)
    assert cost_of(loop, np.random.default_rng(0)) == (exact, 0)


def test_roots_of_weights():
    n, rng = 200, np.random.default_rng(0)
    differences = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    units, thin = sp.diags_array(10 ** rng.uniform(-6, 6, n)), rng.standard_normal((n, 3))
    singular, narrow = units @ differences.T @ differences @ units, units @ thin @ thin.T @ units
    for given, rank in [(2.0, n), (np.arange(n) % 2, n // 2), (singular, n), (narrow, 3), (0, 0)]:
        weight = SparseWeight.of("Q", given, n)
        sizes = np.sqrt(weight.matrix.diagonal())
        assert weight.root.shape == (n, rank)
        error = dense(weight.root @ weight.root.T - weight.matrix)
        assert (np.abs(error) <= 1e-10 * np.outer(sizes, sizes)).all()


@pytest.mark.parametrize(
    ("bands", "message"),
    [([1, 1, 1], "semidefinite"), ([0, -1, 0], "semidefinite"), ([0.1, 1, 0.2], "symmetric")],
)
def test_bad_weights_are_refused(bands, message):
    weight = sp.diags_array(np.array(bands, float), offsets=[-1, 0, 1], shape=(200, 200))
    with pytest.raises(InputError, match=f"Q must be (positive )?{message}"):
        SparseWeight.of("Q", weight, 200)
