"""The evaluator: its cost, derivatives, estimates and check of stability, against SciPy."""

import pickle

import numpy as np
import pymanopt
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.feedback.network import sweep

from .plants import free_masses, growth_rates, in_other_units, masses, sampled, true_cost

both_domains = pytest.mark.parametrize("domain", [dict, sampled], ids=["continuous", "discrete"])


def problem_of(x, **options):
    plant = lqm.Plant(x["A"], x["B"], x.get("C"), x.get("dt", 0), E=x.get("E"))
    options |= {name: x[name] for name in ("pattern", "offset", "Sigma", "marginal") if name in x}
    return lqm.problems.NetworkProblem(plant, x["Q"], x["R"], x.get("N"), **options)


def everything(rng):
    """A network with outputs, a mass matrix, a cross term, an offset, and no diagonal weight."""
    x, (n, m) = masses((2, 3), damping=0.8), (12, 6)

    def near_identity(size):
        return sp.eye_array(size) + 0.2 * sp.diags_array(rng.uniform(-1, 1, size - 1), offsets=1)

    E, C, W, S = map(near_identity, (n, n, n + m, n))
    W = (W @ W.T).tocsr()
    x |= {"A": E @ x["A"], "B": E @ x["B"], "E": E, "C": C, "Sigma": S @ S.T}
    return x | {"Q": W[:n, :n], "R": W[n:, n:], "N": W[:n, n:], "offset": 0.01 * np.ones((m, n))}


@both_domains
@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_with_a_probe_for_each_state_the_cost_and_its_derivatives_are_exact(domain, seed):
    rng = np.random.default_rng(seed)
    problem = problem_of(x := domain(everything(rng)), probes=12)
    point, direction = 0.05 * rng.standard_normal((2, problem.manifold.dim))
    behind, here, ahead = (
        true_cost(x, problem.gain(point + t * direction)) for t in (-0.01, 0, 0.01)
    )
    assert problem.cost(point) == pytest.approx(here, rel=1e-10)
    slope = problem.euclidean_gradient(point) @ direction
    assert slope == pytest.approx((ahead - behind) / 0.02, rel=1e-3)
    curvature = problem.euclidean_hessian(point, direction) @ direction
    assert curvature == pytest.approx((ahead - 2 * here + behind) / 1e-4, rel=1e-3)


def test_few_probes_are_right_in_the_mean():
    x = masses(10, damping=1)
    costs = [problem_of(x, probes=3, seed=seed).cost(np.zeros(56)) for seed in range(20)]
    error = np.std(costs) / 20**0.5
    assert error > 0 and np.mean(costs) == pytest.approx(true_cost(x, 0 * x["B"].T), abs=3 * error)


def test_checkpoints_change_no_gradient(monkeypatch):
    x, point = masses(6), np.full(32, 0.01)
    whole = problem_of(x).euclidean_gradient(point)
    lengths, there_and_back = [], sweep.Sweep._there_and_back

    def recorded(self, z, by_z, steps, sums):
        lengths.append(len(steps))
        return there_and_back(self, z, by_z, steps, sums)

    monkeypatch.setattr(sweep, "_STORED", 0)
    monkeypatch.setattr(sweep.Sweep, "_there_and_back", recorded)
    assert_allclose(problem_of(x, probes=12).euclidean_gradient(point), whole, rtol=1e-10)
    assert max(lengths) ** 2 <= sum(lengths) and len(lengths) > 2


@both_domains
@settings(max_examples=12)
@given(seed=st.integers(0, 999), strength=st.sampled_from([0.03, 0.1, 0.3]))
def test_the_check_of_stability_agrees_with_the_poles(domain, seed, strength):
    x = domain(
        masses((3, 3), ground=0.3, damping=0.4) | {"Q": np.eye(18)[0], "Sigma": np.eye(18)[1]}
    )
    problem = problem_of(x)
    point = strength * np.random.default_rng(seed).standard_normal(problem.manifold.dim)
    rate = growth_rates(x, problem.gain(point))[0]
    assert problem.manifold.contains(point) == (rate < 0) or -1e-3 < rate < 0


@both_domains
@pytest.mark.parametrize("pole", [1e-3 + 3j, 3j, 1e-5, 30 + 1e3j])
def test_a_mode_that_no_weight_sees_must_be_stable_too(domain, pole):
    x = masses(5, damping=1)
    hidden = sp.csr_array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    weight, pad = np.repeat([1, 0], [10, 2]), sp.csr_array((2, 5))
    x |= {"B": sp.vstack([x["B"], pad]), "pattern": sp.hstack([x["pattern"], pad.T])}
    for sign in 1, -1:
        A = sp.block_diag([x["A"], sign * hidden])
        problem = problem_of(domain(x | {"A": A, "Q": weight, "Sigma": weight}))
        assert (problem.cost(np.zeros(26)) < np.inf) == (sign * pole.real < 0)


def test_optimizers_can_be_swapped():
    x = masses(6, ground=-0.2)
    problem, best = problem_of(x), lqm.lqr(**x, method="dense")
    optimizers = [
        lqm.optimizers.LBFGS(tolerance=1e-4),
        lqm.optimizers.HeavyBall(tolerance=1e-2),
        lqm.optimizers.NewtonTrustRegion(tolerance=1e-3),
        pymanopt.optimizers.ConjugateGradient(min_gradient_norm=0.05, verbosity=0),
    ]
    runs = lqm.compare(problem, optimizers, initial_point=1.2 * best.sparse_K)
    assert not runs.failures
    for run in runs.values():
        assert run.converged and run.cost == pytest.approx(best.cost, rel=3e-4)
        assert run.cost == pytest.approx(true_cost(x, problem.gain(run.point)))


def test_a_random_point_stabilizes_and_leaves_what_is_to_be_left():
    x = in_other_units(free_masses(5, damping=0.2), decades=1) | {"marginal": "leave"}
    problem = pickle.loads(pickle.dumps(problem_of(x)))
    rates = growth_rates(x, problem.gain(problem.manifold.random_point()))
    assert abs(rates[0]) < 1e-9 and rates[1] < -1e-3


def test_a_point_is_checked():
    x = masses(5, ground=-1)
    problem = problem_of(x)
    with pytest.raises(lqm.InputError, match="initial_point must stabilize"):
        lqm.optimizers.LBFGS().run(problem, initial_point=np.zeros(26))
    with pytest.raises(lqm.InputError, match=r"must lie in the pattern, got point\[0, 2\] = 1"):
        problem.manifold.as_point(np.ones((5, 10)))
    with pytest.raises(lqm.InputError, match="point must be"):
        problem.gain(np.zeros(3))
