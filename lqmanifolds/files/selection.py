"""What the flags ``--ignore``, ``--names`` and ``--model`` point at in a file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError
from .variables import Model, Variables, every_variable, listing

Named = dict[str, tuple[str, Any]]  # the full name and the value of each, by its short name


@dataclass(frozen=True)
class Selection:
    """The three flags. `names` maps a matrix, such as ``A``, to the variable that holds it."""

    ignore: Collection[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    model: str | None = None

    def remaining(self, saved: Variables) -> Variables:
        """The variables that are not to be ignored."""
        dropped: set[str] = set()
        for name in self.ignore:
            if not (matches := ignored_by(name, saved)):
                listed = ", ".join(listing([path for path, _ in every_variable(saved, Model)]))
                raise InputError(f"--ignore must name one of its variables ({listed}), got {name}")
            dropped.update(matches)
        return _pruned(saved, dropped)

    def named(self, saved: Variables, remaining: Variables) -> Named:
        """The variables of ``--names``, but for those that are ignored."""
        paths = [path for path, _ in every_variable(saved, Model)]
        values = dict(every_variable(remaining, Model))
        named = {}
        for matrix, name in self.names.items():
            matches = matching(name, paths)
            if len(matches) != 1:
                listed = ", ".join(listing(matches or paths))
                raise InputError(f"--names must name one of its variables ({listed}), got {name}")
            if matches[0] in values:
                named[matrix] = matches[0], values[matches[0]]
        return named


def matching(name: str, paths: Collection[str]) -> list[str]:
    """The paths that `name` means: itself if it is one, and otherwise every field of that name."""
    name = re.sub(r"\(:, *:, *(\d+)\)$", r".\1", name)  # MATLAB's name for a member of an array
    return [name] if name in paths else [path for path in paths if path.endswith(f".{name}")]


def ignored_by(name: str, saved: Variables) -> list[str]:
    """The paths that ``--ignore name`` drops: plain variables if any, else fields of models.

    So ``Ts`` spares a model's period. ``C`` and ``D`` drop both kinds, to give state feedback.
    """
    plain = [path for path, _ in every_variable(saved)]
    fields = {path for path, _ in every_variable(saved, Model)}.difference(plain)
    outside, inside = matching(name, plain), matching(name, fields)
    return outside + inside if name in ("C", "D") else outside or inside


def _pruned(value: Any, dropped: set[str], prefix: str = "") -> Any:
    if isinstance(value, Model):
        return replace(value, fields=_pruned(value.fields, dropped, prefix))
    if not isinstance(value, dict):
        return value
    kept = (key for key in value if prefix + key not in dropped)
    return {key: _pruned(value[key], dropped, f"{prefix}{key}.") for key in kept}
