"""The command's flags, and which of them go together."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__, _inputs
from ..errors import InputError
from ..files.formats import SUFFIXES
from ..files.plant_file import NAMEABLE, NAMED_LINKS

READING = ("dt", "ignore", "model", "names", "h2")
LIMITS = ("input_rms", "disk_margin", "gain_margin", "phase_margin")


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line. A flag that was not given is None."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if (pairs := options.names) is not None:
        options.names = dict(pairs)
        if len(options.names) < len(set(pairs)):
            parser.error("argument --names: a matrix is given two variables")
    return options


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags among `names` that were given, as keyword arguments."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def check(options: argparse.Namespace) -> None:
    """Reject bad flags before the design starts, including an ``--out`` that cannot be used."""
    if options.out is not None:
        _check_destination(options.out, options.file)
    elif options.compact:
        raise InputError("--compact needs --out")
    if options.file is None and (flags := given(options, *READING)):
        raise InputError(f"--{next(iter(flags))} needs a file")
    if not (0 <= (dt := options.dt or 0) < math.inf or dt == -1):
        raise InputError(
            f"--dt must be 0 for continuous time, or a period or -1 for discrete time, got {dt:g}"
        )
    for name, count in given(options, "order", "links").items():
        if count != "full" and count < 0:
            raise InputError(f"--{name} must be at least 0, got {count}")
    _inputs.optional_number("--sample-time", options.sample_time)
    _inputs.optional_number("--delay", options.delay, allow_zero=True)
    for name, below in {"disk": 2, "gain": 100, "phase": 90}.items():
        for margin in given(options, f"{name}_margin").values():
            _inputs.number(f"--{name}-margin", margin, below=below)
    _check_pairs(options)


def _check_pairs(options: argparse.Namespace) -> None:
    has_order, has_links = options.order is not None, options.links is not None
    if options.delay and options.sample_time is None:
        raise InputError("--delay needs --sample-time")
    if options.by is not None and not has_links:
        raise InputError("--by needs --links, whose count it defines")
    if options.file is None and options.by not in (None, *NAMED_LINKS):
        raise InputError(f"--by must be entry, input or output without a file, got {options.by}")
    if has_order and has_links:
        raise InputError(
            "--order and --links cannot be combined: links are chosen for a static gain"
        )
    if has_links and (limits := given(options, *LIMITS)):
        raise InputError(
            f"--links and --{next(iter(limits)).replace('_', '-')} cannot be combined: choose the "
            "links first, and then design for their pattern"
        )
    if has_links and options.method in ("projection", "probes"):
        raise InputError(
            f"--links and --method {options.method} cannot be combined: links are chosen with "
            "dense matrices"
        )
    if has_order and options.method == "probes":
        raise InputError("--order and --method probes cannot be combined: it designs static gains")


def _check_destination(out: Path, source: Path | None) -> None:
    if out.suffix.lower() not in SUFFIXES:
        raise InputError(f"--out must end in .mat or .npz, got {out}")
    if not out.parent.is_dir():
        raise InputError(f"--out must be in a folder that exists, got {out}")
    if out.is_dir():
        raise InputError(f"--out must be a file, got the folder {out}")
    if source is not None and out.exists() and out.samefile(source):
        raise InputError(f"--out would overwrite the plant in {out}. Choose another name.")


def _order(text: str) -> int | str:
    try:
        return text if text == "full" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number or full, got {text}") from None


def _listed(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _bounds(text: str) -> float | list[float]:
    try:
        bounds = list(map(float, _listed(text)))
    except ValueError:
        bounds = [math.nan]
    if not all(bound > 0 for bound in bounds):
        raise argparse.ArgumentTypeError(f"expected positive numbers such as 5,inf, got {text}")
    return bounds if len(bounds) > 1 else bounds[0]


def _names(text: str) -> list[tuple[str, str]]:
    pairs = []
    for pair in text.split(","):
        matrix, _, variable = (word.strip() for word in pair.partition("="))
        if matrix not in NAMEABLE or not variable:
            raise argparse.ArgumentTypeError(
                f"expected pairs such as A=matA, for any of {', '.join(NAMEABLE)}, got {pair}"
            )
        pairs.append((matrix, variable))
    return pairs


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lqmanifolds",
        description="Design a stabilizing gain u = -Ky of a given structure, or a controller with "
        "dynamics, that minimizes a quadratic cost. Without a file, do so for a row of inverted "
        "pendulums.",
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        help="a .mat or .npz file with A and B or an ss or idss model, and perhaps C, D, E, Q, R, "
        "N, Sigma, pattern, K0, and dt or Ts",
    )
    add("--out", type=Path, metavar="FILE", help="save the result as .mat or .npz")
    # The release took any unique prefix of a flag, and these are no longer unique.
    add("--o", dest="out", type=Path, help=argparse.SUPPRESS)
    add("--d", dest="decay_rate", type=float, help=argparse.SUPPRESS)
    add("--de", dest="decay_rate", type=float, help=argparse.SUPPRESS)
    add("--i", dest="ignore", action="extend", type=_listed, help=argparse.SUPPRESS)
    add("--h", action="help", help=argparse.SUPPRESS)
    add("--compact", action="store_true", help="save neither P nor any but the slowest poles")
    add("--version", action="version", version=f"%(prog)s {__version__}")

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--dt",
        type=float,
        metavar="PERIOD",
        help="in place of the file's: 0 for continuous time, a period or -1 for discrete time; "
        "the matrices are not converted",
    )
    add(
        "--ignore",
        action="extend",
        type=_listed,
        metavar="NAME",
        help="leave out a variable, or a field such as model.E; repeat it, or use commas",
    )
    add("--model", metavar="NAME", help="the object or struct that is the plant, of several")
    add(
        "--names",
        action="extend",
        type=_names,
        metavar="A=NAME,...",
        help="the variables that hold the matrices, as in A=matA,B=matB",
    )
    add("--h2", action="store_true", default=None, help="take the weights from B1, C1 and D12")

    add = parser.add_argument_group("what to design, if not a gain of a given pattern").add_argument
    add(
        "--order",
        type=_order,
        metavar="STATES",
        help="a controller with so many states, for the file's noise covariances W and V; full is "
        "the Kalman filter and regulator",
    )
    add("--links", type=int, metavar="COUNT", help="the best gain with at most so many links")
    add(
        "--by",
        metavar="LINK",
        help="what a link is: entry (the default), input, output, or the name of a variable that "
        "labels the gain's entries",
    )

    add = parser.add_argument_group("a digital controller for a continuous plant").add_argument
    add(
        "--sample-time",
        type=float,
        metavar="PERIOD",
        help="its period; the file's weights and noises stay continuous, and so does the cost",
    )
    add(
        "--delay",
        type=float,
        metavar="TIME",
        help="from a sample until its input acts; the past inputs are fed back too",
    )

    add = parser.add_argument_group("limits that the design must meet").add_argument
    add(
        "--input-rms",
        type=_bounds,
        metavar="BOUND,...",
        help="the largest RMS of every input, or of each; inf sets no limit",
    )
    add("--disk-margin", type=float, metavar="ALPHA", help="the least disk margin at the inputs")
    add("--gain-margin", type=float, metavar="DB", help="the same, as the gain that it allows")
    add("--phase-margin", type=float, metavar="DEGREES", help="the same, as the phase")

    add = parser.add_argument_group("the search").add_argument
    add("--decay-rate", type=float, metavar="RATE", help="least decay of every mode")
    add(
        "--marginal",
        choices=["stabilize", "leave"],
        help="what becomes of modes on the stability boundary that the cost does not weigh "
        "(default stabilize)",
    )
    add(
        "--method",
        choices=["auto", "dense", "projection", "probes"],
        help="projection keeps a large plant with few inputs sparse, and probes a network with "
        "many (default auto)",
    )
    add("--starts", type=int, metavar="COUNT", help="how many starts to try")
    add("--seed", type=int, help="of the random starts (default 0)")
    return parser
