"""`BFGS` and `AugmentedLagrangian`, on problems whose answers have closed forms."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import (
    Euclidean,
    FixedRankEmbedded,
    Product,
    Sphere,
    Stiefel,
    SymmetricPositiveDefinite,
)
from pymanopt.optimizers import ConjugateGradient, NelderMead, SteepestDescent, TrustRegions

import lqmanifolds as lqm
from lqmanifolds.optimizers import (
    BFGS,
    LBFGS,
    AugmentedLagrangian,
    Interrupted,
    NewtonTrustRegion,
    Status,
)
from lqmanifolds.problems import ConstrainedProblem


def problem(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def constrained(manifold, cost, *constraints):
    return ConstrainedProblem(problem(manifold, cost), [problem(manifold, c) for c in constraints])


def cap(scale=1.0, height=0.6):
    """The highest point of a sphere whose first entry is at least 0.6. One limit has room."""
    limits = (lambda x: height - x[0]), (lambda x: x[1] - 0.5)
    return constrained(Sphere(3), lambda x: -scale * x[2], *limits)


START = np.array([0.0, 1, 0])


def test_bfgs_follows_a_curved_kink():
    valley = problem(Euclidean(2), lambda x: 8 * anp.abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2)
    result = BFGS().run(valley, initial_point=[-1.2, 1])
    assert result.converged and result.point == pytest.approx([1, 1], abs=1e-5)
    assert (np.diff(result.history.cost) < 0).all()


def test_bfgs_minimizes_a_maximum_on_a_sphere():
    start = np.arange(1.0, 6) / np.sqrt(55)
    result = BFGS().run(problem(Sphere(5), lambda x: anp.max(x**2)), initial_point=start)
    assert result.converged and result.cost == pytest.approx(1 / 5, rel=1e-8)


def test_bfgs_does_not_take_a_wrong_gradient_for_a_kink():
    manifold = Euclidean(2)
    function = pymanopt.function.numpy(manifold)
    wrong = pymanopt.Problem(
        manifold, function(lambda x: x @ x), euclidean_gradient=function(lambda x: -x)
    )
    assert BFGS().run(wrong, initial_point=[1, 1]).status is Status.STALLED
    roomy = ConstrainedProblem(wrong, [problem(manifold, lambda x: x[0] - 50)])
    assert AugmentedLagrangian().run(roomy, initial_point=[1, 1]).status is Status.STALLED


@pytest.mark.parametrize("offset", [0, 1e6])
def test_bfgs_leaves_a_kink_that_it_starts_on(offset):
    valley = problem(
        Euclidean(2), lambda x: offset + 8 * anp.abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2
    )
    result = BFGS().run(valley, initial_point=[2, 4])
    assert result.converged and result.cost - offset < 1e-3


@pytest.mark.parametrize("scale", [1e-4, 1e8])
def test_bfgs_finds_the_scale_of_a_cost(scale):
    quotient = problem(Sphere(20), lambda x: scale * anp.sum(np.arange(1, 21) * x**2))
    result = BFGS().run(quotient, initial_point=np.full(20, 20**-0.5))
    assert result.cost == pytest.approx(scale, rel=1e-4) and result.cost_evaluations < 400


@pytest.mark.parametrize(
    ("cost", "constraint", "least"),
    [
        (lambda x: x @ x, lambda x: 20 - x[0], 400),  # far above the start's cost
        (lambda x: x @ x, lambda x: 1 - x[0] / 1000, 1e6),
        (lambda x: 1e-9 * anp.sum((x - 2) ** 2), lambda x: x[0] + x[1] - 2, 2e-9),
        (lambda x: -100 * x[0] ** 2 + x[1] ** 2, lambda x: anp.abs(x[0]) - 1, -100),  # a runaway
        (lambda x: anp.sum((x - 2) ** 2), lambda x: anp.abs(x[0] + x[1] - 2) - 1e-5, 2),
    ],
)
def test_costs_that_suit_the_first_penalty_badly(cost, constraint, least):
    whole = constrained(Euclidean(2), cost, constraint)
    result = AugmentedLagrangian().run(whole, initial_point=[0.05, 0.1])
    assert result.converged and result.cost == pytest.approx(least, rel=1e-4)


def test_a_fixed_rank_stays_on_its_manifold():
    """The nearest matrix of rank 2 within the unit ball scales the two largest singular values."""
    rng = np.random.default_rng(2)
    target = rng.standard_normal((5, 4))
    whole = constrained(
        FixedRankEmbedded(5, 4, 2),
        lambda u, s, v: anp.sum((u * s @ v - target) ** 2),
        lambda u, s, v: anp.sum(s**2) - 1,
    )
    u, s, v = np.linalg.svd(rng.standard_normal((5, 4)))
    result = AugmentedLagrangian().run(whole, initial_point=(u[:, :2], s[:2], v[:2]))
    top = np.linalg.norm(np.linalg.svd(target)[1][:2])
    assert result.converged and result.cost == pytest.approx(np.sum(target**2) - 2 * top + 1, 1e-5)
    assert result.point[0].T @ result.point[0] == pytest.approx(np.eye(2), abs=1e-10)


def test_an_inner_run_that_stops_early_is_no_convergence_and_one_without_gradients_works():
    roomy = constrained(Euclidean(2), lambda x: anp.sum((x - 2) ** 2), lambda x: x[0] - 50)
    inner = [BFGS(callback=lambda _: True), NelderMead(verbosity=0, max_iterations=80)]
    stopped, simplex = lqm.compare(
        roomy, [AugmentedLagrangian(x, max_iterations=2) for x in inner], initial_point=[0, 0]
    ).values()
    assert not stopped.converged and simplex.cost < 1e-6


@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
def test_the_point_and_the_multipliers_on_a_sphere(scale):
    result = AugmentedLagrangian().run(cap(scale), initial_point=START)
    assert result.converged and not result.violation and result.point[0] >= 0.6
    assert result.cost == pytest.approx(-0.8 * scale, rel=1e-5)
    assert result.multipliers == pytest.approx([0.75 * scale, 0], rel=1e-2)
    assert result.history.violation[0] == 0.6 and result.history.cost_evaluations[-1] > 10


def test_inner_optimizers_side_by_side():
    inner = [BFGS(), LBFGS(), NewtonTrustRegion()]
    inner += [kind(verbosity=0) for kind in (SteepestDescent, ConjugateGradient, TrustRegions)]
    optimizers = {str(x): AugmentedLagrangian(x) for x in inner}
    optimizers |= {"ours alone": BFGS(), "theirs alone": SteepestDescent(verbosity=0)}
    runs = lqm.compare(cap(), optimizers, initial_point=START)
    assert [run.cost for run in runs.values()] == pytest.approx([-0.8] * 6, rel=1e-4)
    assert all("AugmentedLagrangian" in str(x) for x in runs.failures.values()) and len(runs) == 6
    with pytest.raises(lqm.InputError, match="needs AugmentedLagrangian"):
        SteepestDescent(verbosity=0).run(cap())


def test_other_manifolds():
    spd = constrained(
        SymmetricPositiveDefinite(2),
        lambda X: -anp.linalg.slogdet(X)[1],
        lambda X: anp.trace(X) - 1,
    )
    result = AugmentedLagrangian().run(spd, initial_point=np.diag([3.0, 1]))
    assert result.point == pytest.approx(np.eye(2) / 2, abs=1e-4)
    pair = constrained(
        Product([Stiefel(3, 1), Euclidean(1)]),
        lambda x, t: t[0],
        *((lambda x, t, i=i: -x[i, 0] - t[0]) for i in range(3)),
    )
    result = AugmentedLagrangian().run(pair, initial_point=[np.eye(3, 1), np.ones(1)])
    assert result.converged and result.cost == pytest.approx(-(3**-0.5), rel=1e-4)


def test_a_constraint_whose_manifold_has_another_metric():
    """For ``x' = u`` the cost is ``(1/k + k)/2``, and the energy of the input ``k/2``."""
    plant = lqm.Plant(0, 1)
    manifold = lqm.manifolds.StabilizingGains(plant, metric="euclidean")
    energy = problem(manifold, lambda K: K[0, 0] / 2 - 0.25)
    whole = ConstrainedProblem(lqm.problems.LQRProblem(plant, 1, 1), [energy])
    result = AugmentedLagrangian().run(whole, initial_point=[[2.0]])
    assert (
        result.point == pytest.approx(0.5, rel=1e-4) and whole.constraint_values(result.point) <= 0
    )
    assert result.multipliers == pytest.approx([3], rel=1e-3)
    assert pickle.loads(pickle.dumps(result)).multipliers == result.multipliers


def test_constraints_that_cannot_be_met():
    result = AugmentedLagrangian(target_cost=1).run(cap(height=1.5), initial_point=START)
    assert result.status is Status.INFEASIBLE and not result.converged
    assert result.violation == pytest.approx(0.5, rel=1e-3) and result.iterations < 12


def test_a_run_that_is_cut_short_returns_a_feasible_point():
    start = np.array([1.0, 0, 0])
    result = AugmentedLagrangian(max_iterations=1).run(cap(), initial_point=start)
    assert result.status is Status.MAX_ITERATIONS and result.point[0] >= 0.6 and result.cost < -0.5

    def interrupt(iterate):
        if iterate.cost < -0.5:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        AugmentedLagrangian(BFGS(callback=interrupt)).run(cap(), initial_point=start)
    assert (
        stop.value.result.point[0] >= 0.6 and stop.value.result.cost == -stop.value.result.point[2]
    )


def test_an_optimizer_keeps_nothing_from_run_to_run():
    optimizer = AugmentedLagrangian(BFGS())
    first, second = (optimizer.run(cap(), initial_point=START) for _ in range(2))
    assert np.array_equal(first.history.cost, second.history.cost)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ConstrainedProblem(cap().problem, [len]), r"constraints\[0\] must be an instance"),
        (lambda: ConstrainedProblem(cap(), []), "one list"),
        (lambda: AugmentedLagrangian(BFGS), "inner must be an instance"),
        (lambda: AugmentedLagrangian(multipliers=[1]).run(cap()), "must be 2 non-negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lqm.InputError, match=message):
        call()
