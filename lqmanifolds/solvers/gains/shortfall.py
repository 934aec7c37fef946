"""The warning for a design that is not known to be optimal."""

from ..._warnings import warn
from ...errors import ConvergenceWarning
from ...optimizers.result import Status


def warn_of(status: Status, claim: str, weights: str, restart: str, advice: str = "") -> None:
    """Warn a solver's caller, with the remedy that suits `status`.

    The `claim` is what the design does achieve, definite `weights` would give it an optimum, and
    `restart` is the argument that goes on from it.
    """
    remedy = f"Where none is best, positive definite {weights}, or a decay_rate, may give one."
    if status is Status.MAX_TIME:
        remedy = f"Allow more time, or go on with {restart}."
    elif status is Status.MAX_ITERATIONS:
        remedy += f" To go on, pass {restart}."
    elif status is Status.INACCURATE:
        remedy = "More inputs or outputs, faster sampling or a larger decay_rate may help."
    message = f"{claim}, but is not known to be optimal: {status}. {remedy}{advice}"
    warn(message, ConvergenceWarning)
