"""Poles, counts and matrices in words, for reports and messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._types import Array

_WIDTH = 124  # twelve columns
_WRAPPED_LINES = 6
_LISTED = 8  # names
_TABLE_ROWS = 30


def counted(count: int, noun: str) -> str:
    """Such as "1 input" or "2 inputs"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    """The first few, between commas."""
    rest = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + rest


def pole_text(pole: complex) -> str:
    """A real pole, or a conjugate pair, for a message."""
    return f"{pole.real + 0.0:.4g}" + (f" +/- {abs(pole.imag):.4g}j" if pole.imag else "")


def modes_text(poles: Array) -> str:
    """How many modes there are and where, for a message."""
    places = list(dict.fromkeys(map(pole_text, poles)))
    where = ", ".join(places[:3]) + (", ..." if len(places) > 3 else "")
    return f"{counted(len(poles), 'mode')} (at {where})"


def steady_zero_text(dt: float) -> str:
    """The zero that blocks a constant, for a message."""
    origin = "a zero at the origin"
    return f"a zero at z = 1 (before sampling, {origin})" if dt else origin


def matrix_text(M: Array, threshold: int = 400) -> str:
    """A line for each row. Longer rows are wrapped if they are few, and else abridged."""
    text = np.array2string(
        M, _WIDTH, threshold=threshold, edgeitems=4, formatter={"float": "{:9.4g}".format}
    )
    return text if text.count("\n") < max(len(M), _WRAPPED_LINES) else matrix_text(M, threshold=0)


def table_text(M: Array, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> str:
    """`M` with any names of its rows and columns, which are listed above it if it is too large."""
    if not rows:
        return matrix_text(M)
    widths, margin = [max(len(name), 10) + 2 for name in columns], max(map(len, rows))
    if margin + sum(widths) > _WIDTH or len(rows) > _TABLE_ROWS:
        return f"rows: {listed(rows)}\ncolumns: {listed(columns)}\n{matrix_text(M)}"
    cells = [columns, *([f"{x + 0.0:.4g}" for x in row] for row in M)]
    each = zip(["", *rows], cells, strict=True)
    return "\n".join(name.ljust(margin) + "".join(map(str.rjust, x, widths)) for name, x in each)


def gain_text(K: Any, signal: str, *names: Sequence[str]) -> str:
    """The gain on `signal`, under a line that gives its size and its sign."""
    is_dense = isinstance(K, np.ndarray)
    entries = table_text(K, *names) if is_dense else f"sparse_K has its {K.nnz} nonzero entries"
    return "gain K, {} x {}, for u = -K{}\n{}".format(*K.shape, signal, entries)
