"""`hinf` and `HinfProblem`, beside closed forms and the Riccati conditions for a level."""

import pickle

import control
import numpy as np
import pytest
import scipy.linalg

import lqmanifolds as lqm
from tests.limit_checks import norm_of
from tests.sweep.plants import laplacian

pytestmark = pytest.mark.filterwarnings("ignore:connect:FutureWarning")  # in control.augw


def generalized(A, B1, B, C1, C, dt=0, D=0, noise=0.0):
    """``z = (C1 x, u)``, and w has a further entry for each output, if those have `noise`."""
    (n, m), p, (z, w) = np.shape(B), len(C), (len(C1), np.shape(B1)[1])
    v = p * bool(noise)
    feedthrough = np.zeros((z + m + p, w + v + m))
    feedthrough[z : z + m, -m:], feedthrough[-p:, -m:] = np.eye(m), D
    feedthrough[-p:, w : w + v] = noise * np.eye(p, v)
    inputs, outputs = np.hstack([B1, np.zeros((n, v)), B]), np.vstack([C1, np.zeros((m, n)), C])
    return control.ss(A, inputs, outputs, feedthrough, dt), p, m


def closed(system, design):
    return system.lft(design.controller.to_control(sign=1))


def true_norm(system, design):
    loop = closed(system, design)
    return norm_of(loop.A, loop.B, loop.C, loop.D, loop.dt)


def masses(stiffness=1.0, **options):
    L, eye = stiffness * laplacian(2), np.eye(4)
    A = np.block([[0 * L, np.eye(2)], [-L, -0.01 * L]])
    if dt := options.get("dt"):
        A = scipy.linalg.expm(dt * A)
    return generalized(A, eye[:, 3:], eye[:, 2:3], eye[1:2], eye[::2], **options)


def is_attainable(system, level):
    """By any controller: the two Riccati equations of Doyle, Glover, Khargonekar and Francis."""
    A, B, C, roots = system.A, system.B, system.C, []
    for F, good, bad, weight in (
        (A, B[:, -1:], B[:, :1], C[:1]),
        (A.T, C[2:].T, C[:1].T, B[:, :1].T),
    ):
        H = np.block([[F, bad @ bad.T / level**2 - good @ good.T], [-weight.T @ weight, -F.T]])
        T, Z, _ = scipy.linalg.schur(H, sort="lhp")
        if np.abs(np.linalg.eigvals(T).real).min() < 1e-8:
            return False
        roots.append(Z[4:, :4] @ np.linalg.inv(Z[:4, :4]))
    is_definite = all(np.linalg.eigvals(X).real.min() > -1e-9 for X in roots)
    return is_definite and np.abs(np.linalg.eigvals(roots[0] @ roots[1])).max() < level**2


def test_a_symmetric_network_in_closed_form():
    """Lidström and Rantzer: for a symmetric stable A, the least norm is ``‖(A² + BB')⁻¹‖^½``."""
    A, B, eye = -laplacian(3) - np.diag([0.5, 1, 2]), np.diff(np.eye(3), axis=0).T, np.eye(3)
    system, p, m = generalized(A, eye, B, eye, eye)
    least = np.linalg.norm(np.linalg.inv(A @ A + B @ B.T), 2) ** 0.5
    design = lqm.hinf(system, p, m, starts=2)
    assert design.cost == pytest.approx(least, rel=1e-5) and design.converged
    assert design.cost == pytest.approx(true_norm(system, design), rel=1e-8)
    assert design.lower_bound == 0 and design.controller.order == 0
    assert "the H-infinity norm" in repr(pickle.loads(pickle.dumps(design)))
    pattern = [[1, 1, 0], [0, 1, 1]]
    local = lqm.hinf(system, p, m, pattern=pattern, starts=1)
    assert not (local.controller.D * np.logical_not(pattern)).any()
    assert local.cost == pytest.approx(true_norm(system, local), rel=1e-8) and local.cost >= least


def test_a_disturbance_that_can_be_decoupled():
    """w drives a second state, whose effect on the first a gain of 1 cancels."""
    system = control.ss([[-1, 1], [0, -2]], [[0, 1], [1, 0]], np.eye(2), 0)
    design = lqm.hinf(system, 1, 1)
    assert design.converged and design.cost < 1e-9 and pytest.approx(1) == design.controller.D


def test_full_order_reaches_the_riccati_optimum():
    system, p, m = masses(noise=1.0)
    design = lqm.hinf(system, p, m, order=4, starts=1)
    assert design.cost == pytest.approx(true_norm(system, design), rel=1e-7)
    assert is_attainable(system, 1.001 * design.cost) and not is_attainable(
        system, 0.99 * design.cost
    )


@pytest.mark.slow
def test_mixed_sensitivity_from_augw():
    """1.36593 is the level of `control.hinfsyn`, which needs Slycot."""
    s = control.tf("s")
    plant = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2
    system = control.augw(plant, (s / 1.5 + 10) / (s + 1e-3), control.tf(1, 1))
    design = lqm.hinf(system, 1, 1, order=4, starts=1)
    assert design.cost == pytest.approx(true_norm(system, design), rel=1e-6)
    assert design.cost == pytest.approx(1.36593, rel=1e-2)
    with pytest.raises(lqm.NotStabilizableError, match="the pole of a weight"):
        lqm.hinf(control.augw(plant, (s + 1) / s, control.tf(1, 1)), 1, 1, order=1)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_worst_of_two_plants_with_a_feedthrough_and_a_decay_rate(dt):
    systems = [masses(k, dt=dt, D=[[0], [0.1]])[0] for k in (0.7, 1.5)]
    design = lqm.hinf(systems, 2, 1, decay_rate=0.02, starts=1)
    assert design.plant_costs == pytest.approx([true_norm(x, design) for x in systems], rel=1e-7)
    assert design.cost == design.plant_costs.max() and "the worst of 2 plants" in repr(design)
    for poles in (closed(system, design).poles() for system in systems):
        assert (np.log(np.abs(poles)) / dt if dt else poles.real).max() < -0.02


def test_limits_and_stations():
    system, p, m = generalized([[1.0]], [[1]], [[1]], [[10]], [[1], [2]], noise=1.0)
    call = {"stations": [([0], [0], 1)], "starts": 1}
    bound = 5.0
    design = lqm.hinf(system, p, m, limits=[lqm.limits.input_rms(bound)], **call)
    loop = closed(system, design)
    Y = scipy.linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
    assert not (loop.D[1].any() or design.controller.B[:, 1].any())
    assert 0.999 * bound < np.sqrt(loop.C[1] @ Y @ loop.C[1]) <= bound
    assert design.limits[0].price > 0
    assert design.cost == pytest.approx(true_norm(system, design), rel=1e-7)


@pytest.mark.parametrize(("order", "dt"), [(0, 0), (1, 0), (1, 0.2)])
def test_the_problem_and_its_gradient(order, dt):
    system, p, m = masses(dt=dt, D=[[0.1], [0.2]], noise=0.3)
    problem = pickle.loads(pickle.dumps(lqm.problems.HinfProblem(system, p, m, order)))
    K = problem.manifold.random_point()
    E = problem.manifold.random_tangent_vector(K)
    loop = system.lft(problem.controller(K).to_control(sign=1))
    assert problem.cost(K) == pytest.approx(norm_of(loop.A, loop.B, loop.C, loop.D, dt), rel=1e-6)
    slope = (problem.cost(K + 1e-5 * E) - problem.cost(K - 1e-5 * E)) / 2e-5
    assert np.vdot(problem.euclidean_gradient(K), E) == pytest.approx(slope, rel=1e-2)
    assert problem.cost(0 * K) == np.inf
    result = lqm.optimizers.BFGS(max_iterations=20).run(problem, initial_point=K)
    assert result.cost < problem.cost(K)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nmeas": 4}, "nmeas must be an integer from 1 to 3"),
        ({"ncon": 0}, "ncon must be an integer from 1 to 1"),
        ({"order": -1}, "order must be an integer"),
        ({"order": 1, "pattern": [1, 0]}, "pattern is for a static gain"),
        ({"order": 1, "stations": [([0], [0], 1)]}, "got both"),
        ({"controller0": [1, 2, 3]}, "controller0 must be"),
        ({"system": control.ss(-1, 1, 1, 0)}, r"the inputs \(w, u\)"),
        ({"system": control.tf(1, [1, 1])}, "control.ss converts"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(lqm.InputError, match=message):
        lqm.hinf(**{"system": masses()[0], "nmeas": 2, "ncon": 1} | arguments)
