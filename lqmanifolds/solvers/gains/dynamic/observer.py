"""An observer's gain as the state feedback of a dual plant.

In continuous time, outputs without noise reveal some states ``z = Gx`` exactly. The observer is
then Bryson and Johansen's, for the other states, with the derivative of ``z`` as a measurement.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.dynamics import Dynamics
from ....feedback.model import Model
from ....feedback.scales import lengths, scales_of
from ....linalg.quotient import RANK_TOLERANCE, Quotient, clean_product, null_combinations

_DERIVATIVE = (
    "V is singular, and the best estimate would differentiate the outputs that have no noise{}. "
    "Give every output some noise, however little."
)


class Observer(NamedTuple):
    """The estimate ``states·η + outputs·y``, where η moves by ``motion(A·estimate + Bu) + Le``."""

    L: Array
    motion: Array
    states: Array
    outputs: Array

    def dynamics(self, plant: Dynamics) -> tuple[Array, Array, Array]:
        """What η moves by, for η, for the plant's inputs, and for ``Cx + v``."""
        drift = self.motion @ plant.A - self.L @ plant.C
        return drift @ self.states, self.motion @ plant.B, drift @ self.outputs + self.L


class Estimation:
    """The estimation of a noisy `model`'s state. Without `direct`, no output may be passed on.

    Attributes
    ----------
    dual : Model
        Under the state feedback ``L'``, its ``P`` is the covariance of the error in η, and its
        cost the mean square error of the estimate.
    states : ndarray
        As in `Observer`.
    """

    def __init__(self, model: Model, direct: bool) -> None:
        plant, W, S = model.plant, model.Sigma, model.S
        (n, p), A, C = S.shape, plant.A, plant.C
        self.model, self.states = model, np.eye(n)
        self._rest, self._G, self._used = np.eye(n), np.zeros((0, n)), np.arange(p)
        self._from_z, self._reveal = np.zeros((n, 0)), np.zeros((0, p))
        if plant.dt or not len((exact := null_combinations(model.V)).kept):
            self.dual = self._dual(A, C, W, model.V, S)
            return
        units, seen = scales_of(plant).units, exact.project(C)
        sizes = lengths((seen * units).T)[:, None]
        known = Quotient((seen / sizes).T, 1 / units)
        self._G, self._rest = G, rest = known.basis.T, np.eye(n)[known.kept]
        if len(G) and not direct:
            raise NoSolutionError(
                _DERIVATIVE.format(", or pass them on, which direct=False forbids")
            )
        reveal = np.linalg.lstsq((seen * units / sizes).T, (G * units).T, rcond=RANK_TOLERANCE)[0]
        self._reveal = (reveal / sizes).T @ exact.projection
        inverse = np.linalg.inv(np.vstack([G, rest]))
        self._from_z, self.states = np.split(inverse, [len(G)], axis=1)
        rows, GS = np.vstack([C, clean_product(G, A)]), clean_product(G, S)
        sees = rows @ self.states
        V = np.block([[model.V, GS.T], [GS, clean_product(G, W, G.T)]])
        exact = null_combinations(V)
        terms = np.abs(exact.projection) @ np.abs(rows) @ units
        if (np.abs(exact.projection @ sees) @ (rest @ units) > RANK_TOLERANCE * terms).any():
            raise NoSolutionError(_DERIVATIVE.format(""))
        self._used = used = np.setdiff1d(np.arange(len(V)), exact.kept)
        # Without any measurement in noise, one that sees nothing keeps the equation regular.
        sees, cross = np.pad(sees[used], ((0, 1), (0, 0))), rest @ np.hstack([S, W @ G.T])
        V = scipy.linalg.block_diag(V[np.ix_(used, used)], 1)
        weights = rest @ W @ rest.T, V, np.pad(cross[:, used], ((0, 0), (0, 1)))
        self.dual = self._dual(rest @ A @ self.states, sees, *weights)

    def observer(self, K: Array) -> Observer:
        """For the state feedback `K` of the dual."""
        outputs, G = len(self.model.V), self._G
        gain = np.zeros((len(self._rest), outputs + len(G)))
        gain[:, self._used] = K.T[:, : len(self._used)]
        L, on_z = np.split(gain, [outputs], axis=1)
        passed = (self._from_z + self.states @ on_z) @ self._reveal
        return Observer(L, self._rest - on_z @ G, self.states, passed)

    def _dual(self, A: Array, C: Array, W: Array, V: Array, S: Array) -> Model:
        plant = self.model.plant
        dual = Dynamics(A.T.copy(), C.T.copy(), np.eye(len(A)), plant.dt, plant.shift)
        return Model(dual, W, V, S, self.states.T @ self.states)
