import itertools
import sys

import control
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds import plotting
from lqmanifolds.optimizers import LBFGS, QRNPO
from tests.gain_checks import both_times
from tests.lqg_checks import random_noisy

EXAMPLE = lqm.examples.two_state_plant()


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture(scope="module")
def runs():
    return lqm.compare(
        EXAMPLE.problem(), [QRNPO(), LBFGS()], initial_point=EXAMPLE.K0, keep_points=True
    )


def test_convergence(runs, ax):
    assert runs.plot(ax=ax, x="time", optimum=40) is ax
    for line, (name, run) in zip(ax.lines, runs.items(), strict=True):
        assert line.get_label() == name
        assert_allclose(line.get_data(), [run.history.time, run.history.cost - 40])


def test_landscape_draws_the_trajectories(runs, ax):
    assert plotting.landscape(EXAMPLE.problem(), (-1, 1), (-1, 2), runs, resolution=9, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("K[0, 0]", "K[1, 1]")
    assert_allclose(ax.lines[0].get_xydata(), [K.diagonal() for K in runs["QRNPO"].history.points])


def test_landscape_finds_the_boundary_of_an_affine_family(ax):
    """K = [[x, x + 1], [0, y]] stabilizes A = 0, B = I exactly where x and y are positive."""
    family = {"basis": [[[2, 2], [0, 0]], [[1, 1], [0, 1]]], "offset": [[0, 1], [0, 0]]}
    problem = lqm.problems.LQRProblem(lqm.Plant(np.zeros((2, 2)), np.eye(2)), 1, 1, **family)
    plotting.landscape(problem, (-1, 1), (-1, 1), resolution=20, ax=ax)
    (boundary,) = ax.collections[1].get_paths()
    assert_allclose(boundary.vertices.min(axis=1), 0, atol=1e-9)


def test_single_runs_designs_and_flows_are_drawn_too(runs, ax):
    problem = EXAMPLE.problem()
    flow = lqm.optimizers.gradient_flow(problem, runs["QRNPO"].history.points[-3], 1)
    for path in [runs["QRNPO"], flow, list(flow.points)]:
        plotting.landscape(problem, (-1, 1), (-1, 2), path, resolution=3, ax=ax)
        assert_allclose(ax.lines[-1].get_xydata()[-1], runs["QRNPO"].point.diagonal(), atol=1e-4)
    design = lqm.lqr(EXAMPLE.plant, 1, 1, pattern=EXAMPLE.pattern, starts=1)
    plotting.convergence(design, y="gradient_norm", ax=ax)
    assert_allclose(ax.lines[-1].get_ydata(), design.history.gradient_norm)


def test_poles(runs, ax):
    K = runs["QRNPO"].point
    assert plotting.poles(EXAMPLE.plant, K, ax=ax) is ax
    expected = np.sort_complex(np.linalg.eigvals(EXAMPLE.plant.A - EXAMPLE.plant.B @ K))
    assert_allclose(np.sort_complex(ax.lines[-1].get_xydata() @ [1, 1j]), expected)


@both_times
def test_poles_take_systems_lists_and_any_design(dt, ax):
    case, H = random_noisy(dt), np.array([[1.0, 0]])
    system, lqg = case.system, case.design()
    pi = lqm.lqr(system, 1, 1, output_feedback=True, integral_action=H, starts=2)
    k = control.ss(dt * np.eye(1), H, pi.K[:, 2:], pi.K[:, :2], dt)
    state = lqm.lqr(system, 1, 1)
    for plant, design, expected in [
        (system, lqg, control.feedback(system, lqg.controller.to_control()).poles()),
        ([system] * 2, pi, np.tile(control.feedback(system, k).poles(), 2)),
        (
            lqm.Plant(case.A, case.B, case.C, dt),
            state,
            np.linalg.eigvals(case.A - case.B @ state.K),
        ),
    ]:
        plotting.poles(plant, design, ax=ax)
        assert_allclose(np.poly(ax.lines[-1].get_xydata() @ [1, 1j]), np.poly(expected), atol=1e-8)


@both_times
@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_platoon_is_shown_until_its_gaps_settle(dt, seed, ax):
    T = np.random.default_rng(seed).normal(size=(6, 6))
    A, B = np.kron([[0, 1], [0, 0]], np.eye(3)), np.kron([[0], [1]], np.eye(3))
    system = control.similarity_transform(control.ss(A, B, np.eye(6), 0), T)
    system = control.c2d(system, 0.1) if dt else system
    gaps = np.kron(np.eye(2), np.diff(np.eye(3), axis=0)) @ system.C
    design = lqm.lqr(system, gaps.T @ gaps, 1, marginal="leave")
    top, _ = plotting.response(system, design, output_feedback=False)
    assert 2 < top.get_xlim()[1] < 10  # the slowest pole that decays is near -0.87


def test_response_refuses_what_does_not_fit(ax):
    system = control.ss(-1, 1, 1, 0)
    design = lqm.lqr(system, 1, 1, integral_action=1)
    with pytest.raises(lqm.InputError, match="pair of axes"):
        plotting.response(system, design, ax=ax)
    with pytest.raises(lqm.InputError, match="has integrators, so it must have the plant's dt"):
        plotting.response(control.c2d(system, 0.1), design)
    with pytest.raises(lqm.InputError, match="state-space system, got TransferFunction"):
        plotting.response(system, control.tf(1, [1, 1]))
    for plot in (plotting.response, plotting.poles):
        with pytest.raises(lqm.InputError, match="algebraic loop"):
            plot(control.ss(-1, 1, 1, 1), -1, output_feedback=True)


def test_pattern_leaves_zeros_blank(ax):
    assert plotting.pattern([[2, 0], [0, -1]], ax=ax) is ax
    assert ax.images[0].get_array().tolist() == [[2, None], [None, -1]]


def test_refusals(runs, ax):
    with pytest.raises(lqm.InputError, match="2 free parameters"):
        plotting.landscape(lqm.examples.two_state_plant("state").problem(), (0, 1), (0, 1), ax=ax)
    with pytest.raises(lqm.InputError, match="keep_points=True"):
        plotting.landscape(EXAMPLE.problem(), (0, 1), (0, 1), {"": LBFGS().run(EXAMPLE.problem())})
    with pytest.raises(lqm.InputError, match="y must be one of"):
        runs.plot(y="loss", ax=ax)


def test_without_matplotlib_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"lqmanifolds\[plot\]"):
        plotting.pattern(np.eye(2))


@both_times
@pytest.mark.parametrize("kind", ["state", "output", "integral", "controller"])
def test_response_equals_python_control(kind, dt):
    case = random_noisy(dt)
    system, H = case.system, np.array([[1.0, 0]])
    if kind == "controller":
        design = case.design()
        k = design.controller.to_control()
    elif kind == "integral":
        design = lqm.lqr(system, 1, 1, output_feedback=True, integral_action=H, starts=2)
        k = control.ss(dt * np.eye(1), H, design.K[:, 2:], design.K[:, :2], dt)
    else:
        design = lqm.lqr(system, 1, 1, output_feedback=kind == "output", starts=2)
        k = design.K
    measured = control.ss(case.A, case.B, np.eye(3), 0, dt) if kind == "state" else system
    loop, x0, d = control.feedback(measured, k), [1, -1, 2], np.array([0.5, -1])
    show = "states" if kind == "state" else "outputs"
    top, bottom = lqm.plotting.response([system] * 2, design, x0, disturbance=d, show=show)
    times = top.lines[0].get_xdata()
    start = np.pad(x0, (0, loop.nstates - 3))
    expected = control.forced_response(loop, times, np.outer(d, times**0), start).outputs
    assert np.allclose([line.get_ydata() for line in top.lines], [*expected, *expected])
    assert np.allclose(expected[:, -1], loop.dcgain() @ d, atol=0.1 * np.abs(expected).max())
    assert len(bottom.lines) == 4


@pytest.mark.parametrize("kind", ["state", "integral", "controller", "direct term"])
def test_a_sampled_design_holds_the_input_of_a_continuous_plant(kind):
    system = random_noisy(0).system
    sampled = control.c2d(system, 0.3)
    if kind in ("state", "integral"):
        H = [1, 0, 0] if kind == "integral" else None
        design = lqm.lqr(sampled, 1, 1, integral_action=H)
    else:
        design = lqm.lqg(sampled, 1, 1, 1, 1, order=None if kind == "controller" else 0, starts=2)
    any_base = control.ss(sampled.A, sampled.B, sampled.C, sampled.D, None)

    def curves(plant):
        axes = *plotting.response(plant, design, disturbance=[1, 2]), plotting.poles(plant, design)
        plt.close("all")
        *signals, poles = ([line.get_xydata() for line in ax.lines] for ax in axes)
        at_samples = [
            x[np.abs(np.sin(x[:, 0] * np.pi / 0.3)) < 1e-9] for x in itertools.chain(*signals)
        ]
        return np.vstack([*at_samples, *poles])

    assert np.allclose(curves(system), curves(sampled))
    assert np.allclose(curves(any_base), curves(sampled))


def test_a_design_without_a_period_cannot_hold_an_input():
    with pytest.raises(lqm.InputError, match="must have a sampling period"):
        plotting.response(lqm.Plant(-1, 1), lqm.lqr(0.5, 1, 1, 1, dt=True))


def test_a_norm_has_a_landscape_and_a_constrained_run_ends_at_its_floor():
    system = control.ss([[0, 1], [-1, -0.1]], [[0, 0], [1, 1]], [[1, 0], [1, 0], [0, 1]], 0)
    norm = lqm.problems.HinfProblem(system, 2, 1)
    assert lqm.plotting.landscape(norm, (-2, 2), (-1, 2), resolution=6).collections
    size = pymanopt.function.autograd(norm.manifold)(lambda K: (K**2).sum() - 1)
    whole = lqm.problems.ConstrainedProblem(norm, [pymanopt.Problem(norm.manifold, size)])
    run = lqm.optimizers.AugmentedLagrangian().run(whole, initial_point=[[0.1, 0.1]])
    excess = lqm.plotting.convergence(run).lines[0].get_ydata()
    assert run.history.cost[1] < run.cost and excess[1] > 1e3 * excess[-1]
