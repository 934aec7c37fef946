"""Which variables stand for the design's matrices, and which only share their letters."""

import math
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .selection import Selection, ignored_by
from .variables import Unreadable, Variables, entries, is_numeric, size_text
from .workspace import plant_scope

MATRICES = ["A", "B", "C", "D", "E", "Q", "R", "N", "Sigma", "pattern", "K0"]


class Matrices:
    """The design's matrices, with ``n`` states, ``m`` inputs and ``p`` outputs; keys in `found`."""

    def __init__(self, variables: Variables, selection: Selection) -> None:
        self.scope = scope = plant_scope(variables, selection)
        self.named = set(selection.names)
        self.found = {name: key for name in MATRICES if (key := scope.key(name))}
        A = scope.value(scope.A)
        self.n = math.isqrt(entries(A))
        if entries(A) > 1 and A.shape != (self.n, self.n):
            raise scope.refusal(scope.A, f"must be square, got {size_text(A)}.")
        self.m = max(entries(scope.value(scope.B)) // self.n, 1)

    @property
    def p(self) -> int:
        return entries(self.value("C")) // self.n if "C" in self.found else self.n

    def value(self, name: str) -> Any:
        """The variable for a matrix, or None."""
        return self.scope.variables[self.found[name]] if name in self.found else None

    def has_shape_of_A(self, value: Any) -> bool:
        """Whether it is an n × n array of numbers."""
        return is_numeric(value) and value.shape == (self.n, self.n)

    def fits(self, name: str) -> bool:
        """Whether the matrix has the right number of entries. The design checks its shape."""
        n, m, p, size = self.n, self.m, self.p, entries(self.value(name))
        sizes = {"C": [n * p], "D": [1, p * m], "E": [n * n], "Q": [1, n, n * n]}
        sizes |= {"R": [1, m, m * m], "N": [n * m], "Sigma": [1, n, n * n], "K0": [m * p]}
        sizes |= {"W": [1, n, n * n], "V": [1, p, p * p], "keep": [m * p], "by": [m * p]}
        return size in sizes.get(name, [size])

    def require_fit(self, name: str) -> None:
        """Refuse a matrix that was found, unless it holds the right count of numbers."""
        if name not in self.found:
            return
        key = self.found[name]
        if not is_numeric(value := self.scope.value(key)):
            raise self.scope.refusal(key, "must hold numbers, got text.")
        if name == "by" and not self.fits(name):
            raise InputError(
                f"--by needs a label for each entry of the {self.m} × {self.p} gain, got "
                f"{self.scope.paths[key]} ({size_text(value)})"
            )
        if name == "D" and "C" not in self.found and not self.fits(name):
            raise self.scope.refusal(key, "needs a C. For state feedback, pass --ignore C,D.")
        if not self.fits(name):
            raise self.scope.refusal(
                key,
                f"must be of a size that fits A ({self.n} × {self.n}) and B ({self.n} × {self.m}), "
                f"got {size_text(value)}.",
            )

    def namesakes(self) -> set[str]:
        """The matrices whose letter names something else here, such as a size n or a radius r.

        Beside a capital ``A``, a small letter counts only if it has the right shape, and a small
        letter for a scalar only if some matrix has one too. What ``--names`` gives counts.
        """
        optional = self.found.keys() - {"A", "B", "pattern"}
        small = {name for name, key in self.found.items() if not key.startswith(name)}
        small -= {"A", "B"} if self.scope.is_named_as_sampled else set()
        misfits = {name for name in optional if not self.fits(name)}
        scalars = {name for name in optional if entries(self.value(name)) == 1}
        namesakes = misfits & scalars & ({"N"} | small)
        namesakes |= small & scalars & {"Sigma"}  # sigma is a standard deviation or a rate
        if "A" not in small:
            namesakes |= small & misfits
        if not small - misfits - scalars:
            namesakes |= small & scalars
        if "E" in self.found and "E" not in namesakes:
            namesakes |= set() if self._may_be_mass_matrix(self.value("E")) else {"E"}
        # The SLICOT benchmarks come with a factor R of a Gramian, and without weights.
        if "R" in misfits and "Q" not in self.found and self.has_shape_of_A(self.value("R")):
            namesakes.add("R")
        return namesakes - self.named

    def _may_be_mass_matrix(self, E: Any) -> bool:
        """False for a modulus, a disturbance's matrix, or the poles of ``[K, S, E] = lqr``."""
        if not is_numeric(E):
            return isinstance(E, Unreadable)
        return self.fits("E") if entries(E) == 1 else E.ndim > 1 and E.shape[0] == E.shape[1]


def output_names(variables: Variables, selection: Selection) -> list[str]:
    """What ``--ignore`` must take for state feedback. Ignoring one ``C`` may uncover another."""
    names: list[str] = []
    while True:
        try:
            matrices = Matrices(variables, replace(selection, ignore=[*selection.ignore, *names]))
        except InputError:  # --names has made one variable both B and C
            return []
        found, paths = matrices.found.keys() - matrices.namesakes(), matrices.scope.paths
        if not (outputs := [paths[matrices.found[name]] for name in "CD" if name in found]):
            return names
        for path in outputs:
            short = path.rpartition(".")[2]
            names.append(short if path in ignored_by(short, variables) else path)
