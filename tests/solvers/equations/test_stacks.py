"""Stacks of equations give what single calls give, and quick roots what the full search finds."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from lqmanifolds import ConvergenceWarning, InputError, NoSolutionError, solve_care, solve_dare
from lqmanifolds.solvers.equations import riccati
from tests.hard_equations import hard_equations

both_solvers = pytest.mark.parametrize("solve", [solve_care, solve_dare])


def stacked(equations):
    return {name: np.array([equation[name] for equation in equations]) for name in equations[0]}


def plants(*shape, n=3, m=2):
    rng = np.random.default_rng(0)
    return rng.standard_normal((*shape, n, n)), rng.standard_normal((*shape, n, m))


def by_the_full_search(solve, equation, monkeypatch):
    with monkeypatch.context() as patch, warnings.catch_warnings():
        patch.setattr(riccati, "_CERTIFIED_BELOW", 0)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            return solve(**equation)
        except (InputError, NoSolutionError):
            return None


def with_mass(equation, rng):
    n = len(equation["A"])
    E = 10 ** rng.uniform(-3, 3, (n, 1)) * (np.eye(n) + 0.3 * np.eye(n, k=1))
    E[-1] *= rng.random() < 0.9
    return equation | {"A": E @ equation["A"], "B": E @ equation["B"], "E": E}


@both_solvers
@pytest.mark.parametrize(
    ("n", "m", "mass"), [(1, 1, 0), (2, 2, 1), (3, 2, 0), (5, 1, 0), (4, 2, 1)]
)
def test_hard_mixtures_get_the_verdicts_of_the_full_search(solve, n, m, mass, monkeypatch):
    rng = np.random.default_rng(n)
    equations = hard_equations(0, 36, n, m, solve is solve_dare)
    if mass:
        equations = [with_mass(equation, rng) for equation in equations]
    for index, name in enumerate(equations[0]):
        equations[12 + index][name][0, 0] = [np.nan, np.inf][index % 2]
    with pytest.warns(ConvergenceWarning) as caught:
        stack = solve(**stacked(equations))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert 10 < stack.converged.sum() < 30
    for i, equation in enumerate(equations):
        single = by_the_full_search(solve, equation, monkeypatch)
        verdict = stack.stabilizing[i], stack.converged[i]
        if single is None:
            assert (*verdict, stack.method[i]) == (False, False, "")
            assert np.isnan([*stack.X[i].flat, *stack.K[i].flat, stack.residual[i]]).all()
            continue
        assert verdict == (single.stabilizing, single.converged)
        sizes = np.abs(single.X.diagonal()) ** 0.5
        assert (np.abs(stack.X[i] - single.X) <= 1e-4 * np.outer(sizes, sizes)).all()
        assert stack.residual[i] <= max(100 * single.residual, 1e-11)


@both_solvers
@pytest.mark.parametrize("mass", [None, np.array([[2, 1, 0], [0, 1, 0], [1, 0, 3]])])
def test_leading_dimensions_broadcast(solve, mass, monkeypatch):
    monkeypatch.delattr(riccati, "_solve_one")  # none of these needs it
    monkeypatch.setattr("lqmanifolds.solvers.equations.stack._CHUNK_ENTRIES", 125)
    A, B = plants(4, 1)[0], plants(3)[1]
    q, N = np.arange(1, 4), np.full((3, 2), 0.1)
    solution = solve(A.tolist(), B, q[:, None, None], [1, 2], N, E=mass)
    assert solution.converged.shape == solution.method.shape == solution.residual.shape == (4, 3)
    assert repr(pickle.loads(pickle.dumps(solution))).endswith("(4, 3), converged=12 of 12)")
    discrete = solve is solve_dare
    peer = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    for i, j in np.ndindex(4, 3):
        a, b, R = A[i, 0], B[j], np.diag([1, 2])
        X = peer(a, b, q[j] * np.eye(3), R, mass, N, balanced=False)
        right = a if discrete else np.eye(3) if mass is None else mass
        K = np.linalg.solve(R + discrete * b.T @ X @ b, b.T @ X @ right + N.T)
        assert_allclose(solution.X[i, j], X, rtol=1e-8)
        assert_allclose(solution.K[i, j], K, rtol=1e-8)


@both_solvers
@pytest.mark.parametrize("name", ["A", "B", "Q", "R", "N", "E", "X0"])
def test_any_one_matrix_may_be_the_stack(solve, name):
    A, B = plants()
    given = {"A": A, "B": B, "Q": np.eye(3), "R": np.eye(2), "N": B / 9, "E": np.eye(3)}
    given["X0"] = np.eye(3)
    stack = np.array([given[name], 2 * given[name], np.nan * given[name], 1j * given[name]])
    before = stack.copy()
    with pytest.warns(ConvergenceWarning, match=rf"2 of 4 .* \[2\]: {name} must be finite"):
        solution = solve(**given | {name: stack})
    assert_array_equal(stack, before)
    assert solution.converged.tolist() == [True, True, False, False]
    assert_allclose(solution.X[1], solve(**given | {name: stack[1]}).X, rtol=1e-9)


@both_solvers
@pytest.mark.parametrize("shape", [(0,), (2, 0), (1,)])
def test_empty_stacks_and_stacks_of_one(solve, shape):
    solution = solve(*plants(*shape), 1, 1)
    assert (solution.X.shape, solution.K.shape) == ((*shape, 3, 3), (*shape, 2, 3))
    assert solution.converged.shape == shape
    assert solution.converged.all()


@pytest.mark.parametrize("mass", [None, 2 * np.eye(3)])
@pytest.mark.parametrize("scale", [2.0**-530, 2.0**530])
def test_the_residual_neither_overflows_nor_underflows(scale, mass):
    solution = solve_care(*plants(60), scale, scale, E=mass)
    assert_allclose(solution.K, solve_care(*plants(60), 1, 1, E=mass).K, rtol=1e-8)
    assert (solution.residual > 0).all()
    assert (solution.residual < 1e-13).all()


def test_options_apply_to_each_equation():
    A, B = plants(2)
    assert solve_care(A, B, 1, 1, method="rank_one", tol=1e-2).method.tolist() == ["rank_one"] * 2
    with pytest.warns(ConvergenceWarning, match="did not reach tol"):
        solution = solve_care(A, B, 1, 1, tol=1e-30)
    assert solution.stabilizing.all()
    assert not solution.converged.any()
    assert solve_care(*plants(2, n=40, m=20), 1, 1).converged.all()


def test_an_asymmetric_weight_loses_its_own_equation():
    Q = np.array([np.eye(3) + size * np.eye(3, k=1) for size in (1e-15, 1e-7, 1e-2)])
    with pytest.warns(ConvergenceWarning, match=r"\[2\]: Q must be symmetric"):
        assert solve_care(*plants(), Q, 1).converged.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": np.ones((3, 3, 2))}, r"broadcast.*\(2, 3, 3\) for A, \(3, 3, 2\) for B"),
        ({"A": np.ones((2, 3, 4))}, "A must be a non-empty square"),
        ({"B": np.ones((2, 4, 2))}, "B must be"),
        ({"Q": np.ones((2, 1, 3))}, "Q must be"),
        ({"N": np.zeros((2, 1, 1))}, "N must be"),
        ({"A": [np.eye(3), np.eye(2)]}, "rectangular"),
        ({"A": np.full((2, 3, 3), "1")}, "numbers"),
        ({"Q": np.nan}, "Q must be finite"),
        ({"R": 0}, "R must be invertible"),
        ({"E": np.zeros((3, 3))}, "E must be invertible"),
        ({"A": np.broadcast_to(np.eye(3), (10**12, 1, 3, 3))}, "part of the stack"),
    ],
)
def test_a_fault_that_all_equations_share_is_an_error(change, message):
    A, B = plants(2)
    with pytest.raises(InputError, match=message):
        solve_care(**{"A": A, "B": B, "Q": 1, "R": 1} | change)


def test_working_memory_does_not_grow_with_the_stack():
    def beyond_the_result(count):
        A, B = plants(count, m=3)
        tracemalloc.start()
        solution = solve_dare(A, B, 1, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - sum(field.nbytes for field in vars(solution).values())

    assert beyond_the_result(12000) < 1.2 * beyond_the_result(3000)
