"""The names of a system's signals, for reports, plots and python-control."""

import re
from typing import Any, NamedTuple

_UNNAMED = re.compile(r"(.*_)?[xuy]\[\d+\]")  # python-control's own, also after an interconnection


class Names(NamedTuple):
    """Each is empty where the caller has named none of them."""

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: Any, output_feedback: bool = True) -> "Names":
        """Without `output_feedback`, the outputs are the states."""
        states, inputs, outputs = (_labels(system, kind) for kind in ("state", "input", "output"))
        return cls(states, inputs, outputs if output_feedback else states)


def named(names: tuple[str, ...], letter: str, count: int) -> tuple[str, ...]:
    """`names`, or without any, ``x[0]``, ``x[1]`` and so on."""
    return names or tuple(f"{letter}[{i}]" for i in range(count))


def name_of(system: Any, default: str) -> str:
    """The name that a caller gave a system, or else the `default`."""
    name = getattr(system, "name", None)
    return name if isinstance(name, str) and not name.startswith("sys[") else default


def _labels(system: Any, kind: str) -> tuple[str, ...]:
    labels = tuple(map(str, getattr(system, f"{kind}_labels", None) or ()))
    is_whole = len(labels) == getattr(system, f"n{kind}s", None)  # equal names are merged
    return labels if is_whole and not all(map(_UNNAMED.fullmatch, labels)) else ()
