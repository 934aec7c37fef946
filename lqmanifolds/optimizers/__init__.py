"""Optimizers, interchangeable with Pymanopt's on any problem that offers what they need."""

from .accelerated_second_order import AcceleratedSecondOrder
from .factor_coordinate import FactorCoordinateDescent
from .flow import Trajectory
from .gradient_descent import GradientDescent
from .gradient_flow import gradient_flow
from .heavy_ball import HeavyBall
from .hybrid_flow import hybrid_flow
from .lbfgs import LBFGS
from .loop import IterativeOptimizer
from .negative_curvature import NegativeCurvatureDescent
from .nesterov import Nesterov
from .newton_step import NewtonStepConjugateGradient, NewtonStepGradient
from .objective import Iterate, Objective
from .policy_iteration import PolicyIteration
from .qrnpo import QRNPO
from .rank_one import RankOneSubspaceDescent
from .result import History, Interrupted, Result, Status
from .semiconvex_nesterov import SemiconvexNesterov
from .trust_region import NewtonTrustRegion

__all__ = [
    "LBFGS",
    "QRNPO",
    "AcceleratedSecondOrder",
    "FactorCoordinateDescent",
    "GradientDescent",
    "HeavyBall",
    "History",
    "Interrupted",
    "Iterate",
    "IterativeOptimizer",
    "NegativeCurvatureDescent",
    "Nesterov",
    "NewtonStepConjugateGradient",
    "NewtonStepGradient",
    "NewtonTrustRegion",
    "Objective",
    "PolicyIteration",
    "RankOneSubspaceDescent",
    "Result",
    "SemiconvexNesterov",
    "Status",
    "Trajectory",
    "gradient_flow",
    "hybrid_flow",
]
