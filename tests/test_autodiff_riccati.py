import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.sparse
from autograd import deriv, grad
from numpy.testing import assert_allclose, assert_array_equal

import lqmanifolds as lqm
from lqmanifolds.autodiff import continuous_lyapunov, continuous_riccati, discrete_riccati
from lqmanifolds.solvers.equations import differentiable
from tests.gain_checks import both_times

ROOT = {0: continuous_riccati, True: discrete_riccati}
SCIPY = {0: scipy.linalg.solve_continuous_are, True: scipy.linalg.solve_discrete_are}
TRUST_REGIONS = [lqm.optimizers.NewtonTrustRegion(), pymanopt.optimizers.TrustRegions(verbosity=0)]


def masses(count, spring, damper):
    """A chain that no spring holds to the ground, pushed at both ends."""
    links = np.diff(np.eye(count), axis=0)
    L, zero = links.T @ links, np.zeros((count, count))
    A = np.block([[zero, np.eye(count)], [-spring * L, -damper * L]])
    return A, np.eye(2 * count)[:, [count, -1]] * [1, 0.3]


PLANTS = {
    "free masses": masses(2, 1, 0.1),
    "lightly damped": masses(2, 100, 1e-5),
    "stiff": (np.diag([-1e-2, -1, -1e2, -1e4]) + np.eye(4, k=1), np.eye(4)[:, [1, 3]] * [1, 1e4]),
    "24 states": masses(12, 10, 0.1),
}


def equation(name, dt):
    A, B = PLANTS[name]
    n, m = B.shape
    if dt:
        held = scipy.linalg.expm(0.1 * np.block([[A, B], [np.zeros((m, n + m))]]))
        A, B = held[:n, :n], held[:n, n:]
    return [A, B, np.eye(n) + 0.1, np.eye(m) + 0.2, 0.1 * np.cos(np.arange(n * m)).reshape(n, m)]


def along_a_line(matrices):
    """A function of t for any solver: one number from the root, as every matrix moves with t."""
    rng = np.random.default_rng(0)
    steps = [0.1 * x * rng.normal(size=x.shape) for x in matrices]
    steps[2:4] = (x + x.T for x in steps[2:4])
    G = rng.normal(size=matrices[0].shape)
    return lambda solve: (
        lambda t: anp.sum(G * solve(*(x + t * e for x, e in zip(matrices, steps, strict=True))))
    )


def assert_derivatives_match_scipy(own, reference, h=1e-3):
    f = [reference(k * h) for k in range(-2, 3)]
    first = np.dot([1, -8, 0, 8, -1], f) / (12 * h)
    second = np.dot([-1, 16, -30, 16, -1], f) / (12 * h * h)
    assert own(0.0) == pytest.approx(f[2], rel=1e-9)
    for inner in (grad, deriv):
        assert inner(own)(0.0) == pytest.approx(first, rel=1e-6)
        for outer in (grad, deriv):
            assert outer(inner(own))(0.0) == pytest.approx(second, rel=1e-4)


def by_scipy(dt):
    return lambda A, B, Q, R, N: SCIPY[dt](A, B, Q, R, s=N)


@both_times
@pytest.mark.parametrize("name", PLANTS)
def test_two_derivatives_in_every_mode_match_differences_of_scipy(name, dt):
    line = along_a_line(equation(name, dt))
    h = 1e-4 if dt and name == "stiff" else 1e-3  # its slow pole is 0.001 from the circle
    assert_derivatives_match_scipy(line(ROOT[dt]), line(by_scipy(dt)), h)


@both_times
def test_derivatives_do_not_depend_on_the_units(dt):
    x, u = np.array([1e-6, 1e3, 1e6, 1e-2]), np.array([1e-4, 1e4])

    def in_mixed_units(A, B, Q, R, N):
        weights = Q * np.outer(x, x), R * np.outer(u, u), N * np.outer(x, u)
        return ROOT[dt](A * x / x[:, None], B * u / x[:, None], *weights) / np.outer(x, x)

    line = along_a_line(equation("free masses", dt))
    assert_derivatives_match_scipy(line(in_mixed_units), line(by_scipy(dt)))


@pytest.mark.parametrize("R", [np.zeros((2, 2)), np.ones((2, 2))], ids=["zero", "rank one"])
def test_a_singular_input_weight_in_discrete_time(R):
    A, B, Q, _, _ = equation("free masses", True)

    def line(solve):
        return lambda t: anp.trace(solve(A + t * B @ B.T, B, Q, R + t * B.T @ B, t * B / 10))

    assert_derivatives_match_scipy(line(discrete_riccati), line(by_scipy(True)), 1e-2)


def scalar_root(a, b, q, r, n, dt):
    a, q, g = a - b * n / r, q - n * n / r, b * b / r
    half = (a * a + g * q - 1) / 2 if dt else a
    return (half + anp.sqrt(half * half + g * q)) / g


@both_times
def test_three_derivatives_of_the_scalar_root(dt):
    point, step = np.array([1.3, 0.7, 2.0, 0.5, 0.2]), np.array([0.3, -0.2, 0.5, 0.1, 0.4])
    own, exact = (lambda p: ROOT[dt](*p)[0, 0]), (lambda p: scalar_root(*p, dt))
    assert_allclose(autograd.hessian(own)(point), autograd.hessian(exact)(point), rtol=1e-10)
    expected = grad(grad(grad(lambda t: exact(point + t * step))))(0.0)
    for d in (grad, deriv):
        assert d(d(d(lambda t: own(point + t * step))))(0.0) == pytest.approx(expected, rel=1e-10)


FORMS = {
    "vector B": (1, np.array([0.2, 1.0])),
    "nested lists": (0, [[0.5, 1.0], [0.0, 0.3]]),
    "scalar Q": (2, 2.0),
    "1 x 1 Q": (2, np.array([[2.0]])),
    "diagonal Q": (2, np.array([2.0, 3.0])),
    "tuple Q": (2, (2.0, 3.0)),
    "full Q": (2, np.array([[2.0, 0.5], [0.5, 3.0]])),
    "scalar R": (3, 0.5),
    "vector N": (4, np.array([0.1, 0.2])),
    "zero N": (4, np.zeros((2, 1))),
}


@both_times
@pytest.mark.parametrize("form", FORMS)
def test_a_gradient_has_the_form_of_its_argument(form, dt):
    index, value = FORMS[form]
    given = [scipy.sparse.csr_array([[0.5, 1.0], [0.0, 0.3]]), [0, 1], 1, 1, None]

    def cost(x):
        return anp.sum(ROOT[dt](*given[:index], x, *given[index + 1 :]) * [[1, 2], [3, 4]])

    gradient, shape = grad(cost)(value), np.shape(value)
    assert np.shape(gradient) == shape
    assert isinstance(gradient, list | tuple) == isinstance(value, list | tuple)
    step = np.cos(np.arange(np.size(value))).reshape(shape)
    if form == "full Q":
        assert_allclose(gradient, gradient.T)
        step = step + step.T
    difference = (cost(value + 1e-6 * step) - cost(value - 1e-6 * step)) / 2e-6
    assert np.vdot(gradient, step) == pytest.approx(difference, rel=1e-6)


def objects(rows):
    result = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(result.shape):
        result[i, j] = rows[i][j]
    return result


@pytest.mark.parametrize("pack", [list, objects, lambda rows: [anp.array(row) for row in rows]])
def test_entries_may_be_traced_one_by_one(pack):
    def cost(k, pack=pack):
        A = pack([[0, 1], [-k, -1]])
        X = continuous_riccati(A, [0, 1 / k], [k, 1], k)
        return anp.trace(X + continuous_lyapunov(A, np.eye(2)))

    for d in (grad, deriv):
        assert d(d(cost))(2.0) == pytest.approx(grad(grad(cost))(2.0, anp.array), rel=1e-12)


@pytest.mark.parametrize(
    ("solve", "matrices"),
    [
        (continuous_riccati, (np.eye(2), [1, 0], 1, 1)),
        (discrete_riccati, (2 * np.eye(2), [1, 0], 1, 1)),
        (continuous_riccati, (-np.eye(2), [1, 0], -4, 1)),
        (continuous_riccati, (np.eye(2, k=1), [0, 1], [0, 1], 1)),
        (continuous_riccati, (-np.eye(2), [1, 0], 1, 0)),
        (discrete_riccati, (np.eye(2) / 2, [0, 0], 1, 0)),
    ],
    ids=[
        "fixed pole",
        "fixed discrete pole",
        "indefinite",
        "ignored mode",
        "R = 0",
        "R + B'XB = 0",
    ],
)
def test_without_a_stabilizing_root_the_diagonal_is_infinite(solve, matrices):
    assert_array_equal(solve(*matrices), np.diag([np.inf, np.inf]))

    def cost(t):
        return anp.trace(solve(t * matrices[0], *matrices[1:]))

    assert np.isnan([d(cost)(1.0) for d in (grad, deriv, lambda f: grad(grad(f)))]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be a non-empty square"),
        ({"A": np.ones((3, 2, 2))}, "A must be a non-empty square"),
        ({"B": np.ones(3)}, "B must be"),
        ({"Q": np.tri(2)}, "Q must be symmetric"),
        ({"R": np.nan}, "R must be finite"),
        ({"N": 1.0}, "N must be"),
    ],
)
def test_malformed_input_is_refused_traced_or_not(change, message):
    def cost(change):
        return continuous_riccati(**{"A": -np.eye(2), "B": [0, 1], "Q": 1, "R": 1, **change})[0, 0]

    for call in (cost, grad(cost)):
        with pytest.raises(lqm.InputError, match=message):
            call(change)


def test_traced_input_that_has_no_meaning_as_a_matrix_is_refused():
    with pytest.raises(lqm.InputError, match="N must be"):
        grad(lambda t: continuous_riccati(-np.eye(2), [0, 1], 1, 1, t)[0, 0])(0.0)
    with pytest.raises(lqm.InputError, match="irregular"):
        grad(lambda t: continuous_riccati([[t, 1], [t]], [0, 1], 1, 1)[0, 0])(0.0)


def test_an_inaccurate_root_warns_at_every_call(monkeypatch):
    solve = differentiable.solve_equation
    monkeypatch.setattr(differentiable, "solve_equation", lambda x: (solve(x)[0], "inaccurate"))
    for _ in range(2):
        with pytest.warns(lqm.ConvergenceWarning, match="inaccurate"):
            assert np.isfinite(continuous_riccati(0.123, 1, 1, 1))


@both_times
def test_each_equation_is_solved_and_factored_once_at_a_point(dt, monkeypatch):
    calls, steps = [], ["solve_equation", "lyapunov_operator", "Factorization"]

    def counted(name, function):
        return lambda *args: calls.append(name) or function(*args)

    for name in steps:
        monkeypatch.setattr(differentiable, name, counted(name, getattr(differentiable, name)))
    A, B, *_ = equation("free masses", dt)

    def cost(q):
        return sum(anp.trace(ROOT[dt](A, B, q, r)) for r in (1, 2, 3))

    value = cost(1.234)
    assert calls == 3 * steps[:1]
    for d in (grad, deriv):
        d(cost)(1.234), d(d(cost))(1.234)
    assert sorted(calls) == sorted(3 * steps)
    ROOT[dt](A, B, 1.234, 1)[:] = 0  # the caller's array is not the remembered one
    assert cost(1.234) == value


@both_times
@pytest.mark.parametrize("optimizer", TRUST_REGIONS, ids=["own", "pymanopt"])
def test_trust_regions_recover_the_weights_of_a_root(optimizer, dt):
    A, B, _, R, N = equation("free masses", dt)
    manifold, target = (
        pymanopt.manifolds.Euclidean(4),
        SCIPY[dt](A, B, np.diag([2, 1, 3, 2]), R, s=N),
    )

    @pymanopt.function.autograd(manifold)
    def cost(q):
        return anp.sum((ROOT[dt](A, B, q, R, N) - target) ** 2)

    result = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=np.ones(4))
    assert_allclose(result.point, [2, 1, 3, 2], rtol=1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [*TRUST_REGIONS, pymanopt.optimizers.SteepestDescent(verbosity=0)],
    ids=["own", "pymanopt", "line search"],
)
def test_optimizers_back_off_where_there_is_no_root(optimizer):
    manifold, costs = pymanopt.manifolds.Euclidean(1), []

    @pymanopt.function.autograd(manifold)
    def cost(a):  # the second mode cannot be moved, and costs -1/2a while it is stable
        X = continuous_riccati([[1, 0], [0, a[0]]], [1, 0], 1, 1)
        costs.append(X[1, 1] == np.inf)
        return anp.trace(X) - 50 * a[0]

    result = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=np.array([-0.7]))
    assert any(costs)
    assert result.point[0] == pytest.approx(-0.1, rel=1e-5)


BOXED = {
    "array": lambda t, value: t * value,
    "scalar": lambda t, value: t,
    "list": lambda t, value: [[t * x for x in row] for row in value],
    "objects": lambda t, value: objects(t * value),
}
POINTER = r"is traced by autograd.*lqmanifolds\.autodiff\.continuous_riccati or discrete_riccati"


@pytest.mark.parametrize("form", BOXED)
@pytest.mark.parametrize("solver", [lqm.solve_care, lqm.solve_dare, lqm.lqr, lqm.sparsify])
def test_other_solvers_point_to_autodiff(solver, form):
    given = dict(zip("ABQRN", equation("free masses", 0), strict=True), E=np.eye(4))
    for name, value in given.items():
        with pytest.raises(lqm.InputError, match=f"{name} {POINTER}"):
            grad(lambda t, k, x: solver(**given | {k: BOXED[form](t, x)}))(1.0, name, value)


@pytest.mark.parametrize(
    "call",
    [
        lambda t: lqm.lqr(1, 1, 1, 1, dt=t),
        lambda t: lqm.lqr(1, 1, 1, 1, discount=t),
        lambda t: lqm.lqg(lqm.Plant(1, 1, 1), 1, 1, t, 1),
        lambda t: lqm.problems.LQRProblem(lqm.Plant(-1, 1), 1, 1).cost(t * np.eye(1)),
    ],
)
def test_numbers_and_points_point_to_autodiff(call):
    with pytest.raises(lqm.InputError, match=POINTER):
        grad(call)(1.0)
