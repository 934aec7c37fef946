"""Which of the plants in a saved workspace is meant.

Matrices with a plant's names come before a model object, which is as often a closed loop, a
controller or a sampled copy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import scipy.sparse

from ..errors import InputError
from .selection import Named, matching
from .variables import (
    LINEAR_MODELS,
    STATE_SPACE,
    Model,
    Object,
    Unreadable,
    Variables,
    entries,
    every_variable,
    is_numeric,
    listing,
    spelling,
    structs,
)

SAMPLED_NAMES = [("Ad", "Bd"), ("A_d", "B_d"), ("Phi", "Gamma")]


@dataclass(frozen=True)
class Candidate:
    """A struct, an object or the top level, that has the names of a plant."""

    prefix: str
    struct: Variables
    A: str
    B: str

    @property
    def name(self) -> str:
        return self.prefix.removesuffix(".") or self.A

    @property
    def fits(self) -> bool:
        return _fit(self.struct[self.A], self.struct[self.B])

    @property
    def rank(self) -> int:
        """2 for a plant, 1 for scalars that may be anything, 0 for arrays that do not fit."""
        if (self.A, self.B) == ("A", "B"):
            return 2
        return 0 if not self.fits else 1 if entries(self.struct[self.A]) == 1 else 2

    def equals(self, other: "Candidate") -> bool:
        pairs = [(self.A, other.A), (self.B, other.B)]
        return all(_same(self.struct[mine], other.struct[theirs]) for mine, theirs in pairs)


def choose(variables: Variables, named: Named, model: str | None) -> Candidate:
    """The plant that ``--names`` or ``--model`` points at, or else the only one."""
    if "A" in named:
        return _around_named_A(variables, named, model)
    given = {"B": named["B"][1]} if "B" in named else {}
    plain = list(candidates(variables, given=given))
    every = {x.name: x for x in candidates(variables, Model, given)}
    objects = state_space_objects(variables)
    if model is None and objects and not any(x.rank == 2 and x.fits for x in plain):
        return _only_model(list(objects), every, variables)
    if model is None:
        return _only_plain_plant(plain, variables)
    plants = list(every | objects)
    # An array of models, or a struct, stands for the plants in it.
    holders = matching(model, [path for path, _ in every_variable(variables)])
    inside = [x for x in plants if x.startswith(tuple(f"{path}." for path in holders))]
    if matches := matching(model, plants) or inside:
        return _only_model(matches, every, variables)
    for path, value in every_variable(variables):
        if path in holders and isinstance(value, Unreadable):
            raise InputError(f"{path} {value.reason}")
    listed = ", ".join(listing(plants)) or "none"
    raise InputError(f"--model must name one of its plants ({listed}), got {model}")


def candidates(
    variables: Variables, opened: type[Object] | None = None, given: Variables | None = None
) -> Iterator[Candidate]:
    """Every possible plant, also in objects of class `opened`. `given` replaces their matrices."""
    for prefix, struct in structs(variables, opened):
        if found := candidate(prefix, {**struct, **(given or {})}):
            yield found


def candidate(prefix: str, struct: Variables) -> Candidate | None:
    """The plant in `struct`: ``A`` and ``B``, unless only ``Ad`` and ``Bd`` look like one."""
    names = [(spelling("A", struct), spelling("B", struct)), *SAMPLED_NAMES]
    found = [Candidate(prefix, struct, A, B) for A, B in names if A and B and {A, B} <= set(struct)]
    return max(found, key=lambda candidate: candidate.rank, default=None)


def state_space_objects(variables: Variables) -> dict[str, Object]:
    """The state-space objects by their full names, whether or not they could be read."""
    objects = ((path, x) for path, x in every_variable(variables) if isinstance(x, Object))
    return {path: value for path, value in objects if value.kind in STATE_SPACE}


def _around_named_A(variables: Variables, named: Named, model: str | None) -> Candidate:
    path, A = named["A"]
    holders = [x for x in structs(variables, Model) if path.startswith(x[0])]
    prefix, struct = holders[-1]
    if model is not None and not matching(model, [prefix.removesuffix(".")]):
        raise InputError(f"--model {model} and --names A={path} point at different plants.")
    if "B" in named:
        B = named["B"][1]
        pair = path.removeprefix(prefix), named["B"][0].removeprefix(prefix)
        if pair in SAMPLED_NAMES:  # these names tell the time domain
            return Candidate(prefix, struct, *pair)
    elif key := spelling("B", struct):
        return Candidate(prefix, {**struct, "A": A}, "A", key)
    else:
        raise InputError(f"it has no B beside {path}. Name that too: --names A={path},B=NAME.")
    return Candidate(prefix, {**struct, "A": A, "B": B}, "A", "B")


def _only_model(names: list[str], every: dict[str, Candidate], variables: Variables) -> Candidate:
    """The one model among `names`. An unreadable one counts, as it may be the one that is meant."""
    if not (readable := [name for name in names if name in every]):
        value = dict(every_variable(variables))[names[0]]
        fault = "has no A or no B left." if isinstance(value, Model) else value.reason
        raise InputError(f"{names[0]} {fault}")
    if len(names) > 1:
        raise InputError(
            f"it holds several models ({', '.join(listing(names))}). Pick one with --model, as in "
            f"--model {readable[0]}."
        )
    return every[names[0]]


def _only_plain_plant(plain: list[Candidate], variables: Variables) -> Candidate:
    if not plain:
        raise _no_plant(variables)
    rank = max(candidate.rank for candidate in plain)
    first, *others = (candidate for candidate in plain if candidate.rank == rank)
    # Two structs with the same A and B may still differ in all the rest.
    if rest := [other for other in others if first.prefix or not other.equals(first)]:
        plants = [first, *rest]
        names = ", ".join(x.name if x.prefix else f"{x.A} with {x.B}" for x in plants)
        raise InputError(
            f"it holds several plants ({names}). Pick one, as in --model {rest[0].name}, or "
            f"leave out the others, as in --ignore {','.join(x.name for x in rest)} or --ignore "
            f"{','.join(x.name for x in plants[:-1])}."
        )
    for path, value in _unreadable(variables):
        if not first.fits and _is_linear_model(value):  # such as the polynomials of tf(b, a)
            raise InputError(
                f"{first.A} and {first.B} are not the matrices of a plant, and {path} "
                f"{value.reason}"
            )
        if rank == 1 and isinstance(value, Object) and not path.endswith(".lti"):
            raise InputError(
                f"its only plant would be the scalars {first.A} and {first.B}, and {path} "
                f"{value.reason} If the scalars are the plant, pass --ignore {path}."
            )
    return first


def _no_plant(variables: Variables) -> InputError:
    missing = " and no ".join(name for name in "AB" if not spelling(name, variables))
    listed = ", ".join(listing(list(variables))) or "none"
    causes, guess, unreadable = [], _guessed_names(variables), _unreadable(variables)
    has_model = bool(unreadable) and _is_linear_model(unreadable[0][1])
    if has_model or (unreadable and not guess):
        path, value = unreadable[0]
        causes.append(f"{path} {value.reason}")
    if guess or not has_model:
        causes.append(guess or "If the matrices have other names, pass --names A=NAME,B=NAME.")
    return InputError(f"it has no {missing} among its variables ({listed}). {' '.join(causes)}")


def _guessed_names(variables: Variables) -> str | None:
    """Advice on ``--names``, for a pair such as ``matA`` and ``matB``, or ``F`` and ``G``."""
    arrays = {path: x for path, x in every_variable(variables) if is_numeric(x) and entries(x)}
    for names in (names for path in arrays for names in _sibling_names(path)):
        A, B, *outputs = (name if name in arrays else None for name in names)
        if A and B and entries(arrays[A]) > 1 and _fit(arrays[A], arrays[B]):
            advice = f"If {A} and {B} are the plant, pass --names A={A},B={B}."
            if outputs[0] and entries(arrays[outputs[0]]) % arrays[A].shape[0] == 0:
                more = ",".join(
                    f"{x}={name}" for x, name in zip("CD", outputs, strict=True) if name
                )
                advice += f" For output feedback, add --names {more}."
            return advice
    return None


def _sibling_names(path: str) -> Iterator[list[str]]:
    """The names that B, C and D would have if `path` were that of A."""
    start = path.rfind(".") + 1
    for letters in "ABCD", "abcd", "FGHJ":
        for i in range(start, len(path)):
            if path[i] == letters[0]:
                yield [path[:i] + letter + path[i + 1 :] for letter in letters]
    if path[start:] == "A":
        yield from ([path, path[:start] + B, "", ""] for B in ("Bu", "B_u", "B2"))


def _unreadable(variables: Variables) -> list[tuple[str, Unreadable]]:
    """The unreadable variables, with those likeliest to be the plant first."""
    found = [item for item in every_variable(variables) if isinstance(item[1], Unreadable)]
    return sorted(found, key=lambda x: (not _is_linear_model(x[1]), not isinstance(x[1], Object)))


def _is_linear_model(value: Any) -> bool:
    return isinstance(value, Object) and value.kind in LINEAR_MODELS


def _fit(A: Any, B: Any) -> bool:
    if not (is_numeric(A) and is_numeric(B)):
        return False
    n = A.shape[0] if A.ndim else 1
    return entries(A) == n * n and (n == 1 or n in B.shape)


def _same(X: Any, Y: Any) -> bool:
    if not (is_numeric(X) and is_numeric(Y) and X.shape == Y.shape):
        return False
    differs = X != Y
    return not (differs.nnz if scipy.sparse.issparse(differs) else differs.any())
