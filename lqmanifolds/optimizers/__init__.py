"""Optimizers, interchangeable with Pymanopt's on any problem that offers what they need."""

from .factor_coordinate import FactorCoordinateDescent
from .lbfgs import LBFGS
from .loop import IterativeOptimizer
from .objective import Iterate, Objective
from .rank_one import RankOneSubspaceDescent
from .result import History, Interrupted, Result, Status
from .trust_region import NewtonTrustRegion

__all__ = [
    "LBFGS",
    "FactorCoordinateDescent",
    "History",
    "Interrupted",
    "Iterate",
    "IterativeOptimizer",
    "NewtonTrustRegion",
    "Objective",
    "RankOneSubspaceDescent",
    "Result",
    "Status",
]
