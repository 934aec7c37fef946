"""MATLAB's model objects: files that MATLAB wrote, and others that mat-io writes in its layout."""

import os
import re
import subprocess
import sys

import h5py
import matio
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matio.subsystem import MatSubsystem
from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray
from numpy.testing import assert_allclose, assert_array_equal

from lqmanifolds import _memory
from lqmanifolds.cli import main
from lqmanifolds.files import models
from lqmanifolds.files.formats import read_variables
from lqmanifolds.files.plant_file import interpret

from .test_workspaces import (
    K_MASS,
    K_OTHER,
    K_SAMPLED,
    OTHER,
    PLANT,
    SAMPLED,
    A,
    Ad,
    B,
    Bd,
    E,
    K,
    continuous,
    discrete,
)

NONE = np.empty((0, 0))
both_versions = pytest.mark.parametrize("version", ["v7", "v7.3"])


def matrix(value):
    return np.array(value, float, ndmin=2)


def record(**fields):
    return np.array([[tuple(fields.values())]], [(name, object) for name in fields])


def timing(B, C, Ts, delays, internal=0):
    zeros = {"Input": B.shape[1] - internal, "Output": len(C) - internal}
    delays = {name: np.zeros(size) for name, size in zeros.items()} | delays
    return {"Ts": matrix(Ts), "Delay": record(**{x: matrix(y).T for x, y in delays.items()})}


def ss(A=A, B=B, C=None, D=None, E=NONE, Ts=0, unit=NONE, **delays):
    """Every state is an output unless `C` is given, so that the gain is the Riccati equation's."""
    C = np.eye(len(A)) if C is None else C
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    delays = {"Internal": []} | delays
    data = {"a": A, "b": B, "c": C, "d": D, "e": E}
    data |= timing(B, C, Ts, delays, len(delays["Internal"]))
    return MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata"), "TimeUnit_": unit}, "ss")


def idss(A=A, B=B, Ts=0, letters="ABCDK", **delays):
    values = zip(letters, [A, B, np.eye(3), np.zeros((3, 2)), np.ones((3, 3))], strict=True)
    parameters = {name: MatlabOpaque({"Value_": x}, "param.Continuous") for name, x in values}
    data = {"Structure": MatlabOpaque(parameters, "pmodel.ss")} | timing(B, A, Ts, delays)
    return MatlabOpaque({"Data_": MatlabOpaque(data, "idpack.ssdata")}, "idss")


def stack(*members):
    data = np.array([[member.properties["Data_"]] for member in members])
    return MatlabOpaque({"Data_": MatlabOpaqueArray(data, "ltipack.ssdata")}, "ss")


def other(kind):
    return MatlabOpaque({"Version_": matrix(1)}, kind)


def with_internal_delay(delay):
    """dx/dt = (A - gh)x + Bu + gw and z = hx/2 + w/2, which is the plant if w = z."""
    g, h = np.ones((3, 1)), np.array([[1.0, 2, 3]])
    C, D = np.vstack([np.eye(3), h / 2]), scipy.linalg.block_diag(np.zeros((3, 2)), 0.5)
    return ss(A - g @ h, np.hstack([B, g]), C, D, Internal=[delay])


def saved_as(value):
    if isinstance(value, dict):
        return record(**{name: saved_as(x) for name, x in value.items()})
    return value if isinstance(value, MatlabOpaque) else matrix(value)


@pytest.fixture
def save(tmp_path, monkeypatch):
    nested = MatSubsystem.serialize_nested_props

    def with_arrays(self, value):
        """mat-io reads an array of objects inside an object, but would write it as a cell."""
        is_array = isinstance(value, MatlabOpaqueArray)
        return self.set_object_metadata(value) if is_array else nested(self, value)

    monkeypatch.setattr(MatSubsystem, "serialize_nested_props", with_arrays)

    def write(variables, version="v7"):
        contents = {name: saved_as(x) for name, x in variables.items()}
        matio.save_to_mat(tmp_path / "plant.mat", contents, version=version)
        return tmp_path / "plant.mat"

    return write


@pytest.fixture(autouse=True)
def _no_children(request, monkeypatch):
    """Starting them takes most of the time. The tests of the guards ask for them."""
    if "children" not in request.fixturenames:
        monkeypatch.setattr("lqmanifolds.files.formats._in_a_child", lambda read, *x: read(*x))


@pytest.fixture
def children():
    """The readers run in child processes, as they do for users."""


@pytest.fixture
def command(tmp_path, capsys):
    """Runs the command on a file: what it saved, or None, and all that it printed."""

    def run(path, flags=""):
        out = tmp_path / "out.npz"
        status = main([str(path), "--out", str(out), "--starts", "1", *flags.split()])
        return dict(np.load(out)) if status == 0 else None, "".join(capsys.readouterr())

    return run


def assert_gain(result, gain):
    saved, text = result
    assert saved, text
    assert_allclose(saved["K"], gain, rtol=1e-7, atol=1e-10)


K_WEIGHTED = B.T @ scipy.linalg.solve_continuous_are(A, B, np.diag([1, 2, 3]), 4 * np.eye(2)) / 4

# The variables, the right gain and period, and something that the command says.
KINDS = {
    "ss": ({"sys": ss()}, K, 0, "A from sys.A"),
    "idss": ({"sys": idss(Ad, Bd, 0.1)}, K_SAMPLED, 0.1, "noise model.* not used"),
    "descriptor": ({"sys": ss(E=E)}, K_MASS, 0, "E from sys.E"),
    "in a struct": ({"run": {"x": {"G": ss()}, "R": 4}, "Q": [1, 2, 3]}, K_WEIGHTED, 0, "run.x.G"),
    "minutes": ({"sys": ss(Ad, Bd, Ts=2, unit=np.array(["minutes"]))}, K_SAMPLED, 2, "in minutes"),
}
CLEAR = {
    "idss with small letters": ({"sys": idss(letters="abcdk")}, K, 0, ""),
    "period unknown": ({"sys": ss(Ad, Bd, Ts=-1)}, K_SAMPLED, -1, ""),
    "sampled slowly": ({"sys": ss(Ts=5), "t": [0, 5]}, discrete(A, B), 5, "discrete"),
    "internal delay of zero": ({"sys": with_internal_delay(0)}, K, 0, ""),
    "a loose period": ({"sys": ss(), "Ts": 0.1}, K, 0, "ignored +Ts"),
    "loose letters": ({"sys": ss(), "E": E, "C": other("pid"), "D": 3}, K, 0, "ignored +E, C, D"),
    "an area and a friction": ({"sys": ss(), "a": 1, "b": 2}, K, 0, ""),
    "polynomials": ({"sys": ss(), "A": [1, 2], "B": [0, 1]}, K, 0, "ignored +A, B"),
    "called A": ({"A": ss()}, K, 0, ""),
    "a tf and a gain": ({"sys": ss(), "G": other("tf"), "F": ss(NONE, NONE)}, K, 0, "G, F"),
    "other matrices": (OTHER | {"sys": ss(Ts=1, Input=[1, 0])}, K_OTHER, 0, "--model sys"),
    "matrices in a struct": ({"p": OTHER, "sys": ss()}, K_OTHER, 0, "--model sys"),
    "a copy": (SAMPLED | {"sys": ss(Ad, Bd, B.T, Ts=0.1)}, K_SAMPLED, 0.1, "state feedback"),
    "a copy and a step": (SAMPLED | {"sys": ss(Ad, Bd, Ts=0.1), "dt": 0.01}, K_SAMPLED, 0.1, ""),
    "a copy and a period": (PLANT | {"sys": ss(), "Ts": 0.1}, K, 0, r"ignored +Ts \("),
    "a copy and poles": (PLANT | {"sys": ss(E=E), "e": [-1, -2, -3]}, K_MASS, 0, "sys.E"),
    "a copy of two": (PLANT | {"G": ss(Input=[1, 0]), "sys": ss()}, K, 0, "--model G"),
    "period forgotten": (SAMPLED | {"sys": ss(Ad, Bd), "Ts": 0.1}, K_SAMPLED, 0.1, ""),
    "Ad, period forgotten": ({"Ad": Ad, "Bd": Bd, "sys": ss(Ad, Bd)}, K_SAMPLED, -1, ""),
}


@pytest.mark.parametrize(
    ("name", "version"), [(x, "v7") for x in KINDS | CLEAR] + [(x, "v7.3") for x in KINDS]
)
def test_a_clear_workspace(name, version, save, command):
    variables, gain, period, remark = (KINDS | CLEAR)[name]
    saved, text = result = command(save(variables, version))
    assert_gain(result, gain)
    assert saved["Ts"] == period and re.search(remark, text), text


# The variables, what the refusal says, and the gain under each flag that settles it.
REFUSED = {
    "two": (
        {"one": ss(), "p": {"two": idss(**OTHER)}},
        r"\(one, p.two\).*--model one",
        {"--model one": K, "--model two": K_OTHER, "--model p": K_OTHER, "--ignore p": K},
    ),
    "an array": (
        {"sys": stack(ss(), ss(**OTHER))},
        r"\(sys.1, sys.2\).*--model",
        {"--model sys.1": K, "--model sys(:,:,2)": K_OTHER},
    ),
    "input delay": ({"G": ss(Input=[0, 0.2])}, "G.InputDelay is not", {"--ignore InputDelay": K}),
    "output delay": ({"G": ss(Output=[0, 1, 0])}, "G.OutputDelay is not", {}),
    "internal delay": (
        {"G": with_internal_delay(0.3)},
        "G.InternalDelay is not",
        {"--ignore G.InternalDelay": K},
    ),
    "delays of an idss": ({"G": idss(Input=[1, 1], Output=[0, 0, 2])}, "Input.* and G.Output", {}),
    "an unknown delay": ({"G": ss(State=[1])}, "G is .* unknown layout", {}),
    "a delay beside it": ({"G": ss(), "InputDelay": 1}, "InputDelay is not", {}),
    "a copy's delay": (PLANT | {"G": ss(Input=[1, 0])}, "G.InputDelay", {"--ignore G": K}),
    "a copy's period": (SAMPLED | {"G": ss(Ad, Bd, Ts=1), "Ts": 0}, "disagree", {}),
    "tf": ({"when": other("iddata"), "G": other("tf")}, r"G is .* class tf.*ss\(sys\)", {}),
    "zpk": ({"G": other("zpk"), "a": [1, 2], "b": 1}, r"G is .* class zpk.*ss\(sys\)", {}),
    "frd": ({"G": other("frd")}, "Fit a state-space model", {}),
    "another class": ({"G": other("Robot")}, r"class Robot.*ss\(sys\)", {}),
    "no inputs": ({"G": ss(B=B[:, :0])}, "G is a model without inputs", {}),
    "one of two unread": ({"G": other("ss"), "sys": ss()}, "several", {"--model sys": K}),
    "a model for a weight": (PLANT | {"Q": ss(**OTHER)}, "Q must be a matrix", {"--ignore Q": K}),
}


@pytest.mark.parametrize(
    ("name", "version"),
    [(x, "v7") for x in REFUSED] + [(x, "v7.3") for x in ["an array", "internal delay", "tf"]],
)
def test_a_refusal_names_the_cause(name, version, save, command):
    variables, cause, choices = REFUSED[name]
    saved, text = command(path := save(variables, version))
    assert saved is None and re.search(cause, text), text
    for flags, gain in choices.items():
        assert_gain(command(path, flags), gain)


def test_model_picks_an_object_beside_matrices(save, command):
    path = save(OTHER | {"E": E, "Ad": Ad, "Bd": Bd, "sys": ss(Ad, Bd, Ts=0.1), "G": other("tf")})
    assert_gain(command(path, "--model sys"), K_SAMPLED)
    assert "ss(sys)" in command(path, "--model G")[1]
    assert "(A, sys), got Sys" in command(path, "--model Sys")[1]


def test_ignoring_a_loose_period_spares_that_of_the_model(save, command):
    assert_gain(command(save({"sys": ss(Ad, Bd, Ts=0.1), "Ts": 1}), "--ignore Ts"), K_SAMPLED)


@pytest.mark.parametrize(("Ts", "dt"), [(0, 0.1), (0, -1), (0.1, 0), (-1, 0), (0.1, 0.2)])
def test_dt_cannot_contradict_a_model(Ts, dt, save, command):
    saved, text = command(path := save({"sys": ss(Ts=Ts)}), f"--dt {dt}")
    assert saved is None and "--ignore sys.Ts" in text
    assert_gain(command(path, f"--dt {dt} --ignore sys.Ts"), (discrete if dt else continuous)(A, B))
    saved, text = command(save(PLANT | {"sys": ss(Ts=Ts)}), f"--dt {dt}")
    assert saved["Ts"] == dt and re.search("note .*sys.Ts = .* does not convert", text)


def test_dt_gives_a_model_its_unknown_period(save, command):
    saved, text = command(save({"sys": ss(Ts=-1)}), "--dt 0.1")
    assert saved["Ts"] == 0.1 and "\nnote" not in text


def test_failed_output_feedback_names_the_ways_out(save, command):
    position = np.eye(1, 2)
    path = save({"sys": ss(np.eye(2, k=1), np.eye(2, 1, -1), position), "C": position})
    assert re.search(r"--ignore C,D\. .*--order full", command(path)[1])
    assert_gain(command(path, "--ignore C,D"), [[1, 3**0.5]])
    assert command(path, "--order full")[0]["cost"] == pytest.approx(8 * 3**0.5)


@both_versions
def test_without_mat_io_the_message_names_the_extra(version, save, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    saved, text = command(save({"one": ss(), "two": idss(), "G": other("tf")}, version))
    assert saved is None and "lqmanifolds[matlab]" in text
    result = command(save(OTHER | {"sys": ss()}, version))
    assert_gain(result, K_OTHER)
    assert re.search(r"note .*lqmanifolds\[matlab\]", result[1])


def test_mat_io_is_imported_only_in_the_child(save):
    script = """import sys; from lqmanifolds.cli import main
assert main(sys.argv[1:]) == 0 and not {"matio", "pandas"} & set(sys.modules)"""
    assert subprocess.run([sys.executable, "-c", script, save({"sys": ss()})]).returncode == 0


only_forked = pytest.mark.skipif(
    sys.platform != "linux" or sys.version_info >= (3, 14), reason="the child must inherit a patch"
)


@only_forked
def test_a_crash_on_one_object_spoils_nothing_else(children, save, command, monkeypatch):
    from_matlab = models.from_matlab
    monkeypatch.setattr(
        models,
        "from_matlab",
        lambda x, kind: os._exit(1) if kind == "idss" else from_matlab(x, kind),
    )
    path = save(OTHER | {"bad": idss(), "good": ss()})
    assert_gain(command(path), K_OTHER)
    assert_gain(command(path, "--model good"), K)
    assert "bad is a MATLAB object that is damaged" in command(path, "--model bad")[1]


def test_a_small_file_cannot_claim_all_memory(children, save, command):
    path = save(OTHER | {"sys": ss()}, "v7.3")
    with h5py.File(path, "r+") as file:
        huge = file["#refs#"].create_dataset("huge", (_memory.memory_limit(),), float, chunks=(9,))
        huge.attrs["MATLAB_class"] = np.bytes_("double")
    assert_gain(command(path, "--model sys"), K)
    with h5py.File(path, "r+") as file:
        file["#subsystem#/MCOS"][0, 2] = file["#refs#/huge"].ref
    assert_gain(command(path), K_OTHER)
    assert "too large for memory" in command(path, "--model sys")[1]


@pytest.mark.parametrize("settings", [{"locking": False}, {"mode": "r+"}], ids=str)
def test_a_file_that_is_open_already(settings, children, save, command):
    with h5py.File(path := save({"sys": ss()}, "v7.3"), **settings):
        assert_gain(command(path), K)


SAMPLES = ["beam_ss.Model", "bicopter_idss.model", "levitation_idss.model", "levitation_ss.sys"]
SAMPLES += ["motor_two_models.model", "motor_two_models.zmodel", "three_models.disSystem2"]


@pytest.mark.parametrize("sample", SAMPLES)
def test_objects_that_matlab_wrote(sample, data):
    file, name = sample.split(".")
    variables = read_variables(data / "matlab_objects" / f"{file}.mat")
    found = interpret(variables, model=name if "models" in file else None).arguments
    expected = np.load(data / "matlab_objects" / f"{sample}.npz")
    assert found.keys() == {*"ABCDQR", "dt"} and found["dt"] == expected["Ts"]
    for key in "ABCD":
        assert_array_equal(np.reshape(found[key], expected[key].shape), expected[key])


@pytest.mark.parametrize("sample", ["beam_ss.Model", "levitation_idss.model"])
def test_an_object_gets_the_controller_of_its_matrices(sample, children, data, command):
    folder = data / "matlab_objects"
    saved, _ = command(folder / f"{sample.split('.')[0]}.mat", "--order full")
    expected, _ = command(folder / f"{sample}.npz", "--order full")
    assert saved["poles"].real.max() < 0
    for key in "Ak", "Bk", "Ck", "cost":
        assert_allclose(saved[key], expected[key], rtol=1e-6, atol=1e-9 * abs(expected[key]).max())


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("motor_two_models", "(model, zmodel). Pick one with --model"),
        ("three_models", "(ans, disSystem2, ss2). Pick one with --model"),
        ("levitation_tf", "ss(sys)"),
        ("float_matA", "--names A=matA,B=matB"),
    ],
)
def test_workspaces_that_matlab_wrote_and_that_need_more(file, cause, data, command):
    saved, text = command(data / "matlab_objects" / f"{file}.mat")
    assert saved is None and cause in text


def test_names_in_a_file_that_matlab_wrote(data, command):
    variables = scipy.io.loadmat(path := data / "matlab_objects" / "float_matA.mat")
    A, B = variables["matA"], variables["matB"]
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(3), 1)
    assert_gain(command(path, "--names A=matA,B=matB --dt -1"), B.T @ P @ A / (1 + B.T @ P @ B))
