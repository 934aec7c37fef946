"""Optimizers, interchangeable with Pymanopt's on any problem that offers what they need."""

from .factor_coordinate import FactorCoordinateDescent
from .gradient_descent import GradientDescent
from .lbfgs import LBFGS
from .loop import IterativeOptimizer
from .newton_step import NewtonStepConjugateGradient, NewtonStepGradient
from .objective import Iterate, Objective
from .policy_iteration import PolicyIteration
from .qrnpo import QRNPO
from .rank_one import RankOneSubspaceDescent
from .result import History, Interrupted, Result, Status
from .trust_region import NewtonTrustRegion

__all__ = [
    "LBFGS",
    "QRNPO",
    "FactorCoordinateDescent",
    "GradientDescent",
    "History",
    "Interrupted",
    "Iterate",
    "IterativeOptimizer",
    "NewtonStepConjugateGradient",
    "NewtonStepGradient",
    "NewtonTrustRegion",
    "Objective",
    "PolicyIteration",
    "RankOneSubspaceDescent",
    "Result",
    "Status",
]
