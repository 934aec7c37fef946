"""What to tell a caller whose design fails, or falls short, for a mode on the boundary."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ...._wording import modes_text
from ....errors import NotStabilizableError
from .deflation import Deflation, has_fixed_mode
from .task import StaticTask

_LOAD = (
    " If that is a load d, it has a finite cost only where an input cancels it for free. Weigh "
    'u + d in place of u and pass marginal="leave", or let d leak, or take d out of the model and '
    "use integral_action."
)


def on_leaving(tasks: list[StaticTask], loads: bool) -> str:
    """A sentence on ``marginal="leave"``, where that would change the design."""
    if (left := next(filter(None, (Deflation.of(task, loads) for task in tasks)), None)) is None:
        return ""
    return (
        f" The cost ignores {modes_text(left.poles)} on the stability boundary: "
        'marginal="leave" lets such modes be, and designs for the others.'
    )


@contextmanager
def advised(tasks: list[StaticTask], advice: Callable[[], str]) -> Iterator[None]:
    """Add the remedies to the error of a search that fails."""
    try:
        yield
    except NotStabilizableError as error:
        with np.errstate(all="ignore"):
            is_load = error.proven and any(has_fixed_mode(task, loads=True) for task in tasks)
            error.args = (f"{error}{_LOAD if is_load else advice()}",)
        raise
