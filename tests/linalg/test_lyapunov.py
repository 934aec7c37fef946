import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lqmanifolds.linalg.lyapunov import lyapunov_operator
from lqmanifolds.linalg.response import LyapunovResponse
from lqmanifolds.linalg.time_domain import CONTINUOUS, DISCRETE

domains = pytest.mark.parametrize("domain", [CONTINUOUS, DISCRETE], ids=["continuous", "discrete"])
seeds = st.integers(0, 2**32)


def with_growth(domain, n, rate, rng):
    F = rng.standard_normal((n, n)) / np.sqrt(n)
    return domain.shifted(F, F, domain.growth_rate(np.linalg.eigvals(F)).max() - rate)[0]


def scipy_solution(domain, F, W):
    if domain.discrete:
        return scipy.linalg.solve_discrete_lyapunov(F, W)
    return scipy.linalg.solve_continuous_lyapunov(F, -W)


def assert_close(actual, expected, tolerance):
    assert np.linalg.norm(actual - expected) <= tolerance * np.linalg.norm(expected)


@domains
@given(seed=seeds, n=st.sampled_from([1, 2, 7, 30, 101]), margin=st.sampled_from([1, 1e-2, 1e-5]))
def test_solution_and_adjoint_equal_scipys(domain, seed, n, margin):
    rng = np.random.default_rng(seed)
    F, W = with_growth(domain, n, -margin, rng), rng.standard_normal((n, n))
    W = W @ W.T
    operator = lyapunov_operator(F, domain)
    assert_close(operator.solve(W), scipy_solution(domain, F, W), 1e-11 / margin)
    assert_close(operator.solve_adjoint(W), scipy_solution(domain, F.T, W), 1e-11 / margin)


@domains
@given(seed=seeds, n=st.sampled_from([1, 5, 40]), rate=st.sampled_from([-1e-9, 1e-9, 1e-3, 5]))
def test_stability_is_decided_as_the_eigenvalues_decide_it(domain, seed, n, rate):
    F = with_growth(domain, n, rate, np.random.default_rng(seed))
    assert (lyapunov_operator(F, domain) is not None) == (rate < 0)


@pytest.mark.parametrize("n", [2, 40])
def test_marginal_and_infinite_matrices_are_not_stable(n):
    skew = np.random.default_rng(0).standard_normal((n, n))
    skew -= skew.T
    for F in (skew, np.zeros((n, n)), np.full((n, n), np.inf), np.full((n, n), np.nan)):
        assert lyapunov_operator(F, CONTINUOUS) is None
    for F in (scipy.linalg.expm(skew), np.eye(n), -np.eye(n)):
        assert lyapunov_operator(F, DISCRETE) is None


@domains
@pytest.mark.parametrize("n", [6, 40])
def test_states_in_wildly_different_units_lose_no_digits(domain, n):
    rng = np.random.default_rng(1)
    F, units = with_growth(domain, n, -0.1, rng), 10 ** rng.uniform(-8, 8, n)
    Y = lyapunov_operator(units[:, None] * F / units, domain).solve(np.diag(units**2))
    assert_close(Y / np.outer(units, units), scipy_solution(domain, F, np.eye(n)), 1e-11)


def test_a_stiff_defective_matrix_is_solved_to_a_small_backward_error():
    n = 40
    U = scipy.linalg.qr(np.random.default_rng(2).standard_normal((n, n)))[0]
    F = U @ (np.diag(-np.r_[np.ones(10), np.logspace(0, 7, 30)]) + 2 * np.eye(n, k=1)) @ U.T
    Y = lyapunov_operator(F, CONTINUOUS).solve(np.eye(n))
    norm = np.linalg.norm
    assert norm(F @ Y + Y @ F.T + np.eye(n)) <= 1e-14 * norm(F) * norm(Y)


def test_discrete_poles_near_the_circle_whose_transform_needs_pivoting():
    rng = np.random.default_rng(5)
    for _ in range(100):
        F = with_growth(DISCRETE, 10, -0.01, rng)
        Y = lyapunov_operator(F, DISCRETE).solve(np.eye(10))
        assert_close(F @ Y @ F.T + np.eye(10), Y, 1e-13)


def test_discrete_poles_next_to_both_one_and_minus_one():
    poles = np.array([1 - 1e-7, -1 + 1e-7, 0.3, 0.0])
    U = scipy.linalg.qr(np.random.default_rng(3).standard_normal((4, 4)))[0]
    Y = lyapunov_operator(U * poles @ U.T, DISCRETE).solve(np.eye(4))
    assert_allclose(np.diag(U.T @ Y @ U), 1 / (1 - poles**2), rtol=1e-7)


@domains
@pytest.mark.parametrize("defective", [False, True])
def test_response_uses_the_eigenbasis_only_where_it_is_accurate(domain, defective):
    rng = np.random.default_rng(4)
    n, m, p = 32, 3, 5
    F = with_growth(domain, n, -0.3, rng)
    if defective:
        U = scipy.linalg.qr(F)[0]
        F = U @ (0.4 * np.eye(n, k=1) - 0.5 * np.eye(n)) @ U.T
    B, D, M, C, E = map(rng.standard_normal, [(n, m), (n, p), (m, n), (p, n), (m, p)])
    operator = lyapunov_operator(F, domain)
    response = LyapunovResponse(operator, B, D, M, C)
    assert (operator.modes is None) == defective
    forward = M @ scipy_solution(domain, F, B @ E @ D.T + D @ E.T @ B.T) @ C.T
    adjoint = B.T @ scipy_solution(domain, F.T, M.T @ E @ C + C.T @ E.T @ M) @ D
    assert_close(response.forward(E), forward, 1e-10)
    assert_close(response.adjoint(E), adjoint, 1e-10)
