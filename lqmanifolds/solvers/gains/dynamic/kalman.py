"""The best controller of any order: a Kalman filter and a regulator, from two Riccati equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._cached import cached_property
from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.dynamics import Dynamics
from ....feedback.integrators import with_integrators
from ....feedback.model import Model
from ....feedback.scales import lengths, regularized, scales_of
from ....linalg.definite import definite_solver
from ....linalg.quotient import RANK_TOLERANCE, Quotient, clean_product, null_combinations
from ...equations.equation import riccati_equation
from ...equations.regulator import regulator_root
from ...equations.root import RiccatiRoot
from ..static.deflation import Deflation
from ..static.regulator import Regulator

_NO_PRICE = (
    "R is singular, and in continuous time the cost then falls for ever as the gain on the free "
    "inputs grows. Give every input a weight, however small."
)
_DERIVATIVE = (
    "V is singular, and the best estimate would differentiate the outputs that have no noise{}. "
    "Give every output some noise, however little."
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
    """For a plant, the integrators `H` of its outputs, and whether the direct term is free.

    The weights of `model` cover the integrators. The regulator lets the modes that are `left` be,
    and the filter estimates them too. `gain` and the costs raise `NoSolutionError`, with the cause,
    where no controller is best.
    """

    def __init__(self, model: Model, H: Array, direct: bool, left: Deflation | None = None) -> None:
        self._model, self._H, self._direct, self._left = model, H, direct, left
        self._plant = model.plant
        self._larger = with_integrators(model, H)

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
        """``[[D, C], [-B, -A]]`` from the outputs and the integrators to the inputs."""
        plant, estimate, n = self._plant, self._filter, len(self._plant.A)
        K, integral = np.split(self._regulator.K, [n], axis=1)
        innovation = self._innovation_gain
        # The estimate is `states`·η + `outputs`·y, and η moves by `motion`(A·estimate + Bu) + Le.
        C = (K - innovation @ plant.C) @ estimate.states
        D = np.hstack([K @ estimate.outputs + innovation, integral])
        drift, drive = estimate.motion @ plant.A - estimate.L @ plant.C, estimate.motion @ plant.B
        A = drift @ estimate.states - drive @ C
        B = np.pad(drift @ estimate.outputs + estimate.L, ((0, 0), (0, len(self._H)))) - drive @ D
        A, B = plant.domain.shifted(A, B, -plant.shift)  # the search discounts them again
        K = np.block([[D, C], [-B, -A]])
        if plant.D is None:
            return K
        through = np.pad(plant.D, ((0, K.shape[1] - len(plant.D)), (0, len(A))))
        try:
            return np.linalg.solve(np.eye(len(K)) - K @ through, K)
        except np.linalg.LinAlgError:
            raise NoSolutionError(
                "It would close a singular loop through D. Pass direct=False."
            ) from None

    @property
    def cost(self) -> float:
        """Of `gain`, by the formula."""
        root = self._filter.root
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
        n, states, motion = len(self._plant.A), self._left.states, self._filter.motion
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
        return self._regulator.root, self._filter.root

    @property
    def _error_weight(self) -> Array:
        """What an error in the filter's states costs."""
        K = self._regulator.K[:, : len(self._plant.A)] @ self._filter.states
        return K.T @ self._input_weight @ K

    @property
    def _saved(self) -> float:
        """What the newest sample is worth."""
        gain = self._innovation_gain
        return np.vdot(self._input_weight @ gain, gain @ self._innovation) if gain.any() else 0.0

    @cached_property
    def _filter(self) -> "_Filter":
        return _Filter(self._model, self._direct)

    @cached_property
    def _input_weight(self) -> Array:
        plant = self._larger.plant
        root = self._regulator.root
        R = root.R if root else self._larger.R
        return plant.domain.input_weight(R, plant.B, self._regulator.X)

    @cached_property
    def _innovation(self) -> Array:
        """The covariance of what each sample reveals."""
        assert self._filter.root is not None
        return self._plant.C @ self._filter.root.X @ self._plant.C.T + self._filter.root.R

    @cached_property
    def _innovation_gain(self) -> Array:
        """In discrete time the newest sample also tells of the state and the noise of this step."""
        plant, root = self._plant, self._filter.root
        if not (plant.dt and self._direct and root):
            return np.zeros(plant.gain_shape)
        larger, regulator = self._larger, self._regulator
        on_noise = definite_solver(self._input_weight)(larger.plant.B.T @ regulator.X)
        told = (
            regulator.K[:, : len(plant.A)] @ root.X @ plant.C.T
            + on_noise @ larger.S[:, : len(plant.C)]
        )
        return definite_solver(self._innovation)(told.T).T


class _Filter:
    """The estimate ``states·η + outputs·y``, where η moves by ``motion(A·estimate + Bu) + Le``.

    In continuous time, outputs without noise reveal some states ``z = Gx`` exactly. The filter is
    then Bryson and Johansen's, for the other states, with the derivative of ``z`` as a measurement.
    """

    root: RiccatiRoot | None = None

    def __init__(self, model: Model, direct: bool) -> None:
        plant, W, S = model.plant, model.Sigma, model.S
        (n, p), A, C = S.shape, plant.A, plant.C
        self.states = self.motion = np.eye(n)
        self.outputs, self.L = np.zeros((n, p)), np.zeros((n, p))
        if plant.dt or not len((exact := null_combinations(model.V)).kept):
            self.root = _filter_root(plant, A, C, W, model.V, S)
            self.L = self.root.K.T
            return
        units, seen = scales_of(plant).units, exact.project(C)
        sizes = lengths((seen * units).T)[:, None]
        known = Quotient((seen / sizes).T, 1 / units)
        G, rest = known.basis.T, np.eye(n)[known.kept]
        if len(G) and not direct:
            raise NoSolutionError(
                _DERIVATIVE.format(", or pass them on, which direct=False forbids")
            )
        reveal = np.linalg.lstsq((seen * units / sizes).T, (G * units).T, rcond=RANK_TOLERANCE)[0]
        reveal = (reveal / sizes).T @ exact.projection
        from_z, self.states = np.split(np.linalg.inv(np.vstack([G, rest])), [len(G)], axis=1)
        gain = np.zeros((len(rest), p + len(G)))
        if len(rest):
            rows = np.vstack([C, clean_product(G, A)])
            sees = rows @ self.states
            GS = clean_product(G, S)
            V = np.block([[model.V, GS.T], [GS, clean_product(G, W, G.T)]])
            exact = null_combinations(V)
            terms = np.abs(exact.projection) @ np.abs(rows) @ units
            if (np.abs(exact.projection @ sees) @ (rest @ units) > RANK_TOLERANCE * terms).any():
                raise NoSolutionError(_DERIVATIVE.format(""))
            used = np.setdiff1d(np.arange(len(V)), exact.kept)
            # Without any measurement in noise, one that sees nothing keeps the equation regular.
            sees, cross = np.pad(sees[used], ((0, 1), (0, 0))), rest @ np.hstack([S, W @ G.T])
            V = scipy.linalg.block_diag(V[np.ix_(used, used)], 1)
            weights = rest @ W @ rest.T, V, np.pad(cross[:, used], ((0, 0), (0, 1)))
            self.root = _filter_root(plant, rest @ A @ self.states, sees, *weights)
            gain[:, used] = self.root.K.T[:, :-1]
        self.L, on_z = np.split(gain, [p], axis=1)
        self.motion, self.outputs = rest - on_z @ G, (from_z + self.states @ on_z) @ reveal


def with_definite_weights(model: Model, share: float) -> Model:
    """With this share of a typical weight on every state and input, and of a noise on each."""
    Q, R, W, V = (
        (1 - share) * x + share * regularized(x) for x in (model.Q, model.R, model.Sigma, model.V)
    )
    return Model(model.plant, Q, R, (1 - share) * model.N, W, V, (1 - share) * model.S)


def _filter_root(plant: Dynamics, A: Array, C: Array, W: Array, V: Array, S: Array) -> RiccatiRoot:
    """Of the dual equation, in the time domain of `plant`."""
    try:
        return regulator_root(riccati_equation(A.T, C.T, W, V, S, bool(plant.dt)), plant.shift)
    except NoSolutionError:
        raise NoSolutionError(_UNSEEN) from None
