"""The shifts of a sweep, chosen on a few pilot columns, with a check of stability on the way.

No step shrinks a mode that is not stable. So a random column, the witness, can fall to a small
size δ only if the loop is stable, or if it began with less than δ in each such mode.
"""

import enum
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._types import Array
from .adi import SparseLoop, Step, weights
from .ritz import Ritz, ritz_values

MOST_STEPS = 1000  # each a real shift or a pair; the time of a design grows in proportion

_GROWTH = 1e5  # of a column; a stable loop that amplifies more is of no use either
_PATIENCE = 30  # steps before their progress is extrapolated
_WINDOW = 10  # vectors for the Ritz values
_BATCH, _TRUSTED = 6, 0.05  # their model picks so many shifts, while it keeps this share of z'z
_PAIR = 1.6  # the work of a complex shift, in steps with a real one
_PRICE = 0.15  # what each factorization adds to the price of the next, in steps
_LEAST_RATE = 1e-12  # of the fastest pole; a shift nearer to the boundary would act on rounding
_LARGEST_RATE = 2.5  # in discrete time; a larger shift would lose digits, for little gain


class Verdict(enum.Enum):
    """What became of the pilots."""

    DECAYED = enum.auto()
    GREW = enum.auto()
    LINGERED = enum.auto()


@dataclass
class Pilot:
    """A sweep of the columns `z` that picks each shift for those that it is told to shrink.

    Attributes
    ----------
    costs : list of float
        What each step has added to the function `cost` of its columns.
    seen : list of Ritz
        What each choice was based on.
    """

    loop: SparseLoop
    z: Array
    cost: Callable[[Array], float] = lambda _: 0.0
    most_shifts: int = MOST_STEPS
    most_steps: int = MOST_STEPS
    steps: list[Step] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    seen: list[Ritz] = field(default_factory=list)
    _window: deque[Array] = field(default_factory=lambda: deque(maxlen=_WINDOW))

    def sizes(self) -> Array:
        """The norm of each column, in balanced units."""
        z = self.z / self.loop.units
        return np.sqrt(np.einsum("ij,ij->j", z, z))

    def shrink(self, columns: slice, target: float) -> Verdict:
        """Take steps until the norm of each of the `columns` is at most `target`."""
        path: list[float] = []
        shifts: Iterator[complex] = iter(())
        while True:
            sizes = self.sizes()[columns]
            path.append(size := sizes.max())
            if size <= target:
                return Verdict.DECAYED
            if not size < _GROWTH * min(path):
                return Verdict.GREW
            is_early = 3 * len(self.steps) < self.most_steps
            if len(self.steps) + _steps_to_go(path, target, is_early) > self.most_steps:
                return Verdict.LINGERED
            try:
                if (shift := next(shifts, None)) is None:
                    shifts = self._next_shifts(range(self.z.shape[1])[columns][sizes.argmax()])
                    shift = next(shifts)
                self._advance(shift)
            except np.linalg.LinAlgError:  # the shift is a pole
                return Verdict.GREW

    def _advance(self, shift: complex) -> None:
        step = Step.at(shift, self.loop.domain)
        columns, self.z = self.loop.advance(self.z, step)
        self.steps.append(step)
        self.costs.append(self.cost(columns.reshape(*self.z.shape, -1)))
        self._window.extend(
            columns[:, part :: len(step.scales)] for part in range(len(step.scales))
        )

    def _next_shifts(self, column: int) -> Iterator[complex]:
        """Each is the one that is predicted to shrink the `column` most, for the work it takes."""
        loop, known = self.loop, list(self.loop.factors)
        x = loop.solve_mass(self.z[:, column : column + 1])
        X = np.column_stack([x, *(block[:, column] for block in self._window)])
        self.seen.append(ritz := ritz_values(loop, X))
        rates = np.abs(loop.domain.growth_rate(ritz.values))
        new = self._mirror_images(ritz, rates) if len(known) < self.most_shifts else []
        shifts = np.array([*known, *new], complex)
        stable = at_rate(loop, ritz.values, -rates)
        factors, shares = _factors(loop, shifts[:, None], stable) ** 2, ritz.shares
        for _ in range(_BATCH if len(self._window) == _WINDOW else 1):
            work = np.where(shifts.imag == 0, 1.0, _PAIR)
            work *= [1 if x in loop.factors else 2 + _PRICE * len(loop.factors) for x in shifts]
            left = factors @ shares / shares.sum()
            yield complex(shifts[best := np.argmin(np.log(np.maximum(left, 1e-4)) / work)])
            if (shares := factors[best] * shares).sum() < _TRUSTED:
                return

    def _mirror_images(self, ritz: Ritz, rates: Array) -> list[complex]:
        """Of each Ritz value. One that stands for a band of poles is served from further off."""
        loop, values = self.loop, ritz.values
        distances = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
        widths = np.minimum(ritz.residuals, distances.min(axis=1) / 2)
        rates = np.maximum(np.hypot(rates, widths), least_rate(loop))
        if loop.domain.discrete:
            rates = np.minimum(rates, _LARGEST_RATE)
        shifts = at_rate(loop, values, rates)
        room = np.abs(shifts - loop.domain.on_boundary(shifts))
        real = at_rate(loop, values.real, rates)
        return [*real[np.abs(shifts.imag) <= room / 2], *shifts[shifts.imag > room / 2]]


def _steps_to_go(path: list[float], target: float, is_early: bool) -> float:
    """At the pace of the later half of the norms in `path`.

    Transport loses its energy at an even pace and then all at once, where damping takes a share in
    each step. The two begin alike, so while it `is_early` the better case is assumed.
    """
    if len(path) < _PATIENCE:
        return 0.0
    half = len(path) // 2
    pace = math.log(max(path[half - 2 : half + 1]) / min(path[-3:])) / (len(path) - half)
    return (0.5 if is_early else math.log(path[-1] / target)) / pace if pace > 0 else math.inf


def least_rate(loop: SparseLoop) -> float:
    """The growth rate below which a pole cannot be told from one on the boundary."""
    return _LEAST_RATE * (float(loop.speeds.max()) + loop.domain.discrete or 1.0)


def at_rate(loop: SparseLoop, poles: Array, rates: Array) -> Array:
    """Poles with the same frequencies, and with these growth rates."""
    if loop.domain.discrete:
        turns = np.divide(poles, np.abs(poles), out=np.ones_like(poles), where=poles != 0)
        return np.exp(rates) * turns + 0j
    return rates + 1j * poles.imag


def _factors(loop: SparseLoop, shifts: Array, poles: Array) -> Array:
    """By how much the step at each shift multiplies each mode."""

    def one(shifts: Array) -> Array:
        w, beta = weights(shifts, loop.domain)
        return np.abs(beta + w / (shifts - poles))

    return one(shifts) * np.where(shifts.imag == 0, 1, one(shifts.conj()))
