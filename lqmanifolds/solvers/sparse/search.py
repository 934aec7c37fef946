"""The ways to a low-rank solution, and from any of them to the stabilizing one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._progress import Progress
from ..._types import Array
from ...errors import NoSolutionError
from ...linalg.sparse.equation import SparseRiccati
from ...linalg.sparse.least_residual import least_residual, lowest_rank
from ...linalg.sparse.projected import ProjectedRiccati
from ...linalg.sparse.radi import Radi
from ...linalg.sparse.shifted_solves import ShiftedSolves
from ...linalg.sparse.stability import UnstableMode, check_stability, growing_mode, mirror
from .rank_increment import increasing_ranks

_HEADROOM = 100  # how much more accurate RADI's solution is than the one sought in its range
_ROUNDING_MARGIN = 0.999
_SMALLEST_RESIDUAL = 1e-18
_ROUGH = 1e-2  # up to this residual it still matters which root was approached
_DIVERGED = 1e24
_MOST_STEPS = 2000
_MOST_STEPS_WITHOUT_GAIN = 150
_MOST_MIRRORED = 100
_IMMOVABLE = 1e-11
_MOVED = 1e-3
_ROUNDED = "rounding errors keep the residual above tol"
_UNDECIDED = (
    "the closed loop could not be confirmed to be stable, as happens with poles on or near the "
    "imaginary axis (check_stable=False skips this check)"
)


@dataclass(frozen=True)
class Found:
    """A factor, its residual, and why it is not what was asked for if it is not."""

    Y: Array
    residual: float
    shortfall: str | None = None
    stabilizing: bool | None = None


class Search:
    """The state of one call: RADI's iteration, its factorizations, and the residuals on the way."""

    def __init__(
        self,
        equation: SparseRiccati,
        method: str,
        tol: float,
        max_columns: int,
        entropy: int,
        bar: Progress,
    ) -> None:
        self.rows: list[dict[str, float]] = []
        self._equation, self._method, self._tol = equation, method, tol
        self._max_columns, self._bar = max_columns, bar
        self._solves = ShiftedSolves(equation)
        # A stream of its own: a user's B or C may well come from the same seed.
        self._random = np.random.default_rng(entropy)

    def run(self, rank: int | None) -> Found:
        """A factor that meets the tolerance, or else has the least residual at `rank`."""
        if self._method == "rank_increment":
            return self._rank_increment(rank)
        if self._method == "radi":
            shortfall = self._advance(self._tol * _ROUNDING_MARGIN)
            return self._judged(self._radi.factor(), shortfall)
        return self._lowest_rank() if rank is None else self._least_residual(rank)

    def stabilizing(self, rank: int | None) -> Found:
        """As `run`, and with a stable closed loop.

        A small residual leaves alone the unstable poles that C does not see. Each of them is then
        reflected in the imaginary axis, at the price of a column.
        """
        found = self.run(rank)
        is_a_root = found.shortfall is _ROUNDED and found.residual < _ROUGH
        if found.shortfall and found.residual > self._tol and not is_a_root:
            return found
        Y, stable = self._mirrored(found.Y)
        added = Y.shape[1] - found.Y.shape[1]
        if rank is not None and added < rank < Y.shape[1]:
            narrower = self.run(rank - added)
            Y, stable = self._mirrored(narrower.Y)
            found = replace(found, shortfall=narrower.shortfall)
        if rank is not None and Y.shape[1] > rank:
            reason = "the closed loop is not stable at so low a rank"
            return replace(found, shortfall=reason, stabilizing=False)
        if added and rank is None:
            found = self._judged(Y)
        elif added:
            found = Found(Y, self._residual(Y), found.shortfall)
        if stable:
            return replace(found, stabilizing=True)
        return replace(found, shortfall=found.shortfall or _UNDECIDED)

    def _lowest_rank(self) -> Found:
        accuracy = self._tol / _HEADROOM
        shortfall = self._advance(accuracy)
        Z = self._radi.factor()
        if self._radi.residual > self._tol or not Z.any():
            return self._judged(Z, shortfall)
        projected = ProjectedRiccati(self._equation, Z, accuracy)
        attempts = []
        for share in _ROUNDING_MARGIN, 0.5:  # lifting adds rounding, which may need more room
            W = lowest_rank(projected, share * self._tol, self._bar)
            attempts.append(self._judged(projected.lift(W)))
            if not attempts[-1].shortfall:
                return attempts[-1]
        # Where the scaling is extreme, projection can cost too many digits.
        return min(*attempts, self._judged(Z), key=lambda attempt: attempt.residual)

    def _least_residual(self, rank: int) -> Found:
        """Deepen RADI's subspace until it is far more accurate than `rank` columns can be."""
        accuracy = self._tol / _HEADROOM
        while True:
            shortfall = self._advance(accuracy)
            Z = self._radi.factor()
            if not Z.any():
                return Found(Z, self._residual(Z))
            projected = ProjectedRiccati(self._equation, Z, accuracy)
            W, is_minimum = least_residual(projected, rank, self._bar)
            floor = _HEADROOM * max(accuracy, self._radi.residual)
            if projected.residual_norm(W) >= floor or accuracy <= _SMALLEST_RESIDUAL:
                shortfall = None if is_minimum else "the residual was still falling"
            elif not shortfall:
                accuracy /= 10 * _HEADROOM
                continue
            Y = projected.lift(W)
            return Found(Y, self._residual(Y), shortfall)

    def _rank_increment(self, rank: int | None) -> Found:
        Y = np.zeros((self._equation.n, 0))
        residual, reason = self._residual(Y), "no rank-one update lowers the residual"
        self.rows.clear()
        for Y in increasing_ranks(self._equation):
            residual = self._residual(Y)
            self._record(Y.shape[1], residual)
            if residual <= self._tol if rank is None else Y.shape[1] == rank:
                return Found(Y, residual)
            if Y.shape[1] >= self._max_columns:
                reason = "the rank reached max_columns"
                break
        return Found(Y, residual, reason if residual > self._tol else None)

    def _advance(self, goal: float) -> str | None:
        """Run RADI to the relative residual `goal`, or say why it stopped before."""
        radi = self._radi
        milestone, last_gain = radi.residual, radi.steps
        while radi.residual > max(goal, _SMALLEST_RESIDUAL):
            if self._max_columns <= radi.columns < self._equation.n:
                return f"RADI reached its limit of {self._max_columns} columns"
            radi.step()
            stalled = radi.steps >= min(_MOST_STEPS, last_gain + _MOST_STEPS_WITHOUT_GAIN)
            if not radi.residual < (1 if stalled else _DIVERGED):
                no_gain = np.zeros(self._equation.B.T.shape)
                mode = growing_mode(self._equation, no_gain, self._solves, radi.latest)
                raise self._no_solution(mode)
            self._record(radi.columns, radi.residual)
            if stalled:
                return f"RADI made too little progress in {radi.steps} steps"
            if radi.residual < 0.99 * milestone:
                milestone, last_gain = radi.residual, radi.steps
        return None

    def _mirrored(self, Y: Array) -> tuple[Array, bool]:
        """Y with a column for each unstable pole, and whether the loop is then surely stable."""
        equation = self._equation
        for _ in range(_MOST_MIRRORED):
            K = equation.gain(Y)
            # Of a repeated pole, moving the mode that z found leaves those that z cannot find.
            z = self._random.standard_normal(equation.n)
            mode = check_stability(equation, K, self._solves, z, self._bar)
            if not isinstance(mode, UnstableMode):
                return Y, mode
            if mode.on_the_axis or not (self._is_movable(mode) or self._was_moved(mode, K)):
                raise self._no_solution(mode)
            Y = np.hstack([Y, mirror(equation, K, mode)])
        return Y, False

    def _is_movable(self, mode: UnstableMode) -> bool:
        B, v = self._equation.B, mode.vector
        return bool(np.linalg.norm(B.T @ v) > _IMMOVABLE * np.linalg.norm(B) * np.linalg.norm(v))

    def _was_moved(self, mode: UnstableMode, K: Array) -> bool:
        """Whether K acts on the mode. In wild units B can do so and yet look orthogonal to it."""
        equation, v = self._equation, mode.vector
        feedback = np.linalg.norm(K.T @ (equation.B.T @ v))
        return bool(feedback > _MOVED * np.linalg.norm(mode.pole * (equation.Et @ v)))

    def _no_solution(self, mode: UnstableMode | None) -> NoSolutionError:
        if mode is not None and not self._equation.B.size:
            kind = "undamped" if mode.on_the_axis else "unstable"
            return NoSolutionError(f"No semidefinite solution: A has the {kind} pole {mode}.")
        if mode is not None and mode.on_the_axis:
            return NoSolutionError(
                f"No stabilizing solution: the pole {mode} is on the imaginary axis to working "
                "precision, and C does not see it or B cannot move it."
            )
        if mode is not None and not self._is_movable(mode):
            return NoSolutionError(f"No stabilizing solution: B cannot move the pole {mode}.")
        return NoSolutionError(
            "No solution was found: RADI did not converge. Either A has a pole that is not stable "
            "and that B can hardly move, or the solution is far from low rank. "
            "Up to a few thousand states, solve_care is more robust."
        )

    def _judged(self, Y: Array, shortfall: str | None = None) -> Found:
        """Y measured against the tolerance."""
        residual = self._residual(Y)
        if residual <= self._tol:
            return Found(Y, residual)
        return Found(Y, residual, shortfall or _ROUNDED)

    def _residual(self, Y: Array) -> float:
        return self._equation.relative_residual(Y)

    def _record(self, rank: int, residual: float) -> None:
        self.rows.append({"rank": rank, "residual": residual})
        self._bar.step(rank=rank, residual=residual)

    @cached_property
    def _radi(self) -> Radi:
        return Radi(self._equation, self._solves)
