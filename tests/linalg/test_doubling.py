"""The kernels under the dense solvers, which refinement would otherwise cover for."""

import numpy as np
import pytest

from lqmanifolds.linalg.equations.cayley_shift import cayley_shift
from lqmanifolds.linalg.equations.doubling import continuous_doubling, discrete_doubling
from lqmanifolds.linalg.equations.doubling_step import feedback_of
from lqmanifolds.linalg.kernels import symmetric_product
from lqmanifolds.linalg.squaring import powers_decay, rough_adjoint_solution
from lqmanifolds.linalg.time_domain import CONTINUOUS, DISCRETE
from tests.riccati_checks import assert_close, random_equation


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("n", "m"), [(5, 2), (48, 16), (104, 40), (100, 100)])
def test_doubling_is_accurate_without_refinement(discrete, n, m):
    equation = random_equation(discrete, n, m)
    double = discrete_doubling if discrete else continuous_doubling
    X = double(equation.A, equation.B, np.linalg.inv(equation.R), equation.Q)
    assert equation.residual(X) < 1e-12
    assert equation.margin(X) > 0


@pytest.mark.parametrize(
    ("columns", "rank", "negative", "form"),
    [
        (20, 20, 0, "_Factored"),
        (20, 20, 5, "_Factored"),
        (90, 10, 0, "_Factored"),
        (90, 10, 45, "_Dense"),
        (80, 80, 0, "_Dense"),
        (150, 100, 0, "_Definite"),
        (150, 100, 70, "_Dense"),
    ],
)
def test_every_form_of_a_step_agrees_with_the_formulas(columns, rank, negative, form):
    n, normal = 100, np.random.default_rng(0).standard_normal
    L = normal((n, rank)) @ normal((rank, columns)) / n
    S = np.diag(np.where(np.arange(columns) < negative, -1.0, 1.0))
    A, C = normal((2, n, n))
    G, H = L @ S @ L.T, C.T @ C / n
    W = np.linalg.inv(np.eye(n) + G @ H)

    def full(G):
        return G[0] @ G[1] @ G[0].T if isinstance(G, tuple) else G

    feedback = feedback_of((L, S), H)
    assert type(feedback).__name__ == form
    closed_loop, increment = feedback.apply(A)
    assert_close(closed_loop, W @ A)
    assert_close(increment, A.T @ H @ W @ A)
    assert_close(full(feedback.damped(3)), 3 * W @ G)
    assert_close(full(feedback.next_gramian(A)), G + A @ W @ G @ A.T)


def test_the_shift_avoids_the_poles_of_the_plant():
    A = np.diag([0.9, 1, 1.1])
    shift, resolvent = cayley_shift(A, np.eye(3), np.zeros((3, 3)))
    assert 1.3 < shift < 3
    assert_close(resolvent, np.linalg.inv(A - shift * np.eye(3)))


@pytest.mark.parametrize("n", [3, 192, 250])
def test_symmetric_product(n):
    M = np.random.default_rng(0).standard_normal((n, 7))
    product = symmetric_product(M * np.arange(7), M.T)
    assert np.array_equal(product, product.T)
    assert_close(product, M * np.arange(7) @ M.T, 1e-14)


@pytest.mark.parametrize("domain", [CONTINUOUS, DISCRETE])
@pytest.mark.parametrize("growth", [-0.5, -1e-3, 1e-3, 0.5])
def test_squaring_decides_stability_and_solves_roughly(domain, growth):
    F = np.random.default_rng(0).standard_normal((30, 30)) / 30**0.5
    F, _ = domain.shifted(F, F, domain.growth_rate(np.linalg.eigvals(F)).max() - growth)
    assert powers_decay(F, domain) == (growth < 0)
    Y = rough_adjoint_solution(F, domain, np.eye(30))
    if growth > 0:
        assert Y is None
    else:
        assert_close(Y - F.T @ Y @ F if domain.discrete else -F.T @ Y - Y @ F, np.eye(30), 1e-3)
