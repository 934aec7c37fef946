"""What the search needs from a design."""

import abc
import math
from typing import NamedTuple

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Stabilization
from ....feedback.cost import Cost
from ....problems.gains.lqr import CheckedLQRProblem

_ROUNDING = 1e-7


class VerifiedCost(NamedTuple):
    """A cost with its `error`, which is infinite if stability is in doubt.

    Singular weights can make a cost zero, and all its digits noise. Up to `zero` it counts as that.
    """

    cost: float
    error: float
    zero: float

    @classmethod
    def mean(cls, each: list["VerifiedCost"]) -> "VerifiedCost":
        return cls(*(sum(values) / len(each) for values in zip(*each, strict=True)))

    def relative_error(self, claimed: float) -> float:
        """By what share a `claimed` cost may be off."""
        if max(abs(claimed), abs(self.cost)) + self.error <= self.zero:
            return 0.0
        share = (abs(claimed - self.cost) + self.error) / abs(self.cost) if self.cost else math.inf
        return math.inf if math.isnan(share) else share

    def respects(self, bound: float) -> bool:
        """Whether the cost is above a lower bound, as it must be unless rounding has decided it."""
        return self.cost >= (1 - _ROUNDING) * bound or max(bound, -self.cost) <= self.zero

    def attains(self, bound: float) -> bool:
        """Whether the cost is so near a lower bound as to prove the gain optimal."""
        return self.cost + self.error <= (1 + _ROUNDING) * bound


class Optimum(NamedTuple):
    """A gain and its cost from a formula, and whether its equations were solved accurately."""

    K: Array
    cost: float
    is_accurate: bool


class Task(abc.ABC):
    """A cost over gains. It is cheap to send to another process."""

    # Words for messages.
    product, subject = "gain", "this plant"
    remedies = "more starts, another seed, a K0, or more outputs or free entries"

    @cached_property
    @abc.abstractmethod
    def cost(self) -> Cost:
        """The evaluator: the cost, infinite without stability, and its derivatives."""

    @property
    @abc.abstractmethod
    def order(self) -> int:
        """The number of states, which sets the budgets."""

    @property
    @abc.abstractmethod
    def frequency_scale(self) -> float:
        """The size of a typical pole."""

    @property
    @abc.abstractmethod
    def shift(self) -> float:
        """The shift σ: this task uses ``A - σI`` in place of the caller's ``A``."""

    @property
    @abc.abstractmethod
    def has_expensive_hessian(self) -> bool:
        """Whether a Hessian product costs as much as a gradient."""

    @property
    @abc.abstractmethod
    def ignores_boundary(self) -> bool:
        """Whether the cost ignores a mode on the stability boundary."""

    @property
    @abc.abstractmethod
    def lower_bounds(self) -> list[float]:
        """For each plant, a cost that no gain can beat."""

    @abc.abstractmethod
    def abscissa(self, K: Array) -> float:
        """The spectral abscissa under `K`; in discrete time, the log of the spectral radius."""

    @abc.abstractmethod
    def slowest_pole(self, K: Array) -> complex:
        """The pole that attains it, without the shift."""

    @abc.abstractmethod
    def shifted(self, shift: float) -> "Task":
        """The same cost, with `shift` added to σ."""

    @abc.abstractmethod
    def with_definite_weights(self, input_scale: float = 1.0) -> "Task":
        """A similar cost that is infinite on the boundary, with ``R`` times `input_scale`."""

    @abc.abstractmethod
    def start(self, index: int, rng: np.random.Generator) -> Array:
        """A gain to begin at, the most promising first. It need not stabilize."""

    @abc.abstractmethod
    def verified_cost(self, K: Array) -> VerifiedCost:
        """The cost without the rounding errors that `cost` may have in it."""

    @abc.abstractmethod
    def diagnose(self, nearest: Stabilization | None) -> None:
        """Raise if the search is hopeless: before it begins, or after a start got to `nearest`."""

    @property
    def lower_bound(self) -> float:
        bounds = self.lower_bounds
        return float(sum(bounds) / len(bounds))

    def problem(self, is_euclidean: bool) -> Problem:
        """The cost as a Pymanopt problem, for a caller's optimizer."""
        return CheckedLQRProblem(self.cost, is_euclidean)

    def unstable_plants(self, K: Array) -> str:
        """Where there are several plants, a sentence on those that `K` leaves unstable."""
        return ""

    def optimum(self) -> Optimum | None:
        """The best gain, where a formula gives it."""
        return None
