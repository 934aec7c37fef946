"""Warnings that point to the caller's own line, from any depth."""

import inspect
import warnings

_PACKAGE = f"{__package__}."


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the innermost frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
