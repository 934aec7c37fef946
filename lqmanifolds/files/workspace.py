"""Which variables of a saved workspace go with its plant."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import scipy.sparse

from .. import _inputs
from .._types import Array
from ..errors import InputError
from .candidates import SAMPLED_NAMES, Candidate, candidate, candidates, choose, state_space_objects
from .selection import Named, Selection
from .variables import (
    DELAYS,
    Model,
    Object,
    Unreadable,
    Variables,
    entries,
    is_numeric,
    spelling,
    structs,
)

PERIODS = ("dt", "Ts", "tsam")

_PLANT_LETTERS = {"a", "b", "c", "d", "e"}


@dataclass(frozen=True)
class Scope:
    """The variables that a plant sees: its own, and those of the structs around it.

    Attributes
    ----------
    variables : dict
        By their short names.
    paths : dict
        The full name of each, such as ``model.A``, which ``--ignore`` takes.
    A, B : str
        The short names of the plant's matrices.
    hidden : list
        The full names of the variables that others of the same meaning have displaced.
    objects : dict
        The file's state-space objects, by their full names.
    origin : str or None
        The full name of the `Model` that is the plant, or that its matrices were copied from.
    """

    variables: dict[str, Any]
    paths: dict[str, str]
    A: str
    B: str
    hidden: list[str]
    objects: dict[str, Object]
    origin: str | None

    @property
    def model(self) -> Model | None:
        """The model that `origin` names."""
        model = self.objects.get(self.origin or "")
        return model if isinstance(model, Model) else None

    def is_from_model(self, key: str) -> bool:
        """Whether the variable is a field of `model`."""
        return self.origin is not None and self.paths[key].startswith(f"{self.origin}.")

    @property
    def is_named_as_sampled(self) -> bool:
        """Whether the matrices are ``Ad`` and ``Bd``, or the like."""
        return (self.A, self.B) in SAMPLED_NAMES

    def key(self, name: str) -> str | None:
        """The variable that stands for the matrix `name`. ``Cd`` goes with ``Ad``."""
        if name in ("A", "B"):
            return getattr(self, name)
        suffix = self.A[1:] if self.A.startswith("A") else ""
        if suffix and entries(self.variables.get(name + suffix)) > 1:
            return name + suffix
        return spelling(name, self.variables)

    def value(self, key: str) -> Any:
        """A variable that is needed, and so must be an array."""
        value = self.variables[key]
        if isinstance(value, Unreadable):
            raise self.refusal(key, value.reason)
        if isinstance(value, dict):
            raise self.refusal(key, "must be a matrix, got a struct.")
        return value

    def dense(self, key: str) -> Array:
        """A variable that is needed, as finite real numbers."""
        return _inputs.array(self.paths[key], self.value(key))

    def is_nonzero(self, key: str) -> bool:
        """Whether a variable that is needed has an entry other than zero."""
        value = self.value(key)
        stored = value.data if scipy.sparse.issparse(value) else value
        return bool(_inputs.array(self.paths[key], stored).any())

    def refusal(self, key: str, fault: str) -> InputError:
        """The error for a variable, with the way to do without it."""
        path = self.paths[key]
        remedy = f" If it is unrelated, pass --ignore {path}." * (key not in (self.A, self.B))
        return InputError(f"{path} {fault}{remedy}")

    def sampled_copy(self) -> tuple[str, str] | None:
        """The full names of an ``Ad`` and a ``Bd`` that stand beside the plant."""
        size = entries(self.variables[self.A])
        for A, B in SAMPLED_NAMES:
            is_there = A != self.A and A in self.variables and B in self.variables
            if is_there and entries(self.variables[A]) == size:
                return self.paths[A], self.paths[B]
        return None


def plant_scope(saved: Variables, selection: Selection) -> Scope:
    """The `Scope` of the one plant that the flags select."""
    variables = selection.remaining(saved)
    named = selection.named(saved, variables)
    chosen = choose(variables, named, selection.model)
    objects = state_space_objects(variables)
    origin = chosen.name if chosen.prefix and chosen.name in objects else None
    seen, hidden = _visible(chosen, variables, saved, is_model=origin is not None)
    if origin is None:
        origin = _inherit(seen, hidden, chosen, variables, objects)
    _rename(seen, hidden, named, chosen)
    values = {key: value for key, (_, value) in seen.items()}
    paths = {key: path for key, (path, _) in seen.items()}
    unused = [path for path in hidden if path not in paths.values()]
    return Scope(values, paths, chosen.A, chosen.B, unused, objects, origin)


def _visible(
    chosen: Candidate, variables: Variables, saved: Variables, is_model: bool
) -> tuple[Named, list[str]]:
    """The variables visible from the plant's struct outwards, and the paths that they shadow."""
    seen: Named = {}
    hidden = []
    originals = dict(structs(saved, Model))
    for prefix, struct in reversed(list(structs(variables, Model))):
        if not chosen.prefix.startswith(prefix):
            continue
        taken = _hidden_by(seen)
        outer_plant = candidate(prefix, originals[prefix])
        # A model has its own A to E, and those of another plant further out are not borrowed.
        if prefix != chosen.prefix and (is_model or (outer_plant and outer_plant.rank == 2)):
            taken |= _PLANT_LETTERS
        for key, (path, value) in _members(prefix, struct).items():
            if chosen.prefix.startswith(f"{path}."):
                continue
            if key.lower() not in taken:
                seen[key] = path, value
            elif entries(value):
                hidden.append(path)
    return seen, hidden


def _inherit(
    seen: Named,
    hidden: list[str],
    chosen: Candidate,
    variables: Variables,
    objects: dict[str, Object],
) -> str | None:
    """Matrices that were copied out of a struct or a model keep its E, its delays and its period.

    Returns the model's name. Its period is left to `sampling`, which weighs it against others.
    """
    copies = [x for x in candidates(variables, Object) if x.prefix not in ("", chosen.prefix)]
    copies = [duplicate for duplicate in copies if duplicate.equals(chosen)]
    models = [duplicate for duplicate in copies if isinstance(objects.get(duplicate.name), Model)]
    # Of several matching models, take the one with the fewest extras: E, delays, a period.
    model = min(models, key=_count_extras, default=None)
    # Where a flag has picked one of several structs, the others are plants of their own.
    other_plants = [
        x.prefix for x in candidates(variables) if chosen.prefix and x.rank == chosen.rank
    ]
    skipped = {*other_plants, *(x.prefix for x in models)}
    others = [duplicate for duplicate in copies if duplicate.prefix not in skipped]
    for duplicate in others + ([model] if model else []):
        periods = set() if duplicate is model else set(map(str.lower, PERIODS)) - _hidden_by(seen)
        for key, (path, value) in _members(duplicate.prefix, duplicate.struct).items():
            is_mass = key.lower() == "e" and entries(value) and not _has_mass_matrix(seen, chosen)
            if is_mass or _is_delay(key, value):
                _displace(seen, hidden, key)
                seen[key] = path, value
            elif key.lower() in periods and entries(value):
                seen[key] = path, value
    return model.name if model else None


def _count_extras(model: Candidate) -> int:
    has_period = "Ts" in model.struct and bool(model.struct["Ts"].any())
    return len(model.struct.keys() - {"C", "D", "Ts"}) + has_period


def _has_mass_matrix(seen: Named, chosen: Candidate) -> bool:
    """Whether there is an E of A's size, unlike the poles of ``[K, S, E] = lqr(sys, Q, R)``."""
    A = chosen.struct[chosen.A]
    return any(key.lower() == "e" and entries(x) == entries(A) for key, (_, x) in seen.items())


def _is_delay(key: str, value: Any) -> bool:
    is_named_so = key.lower() in map(str.lower, DELAYS)
    return is_named_so and is_numeric(value) and bool(abs(value).sum())


def _rename(seen: Named, hidden: list[str], named: Named, chosen: Candidate) -> None:
    """Apply ``--names``. A renamed variable loses its own name, so ``W=Q`` leaves no Q."""
    sources = {path for path, _ in named.values()}
    for key in [key for key, (path, _) in seen.items() if path in sources]:
        del seen[key]
    for name, source in named.items():
        key = {"A": chosen.A, "B": chosen.B}.get(name, name)
        _displace(seen, hidden, name)
        if chosen.A.startswith("A"):  # or Cd would win over the C that was asked for
            _displace(seen, hidden, name + chosen.A[1:])
        seen[key] = source
    if not {chosen.A, chosen.B} <= seen.keys():
        raise InputError("--names gives the plant's A or B another meaning, and names no new one.")


def _displace(seen: Named, hidden: list[str], name: str) -> None:
    for key in [key for key in seen if key.lower() == name.lower()]:
        path, value = seen.pop(key)
        hidden += [path] * bool(entries(value))


def _members(prefix: str, struct: Variables) -> Named:
    members = {key: (prefix + key, value) for key, value in struct.items()}
    # The struct that Octave makes from an ss model keeps the period in its parent class.
    parent = struct.get("lti")
    fields = parent.fields if isinstance(parent, Object) else parent
    if isinstance(fields, dict) and "tsam" in fields:
        members["tsam"] = f"{members.pop('lti')[0]}.tsam", fields["tsam"]
    return members


def _hidden_by(keys: Collection[str]) -> set[str]:
    """The names that `keys` shadow further out: their own, and all periods if one is a period."""
    names, periods = {key.lower() for key in keys}, set(map(str.lower, PERIODS))
    return names | periods if names & periods else names
