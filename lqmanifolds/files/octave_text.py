"""Octave's text format, which its ``save`` writes by default.

A variable is a record: the lines ``# name:`` and ``# type:``, further lines ``# key: value``, and
the numbers. The members of a struct, a cell or an object are the records that follow its own.
"""

import codecs
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .. import _inputs
from .._types import Array
from ..errors import InputError
from .models import from_old_class
from .variables import CELL, CUT_SHORT, FUNCTION, STRUCTS, TOO_LARGE, Unreadable

_START = re.compile(rb"^[ \t]*[#%] *name: *(\S+)\s*\n[ \t]*[#%] *type: *(?:global )?(.*)\n", re.M)
_TEXT_LENGTH = re.compile(rb"\s*[#%] *(?:elements: *\d+\s*[#%] *)?length: *(\d+) *\n")
_RECORD_END = re.compile(rb"\n\n\n+[#%] name:|\s*\Z")
_KEY = re.compile(r"^[ \t]*[#%] *(\w+): *(.*)", re.M)
_COMMENT = re.compile(r"[#%].*")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def recognizes(head: bytes) -> bool:
    """Whether a file that begins like this is in the format."""
    return re.search(rb"^\s*[#%] *(name:|Created by Octave)", _normalized(head), re.M) is not None


def read(path: Path) -> dict[str, Any]:
    """The variables of the file."""
    text = _normalized(path.read_bytes())
    if not text.rstrip(b" \t").endswith(b"\n"):
        raise InputError(
            "its last line has no line end, so the file may be cut short. Save or copy it again."
        )
    records = list(_records(text))
    if records and not records[-1].is_complete():
        raise InputError(CUT_SHORT)
    remaining = iter(records)
    return {record.name: _value(record, remaining) for record in remaining}


def _normalized(text: bytes) -> bytes:
    """Undo any change of encoding or line ends that an editor or a transfer has made."""
    if encoding := next((name for mark, name in _MARKS.items() if text.startswith(mark)), None):
        text = text.decode(encoding, "replace").encode()
    # Line ends unlike the first may be part of a string, and count in its length.
    line_end = re.search(rb"\r*\n|\r", text)
    return text.removeprefix(codecs.BOM_UTF8).replace(line_end[0] if line_end else b"\n", b"\n")


@dataclass(frozen=True)
class _Record:
    name: str
    kind: str
    body: str

    def key(self, name: str, default: str = "") -> str:
        return dict(_KEY.findall(self.body)).get(name, default).strip()

    def words(self) -> list[str]:
        return _COMMENT.sub("", self.body).split()

    def shape_and_words(self) -> tuple[tuple[int, ...], list[str]]:
        words = self.words()
        if axes := int(self.key("ndims", "0")):
            return tuple(map(int, words[:axes])), words[axes:]
        return (int(self.key("rows")), int(self.key("columns"))), words

    def is_numeric(self) -> bool:
        return self.kind.endswith(("scalar", "bool", "matrix", "range"))

    def is_complete(self) -> bool:
        """Whether all its numbers are there. If the last record's are not, the file was cut."""
        try:
            return not self.is_numeric() or _array(self) is not None
        except InputError:
            return True
        except ValueError:
            return False


def _records(text: bytes) -> Iterator[_Record]:
    start = _START.search(text)
    _between(text, 0, start)
    while start:
        name, kind = (part.decode("latin-1").strip() for part in start.groups())
        position = _after_text(text, start.end()) if kind.endswith("string") else start.end()
        start = _START.search(text, position)
        yield _Record(name, kind, _between(text, position, start))


def _between(text: bytes, position: int, following: re.Match[bytes] | None) -> str:
    """The text up to the next record. Half a record in it means that a variable would be lost."""
    body = text[position : following.start() if following else None].decode("latin-1")
    if any(key in ("name", "type") for key, _ in _KEY.findall(body)):
        raise InputError(CUT_SHORT)
    return body


def _after_text(text: bytes, start: int) -> int:
    """Skip a string by its length, as it may hold lines that look like records."""
    end = start
    while row := _TEXT_LENGTH.match(text, end):
        end = row.end() + int(row[1])
    if _RECORD_END.match(text, end) and end < len(text):
        return end
    # An editor has changed the length. That is harmless unless the stated span reaches a record.
    if end >= len(text) or _START.search(text, start, end):
        raise InputError(
            "a text in it is not of its stated length, so the file was edited or cut short. "
            "Save it again."
        )
    return start


def _value(record: _Record, remaining: Iterator[_Record]) -> Any:
    """The value of `record`. A container consumes its members from the `remaining` records."""

    def members(count: int) -> dict[str, Any]:
        values = {}
        for _ in range(count):
            if (member := next(remaining, None)) is None:
                raise InputError(CUT_SHORT)
            values[member.name] = _value(member, remaining)
        return values

    def fields() -> dict[str, Any]:
        return members(int(record.key("length")))

    match record.kind:
        case "scalar struct":
            return fields()
        case "struct":
            values = fields()
            is_single = all(isinstance(value, _OnlyEntry) for value in values.values())
            return _unwrapped(values) if is_single else STRUCTS
        case "class":
            return from_old_class(record.key("classname"), _unwrapped(fields()))
        case "cell":
            count = math.prod(record.shape_and_words()[0])
            contents = list(members(count).values())
            return _OnlyEntry(CELL.reason, contents[0]) if count == 1 else CELL
        case "lazy_index":
            return members(1)["index_value"]
        case "function handle":
            members(int(record.key("length", "0")))  # the variables that it captured
            return FUNCTION
        case "string" | "sq_string" | "null_string" | "null_sq_string":
            return np.array([] if record.key("elements") == "0" else ["text"], str)
    if not record.is_numeric():
        return Unreadable(f"has Octave's type '{record.kind}'. Save it as a plain matrix.")
    try:
        return _array(record)
    except InputError:
        return TOO_LARGE
    except ValueError as error:
        return Unreadable(f"is damaged ({error}). Save it again.")


@dataclass(frozen=True)
class _OnlyEntry(Unreadable):
    """A cell with one entry, which is how an object or an array of one struct keeps a field."""

    entry: Any


def _unwrapped(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: x.entry if isinstance(x, _OnlyEntry) else x for key, x in fields.items()}


def _array(record: _Record) -> Any:
    kind = record.kind
    if kind.endswith("range"):
        return _range(*_numbers(record.words()[:3], 3))
    if kind == "permutation matrix":
        size = int(record.key("size"))
        order = _numbers(record.words(), size).astype(int) - 1
        P = scipy.sparse.csc_array((np.ones(size), (order, np.arange(size))), (size, size))
        return P if record.key("orient") == "c" else P.T
    shape, words = record.shape_and_words() if kind.endswith("matrix") else ((1, 1), record.words())
    if "diagonal" in kind:
        return scipy.sparse.diags_array(_numbers(words, min(shape)), shape=shape, format="csc")
    if "sparse" in kind:
        rows, columns, values = _numbers(words, 3 * int(record.key("nnz"))).reshape(-1, 3).T
        places = rows.real.astype(int) - 1, columns.real.astype(int) - 1
        return scipy.sparse.csc_array((values, places), shape)
    values = _numbers(words, math.prod(shape))
    if kind.startswith("float") and "complex" not in kind:
        values = values.astype(np.float32)
    return values.reshape(shape, order="F" if record.key("ndims") else "C")


def _range(base: float, limit: float, step: float) -> Array:
    steps = (limit - base) / step if step else limit - 1  # without a step, the limit is the count
    if not math.isfinite(steps):
        raise ValueError("it is a range without end")
    count = max(math.floor(steps + 4 * math.ulp(steps)) + 1, 0)
    _inputs.require_memory("a range", 2 * count)
    return base + step * np.arange(count)[None, :]


def _numbers(words: list[str], count: int) -> Array:
    values = np.array([_number(word) for word in words])
    if len(values) != count:
        raise ValueError(f"it has {len(values)} numbers in place of {count}")
    return values


def _number(word: str) -> complex:
    if word.startswith("("):
        real, imaginary = word.strip("()").split(",")
        return complex(_number(real), _number(imaginary))
    return math.nan if word == "NA" else float(word)
