"""The ``lqmanifolds`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__
from .errors import ConvergenceWarning, InputError, LQManifoldsError
from .examples import pendulum_chain
from .files.formats import SUFFIXES, read_variables, write_variables
from .files.plant_file import interpret
from .optimizers import Interrupted
from .solvers.design import Design
from .solvers.lqr import lqr

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Design a gain, print its report, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    options = _parser().parse_args(arguments)
    try:
        return _run(options)
    except LQManifoldsError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename or options.out}: {error.strerror}")
    except KeyboardInterrupt:
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lqmanifolds",
        description="Design a stabilizing gain u = -Ky of a given structure that minimizes a "
        "quadratic cost. Without a file, do so for a row of inverted pendulums.",
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        help="a .mat or .npz file with A and B, and perhaps C, D, Q, R, N, Sigma, pattern, K0, "
        "and dt or Ts",
    )
    add("--out", type=Path, metavar="FILE", help="save the result as .mat or .npz")
    add("--decay-rate", type=float, default=0.0, metavar="RATE", help="least decay of every mode")
    add("--starts", type=int, metavar="COUNT", help="how many starts to try")
    add("--seed", type=int, default=0, help="of the random starts (default 0)")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def _run(options: argparse.Namespace) -> int:
    if options.out is not None:
        _check_destination(options.out, options.file)
    problem = _demonstration() if options.file is None else _read(options.file)
    settings = {name: getattr(options, name) for name in ("decay_rate", "starts", "seed")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report says so
            design, status = lqr(**problem, **settings), 0
    except Interrupted as interrupt:
        if interrupt.result is None:
            raise
        design, status = interrupt.result, _INTERRUPTED
    print(f"\n{design}")
    if options.out is not None:
        write_variables(options.out, _variables(design))
        print(f"\nSaved to {options.out}")
    return status


def _demonstration() -> dict[str, Any]:
    example = pendulum_chain()
    plant = example.plant
    print(
        f"{plant.B.shape[1]} inverted pendulums joined by springs, with an open-loop pole at "
        f"{plant.poles()[0].real:+.3g}.\nEach motor sees only its own angle and rate. Q = R = I."
    )
    return {"A": plant, "Q": example.Q, "R": example.R, "pattern": example.pattern}


def _read(path: Path) -> dict[str, Any]:
    try:
        file = interpret(read_variables(path))
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    for label, items in {
        "read": file.read,
        "assumed": file.assumed,
        "ignored": file.ignored,
    }.items():
        if items:
            print(f"{label:<14}{', '.join(items)}", flush=True)
    return file.arguments


def _check_destination(out: Path, source: Path | None) -> None:
    """Refuse before the design what would fail, or do harm, after it."""
    if out.suffix.lower() not in SUFFIXES:
        raise InputError(f"--out must end in .mat or .npz, got {out}")
    if not out.parent.is_dir():
        raise InputError(f"--out must be in a folder that exists, got {out}")
    if source is not None and out.exists() and out.samefile(source):
        raise InputError(f"--out would overwrite the plant in {out}. Choose another name.")


def _variables(design: Design) -> dict[str, Any]:
    names = "K", "P", "poles", "cost", "lower_bound", "converged"
    period = -1.0 if design.dt is True else float(design.dt)
    return {name: getattr(design, name) for name in names} | {
        "status": str(design.status),
        "Ts": period,
    }


def _fail(message: str) -> int:
    print("lqmanifolds:", " ".join(message.split()), file=sys.stderr)
    return 1
