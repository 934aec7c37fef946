"""The best controller of any order: a Kalman filter and a regulator, from two Riccati equations."""

import numpy as np
import scipy.linalg

from ...._cached import cached_property
from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.noisy import NoisyPlant
from ....feedback.scales import filled, lengths, scales_of
from ....linalg.definite import definite_solver
from ....linalg.quotient import RANK_TOLERANCE, Quotient
from ...equations.equation import riccati_equation
from ...equations.root import RiccatiRoot, riccati_root

_NO_PRICE = (
    "R is singular, and in continuous time the cost then falls for ever as the gain on the free "
    "inputs grows. Give every input a weight, however small."
)
_DERIVATIVE = (
    "V is singular, and the best estimate would differentiate the outputs that have no noise{}. "
    "Give every output some noise, however little."
)


class KalmanDesign:
    """For a plant, the integrators `H` of its outputs, and whether the direct term is free.

    The weights of `model` cover the integrators. `gain` and `cost` raise `NoSolutionError`, with
    the cause, where no controller is best.
    """

    def __init__(self, model: NoisyPlant, H: Array, direct: bool) -> None:
        self._model, self._H, self._direct = model, H, direct
        self._plant = model.plant
        self._larger = model.integrating(H)

    @cached_property
    def ignores_boundary(self) -> bool:
        """Whether the cost does not weigh, or the noise does not excite, a mode on the boundary."""
        try:
            return any(root and root.ignored for root in (self._regulator, self._filter.root))
        except NoSolutionError:
            return False

    @property
    def is_accurate(self) -> bool:
        return all(
            root is None or root.converged() for root in (self._regulator, self._filter.root)
        )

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
        A, B = plant.domain.discounted(A, B, -plant.rate)  # the search discounts them again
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
        """A lower bound on every controller's cost, which `gain` attains up to rounding."""
        regulator, estimate, n = self._regulator, self._filter, len(self._plant.A)
        K, R_hat = regulator.K[:, :n], self._input_weight
        parts = [regulator.least_cost(self._larger.W)]
        if estimate.root is not None:
            weight = estimate.states.T @ K.T @ R_hat @ K @ estimate.states
            parts.append(estimate.root.least_cost(weight))
        if parts[0] is None or parts[-1] is None:
            raise NoSolutionError("Its Riccati equations are too ill-conditioned.")
        gain = self._innovation_gain
        saved = np.vdot(R_hat @ gain, gain @ self._innovation) if gain.any() else 0.0
        return float(sum(filter(None, parts)) - (1 + 1e-9) * saved)

    @cached_property
    def _regulator(self) -> RiccatiRoot:
        larger, plant = self._larger, self._larger.plant
        if not plant.dt and len(_exact_combinations(larger.R).kept):
            raise NoSolutionError(_NO_PRICE)
        return riccati_root(
            riccati_equation(plant.A, plant.B, larger.Q, larger.R, larger.N, bool(plant.dt))
        )

    @cached_property
    def _filter(self) -> "_Filter":
        return _Filter(self._model, self._direct)

    @cached_property
    def _input_weight(self) -> Array:
        plant = self._larger.plant
        return plant.domain.input_weight(self._larger.R, plant.B, self._regulator.X)

    @cached_property
    def _innovation(self) -> Array:
        """The covariance of what each sample reveals."""
        assert self._filter.root is not None
        return self._plant.C @ self._filter.root.X @ self._plant.C.T + self._model.V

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

    def __init__(self, model: NoisyPlant, direct: bool) -> None:
        plant, W, S = model.plant, model.W, model.S
        (n, p), A, C = S.shape, plant.A, plant.C
        self.states = self.motion = np.eye(n)
        self.outputs, self.L = np.zeros((n, p)), np.zeros((n, p))
        if plant.dt or not len((exact := _exact_combinations(model.V)).kept):
            self.root = riccati_root(riccati_equation(A.T, C.T, W, model.V, S, bool(plant.dt)))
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
            rows = np.vstack([C, G @ A])
            sees = rows @ self.states
            V = np.block([[model.V, (G @ S).T], [G @ S, G @ W @ G.T]])
            exact = _exact_combinations(V)
            terms = np.abs(exact.projection) @ np.abs(rows) @ units
            if (np.abs(exact.projection @ sees) @ (rest @ units) > RANK_TOLERANCE * terms).any():
                raise NoSolutionError(_DERIVATIVE.format(""))
            used = np.setdiff1d(np.arange(len(V)), exact.kept)
            # Without any measurement in noise, one that sees nothing keeps the equation regular.
            sees, cross = np.pad(sees[used], ((0, 1), (0, 0))), rest @ np.hstack([S, W @ G.T])
            V = scipy.linalg.block_diag(V[np.ix_(used, used)], 1)
            weights = rest @ W @ rest.T, V, np.pad(cross[:, used], ((0, 0), (0, 1)))
            self.root = riccati_root(
                riccati_equation((rest @ A @ self.states).T, sees.T, *weights, False)
            )
            gain[:, used] = self.root.K.T[:, :-1]
        self.L, on_z = np.split(gain, [p], axis=1)
        self.motion, self.outputs = rest - on_z @ G, (from_z + self.states @ on_z) @ reveal


def regularized(model: NoisyPlant, share: float) -> NoisyPlant:
    """With this share of a typical weight on every state and input, and of a noise on each."""
    Q, R, W, V = ((1 - share) * x + share * filled(x) for x in (model.Q, model.R, model.W, model.V))
    return NoisyPlant(model.plant, Q, R, (1 - share) * model.N, W, V, (1 - share) * model.S)


def _exact_combinations(covariance: Array) -> Quotient:
    """Its ``projection`` holds the combinations that have no variance."""
    deviations = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    return Quotient(covariance / deviations, deviations)
