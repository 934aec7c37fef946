"""What the command prints."""

import io
import os
import re
import sys
from collections.abc import Iterable

from ..errors import LQManifoldsError

_FLAGS = {
    r"""\b(marginal|method)=["'](\w+)["']""": r"--\1 \2",
    r"\b([aA]) decay_rate": r"\1 --decay-rate",
    "pass order= or stations=": "give --order a number",
    "pass order=": "give --order a number",
    r" design\.limits gives": " The report gives",
    "^bounds must": "--input-rms must",
    "that decay_rate": "that --decay-rate",
    "or use lqr\\.": "or leave out --order.",
}


def tolerate_any_encoding() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def say(text: str) -> None:
    """Print. If nobody reads the output any longer, the design still goes on and is saved."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Otherwise Python fails again on the text that is left in the buffer when it exits.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as head has seen enough
            raise LQManifoldsError(f"cannot print the report: {error.strerror}") from None


def say_row(label: str, text: str) -> None:
    say(f"{label:<14}{text}")


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say_row("note", _with_flags(note))


def complain(message: str) -> None:
    """Print an error as one line on standard error."""
    print("lqmanifolds:", " ".join(_with_flags(message).split()), file=sys.stderr)


def _with_flags(message: str) -> str:
    """A message of the library, with the command's flags in place of its keywords."""
    for keyword, flag in _FLAGS.items():
        message = re.sub(keyword, flag, message)
    return message
