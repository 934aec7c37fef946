"""Every name that a release's pickled plants and results hold, and the package no longer has.

New pickles of plants and results name public classes only, so this table grows only if one of
those moves. The old modules are stand-ins, which load a class when it is first asked for.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

_MOVED = {
    # Format 1
    "solvers.design": {"Design": "solvers.gains.design:Design"},
    "solvers.riccati": {"RiccatiSolution": "solvers.equations.riccati:RiccatiSolution"},
    "solvers.nme": {"NMESolution": "solvers.equations.nme:NMESolution"},
    "solvers.low_rank": {"LowRankSolution": "solvers.low_rank.care:LowRankSolution"},
    # Format 2
    "feedback.noisy": {"Layout": "feedback.layout:Layout", "Station": "feedback.layout:Station"},
    "feedback.sparse_dynamics": {"SparseDynamics": "_stored:sparse_matrices"},
    "solvers.gains.projection.model": {"Model": "_stored:Fields"},
    "solvers.gains.projection.weights": {"SparseWeight": "_stored:Fields"},
    "solvers.gains.projection.outcome": {"_DenseParts": "_stored:DenseParts"},
}
_PRESENT = {"solvers.low_rank"}  # these modules still exist, and call `old_names` themselves


def old_names(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module that has lost some names."""
    moved = _MOVED[module.removeprefix(f"{__package__}.")]

    def find(name: str) -> Any:
        if name not in moved:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        place, new_name = moved[name].split(":")
        return getattr(importlib.import_module(f"{__package__}.{place}"), new_name)

    return find


def add_old_modules() -> None:
    for name in (f"{__package__}.{old}" for old in _MOVED if old not in _PRESENT):
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = old_names(name)


def sparse_matrices(A: Any, B: Any, C: Any, E: Any, dt: Any, shift: float) -> dict[str, Any]:
    """A sparse plant, in the form in which it is stored now."""
    return {"A": A, "B": B, "C": C, "E": E, "dt": dt, "shift": shift}


class Fields(SimpleNamespace):
    """An object of which only the fields are read."""


class DenseParts(dict[str, Any]):
    """What a design by projection needs for `P` and `poles`, in the form that it has now."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        model = old["model"]
        weights = model.Q.matrix, model.R, model.N
        self.update(slowest_poles=old["slowest_poles"], plant=model.plant, weights=weights)
        self["K"] = old["K"]
