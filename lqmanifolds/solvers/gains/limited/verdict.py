"""What a caller is told of a design that misses its limits, or pays dearly for them."""

from typing import Any

from ...._warnings import warn
from ....errors import LimitsError
from ....optimizers.result import Status

_DEAR = 100  # times the cost without limits


def judge(design: Any, is_infeasible: bool, free_cost: float) -> None:
    """Raise unless `design` meets its limits."""
    if missed := [level for level in design.limits if not level.is_met]:
        reached = "; ".join(map(repr, missed))
        if is_infeasible:
            message = "No design meets the limits: not even the best of any structure and order."
        elif design.status is Status.MAX_TIME:
            message = "The search reached max_time before it met the limits."
        else:
            message = (
                "The search found no design that meets the limits; one may still exist. Loosen "
                "them, or try more starts, a higher order or more outputs."
            )
        raise LimitsError(f"{message} The nearest has {reached}.", design, is_infeasible)
    if design.cost > _DEAR * free_cost > 0:
        warn(
            f"The limits have multiplied the cost by {design.cost / free_cost:.3g}, so the design "
            "may be of little use. design.limits gives the price of each.",
            UserWarning,
        )
