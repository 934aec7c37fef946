"""Recognizes the boxes in which autograd wraps the values that it traces."""

import sys
from typing import Any

import numpy as np

from .errors import InputError


def is_traced(value: Any) -> bool:
    """Whether `value` is a box, or a list or an object array that holds one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_traced, value.flat))
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    tracer = sys.modules.get("autograd.tracer")  # no box exists before autograd is imported
    return isinstance(value, getattr(tracer, "Box", ()))


def refuse_traced(name: str, value: Any) -> None:
    """Raise `InputError` if `value` is traced. This walks lists, so keep it off the usual path."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced by autograd, which cannot differentiate this function. Write the "
            "cost with lqmanifolds.autodiff.continuous_riccati or discrete_riccati, or with "
            "continuous_lyapunov or discrete_lyapunov from the same module."
        ) from None
