"""MATLAB's state-space objects, through the optional package mat-io.

In place of an object, a file has only a reference to a store that all its objects share. The
readers of the formats leave an `Object` there, which is replaced here.
"""

import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from . import mat73, models
from .variables import (
    AS_MATRICES,
    STATE_SPACE,
    TOO_LARGE,
    UNKNOWN_LAYOUT,
    Object,
    Variables,
)

Place = tuple[str, ...]  # a variable's name, and those of the fields that lead to an object
Kinds = dict[Place, str]

_NEEDS_EXTRA = (
    f"is a MATLAB object, which needs mat-io: pip install 'lqmanifolds[matlab]'. Or: {AS_MATRICES}"
)


def with_models(variables: Variables, read: Callable[[Kinds], dict[Place, Any]]) -> Variables:
    """Each state-space object replaced by its `Model`, or given the reason why it has none."""
    kinds = dict(_unread(variables))
    return _replaced(variables, _attempt(read, kinds)) if kinds else variables


def read(path: Path, is_hdf5: bool, kinds: Kinds) -> dict[Place, Any]:
    """The objects of these classes at these places. A damaged file can crash it."""
    try:
        import matio
    except ImportError:
        return _failed(kinds, _NEEDS_EXTRA)
    names = sorted({place[0] for place in kinds})
    if is_hdf5 and not mat73.fit_in_memory(path, names):
        raise MemoryError
    with warnings.catch_warnings(), _OpenFile(io.FileIO(path)) as file:
        warnings.simplefilter("ignore")  # they are mostly about other objects
        loaded = matio.load_from_mat(file, variable_names=names)
    return {place: models.from_matlab(_at(loaded, place), kind) for place, kind in kinds.items()}


class _OpenFile(io.BufferedReader):
    """A file that is a path to `open` and a stream to h5py (so no lock). mat-io calls both."""

    def __fspath__(self) -> str:
        return str(self.name)


def _attempt(read: Callable[[Kinds], dict[Place, Any]], kinds: Kinds) -> dict[Place, Any]:
    """Read all objects at once, or else by variable, so that a bad one does not lose the rest."""
    try:
        return read(kinds)
    except Exception as error:  # of many kinds, or the death of the child process
        reason = TOO_LARGE.reason if isinstance(error, MemoryError) else UNKNOWN_LAYOUT
    if len(names := {place[0] for place in kinds}) == 1:
        return _failed(kinds, reason)
    groups = ({place: x for place, x in kinds.items() if place[0] == name} for name in names)
    return {place: x for group in groups for place, x in _attempt(read, group).items()}


def _failed(kinds: Kinds, reason: str) -> dict[Place, Any]:
    return {place: Object(reason, kind=kind) for place, kind in kinds.items()}


def _unread(struct: Variables, place: Place = ()) -> Iterator[tuple[Place, str]]:
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _unread(value, (*place, key))
        elif isinstance(value, Object) and value.kind in STATE_SPACE and not value.fields:
            yield (*place, key), value.kind


def _replaced(struct: Variables, found: dict[Place, Any], place: Place = ()) -> Variables:
    return {
        key: _replaced(value, found, (*place, key))
        if isinstance(value, dict)
        else found.get((*place, key), value)
        for key, value in struct.items()
    }


def _at(loaded: Variables, place: Place) -> Any:
    value = loaded[place[0]]
    for field in place[1:]:
        value = value[field].item()
    return value
