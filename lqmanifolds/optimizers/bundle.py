"""The gradients around a kink, whose shortest mean leads down from it or shows it is a minimum."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.optimize

from .._types import Tangent
from .objective import Iterate, Objective
from .wolfe import weak_wolfe

_SIZE = 40
_NULL_STEPS = 10  # searches that fail, and each add the gradient that was in the way


class Bundle:
    """The last iterates at which a gradient was taken. Those `near` in cost count as at the kink.

    A `scale` times the problem's preconditioner stands for the inverse Hessian.
    """

    def __init__(self, objective: Objective, first: Iterate) -> None:
        self._objective, self._iterates = objective, deque([first], _SIZE)

    def add(self, iterates: Iterable[Iterate]) -> None:
        self._iterates.extend(iterates)

    def promise(self, at: Iterate, near: float, scale: float) -> float:
        """The decrease that a step against the shortest mean promises."""
        return scale * self._shortest_mean(at, near)[1] / 2

    def descent(self, at: Iterate, near: float, least: float, scale: float) -> Iterate | None:
        """A lower point; None if there is none, or if no more than `least` is promised."""
        for _ in range(_NULL_STEPS):
            mean, square = self._shortest_mean(at, near)
            if not least < scale * square / 2 < math.inf:
                break
            direction = -scale * self._objective.precondition(at.point, mean)
            new, _, trials = weak_wolfe(self._objective, replace(at, gradient=mean), direction)
            self.add(trials)
            if new is not None and new.cost < at.cost - least:
                return new
            if not trials:
                break
        return None

    def _shortest_mean(self, at: Iterate, near: float) -> tuple[Tangent, float]:
        """With its squared length."""
        objective, point = self._objective, at.point
        close = (x for x in (at, *self._iterates) if abs(x.cost - at.cost) <= near)
        gradients = [objective.transport(x.point, point, x.gradient) for x in close]
        steps = [objective.precondition(point, gradient) for gradient in gradients]
        gram = np.array([[objective.inner(point, a, b) for a in gradients] for b in steps])
        if not np.isfinite(gram).all():
            return at.gradient, math.inf
        if not (size := gram.diagonal().max()) > 0:
            return at.gradient, 0.0
        values, vectors = np.linalg.eigh(gram / size / 2 + gram.T / size / 2)
        rows = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.ones(len(gram))])
        weights = scipy.optimize.nnls(rows, np.eye(len(rows))[-1], maxiter=100 * len(rows))[0]
        terms = [float(x) * y for x, y in zip(weights / weights.sum(), gradients, strict=True)]
        mean = sum(terms[1:], terms[0])
        return mean, abs(objective.inner(point, mean, objective.precondition(point, mean)))
