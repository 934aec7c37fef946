"""The proven constants, against derivatives computed from Kronecker products and closed forms."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from lqmanifolds import InputError, Plant, bounds, examples
from lqmanifolds.optimizers import GradientDescent, gradient_flow
from lqmanifolds.problems import LQRProblem

ALL = [bounds.smoothness, bounds.hessian_lipschitz, bounds.gradient_domination]
seeds = st.integers(0, 10**6)


def random_case(seed, state_feedback=False):
    """A small problem whose matrices have unrelated scales, and a stabilizing gain."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 4, size=3)

    def matrix(*shape):
        return 10 ** rng.uniform(-1.5, 1.5) * rng.normal(size=shape)

    def weight(size):
        root = rng.normal(size=(size, size))
        return 10 ** rng.uniform(-2, 2) * (np.eye(size) + 0.1 * root @ root.T)

    B, C = matrix(n, m), np.eye(n) if state_feedback else matrix(p, n)
    K, F = matrix(m, len(C)), matrix(n, n)
    F -= (np.linalg.eigvals(F).real.max() + 10 ** rng.uniform(-2, 1)) * np.eye(n)
    return LQRProblem(Plant(F + B @ K @ C, B, C), weight(n), weight(m), Sigma=weight(n)), K


def kronecker_cost(problem):
    A, B, C = problem.plant.A, problem.plant.B, problem.plant.C
    identity = np.eye(len(A))

    def cost(K):
        F, weight = A - B @ K @ C, problem.Q + C.T @ K.T @ problem.R @ K @ C
        operator = anp.kron(F.T, identity) + anp.kron(identity, F.T)
        return anp.linalg.solve(-operator, anp.ravel(weight)) @ problem.Sigma.ravel()

    return cost


def hessian(problem, K):
    units = np.eye(K.size).reshape(-1, *K.shape)
    return np.array([problem.euclidean_hessian(K, E).ravel() for E in units])


def example_3_1():
    """``J(k) = k + 1/k``."""
    return LQRProblem(Plant(0, 0.5), 1, 1, metric="euclidean")


@given(seeds)
@settings(max_examples=150)
def test_smoothness_bounds_the_hessian(seed):
    problem, K = random_case(seed)
    level = kronecker_cost(problem)(K)
    assert np.linalg.norm(hessian(problem, K), 2) <= bounds.smoothness(problem, level)


@given(seeds)
@settings(max_examples=100)
def test_hessian_lipschitz_bounds_the_third_derivative(seed):
    problem, K = random_case(seed)
    cost = kronecker_cost(problem)
    values, vectors = np.linalg.eigh(hessian(problem, K))
    E = vectors[:, np.abs(values).argmax()].reshape(K.shape)
    third = autograd.grad(autograd.grad(autograd.grad(lambda t: cost(K + t * E))))(0.0)
    assert abs(third) <= bounds.hessian_lipschitz(problem, cost(K))


@given(seeds)
@settings(max_examples=100)
def test_the_gradient_dominates_the_gap(seed):
    problem, K = random_case(seed, state_feedback=True)
    cost, plant = kronecker_cost(problem), problem.plant
    X = scipy.linalg.solve_continuous_are(plant.A, plant.B, problem.Q, problem.R)
    gap, gradient = cost(K) - np.vdot(X, problem.Sigma), autograd.grad(cost)(K)
    assert np.vdot(gradient, gradient) / 2 >= bounds.gradient_domination(problem, cost(K)) * gap


def test_the_bounds_are_attained_near_the_boundary_in_example_3_1():
    k = 1e-3
    level = k + 1 / k
    assert 1 <= bounds.smoothness(example_3_1(), level) / (2 / k**3) < 1.0001
    assert 1 <= bounds.hessian_lipschitz(example_3_1(), level) / (6 / k**4) < 1.0001


def test_the_printed_smoothness_constant_is_no_bound():
    k, B = 0.1, 0.5
    level = k + 1 / k
    printed = 2 * level * (1 + B * level * (level * B + np.hypot(level * B, 1)))
    assert printed < 2 / k**3 < bounds.smoothness(example_3_1(), level)


def test_the_printed_lipschitz_constant_is_no_bound_for_a_small_output_matrix():
    C, k = 0.01, -20  # with A = -1 and the rest 1, J = (1 + (kC)²) / (2 + 2kC)
    level, third = (1 + (k * C) ** 2) / (2 + 2 * k * C), 6 * C**3 / (1 + k * C) ** 4
    kappa_1 = 2 * (C * level + C**2 * (2 * level + 1))
    printed = 2 * C * level**2 * 3 * 2 * (2 * kappa_1 * C * level + C**2)
    assert printed < third < bounds.hessian_lipschitz(LQRProblem(Plant(-1, 1, C), 1, 1), level)


def test_gradient_domination_is_the_printed_formula():
    problem = LQRProblem(Plant(3, 2), 8, 2, Sigma=5)
    optimum = 5 * 4  # X = 4 solves 6X - 2X² + 8 = 0
    expected = 2 * 5**2 * 8 / (8 * optimum * (3 + 2**2 * 30 / (5 * 2)) ** 2)
    assert bounds.gradient_domination(problem, 30) == pytest.approx(expected)


def test_the_constants_give_the_rates_of_theorems_4_1_and_4_2():
    problem, k, level = example_3_1(), 0.5, 2.5
    L, mu = bounds.smoothness(problem, level), bounds.gradient_domination(problem, level)
    run = GradientDescent(step=1 / L, max_iterations=50).run(problem, initial_point=k).history
    assert (run.cost - 2 <= (level - 2) * (1 - mu / L) ** run.iteration + 1e-14).all()
    flow = gradient_flow(problem, k, 3)
    assert (flow.costs - 2 <= (level - 2) * np.exp(-2 * mu * flow.times) + 1e-14).all()


@pytest.mark.parametrize("bound", ALL)
def test_refuses_what_the_theorems_do_not_cover(bound):
    plant = Plant(-np.eye(2), [0, 1])
    for problem, level, message in [
        (examples.two_state_plant("state").problem(), 50, "continuous time"),
        (LQRProblem(plant, 1, 1, [0.1, 0]), 1, "N = 0"),
        (LQRProblem(plant, [1, 0], 1), 1, "positive definite Q"),
        (LQRProblem(plant, 1, 1, Sigma=np.ones((2, 2))), 1, "positive definite Sigma"),
        (LQRProblem(plant, 1, 1), np.inf, "level"),
        (plant, 1, "problem must be an instance of LQRProblem"),
    ]:
        with pytest.raises(InputError, match=message):
            bound(problem, level)


def test_gradient_domination_refuses_a_structure():
    for example in (examples.third_order_plant(), examples.pendulum_chain(2)):
        with pytest.raises(InputError, match="needs state feedback"):
            bounds.gradient_domination(example.problem(), 100)
