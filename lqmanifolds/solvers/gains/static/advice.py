"""What to tell a caller whose design fails, or falls short, for a mode on the boundary."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ...._wording import modes_text
from ....errors import NotStabilizableError
from ....feedback.integrators import unreached_poles
from .leaving import LeftModes
from .task import StaticTask

_LOAD = (
    " If that is a load d, it has a finite cost only where an input cancels it for free. Weigh "
    'u + d in place of u and pass marginal="leave", or let d leak, or take d out of the model and '
    "use integral_action."
)


def on_leaving(tasks: list[StaticTask], loads: bool | None) -> str:
    """A sentence on ``marginal="leave"``, where that would change the design."""
    if (left := next(filter(None, (LeftModes.of(task, loads) for task in tasks)), None)) is None:
        return ""
    return (
        f" The cost ignores {modes_text(left.poles)} on the stability boundary: "
        'marginal="leave" lets such modes be, and designs for the others.'
    )


def on_loads(tasks: list[StaticTask]) -> str:
    """A sentence on a boundary mode that no input moves, and that costs whatever the gain."""
    for task in tasks:
        left = LeftModes.of(task, loads=True)
        plant = task.plant.modulo(left.states) if left else task.plant
        if len(plant.A) and unreached_poles(plant).size:
            return _LOAD
    return ""


@contextmanager
def advised(tasks: list[StaticTask], advice: Callable[[], str]) -> Iterator[None]:
    """Add the remedies to the error of a search that fails."""
    try:
        yield
    except NotStabilizableError as error:
        with np.errstate(all="ignore"):
            remedies = on_loads(tasks) if error.proven else ""
            error.args = (f"{error}{remedies or advice()}",)
        raise
