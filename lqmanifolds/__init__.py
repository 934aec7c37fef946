"""Linear-quadratic control by optimization on manifolds."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports
from ._stored import add_old_modules

# This one loads now, with the compiled libraries that designs need. A thread limit that the user
# sets next would miss a BLAS loaded later, and a memory limit might leave no room to load one.
from .solvers.gains.lqr import lqr

if TYPE_CHECKING:
    from . import autodiff, bounds, examples, limits, manifolds, optimizers, plotting, problems
    from .controller import Controller
    from .errors import (
        ConvergenceWarning,
        InputError,
        LimitsError,
        LQManifoldsError,
        NoSolutionError,
        NotStabilizableError,
    )
    from .plant import Plant
    from .problems.equations.symbolic.functions import inv, logdet, squared_norm, trace
    from .solvers.compare import Comparison, compare
    from .solvers.equations.nme import NMESolution, solve_nme
    from .solvers.equations.riccati import RiccatiSolution, solve_care, solve_dare
    from .solvers.gains.controller_design import ControllerDesign
    from .solvers.gains.design import Design
    from .solvers.gains.estimator import Estimator
    from .solvers.gains.hinf import hinf
    from .solvers.gains.kalman import kalman
    from .solvers.gains.lqg import lqg
    from .solvers.gains.sparsity.path import SparsityPath
    from .solvers.gains.sparsity.sparsify import sparsify
    from .solvers.gains.stabilize import stabilize
    from .solvers.low_rank.care import LowRankSolution, solve_care_low_rank
else:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            ".controller": ["Controller"],
            ".errors": [
                "ConvergenceWarning",
                "InputError",
                "LimitsError",
                "LQManifoldsError",
                "NoSolutionError",
                "NotStabilizableError",
            ],
            ".plant": ["Plant"],
            ".problems.equations.symbolic.functions": ["inv", "logdet", "squared_norm", "trace"],
            ".solvers.compare": ["Comparison", "compare"],
            ".solvers.equations.nme": ["NMESolution", "solve_nme"],
            ".solvers.equations.riccati": ["RiccatiSolution", "solve_care", "solve_dare"],
            ".solvers.gains.controller_design": ["ControllerDesign"],
            ".solvers.gains.design": ["Design"],
            ".solvers.gains.estimator": ["Estimator"],
            ".solvers.gains.hinf": ["hinf"],
            ".solvers.gains.kalman": ["kalman"],
            ".solvers.gains.lqg": ["lqg"],
            ".solvers.gains.sparsity.path": ["SparsityPath"],
            ".solvers.gains.sparsity.sparsify": ["sparsify"],
            ".solvers.gains.stabilize": ["stabilize"],
            ".solvers.low_rank.care": ["LowRankSolution", "solve_care_low_rank"],
        },
    )

add_old_modules()

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Controller",
    "ControllerDesign",
    "ConvergenceWarning",
    "Design",
    "Estimator",
    "InputError",
    "LQManifoldsError",
    "LimitsError",
    "LowRankSolution",
    "NMESolution",
    "NoSolutionError",
    "NotStabilizableError",
    "Plant",
    "RiccatiSolution",
    "SparsityPath",
    "autodiff",
    "bounds",
    "compare",
    "examples",
    "hinf",
    "inv",
    "kalman",
    "limits",
    "logdet",
    "lqg",
    "lqr",
    "manifolds",
    "optimizers",
    "plotting",
    "problems",
    "solve_care",
    "solve_care_low_rank",
    "solve_dare",
    "solve_nme",
    "sparsify",
    "squared_norm",
    "stabilize",
    "trace",
]
