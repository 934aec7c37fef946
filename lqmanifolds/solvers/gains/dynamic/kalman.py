"""The best controller of any order: a Kalman filter and a regulator, from two Riccati equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.known_states import KnownStates
from ....feedback.model import Model
from ....feedback.scales import regularized
from ....linalg.definite import definite_solver
from ....linalg.quotient import null_combinations
from ...equations.regulator import regulator_root
from ...equations.root import RiccatiRoot
from ..static.deflation import Deflation
from ..static.regulator import Regulator
from .observer import Estimation, Observer

_NO_PRICE = (
    "R is singular, and in continuous time the cost then falls for ever as the gain on the free "
    "inputs grows. Give every input a weight, however small."
)
_UNSEEN = (
    "The Kalman filter's equation has no stabilizing solution in double precision: the outputs do "
    "not see some mode that is not stable, or barely do."
)


class _StateFeedback(NamedTuple):
    """The optimal state feedback on all states, and the root for those that are not left."""

    root: RiccatiRoot | None
    X: Array
    K: Array


class KalmanDesign:
    """For a plant, its `known` states, and whether the direct term is free.

    The weights of `model` cover those states. The regulator lets the modes that are `left` be, and
    the filter estimates them too. `gain` and the costs raise `NoSolutionError`, with the cause,
    where no controller is best.
    """

    def __init__(
        self, model: Model, known: KnownStates, direct: bool, left: Deflation | None = None
    ) -> None:
        self._model, self._known, self.direct, self._left = model, known, direct, left
        self._plant, self._larger = model.plant, known.model(model)

    @cached_property
    def ignores_boundary(self) -> bool:
        """Whether the cost does not weigh, or the noise does not excite, a mode on the boundary."""
        try:
            return any(root and root.ignored for root in self._roots)
        except NoSolutionError:
            return False

    @property
    def is_accurate(self) -> bool:
        return all(root is None or root.converged() for root in self._roots)

    @cached_property
    def gain(self) -> Array:
        """``[[D, C], [-B, -A]]`` from the outputs and the known states to the inputs."""
        plant, estimate, innovation = self._plant, self._observer, self._innovation_gain
        (m, p), (K, on_known) = innovation.shape, np.split(self.K, [plant.order], axis=1)
        C = (K - innovation @ plant.C) @ estimate.states
        D = np.hstack([K @ estimate.outputs + innovation, on_known])
        A, drive, B = estimate.dynamics(plant)
        B = np.hstack([B, np.zeros((len(A), len(self._known.H))), drive[:, m:]])
        A, B = A - drive[:, :m] @ C, B - drive[:, :m] @ D
        A, B = plant.domain.shifted(A, B, -plant.shift)  # the search discounts them again
        K = np.block([[D, C], [-B, -A]])
        if plant.D is None:
            return K
        if past := self._known.past:  # the feedthrough is from those, and closes no loop
            K[:, D.shape[1] - past : D.shape[1]] -= K[:, :p] @ plant.D[:, m:]
            return K
        through = np.pad(plant.D, ((0, K.shape[1] - p), (0, len(A))))
        try:
            return np.linalg.solve(np.eye(len(K)) - K @ through, K)
        except np.linalg.LinAlgError:
            raise NoSolutionError(
                "It would close a singular loop through D. Pass direct=False."
            ) from None

    @property
    def K(self) -> Array:
        """The regulator's gain, on the estimate and the known states."""
        return self._regulator.K

    @cached_property
    def estimation(self) -> Estimation:
        return Estimation(self._model, self.direct)

    @cached_property
    def filter_root(self) -> RiccatiRoot | None:
        """That of the dual; None if the outputs reveal every state."""
        if not (dual := self.estimation.dual).plant.order:
            return None
        try:
            return regulator_root(Regulator(dual).equation, dual.plant.shift)
        except NoSolutionError:
            raise NoSolutionError(_UNSEEN) from None

    @property
    def filter_gain(self) -> Array:
        """The state feedback of the dual."""
        return self.filter_root.K if self.filter_root else self.estimation.dual.N.T

    @property
    def cost(self) -> float:
        """Of `gain`, by the formula."""
        root = self.filter_root
        estimation = np.vdot(root.X, self._error_weight) if root else 0.0
        return float(np.vdot(self._regulator.X, self._larger.Sigma) + estimation - self._saved)

    @property
    def lower_bound(self) -> float:
        """`cost`, less what rounding may have added."""
        weights = self.state_feedback.model.Sigma, self._error_weight
        parts = [x.least_cost(weight) for x, weight in zip(self._roots, weights, strict=True) if x]
        if None in parts:
            raise NoSolutionError("Its Riccati equations are too ill-conditioned.")
        return float(sum(filter(None, parts)) - (1 + 1e-9) * self._saved)

    def followed(self) -> tuple[Array, Array]:
        """The filter's states along the modes that are left, and their units."""
        assert self._left is not None
        n, states, motion = len(self._plant.A), self._left.states, self._observer.motion
        return motion @ states.basis[:n], np.abs(motion) @ states.units[:n]

    @cached_property
    def state_feedback(self) -> Regulator:
        """Without noise on the sensors, and without the modes that are left."""
        model = replace(self._larger, V=None, S=None)
        return Regulator(model.modulo(self._left.states) if self._left else model)

    @cached_property
    def _regulator(self) -> "_StateFeedback":
        x, left = self.state_feedback.model, self._left
        if not x.plant.dt and len(null_combinations(x.R).kept):
            raise NoSolutionError(_NO_PRICE)
        root = (
            regulator_root(self.state_feedback.equation, x.plant.shift) if x.plant.order else None
        )
        X, K = (root.X, root.K) if root else (x.Q, x.N.T)
        return _StateFeedback(
            root, *((left.states.lifted(X), left.state_gain(K)) if left else (X, K))
        )

    @property
    def _roots(self) -> tuple[RiccatiRoot | None, RiccatiRoot | None]:
        return self._regulator.root, self.filter_root

    @property
    def _error_weight(self) -> Array:
        """What an error in the filter's states costs."""
        K = self._regulator.K[:, : len(self._plant.A)] @ self.estimation.states
        return K.T @ self._input_weight @ K

    @property
    def _saved(self) -> float:
        """What the newest sample is worth."""
        gain = self._innovation_gain
        return np.vdot(self._input_weight @ gain, gain @ self._innovation) if gain.any() else 0.0

    @cached_property
    def _observer(self) -> Observer:
        return self.estimation.observer(self.filter_gain)

    @cached_property
    def _input_weight(self) -> Array:
        plant = self._larger.plant
        root = self._regulator.root
        R = root.R if root else self._larger.R
        return plant.domain.input_weight(R, plant.B, self._regulator.X)

    @cached_property
    def _innovation(self) -> Array:
        """The covariance of what each sample reveals."""
        assert self.filter_root is not None
        return self._plant.C @ self.filter_root.X @ self._plant.C.T + self.filter_root.R

    @cached_property
    def _innovation_gain(self) -> Array:
        """In discrete time the newest sample also tells of the state and the noise of this step."""
        plant, root = self._plant, self.filter_root
        if not (plant.dt and self.direct and root):
            return np.zeros((self._known.inputs, len(plant.C)))
        larger, regulator = self._larger, self._regulator
        on_noise = definite_solver(self._input_weight)(larger.plant.B.T @ regulator.X)
        told = (
            regulator.K[:, : len(plant.A)] @ root.X @ plant.C.T
            + on_noise @ larger.S[:, : len(plant.C)]
        )
        return definite_solver(self._innovation)(told.T).T


def with_definite_weights(model: Model, share: float) -> Model:
    """With this share of a typical weight on every state and input, and of a noise on each."""
    Q, R, W, V = (
        (1 - share) * x + share * regularized(x) for x in (model.Q, model.R, model.Sigma, model.V)
    )
    return Model(model.plant, Q, R, (1 - share) * model.N, W, V, (1 - share) * model.S)
