"""Linear-quadratic control by optimization on manifolds."""

from . import examples, manifolds, optimizers, problems
from .errors import (
    ConvergenceWarning,
    InputError,
    LQManifoldsError,
    NoSolutionError,
    NotStabilizableError,
)
from .plant import Plant
from .solvers.low_rank import LowRankSolution, solve_care_low_rank
from .solvers.riccati import RiccatiSolution, solve_care, solve_dare

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "LQManifoldsError",
    "LowRankSolution",
    "NoSolutionError",
    "NotStabilizableError",
    "Plant",
    "RiccatiSolution",
    "examples",
    "manifolds",
    "optimizers",
    "problems",
    "solve_care",
    "solve_care_low_rank",
    "solve_dare",
]
