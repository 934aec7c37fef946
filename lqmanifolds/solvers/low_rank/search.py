"""Find a low-rank solution by the chosen method, then mirror any poles that it leaves unstable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._cached import cached_property
from ..._progress import Progress
from ..._types import Array
from ...errors import NoSolutionError
from ...linalg.low_rank.equation import SparseRiccati
from ...linalg.low_rank.least_residual import least_residual, lowest_rank
from ...linalg.low_rank.projected import ProjectedRiccati
from ...linalg.low_rank.radi import Radi
from ...linalg.low_rank.shifted_solves import ShiftedSolves
from ...linalg.low_rank.stability import SparseLoop, UnstableMode
from ...linalg.low_rank.units import BalancedUnits, balanced_units
from .rank_increment import increasing_ranks

_HEADROOM = 100  # how much more accurate RADI's solution is than the one sought in its range
_ROUNDING_MARGIN = 0.999  # aim just below tol, as the recomputed residual differs by rounding
_SLACK = 10  # how much larger a residual may be in balanced units than in the caller's
_SMALLEST_RESIDUAL = 1e-18  # RADI is never asked for less
_ROUGH = 1e-2  # up to this residual it still matters which root was approached
_DIVERGED = 1e24  # a relative residual above this ends RADI with an error
_MAX_STEPS = 2000
_MAX_STALLED_STEPS = 150  # RADI stops if its residual falls by less than 1% in so many
_MAX_MIRRORED = 100  # each unstable pole costs another stability check
_UNCONTROLLABLE = 1e-11  # the bound on ‖B'v‖ / ‖B‖‖v‖ for a left eigenvector v, in balanced units
_ROUNDED = "rounding errors keep the residual above tol"
_ROUNDED_IN_THESE_UNITS = f"{_ROUNDED}, which states in more even units may mend"
_ON_THE_AXIS = (
    "the closed loop has a pole on the imaginary axis to working precision, which C does not see "
    "or B cannot move, so that no solution is stabilizing"
)
_UNDECIDED = (
    "the closed loop could not be confirmed to be stable, as happens with poles on or near the "
    "imaginary axis (check_stable=False skips this check)"
)


@dataclass(frozen=True)
class Found:
    """A factor and its residual, with the text of a convergence warning if it falls short."""

    Y: Array
    residual: float
    warning: str | None = None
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
        self._units = BalancedUnits(np.ones(equation.n))
        # A stream of its own: a user's B or C may well come from the same seed.
        self._random = np.random.default_rng(entropy)

    def run(self, rank: int | None) -> Found:
        """A factor that meets the tolerance, or else has the least residual at `rank`."""
        if self._method == "rank_increment":
            return self._rank_increment(rank)
        if self._method == "radi":
            warning = self._run_radi(self._tol * _ROUNDING_MARGIN)
            return self._checked(self._radi.factor(), warning)
        return self._lowest_rank() if rank is None else self._least_residual(rank)

    def stabilizing(self, rank: int | None) -> Found:
        """As `run`, and with a stable closed loop.

        A small residual leaves alone the unstable poles that C does not see. Each of them is then
        reflected in the imaginary axis, at the price of a column.
        """
        found = self.run(rank)
        is_rounded = found.warning in (_ROUNDED, _ROUNDED_IN_THESE_UNITS)
        is_a_root = is_rounded and self._balanced_residual(found.Y) < _ROUGH
        if found.warning and found.residual > self._tol and not is_a_root:
            return found
        Y, stable = self._mirrored(found.Y)
        added = Y.shape[1] - found.Y.shape[1]
        if rank is not None and added < rank < Y.shape[1]:
            narrower = self.run(rank - added)
            Y, stable = self._mirrored(narrower.Y)
            found = replace(found, warning=narrower.warning)
        if rank is not None and Y.shape[1] > rank:
            reason = "the closed loop is not stable at so low a rank"
            return replace(found, warning=reason, stabilizing=False)
        if added and rank is None:
            found = self._checked(Y, found.warning)
        elif added:
            found = Found(Y, self._residual(Y), found.warning)
        if stable and self._method == "rank_increment":
            # The scheme's errors can damp a mode that C does not see. RADI leaves it alone.
            stable = self._mirrored(self._radi.factor())[1] is not False
        instability = {True: None, False: _ON_THE_AXIS, None: _UNDECIDED}[stable]
        return replace(found, warning=found.warning or instability, stabilizing=stable)

    def _lowest_rank(self) -> Found:
        accuracy = self._tol / _HEADROOM
        warning = self._run_radi(accuracy)
        Z = self._radi.factor()
        if self._radi.residual > self._tol or not Z.any():
            return self._checked(Z, warning)
        attempts = []
        for equation in self._scalings():
            projected = ProjectedRiccati(equation, Z, accuracy)
            tol = self._tol * self._equation.scale / equation.scale
            for share in _ROUNDING_MARGIN, 0.5:  # lifting adds rounding, which may need more room
                Y = projected.lift(lowest_rank(projected, share * tol, self._bar))
                if not self._matches_radi_gain(Y):
                    break
                attempts.append(self._checked(Y, warning))
                if not attempts[-1].warning:
                    return attempts[-1]
        # Where the scaling is extreme, projection can cost too many digits.
        attempts.append(self._checked(Z, warning))
        return min(attempts, key=lambda attempt: (bool(attempt.warning), attempt.residual))

    def _scalings(self) -> Iterator[SparseRiccati]:
        """The equation in the caller's units, then in ones that bound the balanced residual too."""
        if not self._units.badly_scaled:
            yield self._equation
        if self._equation.B.size:
            yield self._equation.in_units(np.maximum(1, _SLACK**0.5 * self._units.sizes))

    def _matches_radi_gain(self, Y: Array) -> bool:
        return self._units.distance(self._equation.gain(Y), self._radi.K) <= self._tol**0.5

    def _least_residual(self, rank: int) -> Found:
        """Minimize the residual at `rank`, extending RADI's subspace until that is no limit."""
        accuracy = self._tol / _HEADROOM
        while True:
            warning = self._run_radi(accuracy)
            Z = self._radi.factor()
            if not Z.any():
                return Found(Z, self._residual(Z))
            projected = ProjectedRiccati(self._well_scaled(), Z, accuracy)
            W, is_minimum = least_residual(projected, rank, self._bar)
            floor = _HEADROOM * max(accuracy, self._radi.residual)
            if projected.residual_norm(W) >= floor or accuracy <= _SMALLEST_RESIDUAL:
                warning = None if is_minimum else "the residual was still falling"
            elif not warning:
                accuracy /= 10 * _HEADROOM
                continue
            Y = projected.lift(W)
            return Found(Y, self._residual(Y), warning)

    def _rank_increment(self, rank: int | None) -> Found:
        if self._equation.B.size:  # the units, and the gain to compare with, come from RADI
            self._run_radi(self._tol / _HEADROOM)
        Y = np.zeros((self._equation.n, 0))
        residual, reason = self._residual(Y), "no rank-one update lowers the residual"
        self.rows.clear()

        def is_accurate(Y: Array) -> bool:  # the scheme may be near another root than RADI
            return self._balanced_residual(Y) <= self._tol or self._matches_radi_gain(Y)

        for Y in increasing_ranks(self._well_scaled()):
            residual = self._residual(Y)
            self._record(Y.shape[1], residual)
            if Y.shape[1] == rank or (rank is None and residual <= self._tol and is_accurate(Y)):
                return Found(Y, residual)
            if Y.shape[1] >= self._max_columns:
                reason = "the rank reached max_columns"
                break
        return self._checked(Y, reason)

    def _run_radi(self, goal: float) -> str | None:
        """Run RADI to the residual `goal`, in balanced units too, or say why it stopped before."""
        radi, goal = self._radi, max(goal, _SMALLEST_RESIDUAL)

        def is_unfinished() -> bool:
            units = self._units
            slack = 1 / _HEADROOM if units.badly_scaled else _SLACK
            return radi.residual > goal or radi.residual_in(units.sizes) > slack * goal

        while True:  # further steps bring new time scales, which can change the units
            warning = self._radi_steps(is_unfinished)
            if self._equation.B.size and radi.steps:
                responses = self._solves.responses()
                self._units = balanced_units(self._equation, responses, radi.factor())
            if warning or not is_unfinished():
                return warning

    def _radi_steps(self, is_unfinished: Callable[[], bool]) -> str | None:
        radi = self._radi
        reference, last_progress = radi.residual, radi.steps
        while is_unfinished():
            if self._max_columns <= radi.columns < self._equation.n:
                return f"RADI reached its limit of {self._max_columns} columns"
            radi.step()
            stalled = radi.steps >= min(_MAX_STEPS, last_progress + _MAX_STALLED_STEPS)
            if not radi.residual < (1 if stalled else _DIVERGED):
                no_gain = np.zeros(self._equation.B.T.shape)
                raise self._no_solution(self._loop(no_gain).growing_mode(radi.latest))
            self._record(radi.columns, radi.residual)
            if stalled:
                return f"RADI made too little progress in {radi.steps} steps"
            if radi.residual < 0.99 * reference:
                reference, last_progress = radi.residual, radi.steps
        return None

    def _mirrored(self, Y: Array) -> tuple[Array, bool | None]:
        """Y with a column for each unstable pole, and whether the loop is then stable, if known."""
        equation = self._equation
        for _ in range(_MAX_MIRRORED):
            loop = self._loop(equation.gain(Y))
            # Of a repeated pole, moving the mode that z found leaves those that z cannot find.
            z = self._random.standard_normal(equation.n)
            mode = loop.check(z, self._bar)
            if not isinstance(mode, UnstableMode):
                return Y, mode or None
            if mode.on_the_axis:
                return Y, False
            if not self._is_controllable(mode):
                raise self._no_solution(mode)
            Y = np.hstack([Y, loop.mirror(mode)])
        return Y, None

    def _loop(self, K: Array) -> SparseLoop:
        return SparseLoop(self._equation, K, self._solves, self._units.sizes)

    def _is_controllable(self, mode: UnstableMode) -> bool:
        rows = abs(self._equation.E) @ self._units.sizes
        B, v = self._equation.B / rows[:, None], mode.vector * rows
        return bool(
            np.linalg.norm(B.T @ v) > _UNCONTROLLABLE * np.linalg.norm(B) * np.linalg.norm(v)
        )

    def _no_solution(self, mode: UnstableMode | None) -> NoSolutionError:
        if mode is not None and not self._equation.B.size:
            kind = "undamped" if mode.on_the_axis else "unstable"
            return NoSolutionError(f"No semidefinite solution: A has the {kind} pole {mode}.")
        if mode is not None and mode.on_the_axis:
            return NoSolutionError(
                f"No stabilizing solution: the pole {mode} is on the imaginary axis to working "
                "precision, and C does not see it or B cannot move it."
            )
        if mode is not None and not self._is_controllable(mode):
            return NoSolutionError(f"No stabilizing solution: B cannot move the pole {mode}.")
        return NoSolutionError(
            "No solution was found: RADI did not converge. Either A has a pole that is not stable "
            "and that B can hardly move, or the solution is far from low rank. "
            "Up to a few thousand states, solve_care is more robust."
        )

    def _checked(self, Y: Array, warning: str | None = None) -> Found:
        """Y with its residual, and with a warning unless that meets the tolerance."""
        residual = self._residual(Y)
        is_met = residual <= self._tol
        if is_met and (warning or self._units.badly_scaled):
            is_met = self._balanced_residual(Y) <= _SLACK * self._tol
        rounded = _ROUNDED_IN_THESE_UNITS if self._units.badly_scaled else _ROUNDED
        return Found(Y, residual, None if is_met else warning or rounded)

    def _well_scaled(self) -> SparseRiccati:
        equation, units = self._equation, self._units
        return equation.in_units(units.sizes) if units.badly_scaled else equation

    def _balanced_residual(self, Y: Array) -> float:
        return self._equation.in_units(self._units.sizes).relative_residual(Y)

    def _residual(self, Y: Array) -> float:
        return self._equation.relative_residual(Y)

    def _record(self, rank: int, residual: float) -> None:
        self.rows.append({"rank": rank, "residual": residual})
        self._bar.step(rank=rank, residual=residual)

    @cached_property
    def _radi(self) -> Radi:
        return Radi(self._equation, self._solves)
