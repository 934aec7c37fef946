"""Feng and Ni's methods, against Riccati solutions, closed forms and the printed recurrences."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize
from pymanopt.manifolds import Euclidean, Product, Sphere, Stiefel

from lqmanifolds import InputError, examples
from lqmanifolds.optimizers import (
    AcceleratedSecondOrder,
    HeavyBall,
    NegativeCurvatureDescent,
    Nesterov,
    NewtonTrustRegion,
    SemiconvexNesterov,
    Status,
)
from lqmanifolds.problems import LQRProblem

SECOND_ORDER = [NegativeCurvatureDescent, AcceleratedSecondOrder]
METHODS = [HeavyBall, Nesterov, SemiconvexNesterov, *SECOND_ORDER]
every_method = pytest.mark.parametrize("method", METHODS)


def euclidean(cost, gradient, n):
    """A problem that has no Hessian."""
    manifold = Euclidean(n)
    numpy = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, numpy(cost), euclidean_gradient=numpy(gradient))


def quadratic(curvatures):
    return euclidean(lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x, len(curvatures))


def double_well():
    """A saddle at the origin with curvature -1, and minima of -1/4 at (±1, 0)."""
    return euclidean(
        lambda x: x[0] ** 4 / 4 - x[0] ** 2 / 2 + x[1] ** 2,
        lambda x: np.array([x[0] ** 3 - x[0], 2 * x[1]]),
        2,
    )


def autodiff(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def path(optimizer, problem, start):
    optimizer.keep_points = True
    result = optimizer.run(problem, initial_point=start)
    return result, np.array(result.history.points)


def riccati_cost(example):
    plant = example.plant
    solve = scipy.linalg.solve_discrete_are if plant.discrete else scipy.linalg.solve_continuous_are
    return np.trace(solve(plant.A, plant.B, example.Q, example.R))


def hessian_matrix(problem, K):
    units = np.eye(K.size).reshape(-1, *K.shape)
    return np.array([problem.euclidean_hessian(K, E).ravel() for E in units])


@every_method
@pytest.mark.parametrize("feedback", ["state", "sparse", "output"])
@pytest.mark.parametrize("discrete", [False, True])
def test_reaches_the_optimum_through_feasible_gains(method, feedback, discrete):
    build = examples.random_discrete_plant if discrete else examples.random_continuous_plant
    example = build(5, 2, feedback=feedback, outputs=2)
    problem = example.problem()
    result, points = path(method(), problem, example.K0)
    if feedback == "state":
        best = riccati_cost(example)
    else:
        best = NewtonTrustRegion().run(problem, initial_point=example.K0).cost
    assert result.converged
    assert result.cost == pytest.approx(best, rel=1e-11)
    plant = example.plant
    poles = np.linalg.eigvals(plant.A - plant.B @ points @ plant.C)
    assert (np.abs(poles) < 1 if discrete else poles.real < 0).all()
    if feedback == "sparse":
        assert not points[:, ~example.pattern].any()


@every_method
@pytest.mark.parametrize("start", [[5, 100, 15], [1, 2, 2]])
def test_examples_1_and_2(method, start):
    result = method().run(examples.integrator_chain(3).problem(), initial_point=start)
    np.testing.assert_allclose(result.point, [[1, 1 + 2**0.5, 1 + 2**0.5]], rtol=1e-5)


@every_method
@pytest.mark.slow
def test_example_3(method):
    example = examples.integrator_chain(10)
    result = method(tolerance=1e-5).run(example.problem(), initial_point=example.K0)
    assert result.converged
    assert result.cost == pytest.approx(15542.8634, abs=1e-4)


@every_method
def test_keeps_the_fixed_part_of_an_affine_structure(method):
    example = examples.integrator_chain(3)
    problem = example.problem(basis=[[[0, 1, 1]]], offset=[[2, 0, 1]])
    result, points = path(method(), problem, [2, 3, 4])
    np.testing.assert_allclose(points[:, 0, 0], 2)
    np.testing.assert_allclose(points[:, 0, 2] - points[:, 0, 1], 1)
    best = scipy.optimize.minimize_scalar(
        lambda k: problem.cost(np.array([[2, k, k + 1]])), bounds=(1.1, 9), method="bounded"
    )
    assert result.cost == pytest.approx(best.fun, rel=1e-9)


@every_method
def test_defaults_do_not_depend_on_the_unit_of_cost_or_the_metric(method):
    example = examples.mass_spring_chain(3)
    paths = []
    for unit, metric in [(1, "lyapunov"), (2.0**-30, "euclidean"), (2.0**30, "lyapunov")]:
        Q, R = unit * example.Q, unit * example.R
        problem = LQRProblem(example.plant, Q, R, pattern=example.pattern, metric=metric)
        paths.append(path(method(max_iterations=4), problem, example.K0)[1])
    np.testing.assert_allclose(paths[1:], [paths[0]] * 2, atol=1e-8)


@every_method
def test_solves_rosenbrock_and_repeats_itself(method):
    problem = euclidean(scipy.optimize.rosen, scipy.optimize.rosen_der, 3)
    optimizer = method()
    (result, first), (_, second) = (path(optimizer, problem, np.zeros(3)) for _ in range(2))
    assert result.converged
    np.testing.assert_allclose(result.point, 1, atol=1e-5)
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("method", [HeavyBall, Nesterov, NegativeCurvatureDescent])
@pytest.mark.parametrize(
    ("manifold", "start", "least"),
    [(Sphere(5), np.ones(5) / 5**0.5, 1), (Stiefel(5, 2), scipy.linalg.hilbert(5)[:, :2], 3)],
)
def test_finds_eigenvectors_on_curved_manifolds(method, manifold, start, least):
    A = np.diag(np.arange(1.0, 6))
    start = start if start.ndim == 1 else np.linalg.qr(start)[0]
    result = method().run(autodiff(manifold, lambda x: anp.sum(x * (A @ x))), initial_point=start)
    assert result.converged
    assert result.cost == pytest.approx(least)


@pytest.mark.parametrize("method", [SemiconvexNesterov, AcceleratedSecondOrder])
def test_refuses_a_curved_manifold(method):
    with pytest.raises(InputError, match=f"{method.__name__} needs a linear space.*got Sphere"):
        method().run(autodiff(Sphere(3), lambda x: x[0]), initial_point=np.eye(3)[1])


def test_product_manifolds_are_solved_or_refused():
    problem = autodiff(Product([Sphere(2), Euclidean(2)]), lambda x, y: x[0] + anp.sum(y**2))
    start = [np.array([0.0, 1.0]), np.ones(2)]
    for method in (HeavyBall, Nesterov):
        assert method().run(problem, initial_point=start).cost == pytest.approx(-1)
    with pytest.raises(InputError, match="points are real arrays"):
        NegativeCurvatureDescent().run(problem, initial_point=start)


@every_method
def test_refuses_a_start_without_a_cost(method):
    with pytest.raises(InputError, match="must stabilize"):
        method().run(examples.integrator_chain(3).problem(), initial_point=[1, 0, 0])
    with pytest.raises(InputError, match="finite cost"):
        method().run(euclidean(lambda x: np.inf, lambda x: x, 1), initial_point=[1])


@every_method
def test_stops_at_once_at_a_minimum(method):
    result = method().run(quadratic(np.ones(2)), initial_point=np.zeros(2))
    assert (result.iterations, result.converged) == (0, True)


@every_method
def test_ends_by_itself_when_the_tolerance_is_out_of_reach(method):
    example = examples.two_state_plant("output")
    result = method(tolerance=0).run(example.problem(), initial_point=example.K0)
    assert result.converged
    assert result.cost == pytest.approx(14.16154173)


@every_method
def test_a_wrong_gradient_is_not_called_convergence(method):
    problem = euclidean(lambda x: 1 + x @ x, lambda x: 2 * x - 10, 2)
    assert not method(max_iterations=300).run(problem, initial_point=np.ones(2)).converged


@pytest.mark.parametrize("method", [HeavyBall, Nesterov, SemiconvexNesterov])
def test_a_gradient_of_nan_is_not_called_convergence(method):
    problem = euclidean(lambda x: x @ x, lambda x: np.nan * x, 2)
    assert method().run(problem, initial_point=np.ones(2)).status is Status.STALLED


@pytest.mark.parametrize("method", SECOND_ORDER)
def test_refuses_a_hessian_of_nan(method):
    with pytest.raises(InputError, match="finite Hessian"):
        method().run(euclidean(lambda x: x @ x, lambda x: np.nan * x, 2), initial_point=np.ones(2))


@every_method
@pytest.mark.parametrize("power", [1, 2])
def test_a_cost_without_a_minimum_ends_unconverged(method, power):
    problem = euclidean(lambda x: -(x[0] ** power), lambda x: -power * x ** (power - 1), 1)
    with np.errstate(all="ignore"):
        assert not method(max_iterations=1500).run(problem, initial_point=[1]).converged


@every_method
def test_starts_where_the_cost_happens_to_be_nearly_zero(method):
    problem = euclidean(lambda x: x @ x - 2 + 1e-18, lambda x: 2 * x, 2)
    result = method(max_iterations=100).run(problem, initial_point=np.ones(2))
    assert result.converged
    assert result.cost == pytest.approx(-2)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        (HeavyBall, "step"),
        (HeavyBall, "damping"),
        (HeavyBall, "restart_speed"),
        (HeavyBall, "lookahead"),
        (Nesterov, "smoothness"),
        (Nesterov, "convexity"),
        (SemiconvexNesterov, "semiconvexity"),
        (SemiconvexNesterov, "accuracy"),
        (NegativeCurvatureDescent, "hessian_lipschitz"),
        (NegativeCurvatureDescent, "lanczos_steps"),
        (AcceleratedSecondOrder, "smoothness"),
    ],
)
def test_refuses_a_negative_parameter(method, name):
    with pytest.raises(InputError, match=name):
        method(**{name: -1})


def test_refuses_parameters_that_contradict_each_other():
    with pytest.raises(InputError, match="damping must be at most"):
        HeavyBall(step=1, damping=1)
    with pytest.raises(InputError, match="convexity must be at most"):
        Nesterov(smoothness=1, convexity=2)


@pytest.mark.parametrize("beta", [0, 0.05])
def test_heavy_ball_is_the_printed_recurrence_with_its_restart(beta):
    problem, K = examples.integrator_chain(3).problem(), np.array([[1.0, 2, 2]])
    T, d, eta = 0.05, 0.1, 0.5
    optimizer = HeavyBall(step=T, damping=d, restart_speed=eta, lookahead=beta, max_iterations=60)
    result, points = path(optimizer, problem, K)
    gradient, level = problem.euclidean_gradient, problem.cost(K)
    expected, p, restarts = [K], -eta * gradient(K), 0
    while len(expected) < len(points):
        p = (1 - 2 * d * T) * p - T * gradient(K + beta * p)
        if problem.cost(K + T * p) > level:
            p, restarts = -eta * gradient(K), restarts + 1
        else:
            expected.append(K := K + T * p)
    np.testing.assert_allclose(points, expected, atol=1e-10)
    assert np.nansum(result.history.restart) == restarts > 0


def test_nesterov_is_algorithm_1():
    problem, K = examples.integrator_chain(3).problem(), np.array([[1.0, 2, 2]])
    L, sigma = 40, 0.4
    _, points = path(Nesterov(smoothness=L, convexity=sigma, max_iterations=30), problem, K)
    y, theta = K, 9 / 11
    for point in points:
        np.testing.assert_allclose(point, K, atol=1e-10)
        y, previous = K - problem.euclidean_gradient(K) / L, y
        K = (1 + theta) * y - theta * previous


@pytest.mark.parametrize("optimizer", [HeavyBall(step=10), Nesterov(smoothness=0.01)])
def test_a_step_that_is_far_too_long_stalls(optimizer):
    result = optimizer.run(examples.integrator_chain(3).problem(), initial_point=[1, 2, 2])
    assert result.status is Status.STALLED


@pytest.mark.parametrize("method", [HeavyBall, Nesterov, SemiconvexNesterov])
def test_iterations_grow_as_the_root_of_the_condition_number(method):
    # Gradient descent needs about κ/2 · log(10⁶) steps: 7,000 and 700,000.
    for condition in (1e3, 1e5):
        problem = quadratic(np.geomspace(1, condition, 20))
        result = method().run(problem, initial_point=np.ones(20))
        assert result.converged
        assert result.iterations < 50 * condition**0.5


def test_semiconvex_nesterov_solves_the_proximal_problems():
    curvatures, gamma = np.array([1.0, 4.0, 9.0]), 2.0
    optimizer = SemiconvexNesterov(
        smoothness=9, semiconvexity=gamma, accuracy=1e-5, min_gradient_norm=0
    )
    result, points = path(optimizer, quadratic(curvatures), np.ones(3))
    assert result.status is Status.SMALL_GRADIENT
    assert result.gradient_norm < 1e-5
    for j in (1, 2, 3):
        exact = (2 * gamma / (curvatures + 2 * gamma)) ** j
        np.testing.assert_allclose(points[result.history.subproblem == j][-1], exact, atol=1e-6)


def test_negative_curvature_descent_is_algorithm_3():
    L2, alpha, x = 6.0, 0.1, 0.01
    optimizer = NegativeCurvatureDescent(
        hessian_lipschitz=L2, semiconvexity=alpha, newton_steps=False
    )
    result, points = path(optimizer, double_well(), [x, 0.5])
    expected = [[x, 0.5]]
    while (curvature := 3 * x**2 - 1) <= -alpha / 2:
        expected.append([x := x + 2 * abs(curvature) / L2, 0.5])
    np.testing.assert_allclose(points, expected, atol=1e-7)
    assert result.history.curvature[-1] == pytest.approx(curvature, abs=1e-7)
    assert not result.converged


@pytest.mark.parametrize("method", SECOND_ORDER)
def test_leaves_an_exact_saddle_with_gradient_differences(method):
    result = method().run(double_well(), initial_point=np.zeros(2))
    assert result.converged
    assert result.cost == pytest.approx(-0.25)
    assert result.hessian_evaluations == 0


@pytest.mark.parametrize("method", SECOND_ORDER)
@pytest.mark.parametrize("seed", range(4))
def test_leaves_the_saddle_of_fatkhullin_and_polyak(method, seed):
    problem = examples.third_order_plant(1.2).problem()
    root = scipy.optimize.root(
        lambda k: problem.euclidean_gradient(k[None])[0], [1.947515, 0.383898], tol=1e-14
    )
    saddle = root.x[None]
    assert Nesterov().run(problem, initial_point=saddle).iterations == 0
    result = method(seed=seed).run(problem, initial_point=saddle)
    assert result.converged
    assert result.hessian_evaluations > 0
    assert min(abs(result.cost - minimum) for minimum in (12.81885, 47.963211)) < 1e-5
    assert np.linalg.eigvalsh(hessian_matrix(problem, result.point))[0] > 0
    least = np.linalg.eigvalsh(hessian_matrix(problem, saddle))[0]
    assert result.history.curvature[0] == pytest.approx(least)


def test_algorithm_4_with_given_constants_keeps_the_promise_of_theorem_9():
    L2, epsilon = 9.0, 1e-3  # true for |x| ≤ 1.5, as is the smoothness
    optimizer = AcceleratedSecondOrder(smoothness=6, hessian_lipschitz=L2, accuracy=epsilon)
    result = optimizer.run(double_well(), initial_point=[0, 1])
    assert result.status is Status.SMALL_GRADIENT
    assert result.gradient_norm < epsilon
    assert 3 * result.point[0] ** 2 - 1 >= -2 * (L2 * epsilon) ** 0.5
