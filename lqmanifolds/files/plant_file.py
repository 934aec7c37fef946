"""The arguments of `lqr`, `lqg` or `sparsify` among the variables of a file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from . import h2 as channel
from .matrices import MATRICES, Matrices, output_names
from .model_notes import model_notes
from .sampling import period_keys, sampling_of
from .selection import Selection
from .variables import DELAYS, Variables, entries, is_numeric, listing, size_text

NAMED_LINKS = ("entry", "input", "output")

_NOISES = ["W", "V"]
_IDENTITIES = ["Q", "R", "Sigma", *_NOISES]
_FLAGS = {"decay_rate": "--decay-rate", "marginal": "--marginal"}

NAMEABLE = (*MATRICES, *_NOISES, "keep", *channel.NEEDED, "D11", "D21")


@dataclass
class PlantFile:
    """Keyword arguments for the design, and in words how each came about.

    `outputs` are the names that ``--ignore`` must take for state feedback.
    """

    arguments: dict[str, Any] = field(default_factory=lambda: {"Q": 1.0, "R": 1.0})
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)


def interpret(
    variables: Variables,
    *,
    dt: float | None = None,
    ignore: Collection[str] = (),
    model: str | None = None,
    names: Mapping[str, str] | None = None,
    h2: bool = False,
    dynamic: bool = False,
    by: str | None = None,
) -> PlantFile:
    """Find the plant among whatever else was saved.

    `dt`, `ignore`, `model`, `names` and `h2` are the command's flags. The design is a gain of a
    given pattern, unless it is to be `dynamic`, or its links are to be chosen `by` something.
    """
    selection = Selection(ignore, names or {}, model)
    reading = _Reading(variables, selection, dynamic)
    reading.file.ignored += [f"{name} (--ignore)" for name in ignore]
    reading.drop_namesakes()
    reading.refuse_other_dynamics()
    if dynamic:
        reading.find_noises()
    if by is not None:
        reading.find_links(by)
    if h2:
        reading.add_channel()
    reading.add_matrices()
    reading.add_sampling_time(dt)
    if h2 and not (dynamic or reading.file.arguments.get("dt")):
        channel.require_definite_input_weight(reading.file.arguments["R"])
    reading.list_the_rest(h2)
    reading.list_outputs(variables)
    return reading.file


class _Reading:
    """The steps of `interpret`. Each marks the variables that it has accounted for."""

    def __init__(self, variables: Variables, selection: Selection, is_dynamic: bool) -> None:
        self.matrices = Matrices(variables, selection)
        self.scope, self.found = self.matrices.scope, self.matrices.found
        self.selection, self.file, self.is_dynamic = selection, PlantFile(), is_dynamic
        self.accounted = set(self.found.values())
        self.wanted = set(MATRICES)
        self.unused: set[str] = set()  # the plant's own, which this design has no use for
        self.given: list[str] = []

    def drop_namesakes(self) -> None:
        for name in sorted(self.matrices.namesakes()):
            self._drop(name, f"it does not look like the matrix {name}")

    def refuse_other_dynamics(self) -> None:
        scope = self.scope
        keys = [x for x in map(scope.key, DELAYS) if x and is_numeric(scope.variables[x])]
        if delays := [scope.paths[key] for key in keys if scope.is_nonzero(key)]:
            raise InputError(
                f"{' and '.join(delays)} {'are' if delays[1:] else 'is'} not zero. Model the delay "
                "by states, as pade and absorbDelay do. To design as if there were none, pass "
                f"--ignore {','.join(delays)}. A digital controller then takes one delay for all "
                "inputs with --sample-time and --delay."
            )
        key = self.found.get("E", "")
        is_loose = key in ("E", "e") and not scope.is_from_model(key)
        if scope.is_named_as_sampled and is_loose and "E" not in self.selection.names:
            raise scope.refusal(
                key, f"may belong to the continuous plant. If it goes with {scope.A}, fold it in."
            )

    def find_noises(self) -> None:
        """Find W and V. A small w or v is taken for a signal, unless the plant is named ``a``."""
        self._do_without(["Sigma", "K0"], "--order")
        self.wanted.update(_NOISES)
        for name in _NOISES:
            if (key := self.scope.key(name)) and (key.startswith(name) or self.scope.A == "a"):
                self._find(name, key)
                if not (key.startswith(name) or self.matrices.fits(name)):
                    self._drop(name, f"it does not look like the matrix {name}")

    def find_links(self, by: str) -> None:
        scope = self.scope
        self._do_without(["K0"], "--links")
        if key := scope.key("keep"):
            self._find("keep", key)
        if by not in NAMED_LINKS:
            self._find("by", self._labels_key(by))

    def add_channel(self) -> None:
        scope, file = self.scope, self.file
        if not self.is_dynamic and "C" in self.found and (D21 := channel.nonzero(scope, "D21")):
            raise InputError(
                f"--h2 cannot weigh the noise that {D21} adds to the outputs, which a static gain "
                "passes straight to the inputs. Pass --order for a controller that filters it, or "
                f"--ignore {D21} to design without it."
            )
        if D11 := channel.nonzero(scope, "D11"):
            file.notes.append(f"The cost leaves out the direct term {D11}, which no gain changes.")
        self.matrices.require_fit("E")
        matrices = channel.Channel(scope, self.matrices.n, self.matrices.m, self.found.get("E"))
        weights = (
            matrices.for_controller(self.matrices.p) if self.is_dynamic else matrices.for_gain()
        )
        file.arguments |= weights
        self.given += weights
        self.accounted.update(filter(None, map(scope.key, [*channel.NEEDED, "D11", "D21"])))
        self._do_without(self.given, "--h2")

    def add_matrices(self) -> None:
        scope, file = self.scope, self.file
        for name, key in self.found.items():
            value, path = scope.value(key), scope.paths[key]
            self.matrices.require_fit(name)
            # MATLAB has no one-dimensional arrays, so a vector's orientation says nothing.
            is_vector = name not in ("A", "E") and value.ndim == 2 and 1 in value.shape
            file.arguments[name] = scope.dense(key).ravel() if is_vector else value
            file.read.append(f"{name}{f' from {path}' * (path != name)} ({size_text(value)})")
        if self.given:
            sources = "B1, C1, D12 and D21" if self.is_dynamic else "B1, C1 and D12"
            file.read.append(f"{', '.join(self.given[:-1])} and {self.given[-1]} from {sources}")
        missing = self.wanted - self.found.keys()
        if "C" in missing:
            file.assumed.append("C = I" if self.is_dynamic else "state feedback")
        file.assumed += [f"{name} = I" for name in _IDENTITIES if name in missing]
        if "C" in missing and "D" in self.found and not scope.is_nonzero(self.found["D"]):
            del file.arguments["D"]

    def add_sampling_time(self, dt: float | None) -> None:
        scope, file, keys = self.scope, self.file, period_keys(self.scope)
        used = {*self.found.values(), *self.unused, *keys}
        others = [key for key in scope.variables if key not in used]
        sampling = sampling_of(scope, dt, self.found.get("E"), others, self._is_picked)
        self.accounted.update(keys)
        paths = [scope.paths[key] for key in keys]
        if dt is not None:
            file.ignored += [f"{path} (--dt)" for path in paths]
        elif sampling.source not in paths:
            file.ignored += [f"{path} (the model has its own period)" for path in paths]
        file.arguments["dt"] = True if sampling.period == -1 else sampling.period
        time = "discrete time" if sampling.period else "continuous time"
        if sampling.source is None:
            file.assumed.append(time)
        else:
            file.read.append(f"{sampling.source} = {sampling.period:g} ({time})")
        if sampling.note:
            file.notes.append(sampling.note)

    def list_the_rest(self, h2: bool) -> None:
        scope, file = self.scope, self.file
        rest = [
            key for key, x in scope.variables.items() if key not in self.accounted and entries(x)
        ]
        file.ignored += [f"{scope.paths[key]} (use {_FLAGS[key]})" for key in rest if key in _FLAGS]
        unused = scope.hidden + [scope.paths[key] for key in rest if key not in _FLAGS]
        file.ignored += listing([path for path in unused if path != scope.origin])
        file.notes += model_notes(scope, self._is_picked)
        if not h2 and channel.has_channel(scope, self.matrices.n, self.matrices.m):
            file.notes.append("To take the weights from B1, C1 and D12, pass --h2.")
        if not self.is_dynamic and {*_NOISES} <= {*rest}:
            file.notes.append("For a controller that filters the noises W and V, pass --order.")
        if "W" in self.found and "G" in rest:
            file.notes.append(f"If the noise enters through {scope.paths['G']}, save G*W*G' as W.")
        may_lack_E = self.matrices.n > 1 and "E" not in self.found and scope.model is None
        if may_lack_E and self.matrices.has_shape_of_A(scope.variables.get("M")):
            M = scope.paths["M"]
            file.notes.append(f"If {M} is a mass matrix, pass --names E={M}.")

    def list_outputs(self, variables: Variables) -> None:
        """List what to ignore for state feedback: C, D, and gain-shaped matrices if ``p != n``."""
        if "C" in self.found and (names := output_names(variables, self.selection)):
            keys = [self.found[x] for x in ("pattern", "K0", "keep") if x in self.found]
            misfits = keys if self.matrices.p != self.matrices.n else []
            self.file.outputs = names + [self.scope.paths[key] for key in misfits]

    @property
    def _is_picked(self) -> bool:
        return self.selection.model is not None or "A" in self.selection.names

    def _find(self, name: str, key: str) -> None:
        self.found[name] = key
        self.accounted.add(key)

    def _labels_key(self, by: str) -> str:
        scope = self.scope
        if (key := {path: key for key, path in scope.paths.items()}.get(by, by)) in scope.paths:
            return key
        taken = {*self.accounted, *period_keys(scope)}
        others = listing([path for key, path in scope.paths.items() if key not in taken])
        raise InputError(
            f"--by must be entry, input, output or a variable that labels the gain's entries, got "
            f"{by}. Beside the plant, the file holds {', '.join(others) or 'nothing'}."
        )

    def _do_without(self, names: list[str], flag: str) -> None:
        self.wanted.difference_update(names)
        for name in filter(self.found.__contains__, names):
            self.unused.add(self.found[name])
            self._drop(name, flag)

    def _drop(self, name: str, reason: str) -> None:
        self.file.ignored.append(f"{self.scope.paths[self.found.pop(name)]} ({reason})")
