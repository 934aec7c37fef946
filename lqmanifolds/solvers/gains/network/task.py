"""A large network's cost, as the search sees it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._recent import Recent
from ...._types import Array
from ...._wording import pole_text
from ....errors import InputError
from ....feedback.continuation import Stabilization
from ....feedback.exact_cost import ExactCost
from ....feedback.network.cost import ProbedCost
from ....feedback.network.evaluator import FINAL, FINE, Estimate, Evaluator
from ....feedback.network.network import Network
from ....linalg.network.shifts import MOST_STEPS, Verdict
from ....problems.gains.network import CheckedNetworkProblem
from ..search.optimizer import time_left
from ..search.task import EstimatedTask
from ..static.diagnosis import BY_PATTERN, aim, fixed_mode_error

_ROOM = 10  # for inputs that nearly cancel, before a descent must go on to more digits


@dataclass(frozen=True)
class NetworkTask(EstimatedTask):
    """A gain is the vector of its free entries.

    If it `is_rough`, or past the `deadline`, an `estimate` from few probes will do.
    """

    evaluator: Evaluator
    deadline: float = math.inf
    is_rough: bool = False
    rounds: int = 0

    remedies = "a K0, or more inputs or free entries"

    @property
    def network(self) -> Network:
        return self.evaluator.network

    @property
    def probes(self) -> int:
        """Twice as many after each of the `rounds`, or all if that is not many more."""
        count, rank = self.evaluator.fewest_probes * 2**self.rounds, self.network.covariance.rank
        return rank if rank <= 1.5 * count else count

    @property
    def understatement(self) -> float:
        return understatement(self.network)

    @cached_property
    def cost(self) -> ProbedCost:
        return ProbedCost(self.evaluator, self.evaluator.probes(self.probes))

    @property
    def order(self) -> int:
        return self.network.plant.order

    @cached_property
    def frequency_scale(self) -> float:
        return self.network.units.frequency_scale

    @property
    def shift(self) -> float:
        return self.network.plant.shift

    @property
    def aim(self) -> str:
        return aim(self.shift)

    @property
    def ignores_boundary(self) -> bool:
        return bool(self.network.ignored.size)

    @cached_property
    def final(self) -> Evaluator:
        """With the stricter check, for what is reported."""
        return replace(self.evaluator, rigour=FINAL)

    @cached_property
    def estimate(self) -> Recent[Estimate]:
        """The cost of a gain from fresh probes."""
        return Recent(partial(self.final.estimate, 0.0 if self.is_rough else self.deadline))

    def abscissa(self, K: Array) -> float:
        return self.evaluator.abscissa(K)

    def slowest_pole(self, K: Array) -> complex:
        return self.network.plant.unshifted(self.evaluator.slowest_poles(K, 1))[0]

    def verified_cost(self, K: Array) -> ExactCost:
        self.evaluator.planned.forget()  # its factors would double the memory
        return ExactCost(self.estimate(K).cost, 0.0)

    def is_stabilized_by(self, K: Array) -> bool:
        return self.final.contains(K)

    def shifted(self, shift: float) -> Self:
        evaluator = replace(self.evaluator, network=self.network.shifted(shift))
        return replace(self, evaluator=evaluator) if shift else self

    def stage(self, shift: float, input_scale: float) -> "NetworkTask":
        return NetworkTask(self.evaluator.stage(shift, input_scale))

    def problem(self, is_euclidean: bool) -> Problem:
        evaluator = replace(self.evaluator, rigour=FINE)
        return CheckedNetworkProblem(ProbedCost(evaluator, self.cost.probes))

    def start(self, index: int, rng: np.random.Generator) -> Array:
        """No feedback, from which the continuation finds its way, and then random gains."""
        return self.network.random_gain(rng, 10 ** rng.uniform(-1, 0) if index else 0.0)

    @property
    def is_exact(self) -> bool:
        return self.probes >= self.network.covariance.rank

    def resampled(self) -> Self:
        return replace(self, rounds=self.rounds + 1)

    def roughly(self) -> Self:
        return replace(self, is_rough=True)

    @property
    def undecided(self) -> int:
        return self.evaluator.verdicts[Verdict.LINGERED]

    def undecided_error(self) -> Exception:
        return too_lightly_damped("The best gains leave modes so slow")

    def diagnose(self, nearest: Stabilization | None) -> None:
        network = self.network
        if nearest is None:
            if network.has_fixed_mode_at_rest():
                rest = complex(network.plant.domain.real_boundary[0])
                raise fixed_mode_error("gain", self.aim, rest, BY_PATTERN)
        elif nearest.abscissa < 1e-9 * self.frequency_scale and time_left(self.deadline):
            pole = pole_text(self.slowest_pole(nearest.K))
            raise too_lightly_damped(f"The best gain found leaves modes, such as {pole}, so slow")


def understatement(network: Network) -> float:
    """The preconditioner has only the diagonal of ``R̂``. The tolerance has room for some error."""
    return max(network.unshifted.input_condition / _ROOM, 1.0)


def too_lightly_damped(cause: str) -> InputError:
    return InputError(
        f"The network is too lightly damped for method='probes'. {cause} that a sweep takes over "
        f"{MOST_STEPS} steps. More damping in the model, inputs that reach those modes, a smaller "
        "R, definite Q and Sigma, or a discount may help."
    )
