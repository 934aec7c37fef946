"""The controllers of one layout for some noisy plants, as gains on plants with more states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pymanopt import Problem

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError
from ....feedback.controller_states import with_controller_states
from ....feedback.known_states import KnownStates
from ....feedback.layout import Layout
from ....feedback.model import Model
from ....linalg.definite import definite_solver
from ....problems.gains.lqg import CheckedLQGProblem
from ..static.regulator import Regulator
from ..task import Task
from .coordinates import equilibrated
from .internal_model import InternalModel


@dataclass(frozen=True)
class ControllerFamily(Task):
    """The `bare` models lack the `known` states, which `layout` counts as outputs.

    The task's own `models` have those and the controller's states, and lack the modes
    of any `internal` model.
    """

    bare: tuple[Model, ...]
    known: KnownStates
    layout: Layout
    internal: InternalModel | None = None

    product = "controller"
    remedies = "a higher order, more starts, another seed, or a controller0"

    @classmethod
    def of(
        cls,
        models: tuple[Model, ...],
        known: KnownStates,
        layout: Layout,
        internal: InternalModel | None,
    ) -> Self:
        structure = layout.structure()
        larger = [with_controller_states(known.model(x), layout.order) for x in models]
        if internal is not None:
            larger, structure = internal.deflated(larger, structure, layout)
        return cls(tuple(map(Regulator, larger)), structure, models, known, layout, internal)

    @cached_property
    def alternatives(self) -> list[Self]:
        """This family, and where that is another, the one whose stations are blind to the modes."""
        if self.internal and self.internal.states(self.layout)[0].any():
            with suppress(InputError):  # no such controller leaves them alone
                blind = InternalModel(self.internal.modes, blind=True)
                return [self, self.of(self.bare, self.known, self.layout, blind)]
        return [self]

    def holding(self, K: Array) -> Self:
        """The alternative to which the controller `K` belongs, or else this family."""
        return next((family for family in self.alternatives if family.holds(K)), self)

    def holds(self, K: Array) -> bool:
        nearest = self.structure.nearest(K)
        return np.allclose(K, nearest, rtol=0, atol=1e-9 * np.abs(K).max())

    def nearest(self, K: Array) -> Array:
        """A controller of this family that is much like `K`."""
        if self.internal and not self.holds(K):
            K = self.internal.aligned(K, self.layout)
        return self.structure.nearest(K)

    @cached_property
    def frequency_scale(self) -> float:
        return float(np.median([model.scales.frequency_scale for model in self.bare]))

    @property
    def has_expensive_hessian(self) -> bool:
        return False

    def problem(self, is_euclidean: bool) -> Problem:
        # The curved metric needs the plant's and the controller's states apart.
        return CheckedLQGProblem(self.cost, self.layout, is_euclidean or self.internal is not None)

    def reconditioned(self, K: Array) -> Array | None:
        """With each station's states less what its past inputs tell of them.

        Adding past inputs to those states changes no cost, so a descent can drift that way until
        rounding hides the rest of them.
        """
        layout, known = self.layout, self.known
        if not (known.lags and layout.order) or self.internal is not None:
            return None
        size = known.past + layout.order
        Y = self.cost.parts[0].space.loop(K).covariance.Y[-size:, -size:]
        T, first = np.zeros((layout.order, known.past)), sum(known.H.shape)
        for station, states in zip(layout.stations, layout.states, strict=True):
            past = np.array([i - first for i in station.outputs if i >= first], int)
            if past.size:
                regression = definite_solver(Y[np.ix_(past, past)])
                T[np.ix_(states, past)] = regression(Y[np.ix_(past, known.past + states)]).T
        return equilibrated(known.less_past(K, T), layout.order)

    def mapped(self, change: Callable[[Model], Model]) -> Self:
        return replace(super().mapped(change), bare=tuple(map(change, self.bare)))

    def shifted(self, shift: float) -> Self:
        bare = tuple(model.shifted(shift) for model in self.bare)
        return replace(super().shifted(shift), bare=bare) if shift else self
