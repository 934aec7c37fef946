"""The errors and the warning that the package raises."""

from typing import Any


class LQManifoldsError(Exception):
    """Base class of every error raised by this package."""


class InputError(LQManifoldsError, ValueError):
    """An argument is malformed, too large, or lacks something that a method needs."""


class NotStabilizableError(LQManifoldsError):
    """No stabilizing gain was found.

    Attributes
    ----------
    pole : complex or None
        The mode that cannot be moved, or else the worst pole of the best gain reached.
    proven : bool
        True if no stabilizing gain exists, false if the search merely failed.
    """

    def __init__(self, message: str, pole: complex | None = None, proven: bool = False) -> None:
        super().__init__(message)
        self.pole = pole
        self.proven = proven


class LimitsError(LQManifoldsError):
    """No design was found that meets the limits.

    Attributes
    ----------
    design : Design or ControllerDesign
        The one that came nearest. It stabilizes, and its ``limits`` say what it reached.
    proven : bool
        True if no design meets them, false if the search merely failed.
    """

    def __init__(self, message: str, design: Any = None, proven: bool = False) -> None:
        super().__init__(message)
        self.design = design
        self.proven = proven


class NoSolutionError(LQManifoldsError):
    """A matrix equation has no solution of the kind asked for, or none was found."""


class ConvergenceWarning(UserWarning):
    """A solver stopped short and returned its best answer with ``converged=False``."""
