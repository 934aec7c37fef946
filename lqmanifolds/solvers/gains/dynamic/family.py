"""The controllers of one layout as gains on plants with more states, and changes of those states."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg
from pymanopt import Problem
from scipy.linalg import lapack

from ...._cached import cached_property
from ...._types import Array
from ....errors import InputError
from ....feedback.controller_states import with_controller_states
from ....feedback.integrators import with_integrators
from ....feedback.layout import Layout
from ....feedback.model import Model
from ....linalg.definite import made_definite
from ....problems.gains.lqg import CheckedLQGProblem
from ..static.regulator import Regulator
from ..task import Task
from .internal_model import InternalModel

_UNEVEN = 2.0**10


@dataclass(frozen=True)
class ControllerFamily(Task):
    """The `bare` models lack the integrators `H`, which `layout` counts as outputs.

    The task's own `models` have the integrators and the controller's states, and lack the modes
    of any `internal` model.
    """

    bare: tuple[Model, ...]
    H: Array
    layout: Layout
    internal: InternalModel | None = None

    product = "controller"
    remedies = "a higher order, more starts, another seed, or a controller0"

    @classmethod
    def of(
        cls, models: tuple[Model, ...], H: Array, layout: Layout, internal: InternalModel | None
    ) -> Self:
        structure = layout.structure()
        larger = [with_controller_states(with_integrators(x, H), layout.order) for x in models]
        if internal is not None:
            larger, structure = internal.deflated(larger, structure, layout)
        return cls(tuple(map(Regulator, larger)), structure, models, H, layout, internal)

    @cached_property
    def alternatives(self) -> list[Self]:
        """This family, and where that is another, the one whose stations are blind to the modes."""
        if self.internal and self.internal.states(self.layout)[0].any():
            with suppress(InputError):  # no such controller leaves them alone
                blind = InternalModel(self.internal.modes, blind=True)
                return [self, self.of(self.bare, self.H, self.layout, blind)]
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

    def shifted(self, shift: float) -> Self:
        bare = tuple(model.shifted(shift) for model in self.bare)
        return replace(super().shifted(shift), bare=bare) if shift else self


def balancing(P: Array, Y: Array) -> tuple[Array, Array]:
    """``(T, T⁻¹)`` for the states ``Tξ`` in which P and Y are equal, diagonal and falling.

    With the controller's blocks of a closed loop's cost-to-go and covariance, the last of those
    states matter least to the cost. The controller itself need not be stable.
    """
    observed, reached = (np.linalg.cholesky(made_definite(M)) for M in (P, Y))
    left, values, right = np.linalg.svd(observed.T @ reached)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[0]))
    return (observed @ left / roots).T, reached @ right.T / roots


def transformed(K: Array, T: Array, inverse: Array) -> Array:
    """``[[D, C], [-B, -A]]`` in the states ``Tξ``, which may be fewer."""
    m, p = np.subtract(K.shape, T.shape[1])
    return scipy.linalg.block_diag(np.eye(m), T) @ K @ scipy.linalg.block_diag(np.eye(p), inverse)


def with_states(K: Array, shape: tuple[int, int], place: int, poles: Array, B: Array) -> Array:
    """With further states before state `place`, which the outputs drive and which drive nothing."""
    (m, p), new = shape, np.arange(len(poles))
    K = np.insert(
        np.insert(K, [m + place] * len(new), 0, axis=0), [p + place] * len(new), 0, axis=1
    )
    K[m + place + new, :p], K[m + place + new, p + place + new] = -B, -poles
    return K


def equilibrated(K: Array, order: int, *, only_if_uneven: bool = False) -> Array:
    """With each state scaled by a power of two, so that its row and column are alike in size."""
    m, p = np.subtract(K.shape, order)
    sizes = np.zeros((order + 1, order + 1))
    sizes[1:, 1:] = np.abs(K[m:, p:])
    sizes[0, 1:], sizes[1:, 0] = (
        np.linalg.norm(K[:m, p:], axis=0),
        np.linalg.norm(K[m:, :p], axis=1),
    )
    np.fill_diagonal(sizes, 0)
    units = lapack.dgebal(sizes, scale=True)[3]
    if only_if_uneven and units.max() < _UNEVEN * units.min():
        return K
    units = units[1:] / units[0]
    return transformed(K, np.diag(1 / units), np.diag(units))
