"""The command's steps: read, design, save and report."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, LQManifoldsError, NotStabilizableError
from ..examples import pendulum_chain
from ..files.formats import read_variables
from ..files.plant_file import PlantFile, interpret
from . import flags
from .console import complain, say, say_notes, say_row, tolerate_any_encoding
from .designs import Outcome, designed
from .result_file import dense_parts, has_dense_parts, save

_FAILED, _INTERRUPTED = 1, 130
_MARGIN_UP_TO = 1000  # states; beyond, the margin takes minutes


def main(arguments: Sequence[str] | None = None) -> int:
    """Design a gain or a controller, print its report, and return the exit status."""
    tolerate_any_encoding()
    options = flags.parsed(arguments)
    try:
        return _run(options)
    except LQManifoldsError as error:
        complain(str(error))
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return _INTERRUPTED
    return _FAILED


def _run(options: argparse.Namespace) -> int:
    flags.check(options)
    if options.file is None:
        outcome = designed(_demonstration(options), options)
    else:
        outcome = _designed_for(_read(options), options)
    is_saved = options.out is not None and outcome.design is not None
    stays_sparse = options.method == "probes"
    is_compact = options.compact or stays_sparse
    try:
        if is_saved:
            is_whole = has_dense_parts(outcome.design)
            save(
                outcome, options.out, compact=is_compact or not is_whole, stays_sparse=stays_sparse
            )
    finally:  # a design that cannot be saved is still worth seeing
        _report(outcome)
    if outcome.failure:
        raise outcome.failure
    if is_saved:
        if not (is_compact or is_whole):
            _add_dense_parts(outcome, options.out)
        say(f"\nSaved to {options.out}")
    return _INTERRUPTED if outcome.is_interrupted else 0


def _demonstration(options: argparse.Namespace) -> dict[str, Any]:
    example = pendulum_chain()
    plant, names = example.plant, "Q = R" if options.order is None else "Q = R = W = V"
    pattern, sees = example.pattern, "only its own angle and rate"
    if options.order == "full":
        pattern, sees = None, "every angle and rate"
    say(
        f"{plant.B.shape[1]} inverted pendulums joined by springs, with an open-loop pole at "
        f"{plant.poles()[0].real:+.3g}.\nEach motor sees {sees}. {names} = I."
    )
    return {"A": plant.A, "B": plant.B, "Q": example.Q, "R": example.R, "pattern": pattern}


def _read(options: argparse.Namespace) -> PlantFile:
    by = None if options.links is None else options.by or "entry"
    reading = flags.given(options, *flags.READING)
    try:
        variables = read_variables(options.file)
        file = interpret(variables, **reading, dynamic=options.order is not None, by=by)
    except InputError as error:
        raise InputError(f"cannot use {options.file}: {error}") from None
    for label, items in {
        "read": file.read,
        "assumed": file.assumed,
        "ignored": file.ignored,
    }.items():
        if items:
            say_row(label, ", ".join(items))
    say_notes(file.notes)
    return file


def _designed_for(file: PlantFile, options: argparse.Namespace) -> Outcome:
    """Run the design. If output feedback fails, explain how to ask for state feedback instead."""
    try:
        return designed(file.arguments, options)
    except NotStabilizableError as error:
        if not file.outputs or options.order is not None or "uncontrollable" in str(error):
            raise
        order = "--order with a number of states" if "pattern" in file.arguments else "--order full"
        order += " in place of --links" * (options.links is not None)
        advice = (
            "With C in the file, the gain is static output feedback. For state feedback, pass "
            f"--ignore {','.join(file.outputs)}. For a controller with dynamics, pass {order}."
        )
        raise NotStabilizableError(f"{error} {advice}", error.pole, error.proven) from None


def _report(outcome: Outcome) -> None:
    for part in outcome.path, outcome.design:
        if part is not None:
            say(f"\n{part}")
    if outcome.design is not None and not outcome.is_interrupted:
        _report_margin(outcome.design)
    say_notes(outcome.notes)


def _report_margin(design: Any) -> None:
    if len(vars(design).get("poles", ())) > _MARGIN_UP_TO:
        say_row("disk margin", f"not computed for a loop of more than {_MARGIN_UP_TO} states")
    elif (margin := design.disk_margin) is not None:
        say_row("disk margin", f"{margin!r} at the inputs")


def _add_dense_parts(outcome: Outcome, out: Path) -> None:
    """Add the dense parts to the saved file, so that Ctrl-C or a failure loses only those."""
    *others, last = dense_parts(outcome.design)
    names = f"{', '.join(others)} and {last}" if others else last
    if outcome.is_interrupted:
        say_notes([f"The file leaves out {names}."])
        return
    say_notes([f"{out} is saved. Adding {names} takes dense matrices, which --compact spares."])
    try:
        for name in dense_parts(outcome.design):
            getattr(outcome.design, name)
    except LQManifoldsError as error:
        say_notes([f"The file leaves out {names}: {error}"])
    else:
        save(outcome, out, compact=False)
