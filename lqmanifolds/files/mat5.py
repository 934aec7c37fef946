"""MATLAB's formats up to version 7.

SciPy gives up on a whole file at the first thing that it cannot parse, and Octave writes some such
things. So the file is cut into its variables, and a struct into its fields, and SciPy gets one at
a time. The layout is that of MathWorks, "MAT-File Format".
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .models import from_old_class
from .variables import CELL, DAMAGED, FUNCTION, STRUCTS, Unreadable, checked_sparse, instance

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of matrix
_LOGICAL = 0x200


def read(path: Path) -> dict[str, Any]:
    """The variables of the file."""
    contents = path.read_bytes()
    if 0 in contents[:4]:  # version 4, which holds only matrices
        return _load(contents)
    return dict(_File(contents).variables())


class _File:
    def __init__(self, contents: bytes) -> None:
        self.header, self.body = contents[:_HEADER], memoryview(contents)[_HEADER:]
        self.order = {b"IM": "<", b"MI": ">"}[self.header[-2:]]

    def variables(self) -> Iterator[tuple[str, Any]]:
        for kind, data in self._elements(self.body):
            if kind == _COMPRESSED:
                data = memoryview(zlib.decompress(data))[8:]
            elif kind != _MATRIX:
                raise ValueError(f"an element of type {kind} in place of a variable")
            parts = (part for _, part in self._elements(data))
            is_opaque = self._integer(next(parts)) & 0xFF == _OPAQUE
            if not is_opaque:
                next(parts)  # the dimensions
            if name := bytes(next(parts)).decode("latin-1"):  # MATLAB's own data has no name
                yield name, self._value(name, data)

    def _value(self, name: str, data: memoryview) -> Any:
        try:
            return self._matrix(name, data) if data else np.empty((0, 0))
        except MemoryError:
            raise
        except Exception:  # SciPy raises errors of many kinds
            return DAMAGED

    def _matrix(self, name: str, data: memoryview) -> Any:
        parts = [part for _, part in self._elements(data)]
        flags = self._integer(parts[0])
        kind = flags & 0xFF
        if kind in (_CELL, _FUNCTION):
            return CELL if kind == _CELL else FUNCTION
        if kind == _OPAQUE:
            return instance(bytes(parts[3]).decode("latin-1"))
        if kind in (_STRUCT, _OBJECT):
            if self._count(parts[1]) != 1:
                return STRUCTS
            if kind == _STRUCT:
                return self._fields(parts[3:])
            return from_old_class(bytes(parts[3]).decode("latin-1"), self._fields(parts[4:]))
        if flags & _LOGICAL and kind != _SPARSE and len(parts) > 4:
            # Sparse data marked as dense: SciPy fails, or takes the row indices for the entries.
            return Unreadable(
                "is a sparse logical matrix, which Octave writes wrongly in this format. "
                f"Save full({name}) instead."
            )
        tag = struct.pack(f"{self.order}II", _MATRIX, len(data))
        [value] = _load(self.header + tag + data).values()
        return value

    def _fields(self, parts: list[memoryview]) -> dict[str, Any]:
        keys, values = self._field_names(*parts[:2]), parts[2:]
        return {key: self._value(key, data) for key, data in zip(keys, values, strict=True)}

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and the contents of each element in a sequence."""
        while data:
            kind, contents, data = self._first(data)
            yield kind, contents

    def _first(self, data: memoryview) -> tuple[int, memoryview, memoryview]:
        """The type and the contents of the first element, and what follows it."""
        kind, size = struct.unpack_from(f"{self.order}II", data)
        if small_size := kind >> 16:  # up to four bytes are packed into the tag
            return kind & 0xFFFF, data[4 : 4 + small_size], data[8:]
        if kind == _MATRIX and size and b"Octave" in self.header:
            size = self._container_size(data[8:]) or size
        if 8 + size > len(data):
            raise EOFError
        padding = 0 if kind == _COMPRESSED else -size % 8
        return kind, data[8 : 8 + size], data[8 + size + padding :]

    def _container_size(self, data: memoryview) -> int | None:
        """A container's size from its members, as Octave overstates it for objects. Else None."""
        _, flags, rest = self._first(data)
        preamble = {_CELL: 2, _STRUCT: 4, _OBJECT: 5}.get(self._integer(flags) & 0xFF)
        if preamble is None:
            return None
        parts = []
        for _ in range(preamble):
            _, part, rest = self._first(rest)
            parts.append(part)
        fields = 1 if preamble == 2 else len(self._field_names(*parts[-2:]))
        for _ in range(fields * self._count(parts[0])):
            _, _, rest = self._first(rest)
        return len(data) - len(rest)

    def _field_names(self, width: memoryview, names: memoryview) -> list[str]:
        step = self._integer(width) or 1
        padded = (bytes(names[start : start + step]) for start in range(0, len(names), step))
        return [name.partition(b"\0")[0].decode("latin-1") for name in padded]

    def _count(self, dimensions: memoryview) -> int:
        return math.prod(np.frombuffer(dimensions, f"{self.order}i4").tolist())

    def _integer(self, data: memoryview) -> int:
        return struct.unpack_from(f"{self.order}I", data)[0]


def _load(contents: bytes) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
        loaded = scipy.io.loadmat(io.BytesIO(contents))
    for key in ("__header__", "__version__", "__globals__"):
        loaded.pop(key, None)
    return {name: _checked(value) for name, value in loaded.items()}


def _checked(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return checked_sparse(value)
    # In place of a variable, SciPy may leave the text of its error.
    return value if isinstance(value, np.ndarray) else DAMAGED
