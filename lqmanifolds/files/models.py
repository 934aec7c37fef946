"""The plant inside a state-space object of MATLAB or Octave.

MathWorks does not document what such an object stores. An ``ss`` has a property ``Data_`` with the
matrices, ``Ts`` and a struct ``Delay``. An ``idss`` keeps the matrices one level further down, as
the values of parameters. An object in any other layout is refused, since a delay could be missed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .variables import (
    DELAYS,
    UNKNOWN_LAYOUT,
    Model,
    Object,
    Variables,
    checked_sparse,
    entries,
    instance,
    is_numeric,
)


def from_matlab(saved: Any, kind: str) -> Any:
    """A `Model` from mat-io's object. An array of them becomes a struct with fields 1, 2, ..."""
    try:
        unit = _text(saved.properties.get("TimeUnit_", "")) or "seconds"
        members = np.ravel(saved.properties["Data_"], order="F")
        models = [_model(_fields(data.properties, kind), kind, unit) for data in members]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return Object(UNKNOWN_LAYOUT, kind=kind)
    return models[0] if len(models) == 1 else {str(i): x for i, x in enumerate(models, 1)}


def from_old_class(kind: str, fields: Variables) -> Object:
    """A `Model`, or else an `Object`, from an old-style object, whose fields the file shows.

    Octave's ``ss`` has its period in a parent class. Its known layout has no place for a delay.
    """
    parent = getattr(fields.get("lti"), "fields", {})
    found = {name: fields.get(name.lower()) for name in "ABCDE"} | {"Ts": parent.get("tsam")}
    is_known = kind == "ss" and not any("delay" in key.lower() for key in [*fields, *parent])
    if is_known and all(map(is_numeric, found.values())):
        return _model(found, kind, "seconds")
    return instance(kind, fields)


def _model(fields: dict[str, Any], kind: str, unit: str) -> Object:
    for name, part in {"A": "states", "B": "inputs"}.items():
        if not entries(fields[name]):
            return Object(f"is a model without {part}.", kind="degenerate")
    fields = {name: value for name, value in fields.items() if entries(value)}
    return Model(fields=fields, kind=kind, time_unit=unit)


def _fields(data: Variables, kind: str) -> dict[str, Any]:
    """``A`` to ``E``, ``Ts``, and the delays that are not zero, by their names in MATLAB."""
    fields = dict(_identified_matrices(data) if kind == "idss" else _matrices(data))
    record = data["Delay"].reshape(-1)[0]
    delays = {name: _numbers(record[name]) for name in record.dtype.names}
    count = entries(delays["Internal"]) if "Internal" in delays else 0
    if count and fields["B"].shape[1] == entries(delays["Input"]) + count:
        fields |= _without_delay_channels(fields, count)
    nonzero = {f"{name}Delay": delay for name, delay in delays.items() if delay.any()}
    if nonzero.keys() - DELAYS:
        raise ValueError("a delay of an unknown kind")
    return fields | nonzero | {"Ts": _numbers(data["Ts"])}


def _matrices(data: Variables) -> Iterator[tuple[str, Any]]:
    for name in "ABCDE":
        yield name, _numbers(_either_case(data, name))


def _identified_matrices(data: Variables) -> Iterator[tuple[str, Any]]:
    for name in "ABCD":
        parameter = _either_case(data["Structure"].properties, name)
        yield name, _numbers(parameter.properties["Value_"])


def _without_delay_channels(fields: Variables, count: int) -> dict[str, Any]:
    """The matrices for internal delays of zero, which are those that MATLAB's ``ssdata`` gives.

    The last `count` inputs ``w`` and outputs ``z`` are joined by the delays. With ``w = z``, the
    system matrix ``[A B; C D]`` becomes ``M11 + M12 (I - M22)⁻¹ M21``.
    """
    A, B, C, D = (fields[name] for name in "ABCD")
    M, n, k = np.block([[A, B], [C, D]]), len(A), count
    M = M[:-k, :-k] + M[:-k, -k:] @ np.linalg.solve(np.eye(k) - M[-k:, -k:], M[-k:, :-k])
    return {"A": M[:n, :n], "B": M[:n, n:], "C": M[n:, :n], "D": M[n:, n:]}


def _either_case(properties: Variables, name: str) -> Any:
    return properties[name if name in properties else name.lower()]


def _numbers(value: Any) -> Any:
    """Convert to a plain array, so that no class of mat-io leaves the child process."""
    if not is_numeric(value):
        raise TypeError
    return checked_sparse(value) if scipy.sparse.issparse(value) else np.array(value, ndmin=2)


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value).tolist()))
