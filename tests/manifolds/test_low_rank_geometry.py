import pickle
import tracemalloc

import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lqmanifolds import InputError, solve_care_low_rank
from lqmanifolds.examples import sparse
from lqmanifolds.manifolds import FixedRankPSD
from lqmanifolds.optimizers import NewtonTrustRegion
from lqmanifolds.problems import LowRankRiccatiProblem

METRICS = ["tuned", "euclidean"]
seeds = st.integers(0, 10_000)


class Case:
    """A small random problem, a point far from any minimum, and the formulas in dense form."""

    def __init__(self, seed, metric, n=5, rank=3):
        self.random = random = np.random.default_rng(seed)
        self.A = random.standard_normal((n, n)) - 2 * np.eye(n)
        self.B, self.C = random.standard_normal((n, 2)) / 2, random.standard_normal((2, n))
        self.E = np.eye(n) + random.standard_normal((n, n)) / 6
        self.Y = np.eye(n, rank) + random.standard_normal((n, rank)) / 5
        self.problem = LowRankRiccatiProblem(
            self.A, self.B, self.C, rank, self.E, metric=metric, seed=seed
        )
        self.manifold, self.is_tuned = self.problem.manifold, metric == "tuned"
        self.xi, self.zeta = (self.manifold.random_tangent_vector(self.Y) for _ in range(2))

    def cost(self, Y):
        XE = Y @ Y.T @ self.E
        K = self.B.T @ XE
        return np.linalg.norm(self.A.T @ XE + XE.T @ self.A - K.T @ K + self.C.T @ self.C) ** 2 / 4

    def gram(self, Y):
        if not self.is_tuned:
            return np.eye(Y.size)
        BK = self.B @ self.B.T @ Y @ Y.T @ self.E
        A0, A1 = self.E @ self.E.T, self.A @ self.A.T + BK @ BK.T
        return np.kron(A1, Y.T @ A0 @ Y) + np.kron(A0, Y.T @ A1 @ Y)

    def inner(self, a, b):
        return a.ravel() @ self.gram(self.Y) @ b.ravel()


def derivative(function, Y, direction):
    h = 1e-5 / np.linalg.norm(direction)
    return (function(Y + h * direction) - function(Y - h * direction)) / (2 * h)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds)
def test_cost_metric_and_gradient_equal_their_dense_definitions(metric, seed):
    case = Case(seed, metric)
    Y, xi = case.Y, case.xi
    gradient = case.problem.riemannian_gradient(Y)
    assert case.problem.cost(Y) == pytest.approx(case.cost(Y))
    assert case.manifold.inner_product(Y, xi, case.zeta) == pytest.approx(case.inner(xi, case.zeta))
    assert case.inner(gradient, xi) == pytest.approx(derivative(case.cost, Y, xi), 1e-5, 1e-6)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds)
def test_projection_removes_the_vertical_part_and_nothing_else(metric, seed):
    case = Case(seed, metric)
    Y, Omega = case.Y, case.random.standard_normal((3, 3))
    vertical = Y @ (Omega - Omega.T)
    assert case.inner(case.xi, vertical) == pytest.approx(0, abs=1e-10)
    assert_allclose(case.manifold.projection(Y, case.xi + vertical), case.xi, atol=1e-11)
    moved = case.manifold.retraction(Y, case.zeta / 10)
    carried = case.manifold.transport(Y, moved, case.xi)
    assert_allclose(case.manifold.projection(moved, carried), carried, atol=1e-11)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds)
def test_metric_gradient_and_hessian_do_not_see_a_rotation_of_the_factor(metric, seed):
    case = Case(seed, metric)
    problem, inner, Y, xi = case.problem, case.manifold.inner_product, case.Y, case.xi
    turn = np.linalg.qr(case.random.standard_normal((3, 3)))[0]
    assert inner(Y @ turn, xi @ turn, case.zeta @ turn) == pytest.approx(inner(Y, xi, case.zeta))
    gradient, product = problem.riemannian_gradient(Y), problem.riemannian_hessian(Y, xi)
    assert_allclose(problem.riemannian_gradient(Y @ turn), gradient @ turn, atol=1e-8)
    assert_allclose(problem.riemannian_hessian(Y @ turn, xi @ turn), product @ turn, atol=1e-8)


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds)
def test_hessian_is_self_adjoint_and_agrees_with_finite_difference_christoffel_symbols(
    metric, seed
):
    case = Case(seed, metric)
    problem, Y, xi, zeta = case.problem, case.Y, case.xi, case.zeta
    value = case.inner(problem.riemannian_hessian(Y, xi), zeta)
    assert value == pytest.approx(case.inner(problem.riemannian_hessian(Y, zeta), xi))

    def change_of_metric(along, a, b):
        return a.ravel() @ derivative(case.gram, Y, along) @ b.ravel()

    g = problem.riemannian_gradient(Y)
    christoffel = (
        change_of_metric(xi, zeta, g)
        + change_of_metric(zeta, xi, g)
        - change_of_metric(g, xi, zeta)
    )
    euclidean = np.vdot(derivative(problem.euclidean_gradient, Y, xi), zeta)
    assert value == pytest.approx(euclidean - christoffel / 2, rel=1e-5, abs=1e-6)


def test_plain_geometry_is_pymanopts():
    ours, theirs = FixedRankPSD(7, 3), pymanopt.manifolds.PSDFixedRank(7, 3)
    Y, vector = ours.random_point(), ours.random_point()
    assert ours.dim == theirs.dim
    assert_allclose(ours.projection(Y, vector), theirs.projection(Y, vector), atol=1e-13)


@pytest.mark.parametrize("equation", [sparse.laplacian_2d(15), sparse.finite_element_heat(15)])
def test_sparse_solves_invert_the_metric_at_one_point_after_another(equation):
    problem = LowRankRiccatiProblem(*equation[:3], 3, *equation[3:])
    manifold = problem.manifold
    for _ in range(2):
        Y = manifold.random_point()
        xi = manifold.random_tangent_vector(Y)
        slope = manifold.inner_product(Y, problem.riemannian_gradient(Y), xi)
        assert slope == pytest.approx(np.vdot(problem.euclidean_gradient(Y), xi))


def test_cost_keeps_its_digits_at_a_relative_residual_of_1e_10():
    A, B, C = sparse.laplacian_2d(10)
    Y = solve_care_low_rank(A, B, C, tol=1e-10).Y
    X, dense = Y.astype(np.longdouble) @ Y.T, A.toarray()
    residual = dense.T @ X + X @ dense - X @ B @ B.T @ X + C.T @ C
    problem = LowRankRiccatiProblem(A, B, C, Y.shape[1])
    assert problem.residual(Y) <= 1e-10
    assert problem.cost(Y) == pytest.approx(float((residual**2).sum()) / 4, rel=1e-3, abs=0)


def test_no_square_matrix_is_formed():
    n = 20_000
    tracemalloc.start()
    problem = LowRankRiccatiProblem(*sparse.laplacian_1d(n), 2)
    Y = problem.manifold.random_point()
    problem.riemannian_hessian(Y, problem.riemannian_gradient(Y))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * n * 300


def test_stock_trust_regions_reach_the_least_residual():
    equation = sparse.laplacian_2d(8)
    problem = LowRankRiccatiProblem(*equation, 4)
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=1e-10)
    least = solve_care_low_rank(*equation, rank=4).residual
    assert problem.residual(optimizer.run(problem).point) == pytest.approx(least, rel=1e-2)


@pytest.mark.parametrize(
    ("equation", "count"), [(sparse.laplacian_2d(10), 20), (sparse.laplacian_1d(60), 1)]
)
@pytest.mark.slow
def test_newton_reaches_the_least_residual_from_every_random_start(equation, count):
    least = solve_care_low_rank(*equation, rank=5).residual
    for seed in range(count):
        problem = LowRankRiccatiProblem(*equation, 5, seed=seed)
        result = NewtonTrustRegion(max_iterations=80, max_inner_iterations=30).run(problem)
        assert result.converged
        assert problem.residual(result.point) == pytest.approx(least, rel=2e-2)


def test_newton_uses_a_riemannian_hessian_where_there_is_no_other():
    exact = LowRankRiccatiProblem(*sparse.laplacian_2d(4), 2)
    decorate = pymanopt.function.numpy(exact.manifold)
    problem = pymanopt.Problem(
        exact.manifold,
        decorate(lambda Y: exact.cost(Y)),
        riemannian_gradient=decorate(lambda Y: exact.riemannian_gradient(Y)),
        riemannian_hessian=decorate(lambda Y, xi: exact.riemannian_hessian(Y, xi)),
    )
    result = NewtonTrustRegion().run(problem)
    assert result.hessian_evaluations > 0
    assert result.cost == pytest.approx(NewtonTrustRegion().run(exact).cost)


@given(seed=seeds, rank=st.integers(1, 4))
def test_log_leads_to_the_other_point_over_the_bures_wasserstein_distance(seed, rank):
    manifold = FixedRankPSD(4, rank, seed=seed)
    Y, Z = manifold.random_point(), manifold.random_point()
    xi, distance = manifold.log(Y, Z), manifold.dist(Y, Z)
    end = manifold.retraction(Y, xi)
    assert_allclose(end @ end.T, Z @ Z.T, atol=1e-12)
    assert_allclose(manifold.projection(Y, xi), xi, atol=1e-9)
    fidelity = np.trace(scipy.linalg.sqrtm(Y.T @ Z @ Z.T @ Y)).real
    assert distance**2 == pytest.approx(np.vdot(Y, Y) + np.vdot(Z, Z) - 2 * fidelity, abs=1e-7)
    middle = manifold.pair_mean(Y, Z)
    assert_allclose([manifold.dist(Y, middle), manifold.dist(middle, Z)], distance / 2)
    assert manifold.dist(Y, -Y[:, ::-1]) < 1e-10


@pytest.mark.parametrize(
    "optimizer",
    [
        pymanopt.optimizers.SteepestDescent(verbosity=0),
        pymanopt.optimizers.ConjugateGradient(verbosity=0),
        pymanopt.optimizers.TrustRegions(verbosity=0),
        pymanopt.optimizers.NelderMead(verbosity=0, max_cost_evaluations=250),
        pymanopt.optimizers.ParticleSwarm(verbosity=0, max_cost_evaluations=10_000),
    ],
    ids=str,
)
def test_every_pymanopt_optimizer_runs_in_the_euclidean_metric(optimizer):
    np.random.seed(0)  # noqa: NPY002  (ParticleSwarm draws from the global state)
    A, C = -np.diag([1.0, 2.0]), np.array([[1.0, 1.0], [0.0, 1.0]])
    Y = optimizer.run(LowRankRiccatiProblem(A, [1, 1], C, 2, metric="euclidean")).point
    X = scipy.linalg.solve_continuous_are(A, np.ones((2, 1)), C.T @ C, 1)
    assert_allclose(Y @ Y.T, X, atol=1e-3)


def test_the_tuned_metric_says_that_it_has_no_logarithm():
    problem = LowRankRiccatiProblem(*sparse.laplacian_1d(3), 1)
    with pytest.raises(NotImplementedError, match="metric='euclidean'"):
        pymanopt.optimizers.NelderMead(verbosity=0).run(problem)


def test_tuned_metric_needs_far_fewer_hessian_products():
    tuned, plain = (
        NewtonTrustRegion(max_inner_iterations=30).run(
            LowRankRiccatiProblem(*sparse.laplacian_2d(10), 3, metric=metric)
        )
        for metric in METRICS
    )
    assert tuned.converged
    assert tuned.cost <= plain.cost * (1 + 1e-6)
    assert 5 * tuned.hessian_evaluations < plain.hessian_evaluations


@pytest.mark.parametrize("metric", METRICS)
def test_default_stopping_does_not_depend_on_units(metric):
    A, B, C = sparse.laplacian_2d(4)
    problems = [LowRankRiccatiProblem(A, B / c, c * C, 2, metric=metric) for c in (1e-5, 1, 1e5)]
    residuals = [p.residual(NewtonTrustRegion().run(p).point) for p in problems]
    assert_allclose(residuals, residuals[1], rtol=1e-6)


def test_tuned_metric_serves_for_another_rank_and_a_cost_of_ones_own():
    metric = LowRankRiccatiProblem(*sparse.laplacian_1d(6), 1).manifold.metric
    manifold = FixedRankPSD(6, 2, metric)
    target = np.diag([3.0, 2, 1, 0, 0, 0])
    cost = pymanopt.function.autograd(manifold)(lambda Y: ((Y @ Y.T - target) ** 2).sum())
    assert NewtonTrustRegion().run(pymanopt.Problem(manifold, cost)).cost == pytest.approx(1)


@pytest.mark.parametrize("metric", METRICS)
def test_a_used_problem_pickles_and_sees_a_point_changed_in_place(metric):
    problem = LowRankRiccatiProblem(*sparse.laplacian_2d(6), 2, metric=metric)
    Y = problem.manifold.random_point()
    problem.riemannian_gradient(Y)
    copy = pickle.loads(pickle.dumps(problem))
    Y *= 2
    assert_allclose(problem.riemannian_gradient(Y), copy.riemannian_gradient(Y))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("equation", [sparse.laplacian_1d(60), sparse.finite_element_heat(12)])
def test_a_used_manifold_and_a_result_pickle(equation, metric):
    problem = LowRankRiccatiProblem(*equation[:3], 2, *equation[3:], metric=metric)
    result = NewtonTrustRegion(max_iterations=3).run(problem)
    manifold, copy = pickle.loads(pickle.dumps((problem.manifold, result)))
    gradient = manifold.euclidean_to_riemannian_gradient(
        copy.point, problem.euclidean_gradient(result.point)
    )
    assert manifold.norm(copy.point, gradient) == pytest.approx(result.gradient_norm)


def test_bad_arguments_are_named():
    equation = sparse.laplacian_1d(5)
    problem = LowRankRiccatiProblem(*equation, 2)
    with pytest.raises(InputError, match="rank must be an integer from 1 to 5"):
        LowRankRiccatiProblem(*equation, 6)
    with pytest.raises(InputError, match="metric must be one of"):
        LowRankRiccatiProblem(*equation, 2, metric="plain")
    with pytest.raises(InputError, match="metric must be None or"):
        FixedRankPSD(5, 2, "tuned")
    with pytest.raises(InputError, match="metric must be one for n = 6"):
        FixedRankPSD(6, 2, problem.manifold.metric)
    with pytest.raises(InputError, match="initial_point must have full column rank"):
        NewtonTrustRegion().run(problem, initial_point=np.ones((5, 2)))


@pytest.mark.parametrize("metric", ["tuned", "euclidean"])
def test_stationarity_takes_a_sparse_factor(metric):
    problem = LowRankRiccatiProblem(-np.eye(3), np.ones(3), [1, 2, 3], 2, metric=metric)
    assert problem.stationarity(scipy.sparse.eye_array(3, 2)) == problem.stationarity(np.eye(3, 2))
    with pytest.raises(InputError, match=r"point must be .* \(3, 2\)"):
        problem.stationarity(np.eye(3))


@pytest.mark.parametrize("B", [None, np.zeros(3)])
def test_an_equation_without_an_unknown_is_refused(B):
    with pytest.raises(InputError, match="A must not be zero"):
        LowRankRiccatiProblem(np.zeros((3, 3)), B, np.ones(3), 1)
