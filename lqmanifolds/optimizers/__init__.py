"""Optimizers, interchangeable with Pymanopt's on any problem that offers what they need."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .accelerated.heavy_ball import HeavyBall
    from .accelerated.negative_curvature import NegativeCurvatureDescent
    from .accelerated.nesterov import Nesterov
    from .accelerated.second_order import AcceleratedSecondOrder
    from .accelerated.semiconvex_nesterov import SemiconvexNesterov
    from .augmented_lagrangian import AugmentedLagrangian
    from .bfgs import BFGS
    from .flows.gradient import gradient_flow
    from .flows.hybrid import hybrid_flow
    from .flows.integration import Trajectory
    from .gradient_descent import GradientDescent
    from .lbfgs import LBFGS
    from .loop import IterativeOptimizer
    from .newton_step import NewtonStepConjugateGradient, NewtonStepGradient
    from .objective import Iterate, Objective
    from .policy_iteration import PolicyIteration
    from .qrnpo import QRNPO
    from .result import History, Interrupted, Result, Status
    from .square_root.coordinate import FactorCoordinateDescent
    from .square_root.rank_one import RankOneSubspaceDescent
    from .trust_region import NewtonTrustRegion
else:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            ".accelerated.heavy_ball": ["HeavyBall"],
            ".accelerated.negative_curvature": ["NegativeCurvatureDescent"],
            ".accelerated.nesterov": ["Nesterov"],
            ".accelerated.second_order": ["AcceleratedSecondOrder"],
            ".accelerated.semiconvex_nesterov": ["SemiconvexNesterov"],
            ".augmented_lagrangian": ["AugmentedLagrangian"],
            ".bfgs": ["BFGS"],
            ".flows.gradient": ["gradient_flow"],
            ".flows.hybrid": ["hybrid_flow"],
            ".flows.integration": ["Trajectory"],
            ".gradient_descent": ["GradientDescent"],
            ".lbfgs": ["LBFGS"],
            ".loop": ["IterativeOptimizer"],
            ".newton_step": ["NewtonStepConjugateGradient", "NewtonStepGradient"],
            ".objective": ["Iterate", "Objective"],
            ".policy_iteration": ["PolicyIteration"],
            ".qrnpo": ["QRNPO"],
            ".result": ["History", "Interrupted", "Result", "Status"],
            ".square_root.coordinate": ["FactorCoordinateDescent"],
            ".square_root.rank_one": ["RankOneSubspaceDescent"],
            ".trust_region": ["NewtonTrustRegion"],
        },
    )

__all__ = [
    "BFGS",
    "LBFGS",
    "QRNPO",
    "AcceleratedSecondOrder",
    "AugmentedLagrangian",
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
