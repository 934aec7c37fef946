"""The arguments of `lqr` among the variables of a file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from .. import _inputs
from ..errors import InputError
from .formats import Unreadable

_MATRICES = ["A", "B", "C", "D", "Q", "R", "N", "Sigma", "pattern", "K0"]
_DEFAULTS = {"C": "state feedback", "Q": "Q = I", "R": "R = I", "Sigma": "Sigma = I"}

_OUT_OF_SCOPE = {
    "E": "E (a mass matrix must first be folded in: save E\\A and E\\B)",
    "decay_rate": "decay_rate (use --decay-rate)",
}
_MOST_LISTED = 12


@dataclass
class PlantFile:
    """Keyword arguments for `lqr`, and in words how each came about."""

    arguments: dict[str, Any] = field(default_factory=lambda: {"Q": 1.0, "R": 1.0})
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def interpret(variables: Mapping[str, Any]) -> PlantFile:
    """Find the plant, at the top level or in one struct, among whatever else was saved."""
    variables = _scope(variables)
    found = {name: key for name in _MATRICES if (key := _spelling(name, variables))}
    file, named = PlantFile(), list(found.values())
    for name in _namesakes(found, variables):
        file.ignored.append(f"{found.pop(name)} (it does not look like the matrix {name})")
    for name, key in found.items():
        value = _usable(key, variables[key])
        # MATLAB has no one-dimensional arrays, so a vector's orientation says nothing.
        is_vector = name != "A" and value.ndim == 2 and 1 in value.shape
        file.arguments[name] = _inputs.array(key, value).ravel() if is_vector else value
        file.read.append(f"{name}{f' from {key}' * (key != name)} ({_size(value)})")
    file.assumed = [text for name, text in _DEFAULTS.items() if name not in found]
    if "C" not in found and not np.any(_inputs.array("D", file.arguments.get("D", 0))):
        file.arguments.pop("D", None)
    times = _add_sampling_time(file, variables)
    others = [key for key in variables if key not in {*named, *times}]
    file.ignored += [_OUT_OF_SCOPE.get(key, key) for key in others[:_MOST_LISTED]]
    if len(others) > _MOST_LISTED:
        file.ignored.append(f"{len(others) - _MOST_LISTED} more")
    return file


def _scope(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The variables beside ``A`` and ``B``. Those outside their struct fill in for missing ones."""
    if _has_plant(variables):
        return variables
    structs = {path: struct for path, struct in _structs(variables) if _has_plant(struct)}
    if len(structs) > 1:
        raise InputError(f"it holds several plants ({', '.join(structs)}). Save one of them.")
    for plant in structs.values():
        taken = {key.lower() for key in plant}
        outside = {key: x for key, x in variables.items() if x is not plant}
        return {key: x for key, x in outside.items() if key.lower() not in taken} | plant
    missing = " and no ".join(name for name in "AB" if not _spelling(name, variables))
    for _, struct in [("", variables), *_structs(variables)]:
        for key, value in struct.items():
            if isinstance(value, Unreadable):
                name = "one variable" if key == "None" else key  # SciPy may lose an object's name
                raise InputError(f"it has no {missing}, and {name} {value.reason}")
    listed = ", ".join(list(variables)[:_MOST_LISTED]) or "none"
    raise InputError(
        f"it has no {missing} among its variables ({listed}). "
        "Save the plant's matrices under the names A and B."
    )


def _structs(variables: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in variables.items():
        if isinstance(value, dict):
            yield key, value
            yield from ((f"{key}.{path}", inner) for path, inner in _structs(value))


def _has_plant(variables: Mapping[str, Any]) -> bool:
    return all(_spelling(name, variables) for name in "AB")


def _spelling(name: str, variables: Mapping[str, Any]) -> str | None:
    """The variable called `name`, in that case if there is a choice. MATLAB's [] is no value."""
    keys = (
        [name] if name in variables else [key for key in variables if key.lower() == name.lower()]
    )
    return next((key for key in keys if _entries(variables[key]) > 0), None)


def _namesakes(found: Mapping[str, str], variables: Mapping[str, Any]) -> list[str]:
    """The matrices whose letter names something else here, such as a size n or a radius r.

    Beside a capital ``A``, a small letter counts only if it has the right shape, and a small
    letter for a scalar only if some matrix has one too.
    """
    entries = {name: _entries(variables[key]) for name, key in found.items()}
    n = math.isqrt(entries["A"])
    m = max(entries["B"] // n, 1)
    p = entries["C"] // n if "C" in found else n
    fitting = {"C": [n * p], "D": [1, p * m], "Q": [1, n, n * n], "R": [1, m, m * m], "N": [n * m]}
    fitting |= {"Sigma": [1, n, n * n], "K0": [m * p]}
    small = {name for name, key in found.items() if key != name}
    misfits = {name for name in fitting if name in found and entries[name] not in fitting[name]}
    scalars = {name for name in fitting if entries.get(name) == 1}
    namesakes = misfits & scalars & ({"N"} | small)
    if "A" not in small:
        namesakes |= small & misfits
    if not small - misfits - scalars:
        namesakes |= small & scalars - {"Sigma"}
    return sorted(namesakes)


def _add_sampling_time(file: PlantFile, variables: Mapping[str, Any]) -> list[str]:
    """Returns the variables that it used. A vector ``ts`` is a time axis."""
    keys = [key for name in ("dt", "Ts") if (key := _spelling(name, variables))]
    keys = [key for key in keys if key in ("dt", "Ts") or _entries(variables[key]) == 1]
    periods = {key: _period(key, _usable(key, variables[key])) for key in keys}
    if not periods:
        file.assumed.append("continuous time")
        return keys
    if len(set(periods.values())) > 1 and not (all(periods.values()) and -1 in periods.values()):
        given = " and ".join(f"{key} = {period:g}" for key, period in periods.items())
        raise InputError(f"its sampling times disagree: {given}. Keep one of them.")
    key, period = max(periods.items(), key=lambda item: item[1])
    file.arguments["dt"] = True if period == -1 else period
    file.read.append(f"{key} = {period:g} ({'discrete' if period else 'continuous'} time)")
    return keys


def _period(key: str, value: Any) -> float:
    period = _inputs.array(key, value)
    if period.size != 1 or (period.item() < 0 and period.item() != -1):
        given = f"{period.item():g}" if period.size == 1 else f"a {_size(period)} array"
        raise InputError(
            f"{key} must be 0 for continuous time, or a period or -1 for discrete time, got {given}"
        )
    return period.item()


def _usable(key: str, value: Any) -> Any:
    if isinstance(value, Unreadable):
        raise InputError(f"{key} {value.reason}")
    if isinstance(value, dict):
        raise InputError(f"{key} must be a matrix, got a struct")
    return value


def _entries(value: Any) -> int:
    is_matrix = isinstance(value, np.ndarray) or scipy.sparse.issparse(value)
    return math.prod(value.shape) if is_matrix else 1


def _size(value: Any) -> str:
    return " × ".join(map(str, value.shape)) if _entries(value) > 1 else "scalar"
