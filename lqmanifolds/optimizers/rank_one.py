"""Rank-one Riemannian subspace descent."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _inputs
from .._types import Array, Seed
from ..linalg import dominant, thin
from ._exact_search import exact_step
from ._factored import FactoredOptimizer, Position, Step
from .low_rank_protocols import Restriction

_EIGENSOLVERS = {"lanczos": dominant.lanczos, "power": dominant.power}

# The line search changes X by at most a factor of ten. The best point on a geodesic can be nearly
# singular, and there the metric hides the gradient that would lead back.
_LONGEST_SEARCH = math.log(10)
# A fixed step that changes X by more than exp(30) leaves it singular to working precision.
_LONGEST_STEP = 30.0


class RankOneSubspaceDescent(FactoredOptimizer):
    """``X ← B exp(-βλ yy') B'``, with ``(λ, y)`` the dominant eigenpair of ``B'∇f B``."""

    def __init__(
        self,
        *,
        eigensolver: str = "lanczos",
        inner_iterations: int = 10,
        step_size: float | None = None,
        block_size: int = 1,
        seed: Seed = 0,
        **options: Any,
    ) -> None:
        super().__init__(seed=seed, **options)
        self.eigensolver = _inputs.choice("eigensolver", eigensolver, _EIGENSOLVERS)
        self.inner_iterations = _inputs.integer("inner_iterations", inner_iterations)
        self.step_size = _inputs.optional_number("step_size", step_size)
        self.block_size = _inputs.integer("block_size", block_size)

    def _steps(self, position: Position, random: np.random.Generator) -> Iterator[Step | None]:
        beta = math.inf
        while True:
            values, Y, gradient_norm = self._directions(position, random)
            V = thin.times(position.factor, Y)
            restriction = position.tracker.restrict(V)
            beta = self.step_size or _line_search(restriction, values, beta)
            exponents = -beta * values
            if not np.abs(exponents).max() <= _LONGEST_STEP:
                yield None
                continue
            left, S = V * np.expm1(exponents / 2), np.diag(np.expm1(exponents))
            length = math.hypot(*exponents)
            yield Step(left, Y, V, S, restriction, length, gradient_norm, {"beta": beta})

    def _directions(
        self, position: Position, random: np.random.Generator
    ) -> tuple[Array, Array, float]:
        """Dominant eigenpairs of ``B'∇f B``, and an estimate of its norm."""
        n = len(position.factor)
        width = min(self.block_size, n)
        start = dominant.orthonormal(random.standard_normal((n, width)))
        first = position.whitened_gradient_times(start)

        def operator(Y: Array) -> Array:
            return first if Y is start else position.whitened_gradient_times(Y)

        values, Y = _EIGENSOLVERS[self.eigensolver](operator, start, self.inner_iterations)
        return values[:width], Y[:, :width], math.sqrt(n / width) * float(np.linalg.norm(first))

    def _sweep(self, n: int) -> int:
        return math.ceil(n / self.block_size)


def _line_search(restriction: Restriction, values: Array, previous: float) -> float:
    """The β that minimizes the cost along ``B exp(-β YΛY') B'``."""
    largest = abs(float(values[0]))
    if not 0 < largest < math.inf:
        return 0.0
    unit = values / largest

    def change(length: float) -> float:
        return restriction.change(np.diag(np.expm1(-length * unit)))

    guess = previous * largest or _LONGEST_SEARCH
    return exact_step(change, -float(values @ unit), guess, _LONGEST_SEARCH) / largest
