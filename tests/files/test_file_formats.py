"""The readers, on files that Octave wrote (see octave/write_files.m) and on MATLAB's HDF5."""

import codecs
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lqmanifolds import InputError
from lqmanifolds.files import mat5, mat73
from lqmanifolds.files.formats import read_variables
from lqmanifolds.files.plant_file import interpret
from lqmanifolds.files.variables import CELL, STRUCTS, Object, Unreadable

OCTAVE = Path(__file__).parent / "octave"
A, B = np.array([[0.0, 1, 0], [3, -1, 1], [0, 1, -2]]), np.array([[0.0, 0], [1, 0], [0, 1]])
WORKSPACE = {
    "A": A,
    "B": B,
    "Q": np.diag([2, 3, 4]),
    "R": [[2, 0.5], [0.5, 1]],
    "N": [[1, 0], [0, 0], [0, 1]],
    "Sigma": [1, 2, 3],
    "pattern": [[1, 1, 0], [0, 1, 1]],
    "dt": 0,
}
every_format = pytest.mark.parametrize("form", ["text", "v6", "v7"])


def dense(value):
    return value.toarray() if scipy.sparse.issparse(value) else value


def arguments(path):
    return {name: dense(x) for name, x in interpret(read_variables(path)).arguments.items()}


def assert_is_the_workspace(path):
    found = arguments(path)
    assert found.keys() == WORKSPACE.keys()
    for name, expected in WORKSPACE.items():
        assert_array_equal(found[name], expected)


@every_format
def test_a_workspace(form):
    assert_is_the_workspace(OCTAVE / f"workspace_{form}.mat")
    variables = read_variables(OCTAVE / f"workspace_{form}.mat")
    assert_array_equal(variables["cube"], np.arange(1, 13).reshape(2, 3, 2, order="F"))
    assert_array_equal(variables["z"], [[1 + 2j, np.nan, -np.inf]])
    assert (variables["cells"], variables["runs"], variables["nothing"]) == (CELL, STRUCTS, {})


@every_format
def test_an_unreadable_field_does_not_spoil_its_struct(form):
    assert_array_equal(arguments(OCTAVE / f"nested_{form}.mat")["A"], A)


@every_format
@pytest.mark.parametrize("name", ["struct_of_ss", "copied_from_ss"])
def test_the_period_inside_an_ss_model(name, form):
    found = arguments(OCTAVE / f"{name}_{form}.mat")
    assert found["dt"] == 0.05 and "E" not in found
    assert_allclose(found["A"], scipy.linalg.expm(0.05 * A))


@every_format
def test_the_mass_matrix_inside_an_ss_model(form):
    found = arguments(OCTAVE / f"struct_of_dss_{form}.mat")
    assert_array_equal(found["E"], np.diag([1, 2, 4]))
    assert found["dt"] == 0


@every_format
def test_an_ss_model_alone(form):
    found = arguments(OCTAVE / f"ss_{form}.mat")
    assert found["dt"] == 0.05 and "E" not in found
    assert_allclose(found["A"], scipy.linalg.expm(0.05 * A))
    assert_array_equal(found["C"], np.eye(3))


def test_a_sparse_logical_pattern_is_read_right_or_refused():
    assert_array_equal(arguments(OCTAVE / "sparse_pattern_text.mat")["pattern"], np.ones((2, 3)))
    for form in ["v6", "v7"]:
        with pytest.raises(InputError, match=r"full\(pattern\)"):
            arguments(OCTAVE / f"sparse_pattern_{form}.mat")


def test_what_only_the_text_format_keeps():
    variables = read_variables(OCTAVE / "kinds_text.mat")
    assert "Ts" not in variables  # it is the handle's
    assert isinstance(variables["handle"], Unreadable)
    expected = {"A": A, "B": B, "P": variables["permutation"], "indices": [[1, 3]], "shared": [[2]]}
    for name, value in (expected | {"t": [[0, 0.1, 0.2, 0.3]], "z": [[0, 1j]]}).items():
        assert_allclose(dense(variables[name]), value)


EDITS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "BOM": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "no header": lambda text: text.partition("\n")[2].encode(),
    "a title": lambda text: f"My plant\n\n{text}".encode(),
}


@pytest.mark.parametrize("edit", EDITS)
def test_text_after_an_editor(edit, tmp_path):
    text = (OCTAVE / "workspace_text.mat").read_text("utf-8")
    (tmp_path / "plant").write_bytes(EDITS[edit](text))
    assert_is_the_workspace(tmp_path / "plant")


def test_an_edited_string_does_not_turn_into_variables(tmp_path):
    text = (OCTAVE / "workspace_text.mat").read_bytes()
    (tmp_path / "plant").write_bytes(text.replace(b"old run", b"an older run"))
    with pytest.raises(InputError, match="stated length"):
        read_variables(tmp_path / "plant")


def test_text_with_a_bad_number(tmp_path):
    text = (OCTAVE / "kinds_text.mat").read_text("utf-8")
    (tmp_path / "plant").write_text(text.replace(" 3 -1 1", " 3,5 -1 1"))
    with pytest.raises(InputError, match=r"A is damaged.*3,5"):
        arguments(tmp_path / "plant")


def test_text_that_is_cut_inside_a_variable_is_refused(tmp_path):
    text = (OCTAVE / "kinds_text.mat").read_bytes()
    for end in range(text.index(b"# name: B") + 1, len(text.rstrip()) + 1):
        (tmp_path / "plant").write_bytes(text[:end])
        with pytest.raises(InputError, match="cut short"):
            read_variables(tmp_path / "plant")


@pytest.mark.parametrize("form", ["v6", "v7"])
def test_a_cut_inside_an_unused_variable_is_refused(form, tmp_path):
    """The period may have come after it."""
    (tmp_path / "plant").write_bytes((OCTAVE / f"workspace_{form}.mat").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_variables(tmp_path / "plant")


def scipy_samples(pattern):
    """SciPy ships files from several versions of MATLAB, in both byte orders."""
    files = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob(pattern))
    return files or pytest.skip("SciPy is installed without its test files")


def test_files_that_matlab_wrote():
    kinds = ["matrix", "3dmatrix", "complex", "sparse", "multi"]
    for path in (path for kind in kinds for path in scipy_samples(f"test{kind}_*.mat")):
        expected = scipy.io.loadmat(path)
        variables = mat5.read(path)
        assert list(variables) == [name for name in expected if not name.startswith("__")]
        for name, value in variables.items():
            assert_array_equal(dense(value), dense(expected[name]))


def test_an_hdf5_file_that_matlab_wrote():
    [path] = scipy_samples("testhdf5_7.4_GLNX86.mat")
    assert_allclose(read_variables(path)["testdouble"], [np.arange(9) * np.pi / 4])


def put(group, name, value, kind="double", **attributes):
    """Store a variable in MATLAB's layout."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put(node, key, field)
    elif scipy.sparse.issparse(value):
        node = group.create_group(name)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["data"], node["ir"] = value.data, value.indices.astype(np.uint64)
    else:
        node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
    node.attrs.update({"MATLAB_class": np.bytes_(kind), **attributes})


@pytest.fixture
def version_73(tmp_path):
    path = tmp_path / "plant.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, "model", {"A": A, "B": scipy.sparse.csc_array(B)})
        for name in ["Q", "R", "Sigma"]:
            put(file, name, WORKSPACE[name])
        put(file, "N", np.int8(WORKSPACE["N"]), "int8")
        put(file, "pattern", scipy.sparse.csc_array(np.uint8(WORKSPACE["pattern"])), "logical")
        put(file, "C", np.zeros(2, np.uint64), MATLAB_empty=1)
        put(file, "q", np.uint16([97, 98, 99]), "char")
        put(file, "zero", scipy.sparse.csc_array((2, 3)))
        put(file, "z", np.array([(1, 2)], [("real", float), ("imag", float)]))
        put(file, "sys", np.ones(6, np.uint32), "ss", MATLAB_object_decode=3)
        put(file.create_group("#refs#"), "a", 1.0)
        references = np.array([file["#refs#/a"].ref] * 2, h5py.ref_dtype)
        put(file, "cells", references, "cell")
        put(file, "runs", {})
        file["runs/A"] = references
        file["no_class"] = 1
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_version_73(version_73):
    assert_is_the_workspace(version_73)
    variables = read_variables(version_73)
    assert_array_equal(dense(variables["zero"]), np.zeros((2, 3)))
    assert_array_equal(variables["z"], [[1 + 2j]])
    assert (variables["cells"], variables["runs"]) == (CELL, STRUCTS)
    assert isinstance(variables["sys"], Object) and not variables["sys"].fields


@pytest.mark.parametrize("settings", [{}, {"locking": False}, {"mode": "r+"}], ids=str)
def test_version_73_that_is_open_already(settings, version_73):
    with h5py.File(version_73, **settings) as file:
        assert_is_the_workspace(version_73)
        assert_array_equal(mat73.read(version_73)["model"]["A"], A)
        assert_array_equal(file["model/A"], A.T)


def test_version_73_without_h5py_names_the_extra(version_73, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"lqmanifolds\[hdf5\]"):
        mat73.read(version_73)
