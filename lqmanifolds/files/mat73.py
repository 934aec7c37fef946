"""MATLAB's format 7.3: HDF5, with each variable's class in an attribute and its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .. import _inputs, _memory
from ..errors import InputError
from .variables import (
    AS_V7,
    CELL,
    DAMAGED,
    FUNCTION,
    STRUCTS,
    TOO_LARGE,
    checked_sparse,
    instance,
)

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(path: Path) -> dict[str, Any]:
    """The variables of the file."""
    with _opened(path) as file:
        return _members(file)


def fit_in_memory(path: Path, names: list[str]) -> bool:
    """Whether these variables fit in memory, with the store of objects and all they refer to."""

    @cache
    def size(node: Any) -> int:
        if not hasattr(node, "dtype"):
            return sum(map(size, node.values()))
        own = node.size * max(node.dtype.itemsize, 8)
        if node.dtype != object or not _memory.fits(own):
            return own
        return own + sum(size(file[target]) for target in np.ravel(node) if target)

    with _opened(path) as file:
        return _memory.fits(sum(size(file[x]) for x in [*names, "#subsystem#"] if x in file))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "it is a MATLAB v7.3 file, which needs h5py: pip install 'lqmanifolds[hdf5]'. "
            f"Or: {AS_V7}"
        ) from None
    # Given a name, HDF5 locks the file, or insists on the settings with which it is open already.
    with path.open("rb") as stream:
        try:
            file = h5py.File(stream, "r")
        except OSError:
            raise InputError(f"it is a MATLAB v7.3 file, damaged or cut short. {AS_V7}") from None
        with file:
            yield file


def _members(group: Any) -> dict[str, Any]:
    # "#refs#" and "#subsystem#" hold the contents of cells and objects.
    return {name: _member(group, name) for name in group if not name.startswith("#")}


def _member(group: Any, name: str) -> Any:
    try:
        return _value(group[name])
    except (InputError, MemoryError):
        return TOO_LARGE
    except (KeyError, OSError, TypeError, ValueError):
        return DAMAGED


def _value(node: Any) -> Any:
    kind = np.asarray(node.attrs["MATLAB_class"]).astype(str).item()
    if node.attrs.get("MATLAB_empty"):  # the data are then the dimensions
        return np.empty((0, 0))
    if kind == "struct":
        # The fields of an array of structs are references, with no class of their own.
        is_single = all("MATLAB_class" in member.attrs for member in node.values())
        return _members(node) if is_single else STRUCTS
    if kind == "char":
        return np.array(["text"])
    if kind not in _NUMERIC:
        return {"cell": CELL, "function_handle": FUNCTION}.get(kind) or instance(kind)
    return _sparse(node) if "MATLAB_sparse" in node.attrs else _numbers(node).T


def _sparse(group: Any) -> Any:
    starts = _numbers(group["jc"]).ravel().astype(np.int64)
    shape = int(np.asarray(group.attrs["MATLAB_sparse"]).item()), len(starts) - 1
    if not starts[-1]:  # a zero matrix has neither entries nor row indices
        return scipy.sparse.csc_array(shape)
    rows = _numbers(group["ir"]).ravel().astype(np.int64)
    return checked_sparse(
        scipy.sparse.csc_array((_numbers(group["data"]).ravel(), rows, starts), shape)
    )


def _numbers(dataset: Any) -> Any:
    _inputs.require_memory(dataset.name, dataset.size)
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
