"""All that the search knows of a design, whichever way its cost is evaluated."""

import abc
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._types import Array
from ....feedback.continuation import Stabilization, spare_starts
from ....feedback.cost import Cost
from ....feedback.exact_cost import ExactCost


class SearchTask(abc.ABC):
    """A cost to minimize over the gains that stabilize, with starts, and the means to stabilize."""

    product = "gain"  # these two are for messages
    remedies = "more starts, another seed, a K0, or more outputs or free entries"
    # Enough for a well-conditioned problem, where Hessian products are expensive. None is all.
    quasi_newton_steps: int | None = 30

    @cached_property
    @abc.abstractmethod
    def cost(self) -> Cost:
        """The evaluator: the cost, which is infinite without stability, and its derivatives."""

    @property
    @abc.abstractmethod
    def order(self) -> int:
        """The number of states, which sets the budgets."""

    @cached_property
    @abc.abstractmethod
    def frequency_scale(self) -> float:
        """The size of a typical pole."""

    @property
    @abc.abstractmethod
    def shift(self) -> float:
        """The shift σ: this task uses ``A - σI`` in place of the caller's ``A``."""

    @property
    @abc.abstractmethod
    def aim(self) -> str:
        """What a gain is to do, in words."""

    @property
    @abc.abstractmethod
    def has_expensive_hessian(self) -> bool:
        """Whether a Hessian product costs as much as a gradient."""

    @property
    @abc.abstractmethod
    def ignores_boundary(self) -> bool:
        """Whether the cost ignores a mode on the stability boundary."""

    @property
    def spare_starts(self) -> int:
        """How many starts may follow while none has stabilized."""
        return spare_starts(self.order)

    @property
    def lower_bound(self) -> float:
        """A cost that no gain can beat."""
        return 0.0

    @abc.abstractmethod
    def abscissa(self, K: Array) -> float: ...

    @abc.abstractmethod
    def slowest_pole(self, K: Array) -> complex:
        """The pole that attains the spectral abscissa, without the shift."""

    @abc.abstractmethod
    def verified_cost(self, K: Array) -> ExactCost:
        """The cost without the errors that `cost` may have in it, and that a descent exploits."""

    @abc.abstractmethod
    def shifted(self, shift: float) -> Self:
        """The same cost, with `shift` added to σ."""

    @abc.abstractmethod
    def stage(self, shift: float, input_scale: float) -> "SearchTask":
        """A stage of the continuation: shifted, with definite weights and ``R`` scaled."""

    @abc.abstractmethod
    def problem(self, is_euclidean: bool) -> Problem:
        """The cost as a Pymanopt problem, for a caller's optimizer."""

    @abc.abstractmethod
    def start(self, index: int, rng: np.random.Generator) -> Array:
        """A gain, which need not stabilize. The first is the best guess."""

    @abc.abstractmethod
    def diagnose(self, nearest: Stabilization | None) -> None:
        """Raise if the search is hopeless: before it begins, or after a start got to `nearest`."""

    def is_stabilized_by(self, K: Array) -> bool:
        """For a gain that is handed back as it is."""
        return self.cost.contains(K)

    def optimum(self) -> Any:
        """The best gain as an `Optimum`, where a formula gives it."""
        return None

    def reconditioned(self, K: Array) -> Array | None:
        """The same feedback in coordinates in which a descent that stalled may go on, if any."""
        return None

    def beyond_infinity(self, K: Array) -> Iterator[Array]:
        """Gains from which a descent may go on where entries of `K` have grown without bound."""
        return iter(())


class EstimatedTask(SearchTask):
    """Its cost is an estimate from random vectors, which stay the same."""

    quasi_newton_steps = None  # it needs too few digits for Newton's method ever to pay

    @property
    @abc.abstractmethod
    def probes(self) -> int:
        """How many there are."""

    @property
    @abc.abstractmethod
    def understatement(self) -> float:
        """A factor by which more may be left to gain than the stationarity shows."""

    @property
    def spare_starts(self) -> int:
        return 0  # no random start gets each of a network's many parts right

    @property
    def has_expensive_hessian(self) -> bool:
        return True

    @property
    @abc.abstractmethod
    def is_exact(self) -> bool:
        """Whether there are so many that more would change nothing."""

    @abc.abstractmethod
    def resampled(self) -> Self:
        """With fresh probes, and more of them."""

    @abc.abstractmethod
    def roughly(self) -> Self:
        """With a `verified_cost` from few probes, for when time is short."""

    @property
    @abc.abstractmethod
    def undecided(self) -> int:
        """How many gains so far were too near the stability boundary to be evaluated."""

    @abc.abstractmethod
    def undecided_error(self) -> Exception:
        """For an optimum among such gains."""
