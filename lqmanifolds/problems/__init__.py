"""Pymanopt problems: costs and their derivatives."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports

if TYPE_CHECKING:
    from .constrained import ConstrainedProblem
    from .equations.matrix_equation import MatrixEquationProblem
    from .equations.nme import NMEProblem
    from .equations.riccati import CAREProblem, DAREProblem
    from .gains.hinf import HinfProblem
    from .gains.lqg import LQGProblem
    from .gains.lqr import LQRProblem
    from .gains.network import NetworkProblem
    from .low_rank.riccati import LowRankRiccatiProblem
else:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            ".constrained": ["ConstrainedProblem"],
            ".equations.matrix_equation": ["MatrixEquationProblem"],
            ".equations.nme": ["NMEProblem"],
            ".equations.riccati": ["CAREProblem", "DAREProblem"],
            ".gains.hinf": ["HinfProblem"],
            ".gains.lqg": ["LQGProblem"],
            ".gains.lqr": ["LQRProblem"],
            ".gains.network": ["NetworkProblem"],
            ".low_rank.riccati": ["LowRankRiccatiProblem"],
        },
    )

__all__ = [
    "CAREProblem",
    "ConstrainedProblem",
    "DAREProblem",
    "HinfProblem",
    "LQGProblem",
    "LQRProblem",
    "LowRankRiccatiProblem",
    "MatrixEquationProblem",
    "NMEProblem",
    "NetworkProblem",
]
