"""Variables from and to files. Nothing is ever unpickled."""

import io
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..errors import InputError
from . import mat5, mat73, matlab_objects, octave_text
from .variables import AS_V7, CUT_SHORT, DAMAGED, STRUCTS, Unreadable, Variables

SUFFIXES = (".mat", ".npz")

Reader = Callable[[Path], Variables]

_AS_NPZ = "Save the matrices with numpy.savez('plant.npz', A=A, B=B)."
_REFUSED = {
    b"\x89HDF": f"it is an HDF5 file, but not MATLAB's. {AS_V7}",
    b"Octave-1-": f"it is in Octave's binary format. {AS_V7}",
    b"\x1f\x8b": f"it is compressed with gzip. Unpack it first. If Octave wrote it: {AS_V7}",
    b"\x93NUMPY": f"it is a .npy file, which holds a single array. {_AS_NPZ}",
    b"\x80": f"it is a pickle, which could run code when opened. {_AS_NPZ}",
}


def read_variables(path: Path) -> Variables:
    """Each variable as an array, a sparse matrix, a dict for a struct, a `Model` or `Unreadable`.

    The file's contents decide its format, not its name.
    """
    with path.open("rb") as file:
        read = _reader(file.read(4096))
    try:
        if read not in (mat5.read, mat73.read):
            return read(path)
        # The compiled readers can crash the interpreter on a damaged file. The objects get a
        # child of their own, so that a crash there leaves the other variables.
        read_objects = partial(_in_a_child, matlab_objects.read, path, read is mat73.read)
        return matlab_objects.with_models(_in_a_child(read, path), read_objects)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            "the file is damaged, or too large for memory. Save it again with the plant alone."
        ) from None
    except Exception:
        raise InputError(CUT_SHORT) from None


def write_variables(path: Path, variables: Variables) -> None:
    """Save in the format that the suffix names."""
    buffer = io.BytesIO()
    if path.suffix.lower() == ".mat":
        scipy.io.savemat(buffer, dict(variables), oned_as="column")
    else:
        np.savez(buffer, **variables)
    path.write_bytes(buffer.getvalue())


def _reader(head: bytes) -> Reader:
    if not head:
        raise InputError("the file is empty. Save or copy it again.")
    for signature, reason in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(reason)
    if head.startswith(b"PK"):
        return _read_npz
    if head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\0\2IM", b"\2\0MI"):
        return mat73.read
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return mat5.read
    if octave_text.recognizes(head):
        return octave_text.read
    if 0 in head[:4]:  # version 4 has no signature
        return mat5.read
    raise InputError(f"it is neither a .mat nor a .npz file. In MATLAB or Octave: {AS_V7}")


def _in_a_child(read: Callable[..., Any], *arguments: Any) -> Any:
    """Read in a process of its own, or here if none can start, as in a `multiprocessing.Pool`."""
    with ExitStack() as stack:
        try:
            pool = stack.enter_context(ProcessPoolExecutor(1))
            pool.submit(int).result()  # a failure before the file is opened is not the file's
        except (AssertionError, OSError, RuntimeError):
            return read(*arguments)
        return pool.submit(read, *arguments).result()


def _read_npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        # Reading a member whole verifies its checksum.
        return {member.removesuffix(".npy"): _npy(archive.read(member)) for member in members}


def _npy(contents: bytes) -> Any:
    try:
        return _plain(np.lib.format.read_array(io.BytesIO(contents), allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            return DAMAGED
        return Unreadable(
            "is a pickled Python object, which could run code when opened. Save plain "
            "arrays: leave out None, unpack a dict with **, and use .toarray() if sparse. A .mat "
            "file from scipy.io.savemat keeps matrices sparse."
        )


def _plain(value: Any) -> Any:
    """Convert a structured array of one element, which is NumPy's struct, to a dict."""
    if value.dtype.names is None:
        return value
    if value.size != 1:
        return STRUCTS
    record = value.reshape(-1)[0]
    return {name: _plain(np.asarray(record[name])) for name in value.dtype.names}
