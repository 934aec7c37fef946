"""Whether a file's plant is in continuous or discrete time.

A ``dt`` in a workspace is as often the step of a simulation as the period of the plant. The poles
are a second check. They never overrule the file: where the two disagree, the user decides.
A model object states its period, so its poles are not checked.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from .. import _inputs
from .._types import Array
from ..errors import InputError
from .variables import entries, every_variable, is_array, is_numeric, listing, size_text, spelling
from .workspace import PERIODS, Scope

_LIKE_A_PERIOD = re.compile(
    r"[dD]_?[tT]\w?|T|h|[TtFf]_?s|Ta|[Tt]_?samp\w*|[sS]ampl\w*|[pP]eriod|[dD]elta_?[tT]"
)
_SAME_PERIOD = 1e-6  # relative; a period saved in single precision must match its double
_MAX_STATES = 2000  # a larger plant's poles take too long, so it never looks sampled


@dataclass(frozen=True)
class Sampling:
    """The `period`, which is 0 in continuous time and -1 if unknown, and how it came about."""

    period: float
    source: str | None = None
    note: str | None = None
    is_certain: bool = False  # a model says so


def period_keys(scope: Scope) -> list[str]:
    """The variables that state a period. A vector ``ts`` is a time axis."""
    keys = [key for name in PERIODS if (key := spelling(name, scope.variables))]
    return [key for key in keys if key in PERIODS or entries(scope.variables[key]) == 1]


def sampling_of(
    scope: Scope, given: float | None, E: str | None, others: list[str], is_picked: bool
) -> Sampling:
    """The period: `given` by ``--dt``, or else from the file. `others` are its other variables.

    Unless a flag has picked the plant, the period may be that of a sampled copy beside it.
    """
    stated = _stated(scope) if given is None else Sampling(given, "--dt")
    may_be_meant = not (is_picked or scope.is_named_as_sampled or scope.is_from_model(scope.A))
    if stated.period and may_be_meant and (copy := scope.sampled_copy()):
        A, B = scope.paths[scope.A], scope.paths[scope.B]
        raise InputError(
            f"it holds two plants, {A} with {B} and {copy[0]} with {copy[1]}, and "
            f"{stated.source} may be the period of either. Pass --dt 0 for {A} and {B} in "
            f"continuous time, --ignore {A} for {copy[0]} and {copy[1]}, or --ignore {copy[0]} "
            f"if {A} and {B} are sampled."
        )
    if given is None:
        return _from_the_file(scope, E, others, stated)
    return Sampling(given, "--dt", " ".join(_objections(scope, given, E, others)) or None)


def looks_sampled(poles: Array) -> bool:
    """Whether these are like the poles ``exp(λ·dt)`` of a plant that is sampled fast enough.

    Those lie mostly to the right, and leave the unit disc only near 1. A continuous plant with such
    poles would be unstable in most of its modes, at a rate that happens to be about 1.
    """
    is_plausible = (np.abs(poles) < 1.01) | (np.abs(poles - 1.25) < 0.8)
    return bool(
        is_plausible.all()
        and poles.real.sum() > 0.4 * np.abs(poles).sum()
        and poles.real.max() > 0.1
    )


def _from_the_file(scope: Scope, E: str | None, others: list[str], stated: Sampling) -> Sampling:
    if certain := _from_the_model(scope, E, stated):
        return certain
    if scope.is_named_as_sampled:
        if stated.source is None:
            return Sampling(-1)
        if not stated.period:
            raise InputError(
                f"{scope.paths[scope.A]} and {scope.paths[scope.B]} are named as a sampled plant, "
                f"but {stated.source} is 0. Pass --dt with the period, or --dt 0 for continuous "
                "time."
            )
        return stated
    if stated.source is None:
        return _without_a_period(scope, E, others)
    return _with_a_period(scope, E, others, stated) if stated.period > 0 else stated


def _from_the_model(scope: Scope, E: str | None, stated: Sampling) -> Sampling | None:
    """The period of the model that is the plant, or that its matrices were copied from."""
    if scope.model is None or "Ts" not in scope.model.fields:
        return None
    source = f"{scope.origin}.Ts"
    own = Sampling(_period(source, scope.model.fields["Ts"]), source, is_certain=True)
    if scope.is_from_model(scope.A):
        return own
    if not own.period:  # also that of ss(Ad, Bd, C, D), where the period was forgotten
        is_sampled = scope.is_named_as_sampled or stated.period == -1
        return None if is_sampled or _has_sampled_poles(scope, E) else own
    if stated.source and not stated.period:
        raise _disagreement({stated.source: 0, source: own.period})
    return replace(stated, is_certain=True) if own.period == -1 and stated.source else own


def _objections(scope: Scope, given: float, E: str | None, others: list[str]) -> Iterator[str]:
    """What the file says against ``--dt``, which relabels the matrices and never converts them."""
    try:
        own = _from_the_file(scope, E, others, _stated(scope))
    except InputError:  # the flag settles what the file leaves open
        own = Sampling(0)
    A, B = scope.paths[scope.A], scope.paths[scope.B]
    if own.source and not own.note and _conflict(own.period, given):
        state = "sampled" if own.period else "continuous"
        objection = (
            f"{own.source} = {own.period:g} says that the plant is {state}, and --dt {given:g} "
            "does not convert its matrices, as c2d, d2c and d2d do."
        )
        if own.is_certain and scope.is_from_model(scope.A):
            raise InputError(
                f"{objection} Leave out --dt, or add --ignore {own.source} if that is wrong."
            )
        yield objection
    elif own.is_certain:
        return
    if scope.is_named_as_sampled:
        if not given:
            yield f"{A} and {B} are named as a sampled plant, and --dt 0 takes them as continuous."
    elif given and not _has_sampled_poles(scope, E):
        yield (
            f"{A} does not look sampled, and --dt does not sample it. If it is continuous, pass "
            "--dt 0, or sample it first with c2d."
        )
    elif not given and _has_sampled_poles(scope, E):
        yield f"{A} looks sampled. If it is, pass --dt with the period, or --dt -1."


def _conflict(one: float, other: float) -> bool:
    """A period of -1 agrees with every other but 0."""
    if -1 in (one, other):
        return 0 in (one, other)
    return not math.isclose(one, other, rel_tol=_SAME_PERIOD)


def _with_a_period(scope: Scope, E: str | None, others: list[str], stated: Sampling) -> Sampling:
    A, source = scope.paths[scope.A], stated.source or ""
    struct = A.rpartition(".")[0]
    if "." in source and source.rpartition(".")[0] == struct:
        # For a period in the plant's own struct, only that struct's variables suggest a simulation.
        others = [key for key in others if scope.paths[key].startswith(f"{struct}.")]
    if source.endswith("lti.tsam") or _has_sampled_poles(scope, E):  # an ss model knows its period
        return stated
    suspicion = f"{A} does not look sampled"
    if extras := [scope.paths[key] for key in others if not _is_label(scope.variables[key])]:
        raise InputError(
            f"{source} = {stated.period:g} may be the plant's period or the step of a simulation: "
            f"{suspicion}, and the file also holds {', '.join(listing(extras))}. Pass --dt 0 for "
            f"continuous time, or --dt {stated.period:g} for discrete time."
        )
    return Sampling(stated.period, source, f"{suspicion}. If it is continuous, pass --dt 0.")


def _without_a_period(scope: Scope, E: str | None, others: list[str]) -> Sampling:
    if not _has_sampled_poles(scope, E):
        return Sampling(0)
    A = scope.paths[scope.A]
    for path, value in every_variable({scope.paths[key]: scope.variables[key] for key in others}):
        is_scalar = is_numeric(value) and entries(value) == 1
        if is_scalar and _LIKE_A_PERIOD.fullmatch(path.rpartition(".")[2]):
            raise InputError(
                f"{A} looks sampled, and {path} may tell its period. Pass --dt with the period "
                "for discrete time, or --dt 0 for continuous time."
            )
    if E is not None:  # sampling leaves no mass matrix
        return Sampling(0)
    return Sampling(0, note=f"{A} looks sampled. If it is, pass --dt with the period, or --dt -1.")


def _has_sampled_poles(scope: Scope, E: str | None) -> bool:
    if entries(scope.variables[scope.A]) > _MAX_STATES**2:
        return False
    A = np.atleast_2d(scope.dense(scope.A))
    try:
        if E is not None:
            A = np.linalg.solve(np.atleast_2d(scope.dense(E)), A)
    except np.linalg.LinAlgError:
        return False
    # The trace spares most continuous plants the eigenvalues.
    return bool(np.trace(A) > 0) and looks_sampled(scipy.linalg.eigvals(A))


def _is_label(value: object) -> bool:
    return is_array(value) and not (is_numeric(value) and entries(value))


def _stated(scope: Scope) -> Sampling:
    periods = {scope.paths[x]: _period(scope.paths[x], scope.value(x)) for x in period_keys(scope)}
    if not periods:
        return Sampling(0)
    source, period = max(periods.items(), key=lambda item: item[1])
    if any(_conflict(other, period) for other in periods.values()):
        raise _disagreement(periods)
    return Sampling(period, source)


def _disagreement(periods: dict[str, float]) -> InputError:
    given = " and ".join(f"{path} = {value:.7g}" for path, value in periods.items())
    return InputError(f"its sampling times disagree: {given}. Pass --dt with the right one.")


def _period(path: str, saved: Any) -> float:
    period = _inputs.array(path, saved)
    if period.size != 1 or (period.item() < 0 and period.item() != -1):
        given = f"{period.item():g}" if period.size == 1 else f"a {size_text(period)} array"
        raise InputError(
            f"{path} must be 0 for continuous time, or a period or -1 for discrete time, got "
            f"{given}. If it is unrelated, pass --ignore {path}."
        )
    if saved.dtype == bool and period.item():
        return -1
    # The shortest decimal that rounds to a single-precision number is the one that was typed.
    return float(str(np.float32(period.item()))) if saved.dtype == np.float32 else period.item()
