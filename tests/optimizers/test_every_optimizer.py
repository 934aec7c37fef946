"""Every optimizer, this package's and Pymanopt's, on the same problems."""

import copy
import functools
import inspect

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Sphere, Stiefel
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)

import lqmanifolds as lqm
from lqmanifolds import optimizers
from lqmanifolds.optimizers import QRNPO, GradientDescent, IterativeOptimizer
from tests.gain_checks import both_times, definite, random_case

OURS = {
    name: kind()
    for name, kind in inspect.getmembers(optimizers)
    if isinstance(kind, type) and issubclass(kind, IterativeOptimizer)
    if kind is not IterativeOptimizer
} | {
    "QRNPO-euclidean": QRNPO("euclidean"),
    "GradientDescent-certificate": GradientDescent(step="certificate"),
    "GradientDescent-constant": GradientDescent(step=0.05, max_iterations=5000),
}
PYMANOPTS = {
    "SteepestDescent": SteepestDescent(verbosity=0),
    "ConjugateGradient": ConjugateGradient(verbosity=0),
    "TrustRegions": TrustRegions(verbosity=0),
    "NelderMead": NelderMead(verbosity=0, max_cost_evaluations=250),
    "ParticleSwarm": ParticleSwarm(verbosity=0, population_size=20, max_cost_evaluations=3000),
}
DERIVATIVE_FREE = ["NelderMead", "ParticleSwarm"]
NEED_LOW_RANK_STEPS = ["RankOneSubspaceDescent", "FactorCoordinateDescent"]
NEED_GAINS = ["QRNPO", "QRNPO-euclidean", "GradientDescent-certificate", "PolicyIteration"]
NEED_A_LINEAR_SPACE = [
    "AcceleratedSecondOrder",
    "SemiconvexNesterov",
]


@functools.cache
def solved_case(family, dt):
    case = random_case(family, dt, n=3, m=1 if family != "sparse" else 2)
    return case, case.least_cost()


@both_times
@pytest.mark.parametrize("family", ["state", "sparse", "output", "affine"])
@pytest.mark.parametrize("name", OURS | PYMANOPTS)
def test_on_gains(name, family, dt):
    case, least = solved_case(family, dt)
    np.random.seed(0)  # noqa: NPY002  (ParticleSwarm draws from the global state)

    def run(**options):
        optimizer = {name: (OURS | PYMANOPTS)[name]}
        problem = case.problem(**options)
        return lqm.compare(problem, optimizer, initial_point=case.K0, keep_points=True)[name]

    if name in NEED_LOW_RANK_STEPS:
        with pytest.raises(lqm.InputError, match=f"{name} needs"):
            run()
        return
    if name in DERIVATIVE_FREE:
        with pytest.raises(NotImplementedError, match="need metric='euclidean'"):
            run()
    result = run(metric="euclidean") if name in DERIVATIVE_FREE else run()
    assert case.cost(result.point) == pytest.approx(
        least, rel=1e-6 if name in DERIVATIVE_FREE else 1e-9
    )
    assert result.converged or name in PYMANOPTS
    assert all(case.stabilizes(K) and case.is_tangent(K - case.K0) for K in result.history.points)


def classic_problem(kind):
    """A problem with a closed-form minimum, a start, and that minimum."""
    rng = np.random.default_rng(0)
    A, start = definite(rng, 5), np.linalg.qr(rng.standard_normal((5, 2)))[0]
    eigenvalues = np.linalg.eigvalsh(A)
    manifold, start, least = {
        "Sphere": (Sphere(5), start[:, 0], eigenvalues[0]),
        "Stiefel": (Stiefel(5, 2), start, eigenvalues[:2].sum()),
        "Euclidean": (Euclidean(5, 2), start, -2 * np.linalg.inv(A).sum()),
    }[kind]

    @pymanopt.function.autograd(manifold)
    def cost(X):
        return (X * (A @ X)).sum() - 2 * (kind == "Euclidean") * X.sum()

    return pymanopt.Problem(manifold, cost), start, least


@pytest.mark.parametrize("kind", ["Sphere", "Stiefel", "Euclidean"])
@pytest.mark.parametrize("name", OURS)
def test_on_pymanopts_manifolds(name, kind):
    problem, start, least = classic_problem(kind)
    if name in NEED_GAINS + NEED_LOW_RANK_STEPS + NEED_A_LINEAR_SPACE * (kind != "Euclidean"):
        with pytest.raises(lqm.InputError, match="needs"):
            OURS[name].run(problem, initial_point=start)
        return
    result = OURS[name].run(problem, initial_point=start)
    assert result.converged
    assert result.cost == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in OURS if name not in NEED_LOW_RANK_STEPS])
def test_running_twice_gives_the_same_result_in_silence(name, capsys):
    case, _ = solved_case("output", 0)
    problem = case.problem()
    optimizer = copy.copy(OURS[name])
    optimizer.max_iterations = 100  # any state that a run leaves behind shows from the start
    first, second = (optimizer.run(problem) for _ in range(2))
    assert np.array_equal(first.history.cost, second.history.cost)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["NewtonTrustRegion", "NewtonStepConjugateGradient", "QRNPO"])
def test_gradient_differences_stand_in_for_a_missing_hessian(name):
    case, least = solved_case("output", True)
    exact = case.problem()
    decorate = pymanopt.function.numpy(exact.manifold)
    problem = pymanopt.Problem(
        exact.manifold,
        decorate(case.cost),
        euclidean_gradient=decorate(lambda K: exact.euclidean_gradient(K)),
    )
    result = OURS[name].run(problem, initial_point=case.K0)
    assert result.cost == pytest.approx(least, rel=1e-9)
    assert result.hessian_evaluations == 0
