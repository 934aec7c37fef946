"""What the search needs from a design."""

import abc
import math
from typing import NamedTuple, Self

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Stabilization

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
        """How much more slowly the modes grow than those of the caller's plant."""

    @abc.abstractmethod
    def problem_in(self, metric: str) -> Problem:
        """The cost, infinite where a gain does not stabilize, as "euclidean" or else curved."""

    @abc.abstractmethod
    def abscissa(self, K: Array) -> float:
        """The growth rate of the slowest mode under `K`."""

    @abc.abstractmethod
    def slowest_pole(self, K: Array) -> complex:
        """That mode's pole on the caller's plant."""

    @abc.abstractmethod
    def shifted(self, shift: float) -> Self:
        """The same cost on the plant whose modes grow more slowly by `shift`."""

    @abc.abstractmethod
    def with_definite_weights(self, input_scale: float = 1.0) -> "Task":
        """A similar cost that is infinite on the boundary, with inputs `input_scale` times as dear."""

    @abc.abstractmethod
    def start(self, index: int, rng: np.random.Generator) -> Array:
        """A gain to begin at, the most promising first. It need not stabilize."""

    @abc.abstractmethod
    def verified_cost(self, K: Array) -> VerifiedCost:
        """The cost without the rounding errors that `problem` may have in it."""

    @cached_property
    @abc.abstractmethod
    def lower_bound(self) -> float:
        """A cost that no gain can beat."""

    @abc.abstractmethod
    def diagnose(self, nearest: Stabilization | None) -> None:
        """Raise if the search is hopeless: before it begins, or after a start got to `nearest`."""

    @cached_property
    def problem(self) -> Problem:
        """One problem for all steps of a design, which then share their factorizations."""
        return self.problem_in("euclidean")

    @property
    def has_expensive_hessian(self) -> bool:
        """Whether a Hessian product costs as much as a gradient."""
        return False

    @property
    def ignores_boundary(self) -> bool:
        """Whether the cost ignores a mode on the stability boundary."""
        return False

    def unstable_plants(self, K: Array) -> str:
        """Where there are several plants, a sentence on those that `K` leaves unstable."""
        return ""

    def optimum(self) -> Optimum | None:
        """The best gain, where a formula gives it."""
        return None
