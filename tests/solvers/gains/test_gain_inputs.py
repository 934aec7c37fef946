"""What `lqr` accepts with the same result as clean input, and what it refuses by name."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from tests.gain_checks import both_times, growth, random_case

CLEAN = {
    "A": np.array([[0.0, 1, 0], [2, -1, 1], [0, 1, -3]]),
    "B": np.array([[0.0, 0], [1, 0], [0, 1]]),
    "C": np.array([[1.0, 0, 0], [0, 1, 1]]),
    "Q": 2 * np.eye(3),
    "R": 3 * np.eye(2),
    "N": np.array([[1.0, 0], [0, 0], [0, 1]]),
    "Sigma": 4 * np.eye(3),
    "pattern": np.array([[1.0, 1], [0, 1]]),
    "K0": np.array([[5.0, 1], [0, 1]]),
}


def design(**changes):
    return lqm.lqr(**CLEAN | changes)


def read_only(matrix):
    matrix = matrix.copy()
    matrix.flags.writeable = False
    return matrix


FORMS = {
    "lists": np.ndarray.tolist,
    "integers": lambda x: x.astype(int),
    "float32": lambda x: x.astype(np.float32),
    "np.matrix": lambda x: x.view(np.matrix),
    "read-only": read_only,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "Fortran": np.asfortranarray,
    "sparse matrix": scipy.sparse.csr_matrix,
    "sparse array": scipy.sparse.coo_array,
    "complex": lambda x: x.astype(complex),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_matrix(form):
    K = lqm.lqr(**{name: FORMS[form](x) for name, x in CLEAN.items()}).K
    assert type(K) is np.ndarray
    assert np.array_equal(K, design().K)


@pytest.mark.parametrize(
    "changes",
    [
        {"Q": 2, "R": 3, "Sigma": 4},
        {"Q": [2, 2, 2], "R": [3, 3], "Sigma": [4, 4, 4]},
        {"pattern": CLEAN["pattern"].astype(bool)},
        {"dt": None},
        {"D": 0},
        {"K0": np.zeros((2, 2))},
        {"Q": CLEAN["Q"] + 1e-15 * np.tri(3)},
        {name: 1e12 * CLEAN[name] for name in "RN"} | {"Q": 2e12 * np.eye(3) + 1e-3 * np.tri(3)},
    ],
    ids=[
        "scalars",
        "diagonals",
        "booleans",
        "dt",
        "D",
        "unstable K0",
        "rounding",
        "large rounding",
    ],
)
def test_short_and_rough_forms(changes):
    assert_allclose(design(**changes).K, design().K, rtol=1e-5)


def test_zero_stands_for_a_missing_N_or_D():
    plant = CLEAN["A"], CLEAN["B"]
    assert np.array_equal(lqm.lqr(*plant, 1, 1, 0, D=0).K, lqm.lqr(*plant, 1, 1).K)


def test_one_dimensional_B_and_C():
    A, b, c = CLEAN["A"], np.array([0, 1, 0]), np.array([1, 1, 0])
    assert np.array_equal(lqm.lqr(A, b, 1, 1, C=c).K, lqm.lqr(A, b[:, None], 1, 1, C=c[None]).K)


def test_inputs_are_neither_changed_nor_kept():
    given = {name: x.copy() for name, x in CLEAN.items()}
    lqm.lqr(**given)
    assert all(np.array_equal(given[name], CLEAN[name]) for name in CLEAN)
    plant = lqm.Plant(given["A"], given["B"], given["C"])
    problem = lqm.problems.LQRProblem(plant, given["Q"], given["R"], pattern=given["pattern"])
    for matrix in given.values():
        matrix *= 0
    expected = lqm.problems.LQRProblem(lqm.Plant(*map(CLEAN.get, "ABC")), 2, 3).cost(CLEAN["K0"])
    assert problem.cost(CLEAN["K0"]) == expected


@both_times
@pytest.mark.parametrize("family", ["state", "sparse", "output"])
@pytest.mark.parametrize("name", ["Q", "Sigma"])
def test_singular_weights(name, family, dt):
    case = random_case(family, dt)
    root = np.random.default_rng(0).standard_normal((4, 2))
    case.N = 0 * case.N
    setattr(case, name, root @ root.T)
    result = case.design(starts=3)
    assert result.converged
    assert result.cost == pytest.approx(case.cost(result.K))
    assert result.lower_bound <= result.cost <= case.least_cost() * (1 + 1e-8)


def test_a_weight_that_is_semidefinite_up_to_rounding():
    Q = 1e8 * np.diag([1, 1, -1e-16])
    assert_allclose(design(Q=Q, N=None).K, design(Q=np.maximum(Q, 0), N=None).K, rtol=1e-5)


@both_times
@pytest.mark.parametrize("family", ["state", "output"])
def test_redundant_outputs(family, dt):
    case = random_case(family, dt)
    C = np.vstack([case.C, case.C[0], case.C[0] - case.C[1], 0 * case.C[0]])
    result = case.design(C=C, starts=3)
    assert result.converged
    assert_allclose(result.K @ C, case.design(starts=3).K @ case.C, atol=1e-6)


def test_a_pattern_with_an_empty_row():
    result = design(pattern=[[1, 1], [0, 0]], K0=None)
    alone = design(B=CLEAN["B"][:, 0], N=CLEAN["N"][:, 0], R=3, pattern=None, K0=None)
    assert_allclose(result.K, np.vstack([alone.K, [0, 0]]), rtol=1e-5)


@both_times
@pytest.mark.parametrize("family", ["state", "sparse", "output"])
def test_states_in_wildly_different_units(family, dt):
    case, T = random_case(family, dt), np.array([1e6, 1, 1e-6, 1e3])
    case.A = case.A + case.B @ case.tangent(np.ones(len(case.basis))) @ case.C
    expected = case.design(starts=3).cost
    case.A, case.B, case.N = case.A * T[:, None] / T, case.B * T[:, None], case.N / T[:, None]
    case.Q, case.Sigma = case.Q / np.outer(T, T), case.Sigma * np.outer(T, T)
    case.C = case.C / T if family == "output" else case.C
    result = case.design(starts=3)
    assert result.converged
    assert result.cost == pytest.approx(expected, rel=1e-8)


def test_a_singular_R_in_discrete_time():
    case = random_case("state", True)
    P = scipy.linalg.solve_discrete_are(case.A, case.B, case.Q, np.zeros((2, 2)))
    assert_allclose(lqm.lqr(case.A, case.B, case.Q, 0, dt=1).P, P, rtol=1e-8)


@pytest.mark.parametrize(("pole", "dt"), [(0, 0), (1, True)])
def test_an_unweighted_pole_on_the_boundary_has_no_optimum(pole, dt):
    A, B = np.diag([pole, pole - 0.5]), np.ones((2, 1))
    with pytest.warns(lqm.ConvergenceWarning, match="stability boundary"):
        result = lqm.lqr(A, B, [0, 1], 1, dt=dt, starts=1)
    assert growth(A - B @ result.K, dt) < 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, r"A must be .* square .* got shape \(3, 2\)"),
        ({"A": np.zeros((0, 0))}, "A must be a non-empty"),
        ({"A": [[1, 2], [3]]}, "A must be a rectangular array"),
        ({"A": "plant.mat"}, "A must hold numbers"),
        ({"B": np.ones((2, 3))}, r"B must be .* \(3, any\), got shape \(2, 3\)"),
        ({"B": None}, "B must be an array of numbers, got None"),
        ({"C": np.ones((3, 2))}, r"C must be .* \(any, 3\), got shape \(3, 2\)"),
        ({"Q": np.eye(2)}, r"Q must be .* \(3, 3\), got shape \(2, 2\)"),
        ({"R": [1, 2, 3]}, r"R must be .* \(2, 2\), got shape \(3,\)"),
        ({"N": np.ones((2, 3))}, r"N must be .* \(3, 2\), got shape \(2, 3\)"),
        ({"Sigma": np.eye(4)}, r"Sigma must be .* got shape \(4, 4\)"),
        ({"pattern": np.ones((2, 3))}, r"pattern must be .* \(2, 2\), got shape \(2, 3\)"),
        ({"K0": np.ones((2, 3))}, r"K0 must be .* \(2, 2\), got shape \(2, 3\)"),
        *(
            ({name: CLEAN[name] + bad}, f"{name} must be {expected}")
            for name in CLEAN
            for bad, expected in [(np.nan, "finite"), (np.inf, "finite"), (1e-3j, "real")]
        ),
        ({"Q": np.tri(3)}, r"Q must be symmetric, got Q\[0, 1\] = 0 and Q\[1, 0\] = 1"),
        ({"Q": 1e-20 * np.tri(3)}, "Q must be symmetric"),
        ({"Q": [1, 1, -0.1]}, "Q must be positive semidefinite, got an eigenvalue of -0.1"),
        ({"R": -1}, "R must be positive"),
        ({"R": [1, 0], "N": None}, "R must be positive definite"),
        ({"Sigma": [1, -1, 1]}, "Sigma must be positive semidefinite"),
        ({"N": 5 * CLEAN["N"]}, r"\[\[Q, N\], \[N', R\]\] must be positive semidefinite"),
        ({"pattern": np.zeros((2, 2))}, "pattern must have at least one free"),
        ({"pattern": [[2, 1], [0, 1]]}, "pattern must hold only 0 and 1"),
        ({"pattern": None, "offset": np.eye(2)}, "offset needs a pattern or a basis"),
        ({"D": np.zeros((7, 7))}, "D must be"),
        ({"basis": [np.eye(2)]}, "pattern and basis"),
        ({"K0": np.ones((2, 2))}, r"K0 must lie in the pattern, got K0\[1, 0\] = 1"),
        ({"C": None, "output_feedback": True}, "C must be given"),
        ({"dt": -1}, "dt must be .* got -1"),
        ({"decay_rate": -1}, "decay_rate must be a non-negative number"),
        ({"starts": 0}, "starts must be an integer"),
        ({"seed": 1.5}, "seed must be"),
        ({"optimizer": lqm.optimizers.LBFGS}, "optimizer must be"),
        ({"executor": 4}, "executor must be"),
        ({"A": control.tf(1, [1, 1])}, "state-space system, got TransferFunction"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(lqm.InputError, match=message):
        design(**changes)


def test_a_plant_too_large_for_memory_is_refused_at_once():
    A = scipy.sparse.eye(10**6)
    with pytest.raises(lqm.InputError, match=r"GB.*solve_care_low_rank"):
        lqm.lqr(A, scipy.sparse.eye(10**6, 1), 1, 1, method="dense")


def test_the_errors_share_a_base():
    errors = lqm.InputError, lqm.NotStabilizableError, lqm.NoSolutionError
    assert all(issubclass(error, lqm.LQManifoldsError) for error in errors)
    assert issubclass(lqm.InputError, ValueError)
