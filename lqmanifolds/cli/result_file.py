"""The variables of ``--out``. None has the name of a plant's matrix, so both load side by side."""

import math
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.formats import write_variables
from ..plant import fits_densely
from ..solvers.gains.controller_design import ControllerDesign
from ..solvers.gains.deferred import NetworkParts
from .designs import Outcome

_FIGURES = ("cost", "cost_error", "converged", "slowest_poles")


def save(outcome: Outcome, out: Path, *, compact: bool, stays_sparse: bool = False) -> None:
    """Write the result. Unless `compact`, a large design first computes its dense parts."""
    design, variables = outcome.design, _variables(outcome)
    if is_by_probes(design):
        variables |= _sparse_gain(design, out, stays_sparse)
    if not compact:
        variables |= {name: getattr(design, name) for name in dense_parts(design)}
    try:
        write_variables(out, variables)
    except OSError as error:
        raise InputError(f"cannot save {out}: {error.strerror}") from None


def dense_parts(design: Any) -> list[str]:
    """The names of the attributes that need dense matrices of the plant's size."""
    if isinstance(design, ControllerDesign):
        return ["poles"]
    return ["P", "poles", "lower_bound"] if is_by_probes(design) else ["P", "poles"]


def is_by_probes(design: Any) -> bool:
    return isinstance(vars(design).get("_deferred"), NetworkParts)


def has_dense_parts(design: Any) -> bool:
    """Whether the `dense_parts` are computed yet. A large design computes them lazily."""
    return all(name in vars(design) for name in dense_parts(design))


def _sparse_gain(design: Any, out: Path, stays_sparse: bool) -> dict[str, Any]:
    """In a .npz file, it has the layout that ``scipy.sparse.load_npz`` reads.

    Unless it `stays_sparse`, that file has ``K`` too wherever the dense path would have given it.
    """
    K = design.sparse_K
    if out.suffix.lower() == ".mat":
        return {"K": K}
    layout = {name: getattr(K, name) for name in ("data", "indices", "indptr", "format", "shape")}
    is_dense = not stays_sparse and fits_densely(vars(design)["_deferred"].order)
    return layout | {"_is_array": True} | ({"K": design.K} if is_dense else {})


def _variables(outcome: Outcome) -> dict[str, Any]:
    design, path = outcome.design, outcome.path
    if isinstance(design, ControllerDesign):
        variables = {f"{name}k": getattr(design.controller, name) for name in "ABCD"}
    else:
        variables = {} if is_by_probes(design) else {"K": design.K}
    if path is not None:
        variables |= {
            "K_pattern": design.pattern,
            "path_counts": path.counts.astype(float),  # MATLAB's integers round what they touch
            "path_costs": path.costs,
        }
    if design.sample_time:
        variables["K_delay"] = design.delay
    period = -1.0 if design.dt is True else float(design.dt)
    figures = {name: getattr(design, name) for name in _FIGURES}
    figures["lower_bound"] = vars(design).get("lower_bound", math.nan)
    return variables | figures | {"status": str(design.status), "Ts": period}
