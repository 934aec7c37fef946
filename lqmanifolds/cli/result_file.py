"""The variables of ``--out``. None has the name of a plant's matrix, so both load side by side."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.formats import write_variables
from ..solvers.gains.controller_design import ControllerDesign
from .designs import Outcome

_FIGURES = ("cost", "cost_error", "lower_bound", "converged", "slowest_poles")


def save(outcome: Outcome, out: Path, *, compact: bool) -> None:
    """Write the result. Unless `compact`, a design by projection first computes its dense parts."""
    variables = _variables(outcome)
    if not compact:
        variables |= {name: getattr(outcome.design, name) for name in dense_parts(outcome.design)}
    try:
        write_variables(out, variables)
    except OSError as error:
        raise InputError(f"cannot save {out}: {error.strerror}") from None


def dense_parts(design: Any) -> list[str]:
    """The names of the attributes that need dense matrices of the plant's size."""
    return ["poles"] if isinstance(design, ControllerDesign) else ["P", "poles"]


def has_dense_parts(design: Any) -> bool:
    """Whether the `dense_parts` are computed yet. A design by projection computes them lazily."""
    return all(name in vars(design) for name in dense_parts(design))


def _variables(outcome: Outcome) -> dict[str, Any]:
    design, path = outcome.design, outcome.path
    if isinstance(design, ControllerDesign):
        variables = {f"{name}k": getattr(design.controller, name) for name in "ABCD"}
    else:
        variables = {"K": design.K}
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
    return variables | figures | {"status": str(design.status), "Ts": period}
