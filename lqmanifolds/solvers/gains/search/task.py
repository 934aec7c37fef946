"""What the search needs from a design."""

import abc
from typing import Self

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Reached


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
    def pace(self) -> float:
        """The size of a typical pole."""

    @property
    @abc.abstractmethod
    def rate(self) -> float:
        """How much more slowly the modes grow than those of the caller's plant."""

    @abc.abstractmethod
    def problem_in(self, metric: str) -> Problem:
        """The cost, infinite where a gain does not stabilize, as "euclidean" or else curved."""

    @abc.abstractmethod
    def growth(self, K: Array) -> float:
        """The growth rate of the slowest mode under `K`."""

    @abc.abstractmethod
    def slowest_pole(self, K: Array) -> complex:
        """That mode's pole on the caller's plant."""

    @abc.abstractmethod
    def discounted(self, rate: float) -> Self:
        """The same cost on the plant whose modes grow more slowly by `rate`."""

    @abc.abstractmethod
    def coercive(self, price: float = 1.0) -> "Task":
        """A similar cost that is infinite on the boundary, with inputs `price` times as dear."""

    @abc.abstractmethod
    def start(self, index: int, rng: np.random.Generator) -> Array:
        """A gain to begin at, the most promising first. It need not stabilize."""

    @abc.abstractmethod
    def uncertainty(self, K: Array) -> float:
        """The share of the cost that is rounding error; infinite if stability is in doubt."""

    @abc.abstractmethod
    def rule_out(self, nearest: Reached | None) -> None:
        """Raise if the search is hopeless: before it begins, or after a start got to `nearest`."""

    @cached_property
    def problem(self) -> Problem:
        """One problem for all steps of a design, which then share their factorizations."""
        return self.problem_in("euclidean")

    @property
    def has_dear_hessian(self) -> bool:
        """Whether a Hessian product costs as much as a gradient."""
        return False

    @property
    def ignores_boundary(self) -> bool:
        """Whether the cost ignores a mode on the stability boundary."""
        return False

    def culprits(self, K: Array) -> str:
        """Where there are several plants, a sentence on those that `K` leaves unstable."""
        return ""

    def optimum(self) -> tuple[Array, bool] | None:
        """The best gain where a formula gives it, and whether that was solved accurately."""
        return None
