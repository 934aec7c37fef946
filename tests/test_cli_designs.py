"""The command's controllers, choices of links and large plants, on loops that the tests close."""

import itertools
import re
import shutil
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lqmanifolds as lqm
from lqmanifolds import _memory
from lqmanifolds.cli import main
from lqmanifolds.files.plant_file import interpret
from lqmanifolds.solvers.gains.deferred import DenseParts
from lqmanifolds.solvers.gains.sparsity.pattern_optimizer import PatternOptimizer

from .gain_checks import growth, lyapunov
from .limit_checks import norm_of
from .sweep.held import as_controller, cost_of
from .sweep.plants import model

A, B = np.array([[0.0, 1, 0], [1, -1, 1], [0, 1, -3]]), np.array([[0.0, 0], [1, 0], [0, 1]])
C, E = np.array([[1.0, 0, 0], [0, 1, 1]]), np.array([[1.0, 0.5, 0], [0, 2, 0], [0, 1, 4]])
PLANT, NOISES = {"A": A, "B": B, "C": C}, {"W": np.diag([2.0, 1, 3]), "V": np.diag([0.5, 2])}
CHANNEL = {
    "B1": np.array([[1.0, 0, 0, 1], [1, 2, 0, 0], [0, 1, 0, 0]]),
    "C1": np.array([[1.0, 0, 0], [0, 2, 1], [0, 0, 1], [1, 0, 0]]),
    "D12": np.array([[0.0, 0], [0, 0], [1, 0], [1, 2]]),
    "D21": np.array([[0.0, 0, 1, 0], [0, 1, 0, 2]]),
}
UNIT_CHANNEL = {  # for Q = R = I and NOISES
    "B1": np.sqrt(np.hstack([NOISES["W"], np.zeros((3, 2))])),
    "C1": np.eye(5, 3),
    "D12": np.eye(5, 2, -3),
    "D21": np.sqrt(np.hstack([np.zeros((2, 3)), NOISES["V"]])),
}


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs the command on variables: its status, what it saved, and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(variables, flags="", out="out.npz"):
        scipy.io.savemat("plant.mat", variables)
        (tmp_path / out).unlink(missing_ok=True)
        status = main(["plant.mat", "--out", out, "--starts", "1", *flags.split()])
        saved = dict(np.load(out)) if out.endswith("npz") and (tmp_path / out).exists() else {}
        return status, saved, "".join(capsys.readouterr())

    return run


def squared_norm(saved, A, B, C, B1, C1, D12, D21):
    """From w to z, under the saved controller."""
    Ak, Bk, Ck, Dk, dt = (saved[name] for name in ["Ak", "Bk", "Ck", "Dk", "Ts"])
    F = np.block([[A - B @ Dk @ C, -B @ Ck], [Bk @ C, Ak]])
    G, H = np.vstack([B1 - B @ Dk @ D21, Bk @ D21]), np.hstack([C1 - D12 @ Dk @ C, -D12 @ Ck])
    assert growth(F, dt) < 0
    return np.trace(H @ lyapunov(F, G @ G.T, dt) @ H.T) + np.sum((D12 @ Dk @ D21) ** 2)


@pytest.mark.parametrize(("order", "dt"), [("1", 0), ("full", 0), ("0", 0.1), ("full", -1)])
def test_order_saves_a_controller_for_the_noises(order, dt, command):
    plant = PLANT | {"A": 0.3 * A if dt else A}
    status, saved, text = command(
        plant | NOISES | {"Sigma": 5, "K0": np.ones((2, 2))}, f"--order {order} --dt {dt}"
    )
    assert status == 0 and "Sigma (--order), K0 (--order)" in text
    assert len(saved["Ak"]) == (3 if order == "full" else int(order))
    assert saved["cost"] == pytest.approx(squared_norm(saved, **plant, **UNIT_CHANNEL))
    assert (saved["cost"] == pytest.approx(saved["lower_bound"])) == (order == "full")
    assert not {"K", "P"} & set(saved)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("mass", [np.eye(3), E], ids=["plain", "mass"])
def test_h2_with_order_weighs_the_sensor_noise(mass, dt, command):
    plant = PLANT | CHANNEL | {"A": 0.3 * A if dt else A}
    variables = plant | {name: mass @ plant[name] for name in ["A", "B", "B1"]} | NOISES
    _, saved, text = command(variables | {"E": mass}, f"--h2 --order full --dt {dt}")
    assert "W (--h2), V (--h2)" in text and "assumed" not in text
    assert saved["cost"] == pytest.approx(squared_norm(saved, **plant))
    for name in "Ak", "Bk", "Ck":
        assert squared_norm(saved | {name: 1.01 * saved[name]}, **plant) > saved["cost"]


def test_order_with_a_mass_matrix_and_feedthrough(command):
    D = np.tri(2)
    plain = command(PLANT | NOISES, "--order full")[1]
    saved = command(PLANT | NOISES | {"A": E @ A, "B": E @ B, "E": E, "D": D}, "--order full")[1]
    without_D = saved | {"Ak": saved["Ak"] - saved["Bk"] @ D @ saved["Ck"]}
    assert squared_norm(without_D, **PLANT, **UNIT_CHANNEL) == pytest.approx(plain["cost"])


def test_order_keeps_to_the_pattern(command):
    _, saved, text = command(PLANT | NOISES | {"pattern": np.eye(2)}, "--order 1")
    response = saved["Ck"] @ np.linalg.solve(1j * np.eye(2) - saved["Ak"], saved["Bk"])
    assert_array_equal(response != 0, np.eye(2))
    assert saved["cost"] == pytest.approx(squared_norm(saved, **PLANT, **UNIT_CHANNEL))
    assert "2 of them" in text


@pytest.mark.parametrize(
    "strays",
    [NOISES, {"W": "text", "V": np.ones((7, 7)), "keep": {"x": 1}}, {"w": [1, 2, 3], "v": 9}],
)
def test_noises_and_kept_entries_matter_only_under_their_flags(strays, command):
    assert_array_equal(command(PLANT | strays)[1]["K"], command(PLANT)[1]["K"])


def test_small_letters_are_noises_only_beside_small_letters():
    small = {"w": np.arange(1.0, 4), "v": np.array(9.0)}
    assert "W" not in interpret(PLANT | small, dynamic=True).arguments
    assert interpret({"a": A, "b": B} | small, dynamic=True).arguments["V"] == 9


@pytest.mark.parametrize("by", ["entry", "input", "output", "groups"])
def test_links_saves_the_best_subset(by, command):
    rows, columns = np.indices((2, 2))
    groups = np.array([[0, 1], [2, 0]])
    labels = {"entry": 2 * rows + columns, "input": rows, "output": columns, "groups": groups}[by]
    plant = PLANT | {"A": A - np.eye(3)}
    status, saved, text = command(plant | {"groups": groups}, f"--links 1 --by {by}")
    masks = [labels == label for label in np.unique(labels)]
    designs = [lqm.lqr(**plant, Q=1, R=1, pattern=mask, starts=1) for mask in masks]
    best = np.argmin([design.cost for design in designs])
    assert status == 0 and "loss" in text
    assert_array_equal(saved["K_pattern"], masks[best])
    assert_allclose(saved["K"], designs[best].K, rtol=1e-5)
    assert saved["path_costs"][saved["path_counts"] == 1] == saved["cost"]


def test_links_within_the_pattern_and_around_kept_entries(command):
    masks = {"pattern": np.tri(2), "keep": scipy.sparse.csc_array([[1.0, 0], [0, 0]])}
    _, saved, _ = command(PLANT | masks | {"D": 0, "K0": np.eye(2)}, "--links 0")
    assert saved["path_counts"][0] == 2
    assert_array_equal(saved["K"] != 0, masks["keep"].toarray())


def test_links_through_a_feedthrough(command):
    plant = PLANT | {"A": A - np.eye(3), "D": 0.5 * np.tri(2)}
    status, saved, _ = command(plant, "--links 2")
    expected = lqm.lqr(**plant, Q=1, R=1, pattern=saved["K_pattern"], K0=saved["K"])
    assert status == 0 and saved["cost"] == pytest.approx(expected.cost)
    assert not np.allclose(saved["K"], command(plant | {"D": 0}, "--links 2")[1]["K"])


def test_too_few_links_still_show_the_path(command):
    status, saved, text = command(PLANT, "--links 0")
    assert (status, saved) == (1, {})
    assert "loss" in text and "The sparsest that it found has 1" in text


@pytest.mark.parametrize(("count", "links"), [(3, 3), (2, None)])
def test_ctrl_c_saves_no_gain_with_too_many_links(count, links, command, monkeypatch):
    polished = PatternOptimizer.polished

    def interrupted(self, start):
        if start.size < 3:
            raise KeyboardInterrupt
        return polished(self, start)

    monkeypatch.setattr(PatternOptimizer, "polished", interrupted)
    status, saved, text = command(PLANT, f"--links {count}")
    assert status == 130 and "cut short" in text
    assert (saved["K_pattern"].sum() if saved else None) == links


@pytest.mark.parametrize(
    ("variables", "flags", "cause"),
    [
        ({}, "--order -1", "--order must be at least 0"),
        ({}, "--order 0", "or leave out --order"),
        ({"V": np.eye(3)}, "--order 1", "--ignore V"),
        ({"W": -1}, "--order 1", "W must be positive semidefinite"),
        ({"pattern": np.eye(2)}, "--order full", "--ignore pattern"),
        ({}, "--order full --method projection", "give --order a number"),
        (CHANNEL, "--h2", "Pass --order"),
        (CHANNEL | {"D11": np.ones((4, 4))}, "--h2 --order 1", "--ignore D11"),
        (CHANNEL | {"D21": np.ones((2, 3))}, "--h2 --order 1", "D21 must be"),
        ({}, "--links -1", "--links must be at least 0"),
        ({}, "--by input", "--by needs --links"),
        ({}, "--links 1 --by row", "got row. Beside the plant, the file holds nothing"),
        ({"g": np.eye(2), "Ts": 0}, "--links 1 --by G", "the file holds g."),
        ({}, "--links 1 --by A", "each entry of the 2 × 2 gain, got A (3 × 3)"),
        ({"g": np.ones(3)}, "--links 1 --by g", "--by needs a label for each entry"),
        ({"keep": 1}, "--links 1", "--ignore keep"),
    ],
)
def test_a_refusal_names_the_cause(variables, flags, cause, command):
    status, saved, text = command(PLANT | variables, flags)
    assert (status, saved) == (1, {}) and cause in text


MASS = {"A": np.eye(2, k=1), "B": np.eye(2, 1, -1)}  # no gain on its position damps it
POSITION = np.eye(1, 2)


@pytest.mark.parametrize(
    ("variables", "flags", "names"),
    [
        (MASS | {"C": POSITION, "D": 0}, "", "C,D"),
        (MASS | {"C": POSITION}, "", "C"),
        (MASS | {"c": POSITION, "d": np.arange(7)}, "", "c"),
        (MASS | {"H": POSITION}, "--names C=H", "H"),
        ({"model": MASS | {"C": POSITION}, "C": 2 * POSITION}, "", "model.C,C"),
        (MASS | {"C": POSITION, "pattern": 1}, "", "C,pattern"),
        (MASS | {"C": POSITION}, "--links 2", "C"),
    ],
)
def test_failed_output_feedback_names_the_ways_out(variables, flags, names, command):
    status, _, text = command(variables, flags)
    assert status == 1 and re.search(f"--ignore {names}\\. .*--order", text), text
    assert ("--order full" in text) == ("pattern" not in variables)
    assert_allclose(command(variables, f"{flags} --ignore {names}")[1]["K"], [[1, 3**0.5]], 1e-6)


def test_one_variable_as_both_b_and_c(command):
    saved = command({"F": -1, "G": 1}, "--names A=F,B=G,C=G")[1]
    assert saved["K"].item() == pytest.approx(2**0.5 - 1)


def test_other_failures_do_not_blame_output_feedback(command):
    assert "--ignore" not in command(MASS | {"A": np.eye(2), "C": POSITION})[2]
    assert "--ignore" not in command(MASS | {"C": POSITION[:, ::-1]}, "--order full")[2]


FLAGS = ["--order 1", "--links 3", "--h2", "--dt -1", "--decay-rate 0.1", "--marginal leave"]
FLAGS += ["--method projection", "--compact"]
CLASHES = [
    ("--order 1", "--links 3"),
    ("--links 3", "--method projection"),
    ("--marginal leave", "--method projection"),
]


@pytest.mark.parametrize("pair", list(itertools.combinations(FLAGS, 2)), ids=" ".join)
def test_flags_in_pairs(pair, command):
    flags = " ".join(pair)
    plant = PLANT | {"A": 0.2 * A if "--dt" in flags else A - np.eye(3)}
    channel = CHANNEL | ({} if "--order" in flags else {"D21": 0})
    status, saved, text = command(plant | channel | NOISES, flags)
    if pair in CLASHES:
        assert status == 1 and all(flag.split()[0] in text.splitlines()[-1] for flag in pair)
        return
    assert status == 0 and saved["converged"]
    assert ("poles" in saved) == ("--compact" not in flags)
    assert ("K_pattern" in saved) == ("--links" in flags)
    assert bool(saved["Ts"]) == ("--dt" in flags)
    assert growth(np.diag(saved["slowest_poles"]), saved["Ts"]) < -0.1 * ("--decay" in flags)
    channel = channel if "--h2" in flags else UNIT_CHANNEL
    if "--order" not in flags:  # a gain is a controller without states, for initial states B1
        saved |= {"Ak": A[:0, :0], "Bk": B[:0], "Ck": C[:, :0], "Dk": saved["K"]}
        B1 = channel["B1"] if "--h2" in flags else np.eye(3)
        channel = channel | {"B1": B1, "D21": 0 * B1[:2]}
    assert saved["cost"] == pytest.approx(squared_norm(saved, **plant, **channel), rel=1e-5)


@pytest.mark.parametrize("flags", ["", "--order 1", "--links 2"])
def test_a_result_is_no_plant_and_hides_none(flags, command, capsys):
    command(PLANT, flags, out="result.mat")
    names = {name.lower() for name in scipy.io.loadmat("result.mat")}
    assert not names & {*"abcdeqrnwv", "sigma", "pattern", "keep", "k0", "ad", "bd"}
    assert main(["result.mat"]) == 1 and "no A and no B" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--order full", "--links 4 --by input"])
def test_the_demonstration_takes_the_flags(flags, capsys):
    assert main([*flags.split(), "--starts", "1"]) == 0
    assert "converged: " in capsys.readouterr().out


def test_the_prefixes_that_the_release_took(command):
    assert command(PLANT, "--d 0.2 --o other.npz")[0] == 0
    assert np.load("other.npz")["poles"].real.max() < -0.2


def rod(n):
    """Heat in a rod, with a mass matrix, heated and measured at one place each."""
    A, E = (
        scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), format="csc")
        for bands in ([1.0, -2, 1], [0.1, 1, 0.1])
    )
    B, C = (scipy.sparse.eye_array(n, 1, k=-place, format="csc") for place in (3, 4))
    return {"A": A, "B": B, "C": C.T, "E": E}


def rod_channel(n):
    eye, plant = scipy.sparse.eye_array, rod(n)
    sparse = {"B1": plant["E"] @ plant["B"], "C1": eye(n + 1, n), "D12": eye(n + 1, 1, k=-n)}
    return sparse | {"D11": 0 * sparse["D12"]}


def test_a_projection_saves_all_that_fits(command):
    dense = command(rod(200), "--method dense")[1]
    saved = command(rod(200), "--method projection")[1]
    assert saved.keys() == dense.keys()
    for name in "K", "P", "poles", "slowest_poles":
        assert_allclose(saved[name], dense[name], rtol=1e-4, atol=1e-7)


def test_ctrl_c_while_adding_p_leaves_the_rest_saved(command, monkeypatch):
    def interrupted(self, name):
        raise KeyboardInterrupt

    monkeypatch.setattr(DenseParts, "compute", interrupted)
    status, saved, _ = command(rod(20), "--method projection")
    assert status == 130 and saved["converged"] and "P" not in saved


@pytest.mark.parametrize("flags", ["", "--order 1"])
def test_a_plant_past_the_dense_limit_stays_sparse(flags, command, monkeypatch):
    n = 1500
    monkeypatch.setattr(_memory, "_physical_memory", lambda: 1e9)
    variables = rod(n) | {"Q": scipy.sparse.eye_array(n, format="csc"), "Ts": 0}
    variables |= dict.fromkeys(["Sigma", "W"], variables["B"] @ variables["B"].T)
    tracemalloc.start()
    try:
        status, saved, text = command(variables, flags)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == 0 and peak < 8 * n**2
    assert saved["converged"] and saved["slowest_poles"].real.max() < 0
    assert not {"P", "poles"} & set(saved) and "leaves out" in text


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("mass", ["banded", "diagonal"])
def test_a_sparse_channel_gives_sparse_weights(mass, dynamic):
    variables = rod(200) | rod_channel(200) | ({"D21": np.ones((1, 1))} if dynamic else {})
    if mass == "diagonal":
        variables["E"] = scipy.sparse.diags_array(np.arange(1.0, 201))
    dense = {name: scipy.sparse.csc_array(x).toarray() for name, x in variables.items()}
    ours, expected = (interpret(x, h2=True, dynamic=dynamic).arguments for x in (variables, dense))
    assert scipy.sparse.issparse(ours["Q"]) and scipy.sparse.issparse(
        ours["W" if dynamic else "Sigma"]
    )
    for name in expected.keys() - {"dt", "C", "B"}:
        assert_allclose(scipy.sparse.csc_array(ours[name]).toarray(), expected[name], atol=1e-14)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_loads_each_result_beside_its_plant(command):
    command(PLANT | NOISES, "--links 2", out="links.mat")
    command(PLANT | NOISES, "--compact", out="compact.mat")
    command(PLANT | NOISES | {"V": 1}, "--order 0 --dt 1 --ignore C", out="static.mat")
    command(PLANT | NOISES, "--order 1", out="order.mat")
    script = """load plant.mat; load compact.mat;
        assert(!exist('P') && real(slowest_poles(1)) < 0);
        load links.mat;
        assert(islogical(K_pattern) && isequal(K != 0, K_pattern) && nnz(K) == 2);
        assert(path_costs(path_counts == 2), trace(P), -1e-8);
        load order.mat;
        assert(sort(abs(poles)), sort(abs(eig([A - B*Dk*C, -B*Ck; Bk*C, Ak]))), 1e-8);
        load static.mat;
        assert(sort(abs(poles)), sort(abs(eig([A - B*Dk, -B*Ck; Bk, Ak]))), 1e-8);
        disp('as expected')"""
    done = subprocess.run(["octave", "--norc", "--quiet", "--eval", script], capture_output=True)
    assert b"as expected" in done.stdout, done.stderr


@pytest.mark.parametrize("flags", ["", "--order 1", "--order full", "--links 3"])
def test_a_digital_design_for_a_continuous_plant(command, flags):
    stable = {"A": A - 2 * np.eye(3), "B": B[:, :1], "C": C, "Q": 2.0}
    status, saved, printed = command(stable, f"--sample-time 0.2 --delay 0.3 {flags}")
    assert status == 0 and "every 0.2, with a delay of 0.3" in printed
    assert (saved["Ts"], saved["K_delay"]) == (0.2, 0.3)
    x = model(np.random.default_rng(0), stable["A"], stable["B"], C, 2 * np.eye(3), np.eye(1))
    if "K" in saved:
        controller = as_controller(saved["K"], np.zeros((0, 2)), 0, 0.2)
    else:
        controller = [saved[f"{name}k"] for name in "ABCD"]
    timing = {"sample_time": 0.2, "delay": 0.3}
    true = cost_of(replace(x, V=np.eye(2)), controller, "K" not in saved, timing)
    assert saved["cost"] == pytest.approx(true)


@pytest.mark.parametrize(
    ("more", "flags", "message"),
    [
        ({}, "--delay 0.1", "--delay needs --sample-time"),
        ({}, "--sample-time 0", "--sample-time must be a positive number"),
        ({}, "--sample-time 1 --delay nan", "--delay must be a non-negative number"),
        ({"Ts": -1}, "--sample-time 0.1", "already discrete"),
    ],
)
def test_sampling_that_is_refused(command, more, flags, message):
    status, _, printed = command(PLANT | more, flags)
    assert status == 1 and message in printed


@pytest.mark.parametrize("order", ["", "--order 1"])
def test_limits_are_met_and_the_margin_is_printed(order, command):
    variables = PLANT | NOISES if order else PLANT
    _, plain, text = command(variables, order)
    margin = float(
        re.search(r"\ndisk margin   (\S+) \(.* dB or .* degrees\) at the inputs", text)[1]
    )
    flags = f"{order} --disk-margin {1.1 * margin} --phase-margin 1 --input-rms 100,inf"
    status, saved, text = command(variables, flags)
    assert status == 0 and saved["cost"] > plain["cost"] and text.count("\nlimit ") == 2
    F, KC = A - B @ saved.get("K", np.zeros((2, 2))) @ C, saved.get("K", np.zeros((2, 2))) @ C
    if order:
        F, KC = (
            np.block([[A, -B @ saved["Ck"]], [saved["Bk"] @ C, saved["Ak"]]]),
            np.hstack([KC, saved["Ck"]]),
        )
    reached = 1 / norm_of(F, np.eye(len(F), 3) @ B, -KC, np.eye(2) / 2, 0)
    assert 1.1 * margin <= reached <= 1.1001 * margin


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--input-rms 0.01", "No design meets the limits"),
        ("--input-rms 1,2,3", "one for each input"),
        ("--gain-margin -3", "--gain-margin must be a positive number"),
        ("--phase-margin 95", "below 90"),
        ("--links 2 --disk-margin 0.5", "--links and --disk-margin cannot be combined"),
    ],
)
def test_limits_that_are_refused_or_missed_save_nothing(flags, message, command):
    status, saved, text = command({"A": A, "B": B, "C": C}, f"--i C {flags}")
    assert status == 1 and not saved and message in text
