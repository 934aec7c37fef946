"""The call of `lqr`, `lqg` or `sparsify` that the flags ask for."""

import argparse
import warnings
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import _inputs
from ..errors import ConvergenceWarning, InputError, NotStabilizableError
from ..limits import disk_margin, input_rms
from ..optimizers import Interrupted
from ..plant import Plant, dynamics_of
from ..solvers.gains.lqg import lqg
from ..solvers.gains.lqr import lqr
from ..solvers.gains.sparsity.path import SparsityPath
from ..solvers.gains.sparsity.sparsify import sparsify
from .flags import given

_SHARED = ("decay_rate", "marginal", "sample_time", "delay", "starts", "seed")


@dataclass
class Outcome:
    """A design, and under ``--links`` the `path` that it is from.

    There may be a path and no design. Then `failure` says why, unless it was Ctrl-C.
    """

    design: Any = None
    path: SparsityPath | None = None
    failure: NotStabilizableError | None = None
    is_interrupted: bool = False
    notes: list[str] = field(default_factory=list)


def designed(problem: dict[str, Any], options: argparse.Namespace) -> Outcome:
    """Run the design that the flags ask for on `problem`. The library's warnings become notes."""
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            if options.links is not None:
                search = given(options, *_SHARED, "by")
                outcome.path = sparsify(**search | problem)
                _choose(outcome, outcome.path, options.links)
            elif options.order is not None:
                arguments = _controller_arguments(options.order, outcome.notes, **problem)
                outcome.design = lqg(**arguments, **_keywords(options))
            else:
                outcome.design = lqr(**problem, **_keywords(options))
        except KeyboardInterrupt as interrupt:
            outcome.is_interrupted = True
            result = interrupt.result if isinstance(interrupt, Interrupted) else None
            if options.links is None:
                outcome.design = result
            elif path := outcome.path or result:
                outcome.path = path
                _choose_among_those_found(outcome, path, options.links)
    outcome.notes += [str(warning.message) for warning in caught]
    return outcome


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Those that `lqr` and `lqg` share."""
    limits = [] if options.input_rms is None else [input_rms(options.input_rms)]
    alpha, gain, phase = options.disk_margin, options.gain_margin, options.phase_margin
    if alpha or gain or phase:
        limits.append(disk_margin(alpha, gain_db=gain, phase_deg=phase))
    return given(options, *_SHARED, "method") | {"limits": limits}


def _choose(outcome: Outcome, path: SparsityPath, count: int) -> None:
    try:
        outcome.design = path.at(count)
    except NotStabilizableError as error:
        outcome.failure = error


def _choose_among_those_found(outcome: Outcome, path: SparsityPath, count: int) -> None:
    fitting = (x for x, size in zip(path.designs, path.counts, strict=True) if size <= count)
    outcome.design = next(fitting, None)


def _controller_arguments(
    order: int | str, notes: list[str], *, pattern: Any = None, **problem: Any
) -> dict[str, Any]:
    """The arguments of `lqg`, which takes the plant as one object, and stations for a pattern."""
    A, B, C, D, E, dt = (problem.pop(name, None) for name in ("A", "B", "C", "D", "E", "dt"))
    plant = Plant(A, B, C, dt, E=E)
    shape = plant.gain_shape
    arguments = {"plant": plant, "W": 1.0, "V": 1.0} | problem
    if (D := _inputs.matrix_or_zero("D", D, shape[::-1])).any():
        if C is None:
            raise InputError("C must be given for a feedthrough D")
        if E is not None:
            explicit = dynamics_of(plant)
            A, B = explicit.A, explicit.B
        arguments["plant"] = SimpleNamespace(A=A, B=B, C=C, D=D, dt=dt)
    if pattern is None or (mask := _inputs.pattern(pattern, shape)).all():
        return arguments | {"order": None if order == "full" else order}
    if order == "full":
        raise InputError(
            "--order full cannot keep to a pattern, as the Kalman filter reads every output. Give "
            "the order of each local controller, or pass --ignore pattern."
        )
    stations = _stations(mask, int(order))
    notes.append(
        f"Inputs with equal rows in the pattern share a local controller of order {order}, which "
        f"makes {len(stations)} of them."
    )
    return arguments | {"stations": stations}


def _stations(mask: Any, order: int) -> list[tuple[list[int], list[int], int]]:
    inputs: dict[tuple[int, ...], list[int]] = {}
    for index, row in enumerate(mask):
        inputs.setdefault(tuple(np.flatnonzero(row).tolist()), []).append(index)
    return [(driven, list(read), order) for read, driven in inputs.items() if read]
