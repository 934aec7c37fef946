"""Rank-one Riemannian subspace descent."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np

from ... import _inputs
from ..._types import Array, Seed
from ...linalg import dominant, thin
from ...linalg.kernels import norm
from ...linalg.threads import one_thread
from .exact_search import nearest_step
from .factored import FactoredOptimizer
from .position import Position, Step
from .protocols import Restriction

# Each with its default iterations, and the eigenpairs that it finds for a column of its start: a
# Krylov space holds several good directions.
_EIGENSOLVERS = {"lanczos": (dominant.lanczos, 5, 3), "power": (dominant.power, 10, 1)}

# The line search changes X by at most a factor of ten. The best point on a geodesic can be nearly
# singular, and there the metric hides the gradient that would lead back.
_MAX_SEARCH_STEP = math.log(10)
# It stops at the first local minimum on a grid this fine. Later ones lead to a wrong root, or none.
_STRIDE = 0.2
# A fixed step that changes X by more than exp(30) leaves it singular to working precision.
_MAX_FIXED_STEP = 30.0


class RankOneSubspaceDescent(FactoredOptimizer):
    """``X ← B exp(-βλ yy') B'``, where ``X = BB'`` and ``λ, y`` is an eigenpair of ``B'∇f B``.

    Algorithm 1 of Darmwal and Rajawat, "Rank-one Riemannian Subspace Descent for Nonlinear Matrix
    Equations". A few matrix-vector products estimate the eigenpair of largest magnitude, and the
    step changes `X` by rank one, so that it costs O(n²). The problem must follow such steps, as
    `CAREProblem`, `DAREProblem`, `NMEProblem` and `MatrixEquationProblem` do.

    Parameters
    ----------
    eigensolver : {"lanczos", "power"}
        The paper uses the power method. Lanczos finds better directions from fewer products.
    inner_iterations : int, optional
        Iterations of the eigensolver in each step: by default 5 of Lanczos or 10 of the power
        method. One power iteration is the paper's randomized variant.
    inner_start : {"random", "ones"}
        The eigensolver's starting vector in each step. The paper draws it. For the CARE the
        authors' program takes ones, which can save steps. But a fixed vector never finds the
        directions that a symmetry of the equation hides from it. The other columns of a block are
        always drawn.
    step_size : float, optional
        A fixed β. By default an exact line search picks it.
    block_size : int
        The number of eigenpairs in each step. Blocks use matrix products, and from a few hundred
        states on they reach a given residual several times sooner; ``n / 10`` is a good size.
    seed : int or numpy.random.Generator
        The source of the eigensolver's starting vectors.
    **options
        As for `IterativeOptimizer`. ``max_iterations`` defaults to about ``1000 n / block_size``.
        Giving ``target_cost`` turns the default ``tolerance`` off.

    Notes
    -----
    Start at or above the size of the solution. The metric damps the gradient in the directions
    where `X` is small, so a start far below can crawl along the singular matrices.

    The residual is updated with each step. It is recomputed now and then against drift, and always
    before convergence is reported. ``history.beta`` holds β, and ``history.gradient_norm`` is a
    rough estimate except where it ends a run. Reading ``point`` in a callback costs O(n³).
    """

    inner_start = "random"  # for pickles that lack it

    def __init__(
        self,
        *,
        eigensolver: str = "lanczos",
        inner_iterations: int | None = None,
        inner_start: str = "random",
        step_size: float | None = None,
        block_size: int = 1,
        seed: Seed = 0,
        **options: Any,
    ) -> None:
        super().__init__(seed=seed, **options)
        self.eigensolver = _inputs.choice("eigensolver", eigensolver, _EIGENSOLVERS)
        if inner_iterations is None:
            _, inner_iterations, _ = _EIGENSOLVERS[eigensolver]
        self.inner_iterations = _inputs.integer("inner_iterations", inner_iterations)
        self.inner_start = _inputs.choice("inner_start", inner_start, ["random", "ones"])
        self.step_size = _inputs.optional_number("step_size", step_size)
        self.block_size = _inputs.integer("block_size", block_size)

    def _propose(self, position: Position, random: np.random.Generator) -> Step | None:
        """Lines 2 to 10 of Algorithm 1. For a block, `y` has several columns."""
        B, r, n = position.factor, self.inner_iterations, len(position.factor)
        eigenpairs, _, pairs_per_column = _EIGENSOLVERS[self.eigensolver]
        count = min(self.block_size, n)
        width = math.ceil(count / min(pairs_per_column, r))

        P = position.whitened_gradient_times  # line 2: y ↦ B' grad f B y
        y0 = self._starting_block(n, width, random)  # line 3
        Py0 = P(y0)  # which also estimates the gradient's norm
        lam, y = eigenpairs(lambda y: Py0 if y is y0 else P(y), y0, r, count)  # lines 4 to 8
        By = thin.times(B, y)
        along = position.tracker.restrict(By)
        with one_thread() if self.block_size > 1 else nullcontext():  # many small products
            t = -self.step_size * lam if self.step_size else _line_search(along, lam, position.beta)
        longest, gradient_norm = np.abs(t).max(), math.sqrt(n / width) * norm(Py0)
        if not (longest <= _MAX_FIXED_STEP and math.isfinite(gradient_norm)):
            return None
        return Step(
            V=By,
            S=np.diag(np.expm1(t)),  # line 9: X + (exp(t) - 1) Byy'B', with t = -λβ
            left=By * np.expm1(t / 2),  # line 10: B + (exp(t/2) - 1) Byy'
            right=y,
            restriction=along,
            length=math.hypot(*t),
            beta=self.step_size or float(-t[0] / lam[0] if lam[0] else 0),
            gradient_norm=gradient_norm,
            reversible=longest <= 2 * _MAX_SEARCH_STEP,
        )

    def _starting_block(self, n: int, width: int, random: np.random.Generator) -> Array:
        block = random.standard_normal((n, width))
        if self.inner_start == "ones":
            block[:, 0] = 1
        return dominant.orthonormal(block)

    def _sweep(self, n: int) -> int:
        return math.ceil(n / self.block_size)


def _line_search(restriction: Restriction, values: Array, beta: float) -> Array:
    """The exponents `t` of the step ``B exp(Y diag(t) Y') B'``, starting from the last β.

    Curvature differs widely between the directions of a block, so each gets its own search. One
    more then scales them all, since together they may overshoot.
    """

    def alone(column: int, value: float) -> float:
        downhill = -math.copysign(1, value)
        return downhill * nearest_step(
            lambda t: restriction.change(np.array([[math.expm1(downhill * t)]]), column),
            slope=-abs(value),
            guess=beta * abs(value),
            limit=_MAX_SEARCH_STEP,
            stride=_STRIDE,
        )

    exponents = np.array([alone(*pair) for pair in enumerate(values.tolist())])
    if np.count_nonzero(exponents) <= 1:
        return exponents
    longest = float(np.abs(exponents).max())
    return exponents * nearest_step(
        lambda t: restriction.change(np.diag(np.expm1(t * exponents))),
        slope=float(values @ exponents),
        guess=1.0,
        limit=_MAX_SEARCH_STEP / longest,
        stride=_STRIDE / longest,
    )
