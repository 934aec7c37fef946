import errno
import gzip
import io
import multiprocessing
import os
import pickle
import re
import shutil
import struct
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.io.matlab import MatlabObject

import lqmanifolds as lqm
from lqmanifolds.cli import flags, main
from lqmanifolds.files import formats

A, B = np.array([[0.0, 1, 0], [2, -1, 1], [0, 1, -3]]), np.array([[0.0, 0], [1, 0], [0, 1]])
PLANT = {"A": A, "B": B}
FULL = PLANT | {
    "C": np.array([[1.0, 0, 0], [0, 1, 1]]),
    "Q": np.diag([2.0, 3, 4]),
    "R": 3 * np.eye(2),
    "N": np.array([[1.0, 0], [0, 0], [0, 1]]),
    "Sigma": np.diag([4.0, 1, 1]),
    "pattern": np.array([[1.0, 1], [0, 1]]),
    "K0": np.array([[5.0, 1], [0, 1]]),
}
SS = MatlabObject(np.array([[(A, B)]], dtype=[("a", object), ("b", object)]), "ss")


def mat(variables, **options):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, **options)
    return buffer.getvalue()


def npz(variables, save=np.savez):
    buffer = io.BytesIO()
    save(buffer, **variables)
    return buffer.getvalue()


def opaque_ss():
    """A variable ``sys`` as today's MATLAB writes an object: its class, and a private reference."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    return element(14, flags + names + mat({"x": np.ones((6, 1), np.uint32)})[128:])


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs the command on a file's contents: the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(contents, *options):
        Path("plant.mat").write_bytes(contents)
        return main(["plant.mat", *options]), *capsys.readouterr()

    return run


def test_without_arguments_it_stabilizes_the_pendulums(tmp_path):
    arguments = [sys.executable, "-m", "lqmanifolds", "--out", tmp_path / "K.npz"]
    done = subprocess.run(arguments, capture_output=True, check=True)
    example, K = lqm.examples.pendulum_chain(), np.load(tmp_path / "K.npz")["K"]
    assert example.plant.poles(K).real.max() < 0 < example.plant.poles().real.max()
    assert np.array_equal(K != 0, example.pattern)
    assert all(word in done.stdout for word in [b"lower bound", b"slowest pole", b"converged"])


SMALL = {name.lower(): x for name, x in FULL.items()}
OTHERS = {"title": "run 3", "t": np.arange(9), "m": 2, "options": {"tol": 1}, "cells": [1, "a"]}
FILES = {
    "mat": (mat(FULL), FULL),
    "compressed mat": (mat(FULL, do_compression=True), FULL),
    "version 4": (mat(FULL, format="4"), FULL),
    "npz": (npz(FULL), FULL),
    "compressed npz": (npz(FULL, np.savez_compressed), FULL),
    "lower case": (mat(SMALL), FULL),
    "lower-case scalars": (npz({"a": A, "b": B, "q": 2, "r": 3, "n": 3}), PLANT | {"Q": 2, "R": 3}),
    "mixed case": (mat(PLANT | {"q": FULL["Q"], "r": 3}), PLANT | {"Q": FULL["Q"], "R": 3}),
    "struct": (mat({"plant": FULL, **OTHERS}), FULL),
    "weights beside the struct": (mat({"sys": {"a": A, "b": B}, "R": 3}), PLANT | {"R": 3}),
    "sparse": (mat({name: scipy.sparse.csc_array(x) for name, x in FULL.items()}), FULL),
    "integers": (mat({name: x.astype(np.int16) for name, x in FULL.items()}), FULL),
    "logical": (mat(FULL | {"pattern": FULL["pattern"] > 0}), FULL),
    "sparse logical": (mat(FULL | {"pattern": scipy.sparse.csc_array(FULL["pattern"] > 0)}), FULL),
    "vectors": (mat(FULL | {"Q": [2, 3, 4], "Sigma": [[4], [1], [1]]}), FULL),
    "B as a row": (mat({"A": A, "B": B[:, 0]}), {"A": A, "B": B[:, 0]}),
    "unrelated": (mat(FULL | OTHERS | {"sys": SS}) + opaque_ss(), FULL),
    "unrelated pickle": (npz(FULL | {"notes": {"by": None}}), FULL),
    "namesakes": (mat(PLANT | {"N": 50, "c": 0.1, "r": 0.3, "d": np.arange(7), "a": 1}), PLANT),
    "namesakes that are no numbers": (mat(PLANT | {"d": {"x": 1}, "q": "abc", "n": 3}), PLANT),
    "longer namesakes": (mat(PLANT | {"ts": np.arange(5), "k0": 2, "sigma": [1, 2]}), PLANT),
    "empty and zero": (mat(PLANT | {"C": [], "D": 0, "N": 0, "Ts": 0}), PLANT),
    "Ts = -1": (mat(PLANT | {"Ts": -1}), PLANT | {"dt": True}),
    "dt": (npz(PLANT | {"dt": True}), PLANT | {"dt": True}),
    "both times": (mat(PLANT | {"dt": 0.1, "ts": 0.1}), PLANT | {"dt": 0.1}),
    "feedthrough": (
        mat(PLANT | {"C": FULL["C"], "D": np.tri(2)}),
        PLANT | {"C": FULL["C"], "D": np.tri(2)},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_files_as_users_save_them(name, command):
    contents, arguments = FILES[name]
    status, _, errors = command(contents, "--out", "K.npz", "--starts", "1")
    assert (status, errors) == (0, "")
    expected = lqm.lqr(**{"Q": 1, "R": 1} | arguments, starts=1)
    assert_allclose(np.load("K.npz")["K"], expected.K)


def test_it_says_what_it_read_assumed_and_ignored(command):
    lines = command(mat(PLANT | {"R": 2, "n": 3, "title": "run 3"}))[1].splitlines()
    assert lines[0].split(None, 1) == ["read", "A (3 × 3), B (3 × 2), R (scalar)"]
    assert lines[1].startswith("assumed") and "Q = I" in lines[1] and "continuous" in lines[1]
    assert lines[2].split()[:2] == ["ignored", "n"]
    assert lines[2].endswith(", title")


def test_the_result_as_a_mat_file(command):
    command(mat(PLANT | {"Ts": -1}), "--out", "design.MAT")
    saved, design = scipy.io.loadmat("design.MAT", squeeze_me=True), lqm.lqr(A, B, 1, 1, dt=True)
    for name in ["K", "P", "poles", "cost", "lower_bound", "converged"]:
        assert_allclose(saved[name], getattr(design, name))
    assert (saved["Ts"], saved["status"]) == (-1, str(design.status))


class Bomb:
    def __reduce__(self):
        return Path("unpickled").touch, ()


REFUSED = {
    "cut v7.3": (
        b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF",
        "v7.3.*'-v7'",
    ),
    "cut Octave text": (b"# Created by Octave 9.2.0\n# name: A\n", "cut short"),
    "Octave binary": (b"Octave-1-L\0\1\0\0\0A", "Octave's binary.*'-v7'"),
    "gzip": (gzip.compress(mat(PLANT)), "gzip"),
    "numbers as text": (b"1 2\n3 4\n", "neither"),
    "ss": (mat({}) + opaque_ss(), "MATLAB object.*ssdata"),
    "old ss": (mat({"sys": SS, "Q": 1}), "sys is a MATLAB object.*ssdata"),
    "empty": (b"", "empty"),
    "cut mat": (mat(FULL)[:-20], "damaged"),
    "cut header": (mat(FULL)[:60], "damaged"),
    "cut npz": (npz(FULL)[:-200], "damaged"),
    "changed npz": (npz(PLANT).replace(A.tobytes(), (2 * A).tobytes()), "damaged"),
    "crashes SciPy": (mat(PLANT)[:176] + b"\xf6" + mat(PLANT)[177:], "damaged"),
    "npy": (b"\x93NUMPY\1\0", "single array"),
    "pickle": (pickle.dumps(Bomb()), "pickle"),
    "pickled A": (npz({"A": Bomb(), "B": B}), "A is a pickled"),
    "pickled dict": (npz({"arr_0": PLANT}), "pickled"),
    "no B": (mat({"A": A, "Bu": B}), r"no B among its variables \(A, Bu\)"),
    "two plants": (mat({"one": PLANT, "two": PLANT}), "several plants"),
    "two times": (mat(PLANT | {"dt": 0.1, "Ts": 0}), "disagree"),
    "negative time": (mat(PLANT | {"Ts": -2}), "Ts must be"),
    "wrong shape": (mat({"A": A, "B": B.T}), "B must be"),
    "not stabilizable": (mat({"A": np.eye(2), "B": [[1], [0]]}), "uncontrollable"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_file_gets_one_line_with_the_cause(name, command):
    contents, cause = REFUSED[name]
    status, _, errors = command(contents)
    assert status == 1
    assert re.fullmatch(f"lqmanifolds: .*{cause}.*\n", errors)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("out", ["K.txt", "missing/K.mat", "plant.mat"])
def test_a_bad_destination_is_refused_before_the_design(out, command):
    status, output, errors = command(mat(PLANT), "--out", out)
    assert (status, output) == (1, "")
    assert "--out" in errors
    assert "A" in scipy.io.loadmat("plant.mat")


def test_a_missing_file(capsys):
    assert main(["no-such-plant.mat"]) == 1
    assert "no-such-plant.mat: No such file" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [["--dt", "0"], ["--ignore", "A"], ["--h2"], ["--model", "x"], ["--names", "A=x"]]
)
def test_flags_for_a_file_need_one(options, capsys):
    assert main(options) == 1
    assert f"{options[0]} needs a file" in capsys.readouterr().err


RELEASED = {"--out": "K.mat", "--dt": "1", "--ignore": "A", "--order": "1", "--links": "1"}
RELEASED |= {"--by": "input", "--decay-rate": "1", "--marginal": "leave", "--method": "dense"}
RELEASED |= {"--starts": "1", "--seed": "1", "--compact": "", "--h2": ""}
RELEASED |= {"--help": "", "--version": ""}
SHORT = {"--out": ["--o"], "--decay-rate": ["--d"], "--help": ["--h"]}


@pytest.mark.parametrize("flag", RELEASED)
def test_every_prefix_that_was_unique_still_means_its_flag(flag, capsys):
    def meaning(word):
        try:
            return flags.parsed([word, *RELEASED[flag].split()])
        except SystemExit as stop:
            assert stop.code == 0
            return capsys.readouterr().out

    prefixes = [flag[:end] for end in range(3, len(flag))]
    unique = [x for x in prefixes if sum(other.startswith(x) for other in RELEASED) == 1]
    for prefix in unique + SHORT.get(flag, []):
        assert meaning(prefix) == meaning(flag)


@pytest.mark.parametrize("names", ["matA,matB", "A=", "X=x", "A=x,A=y"])
def test_names_must_be_pairs(names, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["plant.mat", "--names", names])
    assert "argument --names" in capsys.readouterr().err


@pytest.mark.parametrize("period", ["-2", "nan", "inf"])
def test_a_bad_period_is_refused(period, command):
    status, _, errors = command(mat(PLANT), "--dt", period)
    assert status == 1 and "--dt must be" in errors


def test_the_result_is_saved_though_nobody_reads_the_report(tmp_path):
    (tmp_path / "plant.mat").write_bytes(mat(PLANT))
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [
        sys.executable,
        "-m",
        "lqmanifolds",
        tmp_path / "plant.mat",
        "--out",
        tmp_path / "K.npz",
    ]
    done = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert_allclose(
        np.load(tmp_path / "K.npz")["K"],
        B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(3), np.eye(2)),
    )


def test_the_report_is_printed_though_the_result_cannot_be_saved(command, monkeypatch):
    def full_disk(path, variables):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("lqmanifolds.cli.result_file.write_variables", full_disk)
    status, output, errors = command(mat(PLANT), "--out", "K.mat")
    assert status == 1 and "gain K" in output and "Saved" not in output
    assert errors == "lqmanifolds: cannot save K.mat: No space left on device\n"


def test_it_runs_in_a_process_that_may_have_no_children(tmp_path):
    (tmp_path / "plant.mat").write_bytes(mat(PLANT))
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(main, [[str(tmp_path / "plant.mat")]]) == 0


def test_a_child_that_dies_on_starting_is_not_blamed_on_the_file(command, monkeypatch):
    dying = partial(ProcessPoolExecutor, initializer=os._exit, initargs=(1,))
    monkeypatch.setattr(formats, "ProcessPoolExecutor", dying)
    assert command(mat(PLANT))[0] == 0


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_loads_the_result(command):
    command(mat(PLANT | {"Ts": 0.1}), "--out", "gain.mat")
    script = """load plant.mat; load gain.mat; F = A - B * K;
        assert(F' * P * F + eye(3) + K' * K, P, -1e-8);
        assert(sort(abs(poles)), sort(abs(eig(F))), 1e-8);
        assert([cost, lower_bound, Ts], [trace(P), trace(P), 0.1], -1e-8);
        assert(converged && ischar(status) && rows(status) == 1);
        disp('as expected')"""
    done = subprocess.run(["octave", "--norc", "--quiet", "--eval", script], capture_output=True)
    assert b"as expected" in done.stdout, done.stderr
