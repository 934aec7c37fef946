"""What sweeps can say of a gain on a network: stability, slow poles, and the cost from probes."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._cached import cached_property
from ..._progress import Progress
from ..._recent import Recent
from ..._types import Array
from ..._warnings import warn
from ...linalg.network.poles import is_pole, slowest_poles
from ...linalg.network.shifts import MOST_STEPS, Verdict
from .network import Network
from .sweep import PANEL, Plan, Rigour, Sweep
from .workers import Workers

ROUGH = Rigour(1e-6, witnesses=2, most_steps=MOST_STEPS)  # well below what a design has to gain
FINAL = Rigour(1e-8, witnesses=3, most_steps=3 * MOST_STEPS)  # for what is reported
FINE = Rigour(1e-14, witnesses=1, most_steps=3 * MOST_STEPS)  # for a caller's optimizer

_STAGE = Rigour(1e-4, witnesses=1, most_steps=MOST_STEPS // 3)  # for the continuation
_SCOUTING = Rigour(1e-6, witnesses=1, most_steps=30)  # which is enough to see growth
_READ_PER_PROBE = 1.5  # with more, a hub's row overfits; with fewer, every round is longer
_MOST_SCOUTS = 5  # unstable parts, each faster than the last, that are found one by one
_LOOKS = 12  # along the edge of a band of poles; each takes a factorization
_TRUNCATION = 1e-6  # of a reported cost; a hundred times what the pilots say that it lacks
_STANDARD_ERROR = 3e-4  # of a reported cost; a tenth of it takes up to 100 times the probes
_FEWEST_COLOURS, _MOST_COLOURS = 16, 512  # for that, each with two sets of signs
_PLAN, _POLES, _DESCENT, _ESTIMATE, _CURVATURE = range(5)  # what random numbers are drawn for


class Estimate(NamedTuple):
    """A cost and its standard error."""

    cost: float
    error: float


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Plans and runs the sweeps of one network.

    Each gain gets its own shifts, from the same pilots, so no value depends on an earlier one.
    `verdicts` counts what has become of those pilots.
    """

    network: Network
    entropy: int
    rigour: Rigour = ROUGH
    workers: Workers = field(default_factory=Workers)
    bar: Progress = field(default_factory=Progress)
    verdicts: Counter[Verdict] = field(default_factory=Counter, init=False)

    @cached_property
    def planned(self) -> Recent[tuple[Sweep, Plan]]:
        """For one gain at a time. It makes no cycle of references, which would keep the factors."""
        return Recent(partial(_planned, self.network, self.entropy, self.rigour, self.verdicts), 1)

    def __getstate__(self) -> dict[str, Any]:
        """Without what belongs to this process."""
        return vars(Evaluator(self.network, self.entropy, self.rigour))

    def stage(self, shift: float, input_scale: float) -> "Evaluator":
        """For a stage of the continuation: shifted, with definite weights and ``R`` scaled."""
        network = self.network.with_definite_weights(input_scale).shifted(shift)
        return replace(self, network=network, rigour=_STAGE)

    def verdict(self, point: Array) -> Verdict:
        return self.planned(point)[1].verdict if np.isfinite(point).all() else Verdict.GREW

    def contains(self, point: Array) -> bool:
        """Whether the gain passes the check of stability."""
        return self.verdict(point) is Verdict.DECAYED

    def slowest_poles(self, point: Array, count: int, looks: int = _LOOKS) -> Array:
        """Of the shifted network, but for the modes that are left."""
        sweep, plan = self.planned(point)
        return slowest_poles(sweep.loop, plan.seen, count, _rng(self.entropy, _POLES), looks)

    def checked_poles(self, point: Array, count: int) -> Array:
        """`slowest_poles`, with a warning unless the first can be confirmed."""
        poles, loop = self.slowest_poles(point, count), self.planned(point)[0].loop
        if not is_pole(loop, complex(poles[0]), _rng(self.entropy, _POLES, 1)):
            warn(
                "slowest_poles are inaccurate: the closed loop is so far from normal that rounding "
                "moves its poles, as under one-way coupling. Its check of stability still holds.",
                scipy.linalg.LinAlgWarning,
            )
        return poles

    def abscissa(self, point: Array) -> float:
        """An estimate. One unstable mode can hide another, so it looks again with that damped."""
        network, scout, shift = self.network, self, 0.0
        for _ in range(_MOST_SCOUTS):
            poles = scout.slowest_poles(point, 1, _LOOKS // 4)
            rate = shift + float(network.plant.domain.growth_rate(poles).max())
            if scout.verdict(point) is not Verdict.GREW:
                break
            shift = max(rate, shift) + 0.05 * abs(rate) + 0.01 * network.units.frequency_scale
            scout = replace(self, network=network.shifted(shift), rigour=_SCOUTING)
            if scout.verdict(point) is not Verdict.GREW:
                break
        return rate

    @property
    def fewest_probes(self) -> int:
        """A row of the gain can fit itself to probes that are much fewer than its entries."""
        panels = self.network.pattern.most_read / (_READ_PER_PROBE * PANEL)
        return PANEL * math.ceil(panels)

    def probes(self, count: int) -> Any:
        """For a descent. Each `count` has signs of its own, which `estimate` does not share."""
        return self.network.covariance.probes(count, _rng(self.entropy, _DESCENT, count))

    def each_panel(self, method: str, sweep: Sweep, plan: Plan, probes: Any) -> Iterator[Any]:
        """The results of that `method` of the `sweep`, for a few of the `probes` at a time."""
        panels = [probes[:, first : first + PANEL] for first in range(0, probes.shape[1], PANEL)]
        for result in self.workers.map(sweep, method, panels, plan.steps):
            self.bar.step(probes=probes.shape[1])
            yield result

    def input_weights(self, sweep: Sweep, plan: Plan) -> Array:
        return sweep.input_weights(plan.steps, _rng(self.entropy, _CURVATURE))

    def estimate(self, deadline: float, point: Array) -> Estimate:
        """From fresh probes. The cost is infinite unless the gain passes the check of stability.

        Two probes of one colour differ by their signs alone, which shows the variance. More are
        taken until that is small, or the `deadline` has passed.
        """
        if not self.contains(point):
            return Estimate(math.inf, 0.0)
        covariance, rng = self.network.covariance, _rng(self.entropy, _ESTIMATE)

        def costs(count: int) -> Array:
            each = self.each_panel("costs", *self.planned(point), covariance.probes(count, rng))
            return np.concatenate([np.zeros(0), *each])

        count = min(max(_FEWEST_COLOURS, self.fewest_probes), _MOST_COLOURS)
        while True:
            if covariance.rank <= 4 * count:  # a probe for each column is exact, for twice the work
                cost, deviation = costs(covariance.rank).sum(), 0.0
                break
            first, second = costs(count), costs(count)
            cost, deviation = (first + second).sum() / 2, np.linalg.norm(first - second) / 2
            excess = deviation / (_STANDARD_ERROR * cost) if cost > 0 else 0.0
            if excess <= 1 or count == _MOST_COLOURS or time.time() >= deadline:
                break
            count = min(count * 2 ** math.ceil(math.log2(excess) / 1.5), _MOST_COLOURS)
        return Estimate(float(cost), float(deviation + _TRUNCATION * abs(cost)))


def _planned(
    network: Network, entropy: int, rigour: Rigour, verdicts: Counter[Verdict], point: Array
) -> tuple[Sweep, Plan]:
    with np.errstate(all="ignore"):
        plan = (sweep := Sweep(network, point)).plan(_rng(entropy, _PLAN, rigour.witnesses), rigour)
    verdicts[plan.verdict] += 1
    return sweep, plan


def _rng(entropy: int, purpose: int, index: int = 0) -> np.random.Generator:
    """The same numbers for the same arguments, and independent ones for others."""
    return np.random.default_rng([entropy, purpose, index, 1])
