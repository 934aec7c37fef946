"""What can be said where no gain is found."""

from ...._types import Array
from ...._wording import counted, pole_text
from ....errors import NotStabilizableError
from ....feedback.continuation import Stabilization
from .task import Task


def search_failed(task: Task, nearest: Stabilization, starts: int) -> NotStabilizableError:
    """The error for a search whose most stable gain was `nearest`."""
    if nearest.abscissa < -1e-6 * task.frequency_scale:
        return unverifiable(task, nearest.K)
    pole = task.slowest_pole(nearest.K)
    return NotStabilizableError(
        f"The search found no {task.product} that {aim(task)} in {counted(starts, 'start')}; "
        f"one may still exist. The best left a pole at {pole_text(pole)}. "
        f"{task.unstable_plants(nearest.K)}Try {task.remedies}.",
        pole,
    )


def out_of_time(task: Task) -> NotStabilizableError:
    return NotStabilizableError(
        f"The search reached max_time before it found a {task.product} that {aim(task)}."
    )


def unverifiable(task: Task, K: Array) -> NotStabilizableError:
    """The error for a gain that looks stabilizing, but cannot be checked."""
    pole = task.slowest_pole(K)
    return NotStabilizableError(
        f"The best gain found seems to put the slowest pole at {pole_text(pole)}, but its closed "
        "loop is too ill-conditioned for double precision to confirm that; a usable gain may still "
        "exist. A mode that the inputs barely reach has this effect.",
        pole,
    )


def fixed_mode_error(task: Task, pole: complex, reason: str) -> NotStabilizableError:
    """The error for a pole of the caller's plant that stays put under every gain."""
    proof = f"To working precision, the pole at {pole_text(pole)} {reason}."
    return NotStabilizableError(f"No {task.product} {aim(task)}. {proof}", pole, proven=True)


def aim(task: Task) -> str:
    if task.shift > 0:
        return "keeps the discounted cost finite"
    return f"gives {task.subject} that decay_rate" if task.shift else f"stabilizes {task.subject}"
