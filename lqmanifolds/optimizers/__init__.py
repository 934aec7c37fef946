"""Optimizers, interchangeable with Pymanopt's on any problem that offers what they need."""

from .loop import IterativeOptimizer
from .objective import Iterate, Objective
from .result import History, Interrupted, Result, Status

__all__ = [
    "History",
    "Interrupted",
    "Iterate",
    "IterativeOptimizer",
    "Objective",
    "Result",
    "Status",
]
