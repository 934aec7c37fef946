"""Linear-quadratic control by optimization on manifolds."""

from . import optimizers
from .errors import (
    ConvergenceWarning,
    InputError,
    LQManifoldsError,
    NoSolutionError,
    NotStabilizableError,
)

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "LQManifoldsError",
    "NoSolutionError",
    "NotStabilizableError",
    "optimizers",
]
