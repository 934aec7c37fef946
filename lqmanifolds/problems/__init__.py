"""Pymanopt problems: costs and their derivatives."""

from .lqr import LQRProblem
from .nme import NMEProblem
from .riccati import CAREProblem, DAREProblem

__all__ = ["CAREProblem", "DAREProblem", "LQRProblem", "NMEProblem"]
