"""Variables from and to .mat and .npz files. Nothing is ever unpickled."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabObject, MatlabOpaque

from ..errors import InputError

SUFFIXES = (".mat", ".npz")

_AS_V7 = "Save it again with save('plant.mat', '-v7')."
_AS_NPZ = "Save the matrices with numpy.savez('plant.npz', A=A, B=B)."
_SIGNATURES = {
    b"MATLAB 7.3": f"it is a MATLAB v7.3 (HDF5) file. {_AS_V7}",
    b"\x89HDF": f"it is an HDF5 file. {_AS_V7}",
    b"# Created by Octave": f"it is in Octave's text format. {_AS_V7}",
    b"# name:": f"it is in Octave's text format. {_AS_V7}",
    b"Octave-1-": f"it is in Octave's binary format. {_AS_V7}",
    b"\x1f\x8b": f"it is compressed with gzip. Unpack it first. If Octave wrote it: {_AS_V7}",
    b"\x93NUMPY": f"it is a .npy file, which holds a single array. {_AS_NPZ}",
    b"\x80": f"it is a pickle, which could run code when opened. {_AS_NPZ}",
}


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that cannot be used, which matters only if it is needed."""

    reason: str


def read_variables(path: Path) -> dict[str, Any]:
    """Each variable as an array, a sparse matrix, a dict for a struct, or `Unreadable`.

    The file's contents decide its format, not its name.
    """
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise InputError("the file is empty. Save or copy it again.")
    is_npz = head.startswith(b"PK")
    if not is_npz:
        _require_mat(head)
    try:
        if is_npz:
            return dict(_npz_variables(path))
        # SciPy's reader can crash the interpreter on a damaged file, so it gets its own process.
        with ProcessPoolExecutor(1) as pool:
            return pool.submit(_mat_variables, path).result()
    except MemoryError:
        raise InputError(
            "the file is damaged, or too large for memory. Save it again with the plant alone."
        ) from None
    except Exception:
        raise InputError("the file is damaged or cut short. Save or copy it again.") from None


def write_variables(path: Path, variables: Mapping[str, Any]) -> None:
    """Save in the format that the suffix names."""
    buffer = io.BytesIO()
    if path.suffix.lower() == ".mat":
        scipy.io.savemat(buffer, dict(variables), oned_as="column")
    else:
        np.savez(buffer, **variables)
    path.write_bytes(buffer.getvalue())


def _require_mat(head: bytes) -> None:
    for signature, reason in _SIGNATURES.items():
        if head.removeprefix(b"\xef\xbb\xbf").startswith(signature):
            raise InputError(reason)
    is_version_4 = 0 in head[:4]
    if not (is_version_4 or head.startswith(b"MATLAB") or head[126:] in (b"IM", b"MI")):
        raise InputError(f"it is neither a .mat nor a .npz file. In MATLAB or Octave: {_AS_V7}")


def _npz_variables(path: Path) -> Iterator[tuple[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name == member:
                continue
            stream = io.BytesIO(archive.read(member))  # reading it whole verifies its checksum
            try:
                yield name, _plain(np.lib.format.read_array(stream, allow_pickle=False))
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                reason = (
                    "is a pickled Python object, which could run code when opened. Save plain "
                    "arrays: leave out None, unpack a dict with **, and use .toarray() if sparse."
                )
                yield name, Unreadable(reason)


def _mat_variables(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # SciPy takes every object for a duplicate of the first
        contents = scipy.io.loadmat(file)
    return {name: _plain(value) for name, value in contents.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, MatlabObject | MatlabOpaque):
        return Unreadable(
            "is a MATLAB object, which cannot be read outside MATLAB. For an ss model, run "
            "[A, B, C, D, Ts] = ssdata(sys) and save those."
        )
    if scipy.sparse.issparse(value):
        value = scipy.sparse.csc_array(value)
        value.check_format()
        return value
    if not isinstance(value, np.ndarray):  # in place of a variable, SciPy may leave its error
        raise ValueError(value)
    if value.dtype.names is not None:
        if value.size != 1:
            return Unreadable("is an array of structs. Save one of them.")
        record = value.reshape(-1)[0]
        return {name: _plain_field(record[name]) for name in value.dtype.names}
    if value.dtype == object:
        return Unreadable("is a cell array. Save the matrices in it under their own names.")
    return value


def _plain_field(value: Any) -> Any:
    return _plain(value if scipy.sparse.issparse(value) else np.asanyarray(value))
