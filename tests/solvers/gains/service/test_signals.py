"""The names of signals, and pictures of digital loops."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds import plotting
from tests.solvers.gains.service.rig import NAMES, Q, R, V, W, crane, simulated

NAMED = crane(**NAMES)
TIMING = {"sample_time": 0.25, "delay": 0.3}


@pytest.fixture(autouse=True)
def _closes_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_names_reach_the_reports():
    header, row = str(lqm.lqr(NAMED, 1, 1, integral_action=np.eye(1, 4), **TIMING)).splitlines()[
        -2:
    ]
    assert header.split() == [*NAMES["states"], "z[0]", "force[k-1]", "force[k-2]"]
    assert row.startswith("force ")
    report = str(lqm.lqg(NAMED, Q, R, W, V, track=[1, 0], **TIMING))
    for part in "from position, angle to force", "angle, position_ref to", "a delay of 0.3":
        assert part in report
    assert str(lqm.kalman(NAMED, W, V)).splitlines()[-1].startswith("rate ")
    states = [f"temperature{i}" for i in range(20)]
    large = control.ss(-np.eye(20), np.ones((20, 1)), np.eye(20), 0, states=states)
    assert "temperature7 and 12 more" in str(lqm.lqr(large, 1, 1))


def test_python_control_connects_by_those_names():
    design = lqm.lqg(NAMED, Q, R, W, V, track=[1, 0])
    controller, estimator = design.controller.to_control(), design.estimator.to_control()
    assert (controller.input_labels, controller.output_labels) == (["position", "angle"], ["force"])
    assert estimator.input_labels == ["force", "position", "angle"]
    assert estimator.output_labels[1] == "speed_hat"
    parts = [NAMED, design.servo.to_control(sign=1)]
    loop = control.interconnect(parts, inputs="position_ref", outputs=["position", "angle"])
    assert loop.dcgain().ravel() == pytest.approx([1, 0]) and loop.poles().real.max() < 0
    with pytest.raises(lqm.InputError, match="sign must be -1 or 1"):
        design.servo.to_control(sign=0)


def test_the_servo_of_a_state_feedback_reads_the_states():
    servo = lqm.lqr(crane(), Q, R, track=np.eye(1, 4)).servo.to_control(sign=1)
    assert servo.input_labels == ["x[0]", "x[1]", "x[2]", "x[3]", "r[0]"]


def test_a_design_for_a_delay_on_a_discrete_plant_without_one():
    design = lqm.lqg(NAMED, Q, R, W, V, **TIMING)
    plants = NAMED, control.c2d(NAMED, 0.25)
    held, discrete = (plotting.response(x, design, delay=0, show="angle")[0] for x in plants)
    times, angles = discrete.lines[0].get_data()
    assert_allclose(np.interp(times, *held.lines[0].get_data()), angles, atol=1e-9)


def test_a_system_without_names_keeps_python_controls_own():
    controller = lqm.lqg(crane()[::-1, 0], Q, R, W, V).controller.to_control()
    assert (controller.input_labels, controller.output_labels) == (["u[0]", "u[1]"], ["y[0]"])


@pytest.mark.parametrize("solver", [lqm.lqr, lqm.lqg])
@pytest.mark.parametrize("delay", [None, 0, 0.25, 0.55])
def test_the_response_is_drawn_between_the_samples(solver, delay):
    system = control.ss([[0, 1], [-4, -0.5]], [[0], [1]], [[1, 0]], 0 if delay == 0 else 0.2)
    more = {"W": 1, "V": 1} if solver is lqm.lqg else {"output_feedback": True, "starts": 1}
    design = solver(system, 1, 1, integral_action=1, **TIMING, **more)
    top, bottom = plotting.response(system, design, [1, 2], set_point=3, delay=delay, duration=2.5)
    times, x, u = simulated(
        system, design.servo, [1, 2], 10, 0.3 if delay is None else delay, 3, 50
    )
    drawn = top.lines[0].get_xdata()
    assert_allclose(np.interp(times, drawn, top.lines[1].get_ydata()), x[:, 1], atol=1e-3)
    steps = bottom.lines[0].get_ydata()[np.searchsorted(drawn, times + 1e-6) - 1]
    assert_allclose(steps, u[:, 0], atol=1e-9)


@pytest.mark.parametrize(
    "design", [lqm.lqr(NAMED, Q, R, **TIMING), lqm.lqg(NAMED, Q, R, W, V, **TIMING)]
)
def test_the_poles_are_the_designs(design):
    drawn = plotting.poles(NAMED, design).lines[-1].get_xydata() @ [1, 1j]
    assert_allclose(np.poly(drawn), np.poly(design.poles), atol=1e-9)


def test_legends_name_the_signals_and_the_plants():
    cranes = [crane(1, **NAMES, name="short"), crane(3, **NAMES)]
    design = lqm.lqr(NAMED, Q, R, track=np.eye(1, 4))
    top, bottom = plotting.response(cranes, design, show="outputs")
    assert legend(top) == ["position", "angle", "short", "plant 1"]
    assert len({(x.get_color(), x.get_linestyle()) for x in top.lines}) == 4
    assert bottom.get_ylabel() == "force"
    axes = plotting.response(cranes, design.servo, show=["position", "rate"], set_point=2)
    assert [ax.get_ylabel() for ax in axes] == ["position", "rate", "force"]
    assert legend(axes[0]) == ["short", "plant 1"]
    assert axes[0].lines[0].get_ydata()[[0, -1]] == pytest.approx([0, 2], abs=0.05)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({}, {"set_point": 1}, "needs a design with a servo"),
        ({"track": np.eye(1, 4)}, {"set_point": [1, 2]}, "set_point must have the length 1"),
        ({}, {"delay": 0.1}, "a delay needs a continuous plant and a digital design"),
        ({}, {"show": ["height"]}, "show must be one of 'states', 'outputs', 'position'"),
        ({}, {"show": ["angle", "rate"], "ax": [1, 2]}, "ax must be 3 axes"),
    ],
)
def test_refusals(design, options, message):
    with pytest.raises(lqm.InputError, match=message):
        plotting.response(NAMED, lqm.lqr(NAMED, Q, R, **design), **options)


@pytest.mark.parametrize("delay", [0.015, 0.2])
def test_a_delay_does_not_cut_the_picture_short(delay):
    design = lqm.lqr(NAMED, Q, R, track=np.eye(1, 4), sample_time=0.01, delay=delay)
    top, _ = plotting.response(NAMED, design, set_point=1)
    assert top.lines[0].get_ydata()[-1] == pytest.approx(1, abs=0.02)
