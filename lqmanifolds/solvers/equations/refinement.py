"""An approximate root of a matrix equation, and its refinement by Newton's method."""

import abc
from contextlib import suppress
from typing import Self, TypeVar

import numpy as np

from ..._types import Array
from ...linalg.kernels import EPS, norm

TOLERANCE = 1e-8
"""The default bound on the relative residual of a solution."""

NEWTON_RANGE = 1e-6
"""A guess with a smaller error is cheaper to refine than to solve from."""

_MAX_STEPS = 50
_PATIENCE = 3  # far from the root, a step that brings X closer can raise the residual
_PROGRESS = 0.7  # a step that leaves more than this share of the error counts against _PATIENCE


class Approximation(abc.ABC):
    """An approximate root X of a rescaled equation. Its `terms` add up to the residual `defect`.

    Multiplying a term entrywise by `units` takes it from balanced units to the caller's. Raises
    ``LinAlgError`` if a term is not finite.

    Attributes
    ----------
    residual : float
        The norm of the defect over the sum of its terms' norms, in the caller's units.
    error : float
        The larger of that and the same in balanced units, where no state hides the others.
    """

    def __init__(self, X: Array, defect: Array, terms: list[Array], units: Array) -> None:
        self.X, self.defect, self._units = X, defect, units
        self._caller_scale = sum(norm(term * units) for term in terms) or 1.0
        self._balanced_scale = sum(map(norm, terms)) or 1.0
        if not self._caller_scale + self._balanced_scale < np.inf:
            raise np.linalg.LinAlgError("the residual is not finite")
        self.residual, self.error = self._relative(defect)

    @property
    @abc.abstractmethod
    def stabilizing(self) -> bool: ...

    @abc.abstractmethod
    def terms_of_defect(self) -> Array:
        """An entrywise bound on the terms that were summed to give the defect."""

    @abc.abstractmethod
    def after_newton_step(self) -> Self: ...

    def rounding_level(self) -> float:
        """The `error` that rounding X and evaluating the equation can cause."""
        return EPS * self._relative(self.terms_of_defect())[1]

    def _relative(self, M: Array) -> tuple[float, float]:
        """The `residual` and the `error` for the defect `M`."""
        residual = norm(M * self._units) / self._caller_scale
        return residual, max(residual, norm(M) / self._balanced_scale)


Root = TypeVar("Root", bound=Approximation)


def working_precision(order: int) -> float:
    """The error that a backward stable method leaves in a well-conditioned equation."""
    return 8 * EPS * order


def refined(candidate: Root) -> Root:
    """The best iterate of Newton's method, run until the error is rounding or stops falling."""
    best, failures = candidate, 0
    target = working_precision(len(candidate.X))
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MAX_STEPS):
            if best.error <= target or failures == _PATIENCE:
                break
            candidate = candidate.after_newton_step()
            failures = 0 if candidate.error < _PROGRESS * best.error else failures + 1
            if candidate.error < best.error and candidate.stabilizing:
                best = candidate
            if failures and best.error <= best.rounding_level():
                break
    return best
