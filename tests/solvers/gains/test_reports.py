"""What designs, their warnings and their errors tell the caller."""

from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.signal

import lqmanifolds as lqm

PLANT = lqm.Plant([[0, 1], [-1, -0.1]], [[0], [1]], [[1, 0]])


def test_one_of_a_thing_is_singular():
    assert "from 1 output to 1 input\n" in repr(lqm.lqg(PLANT, 1, 1, 1, 1))


def test_a_report_says_what_is_fed_back():
    A, B = PLANT.A, PLANT.B
    laws = {
        "-Kx\n": [
            lqm.lqr(A, B, 1, 1),
            lqm.lqr(A, B, 1, 1, pattern=[0, 1]),
            lqm.lqr([[0, 1], [0, 0]], B, [0, 1], 1, pattern=[0, 1], marginal="leave"),
            lqm.lqr(A, B, 1, 1, method="projection"),
            lqm.sparsify(A, B, 1, 1).at(1),
            lqm.solve_care(A, B, 1, 1),
        ],
        "-Ky\n": [lqm.lqr(PLANT, 1, 1), lqm.lqr(A, B, 1, 1, C=np.eye(2), D=B / 9)],
        "-K[x; z], where z integrates Hx\n": [lqm.lqr(A, B, 1, 1, integral_action=[1, 0])],
    }
    for law, designs in laws.items():
        assert [law in str(design) for design in designs] == [True] * len(designs)


def test_a_solution_and_a_controller_print_their_matrices():
    assert "0.618" in str(lqm.solve_dare(1, 1, 1, 1))
    text = str(lqm.lqg(lqm.Plant(0, 1), 4, 1, 9, 1))
    assert "".join(text.split()).endswith("Ak[[-5]]Bk[[3]]Ck[[2]]Dk[[0]]")


def test_a_filter_is_told_what_its_outputs_cannot_see():
    with pytest.raises(lqm.NoSolutionError, match="no output sees it"):
        lqm.solve_care(np.diag([2, -1]), [0, 1], 1, 1)


def test_a_plant_too_large_for_dense_matrices_is_sent_to_the_projection():
    with pytest.raises(lqm.InputError, match="method='projection'"):
        lqm.lqr(np.broadcast_to(0.0, (10**6, 10**6)), np.ones(10**6), 1, 1)


@pytest.mark.parametrize("solver", [lqm.lqr, lqm.sparsify])
def test_a_weight_is_given_once(solver):
    for given, named in [([1], {"Q": 10}), ([1, 2], {"R": 0}), ([1], {"Q": 2, "R": 0})]:
        with pytest.raises(lqm.InputError, match="must be given once"):
            solver(PLANT, *given, **named)
    with pytest.raises(lqm.InputError, match="B must be left out"):
        solver(PLANT, 1, B=2, R=10)
    forms = [([3, 2], {}), ([3], {"R": 2}), ([], {"R": 2, "Q": 3}), ([None, 3, 2], {"N": 0})]
    assert len({str(solver(PLANT, *given, **named, starts=1)) for given, named in forms}) == 1


def test_a_controller_with_any_time_base_serves_as_a_start():
    plant, start = control.ss(0.5, 1, 1, 0, 0.1), control.ss(0.1, 1, 0.1, 0, None)
    best = lqm.lqg(plant, 1, 1, 1, 1).cost
    assert lqm.lqg(plant, 1, 1, 1, 1, controller0=start).cost == pytest.approx(best)
    with pytest.raises(lqm.InputError, match="the plant's dt"):  # to SciPy, None is continuous
        lqm.lqg(plant, 1, 1, 1, 1, controller0=scipy.signal.StateSpace(-1, 1, 1, 0))


def test_a_design_serves_as_a_start():
    gain, small = lqm.lqr(PLANT, 1, 1, starts=1), lqm.lqg(PLANT, 1, 1, 1, 1, order=1, starts=2)
    assert lqm.lqr(PLANT, 1, 1, K0=gain).cost == pytest.approx(gain.cost)
    assert lqm.lqg(PLANT, 1, 1, 1, 1, controller0=small).cost == pytest.approx(small.cost)


def test_a_controller_cut_short_is_not_blamed_on_the_weights():
    start = lqm.Controller(-1, 0.01, 0.01)
    with pytest.warns(lqm.ConvergenceWarning, match=r"Allow more time.*controller0=") as caught:
        lqm.lqg(PLANT, 1, 1, 1, 1, controller0=start, max_time=1e-9)
    assert caught[0].filename == __file__


def test_errors_speak_in_the_callers_terms():
    with pytest.raises(lqm.InputError, match="under output feedback the outputs"):
        lqm.lqg(PLANT, 1, 1, 1, 1, integral_action=np.eye(2))
    with pytest.raises(lqm.InputError, match=r"from 0 to 0, got 1$"):
        lqm.lqg(PLANT, 1, 1, 1, 1, stations=[([1], [1], 1)])


@pytest.mark.parametrize(
    ("shape", "lines", "is_whole"),
    [((6, 12), 6, True), ((2, 16), 4, True), ((4, 100), 4, False), ((15, 25), 9, False)],
)
def test_a_gain_prints_in_a_few_lines(shape, lines, is_whole):
    gain = repr(replace(lqm.lqr(1, 1, 1, 1), K=np.ones(shape))).split("-Kx\n")[1]
    assert (len(gain.splitlines()), "..." not in gain) == (lines, is_whole)


def test_a_marginal_projection_names_the_remedy():
    with pytest.warns(lqm.ConvergenceWarning, match='marginal="leave"') as caught:
        lqm.lqr([[0, 1], [0, -1]], [0, 1], [0, 1], 1, method="projection")
    assert caught[0].filename == __file__


def test_a_discounted_gain_is_not_said_to_stabilize():
    plant = lqm.Plant([[1, 1], [0, -1]], [[0], [1]], [[1, 0]])
    with pytest.warns(lqm.ConvergenceWarning, match="keeps the discounted cost finite"):
        design = lqm.lqr(plant, 1, 1, discount=0.01, K0=0, max_time=1e-9)
    assert design.poles.real.max() > 0
