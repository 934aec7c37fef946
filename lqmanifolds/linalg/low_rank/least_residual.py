"""The least residual at a rank, and the lowest rank for a residual, inside a subspace."""

import bisect
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._progress import Progress
from ..._types import Array
from .projected import ProjectedRiccati

_INNER_STEPS = 30  # of conjugate gradients, for each Gauss-Newton step
_INNER_REDUCTION = 0.1  # of their residual; a smaller one buys a better step with more products
_STEP_LENGTHS = 0.5 ** np.arange(12)
_STEPS_PER_TRIAL = 25  # Gauss-Newton steps at each rank that the search tries
_PATIENCE = 15  # a rank is given up if this many more steps like the last would not reach the goal
_STEPS_TO_MINIMUM = 300
_STATIONARY = 1e-4  # a step that lowers the residual by less than this share ends the minimization


def lowest_rank(projected: ProjectedRiccati, goal: float, bar: Progress) -> Array:
    """W of the lowest rank found with a residual of at most `goal`, or else of full rank."""

    def truncation_suffices(rank: int) -> bool:
        return projected.residual_norm(projected.by_effect[:, :rank]) <= goal

    enough = bisect.bisect_left(range(projected.size), True, lo=1, key=truncation_suffices)
    # At full rank this repairs RADI's rounding.
    best, _ = _minimize_to_goal(projected, projected.by_effect[:, :enough], goal)
    for columns in projected.by_effect, projected.by_length:
        too_low, stride = 0, 1
        while enough - too_low > 1:  # longer and longer strides down, then bisection
            rank = max(enough - stride, (too_low + enough) // 2)
            W, residual = _minimize_to_goal(projected, columns[:, :rank], goal)
            bar.step(rank=rank, residual=residual)
            if residual <= goal:
                best, enough, stride = W, rank, 2 * stride
            else:
                too_low = rank
    return best


def least_residual(projected: ProjectedRiccati, rank: int, bar: Progress) -> tuple[Array, bool]:
    """W with the locally least residual at `rank`, and whether that minimum was reached."""
    W, is_minimum = _minimize(projected, projected.by_effect[:, :rank], bar)
    truncated = projected.by_length[:, :rank]
    if projected.residual_norm(truncated) < projected.residual_norm(W):
        return _minimize(projected, truncated, bar)
    return W, is_minimum


def _minimize(projected: ProjectedRiccati, start: Array, bar: Progress) -> tuple[Array, bool]:
    before = np.inf
    for steps, (W, residual) in enumerate(_gauss_newton(projected, start)):
        bar.step(rank=W.shape[1], residual=residual)
        if residual >= (1 - _STATIONARY) * before or steps == _STEPS_TO_MINIMUM:
            return W, steps < _STEPS_TO_MINIMUM
        before = residual
    return W, True


def _minimize_to_goal(
    projected: ProjectedRiccati, start: Array, goal: float
) -> tuple[Array, float]:
    before = np.inf
    for W, residual in islice(_gauss_newton(projected, start), _STEPS_PER_TRIAL):
        if residual <= goal or residual * (residual / before) ** _PATIENCE > goal:
            return W, residual
        before = residual
    return W, residual


def _gauss_newton(projected: ProjectedRiccati, W: Array) -> Iterator[tuple[Array, float]]:
    """Iterates on the fixed-rank manifold and their residuals, for as long as these fall."""
    residual = projected.residual_norm(W)
    while True:
        yield W, residual
        model = _Linearization(projected, W)
        W, M = model.W, projected.residual(model.W)
        step, correction = model.least_squares_step(M), np.zeros_like(W)
        for length in _STEP_LENGTHS:
            trial = W + length * step + length**2 * correction
            if (trial_residual := projected.residual_norm(trial)) < residual:
                break
            if length == 1:  # add a second-order correction for what the linear model missed
                missed = (projected.residual(trial) - M)[:, : len(W)] - model.derivative(step)
                correction = model.least_squares_step(missed)
        else:
            return
        W, residual = trial, trial_residual


class _Linearization:
    """The residual's derivative at W. Of a symmetric M only the columns MJ can change."""

    def __init__(self, projected: ProjectedRiccati, W: Array) -> None:
        self._U, self._lengths, _ = np.linalg.svd(W, full_matrices=False)
        self.W = self._U * self._lengths
        self._Ft = projected.closed_loop(W)
        FtU = self._Ft @ self._U
        self._FtW = FtU * self._lengths

        # The closed loop varies little with W, so the accurate solution's SVD serves on the left.
        _, right_values, self._right = np.linalg.svd(FtU, full_matrices=False)
        self._left = projected.singular_vectors
        self._metric_values = projected.singular_values[:, None] ** 2 + right_values**2

    def derivative(self, direction: Array) -> Array:
        change = (self._Ft @ direction) @ self.W.T + self._FtW @ direction.T
        change[: len(self.W)] += change[: len(self.W)].T
        return change

    def least_squares_step(self, M: Array) -> Array:
        """The horizontal ξ that minimizes ‖M + derivative(ξ)‖, by preconditioned CG.

        SciPy's `cg` would stop on the Euclidean norm, which sees only the stiffest directions.
        """
        remainder = -self._adjoint(M[:, : len(self.W)])
        step, direction = np.zeros_like(remainder), self._precondition(remainder)
        first = size = np.vdot(remainder, direction)
        for _ in range(_INNER_STEPS):
            product = self._adjoint(self.derivative(direction))
            curvature = np.vdot(direction, product)
            if not (curvature > 0 and size > 0):
                break
            step += size / curvature * direction
            remainder -= size / curvature * product
            preconditioned = self._precondition(remainder)
            before, size = size, np.vdot(remainder, preconditioned)
            if size <= _INNER_REDUCTION**2 * first:
                break
            direction = preconditioned + size / before * direction
        return step

    def _adjoint(self, change: Array) -> Array:
        return self._Ft.T @ (change @ self.W) + change.T @ self._FtW

    def _precondition(self, Z: Array) -> Array:
        """Solve FF'ξ W'W + ξ W'FF'W = Z, the tuned metric with the closed loop F for A."""
        rotated = self._left @ (Z / self._lengths) @ self._right.T
        xi = self._left.T @ (rotated / self._metric_values) @ self._right / self._lengths
        # Of the directions with the same first-order effect the horizontal one is the shortest.
        lengths = self._lengths[:, None]
        overlap = lengths * (self._U.T @ xi)
        return xi - self.W @ ((overlap - overlap.T) / (lengths**2 + lengths.T**2))
