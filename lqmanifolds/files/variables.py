"""What every reader returns: an array, a sparse matrix, a dict for a struct, or `Unreadable`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

Variables = Mapping[str, Any]

AS_V7 = "Save it again with save('plant.mat', '-v7')."
CUT_SHORT = "the file is damaged or cut short. Save or copy it again."
AS_MATRICES = "Run [A, B, C, D, Ts] = ssdata(sys) and save those, if the model has no delay."
UNKNOWN_LAYOUT = f"is a MATLAB object that is damaged, or in an unknown layout. {AS_MATRICES}"

STATE_SPACE = ("ss", "idss")
DELAYS = ("InputDelay", "OutputDelay", "InternalDelay", "IODelay")

_CONVERTIBLE = ["tf", "zpk", "pid", "pidstd", "pid2", "pidstd2", "genss", "uss"]
_CONVERTIBLE += ["idtf", "idpoly", "idproc", "idgrey"]
_CONVERT = "Convert it with ss(sys) and save that, since the weights need states that you know."
_REMEDIES = (
    dict.fromkeys(_CONVERTIBLE, _CONVERT)
    | dict.fromkeys(STATE_SPACE, AS_MATRICES)
    | dict.fromkeys(["frd", "idfrd"], "Fit a state-space model to it, as ssest does.")
    | dict.fromkeys(["sparss", "mechss"], "Run [A, B, C, D, E] = sparssdata(sys) and save those.")
)
LINEAR_MODELS = (*_REMEDIES, "degenerate")  # the last has no states or no inputs

_MAX_LISTED = 12


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that cannot be used, which matters only if it is needed."""

    reason: str


@dataclass(frozen=True)
class Object(Unreadable):
    """An instance of the class `kind`, with its `fields` where the format shows them."""

    fields: Variables = field(default_factory=dict)
    kind: str = ""


@dataclass(frozen=True)
class Model(Object):
    """A state-space object that was read. It can be the plant, but cannot stand for a matrix.

    Its `fields` are ``A`` to ``E``, ``Ts``, and any delay that is not zero, such as ``InputDelay``.
    """

    reason: str = "must be a matrix, got a state-space model."
    time_unit: str = "seconds"


CELL = Unreadable("is a cell array. Save the matrices in it under their own names.")
STRUCTS = Unreadable("is an array of structs. Save one of them.")
FUNCTION = Unreadable("is a function. Save the matrix that it gives.")
DAMAGED = Unreadable("is damaged, or in a form that cannot be read. Save it as a plain matrix.")
TOO_LARGE = Unreadable("is damaged, or too large for memory.")


def instance(kind: str, fields: Variables | None = None) -> Object:
    """An object that is not read, with the remedy that suits its class."""
    remedy = _REMEDIES.get(kind, "If it is a linear model, convert it with ss(sys) and save that.")
    return Object(f"is a MATLAB object of class {kind}. {remedy}", fields or {}, kind)


def is_array(value: Any) -> bool:
    """Whether it is a dense or sparse array, of numbers or of text."""
    return isinstance(value, np.ndarray) or scipy.sparse.issparse(value)


def is_numeric(value: Any) -> bool:
    """Whether it is a dense or sparse array of numbers."""
    return is_array(value) and value.dtype.kind in "biufc"


def entries(value: Any) -> int:
    """The number of entries. Anything but an array counts as one."""
    return math.prod(value.shape) if is_array(value) else 1


def size_text(value: Any) -> str:
    """Its shape, for a message."""
    return " × ".join(map(str, value.shape)) if entries(value) > 1 else "scalar"


def spelling(name: str, variables: Variables) -> str | None:
    """The key that equals `name`, exactly or else ignoring case. MATLAB's [] counts as absent."""
    keys = (
        [name] if name in variables else [key for key in variables if key.lower() == name.lower()]
    )
    return next((key for key in keys if entries(variables[key]) > 0), None)


def structs(
    variables: Variables, opened: type[Object] | None = None, prefix: str = ""
) -> Iterator[tuple[str, Variables]]:
    """The top level and every struct in it, outer ones first, with the prefix of their fields.

    Objects of the class `opened` count as structs.
    """
    yield prefix, variables
    for key, value in variables.items():
        fields = value.fields if opened and isinstance(value, opened) else value
        if isinstance(fields, dict):
            yield from structs(fields, opened, f"{prefix}{key}.")


def every_variable(
    variables: Variables, opened: type[Object] | None = None
) -> Iterator[tuple[str, Any]]:
    """The full name and the value of each variable and each field."""
    for prefix, struct in structs(variables, opened):
        yield from ((prefix + key, value) for key, value in struct.items())


def listing(names: list[str]) -> list[str]:
    """The first few, and how many more there are."""
    rest = len(names) - _MAX_LISTED
    return names[:_MAX_LISTED] + [f"{rest} more"] * (rest > 0)


def checked_sparse(value: Any) -> Any:
    """Convert to CSC, and check that the indices lie inside the matrix."""
    value = scipy.sparse.csc_array(value)
    value.check_format()
    return value
