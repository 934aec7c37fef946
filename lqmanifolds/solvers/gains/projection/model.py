"""A large plant with the weights of its cost."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from .... import _inputs
from ...._types import Array, MatrixLike
from ....feedback.sparse_dynamics import SparseDynamics
from ....systems import one_each
from .weights import SparseWeight


@dataclass(frozen=True)
class Model:
    """The cost is that of ``x'Qx + u'Ru + 2x'Nu`` from a state with covariance `Sigma`.

    Or else `Sigma`, `V` and `S` are the covariances of noise on the states and on the outputs.
    Without such noise `S` has no columns.
    """

    plant: SparseDynamics
    Q: SparseWeight
    R: Array
    N: Array
    Sigma: SparseWeight
    S: Array
    V: Array | None = None

    @classmethod
    def of(
        cls, plant: SparseDynamics, Q: MatrixLike, R: MatrixLike, N: MatrixLike, Sigma: MatrixLike
    ) -> "Model":
        """From a caller's weights, checked."""
        n, m = plant.B.shape
        Q, R, N = _joint(("Q", "R", "N"), "the cost matrix", (Q, R, N), n, m)
        if not plant.dt:
            _inputs.definite("R", R, m)
        Sigma = SparseWeight.of("Sigma", 1 if Sigma is None else one_each(Sigma, 1, n)[0], n)
        return cls(plant, Q, R, N, Sigma, np.zeros((n, 0)))

    @classmethod
    def in_noise(
        cls, plant: SparseDynamics, H: Array, *given: MatrixLike
    ) -> tuple["Model", "Model"]:
        """From a caller's Q, R, N, W, V and S, checked: without the integrators `H`, and with."""
        n, (m, p), count = plant.order, plant.gain_shape, len(H)
        W, V, S = _joint(("W", "V", "S"), "the covariance", given[3:], n, p)
        Q, R, N = _joint(("Q", "R", "N"), "the cost matrix", given[:3], n + count, m)
        if not count:
            return (cls(plant, Q, R, N, W, S, V),) * 2
        plain = cls(plant, SparseWeight(Q.matrix[:n, :n], Q.root[:n]), R, N[:n], W, S, V)
        # The integrators sum up the sensors' noise too.
        noise = scipy.sparse.block_array([[W.matrix, S @ H.T], [H @ S.T, H @ V @ H.T]])
        W = SparseWeight.of("W", noise, n + count)
        S, V = np.pad(np.vstack([S, H @ V]), ((0, 0), (0, count))), np.pad(V, (0, count))
        return plain, cls(plant.with_integrators(H, None), Q, R, N, W, S, V)

    def augmented(self, order: int) -> "Model":
        """The model on which a controller of this order is a static gain."""
        assert self.V is not None
        R, N, S, V = (np.pad(M, (0, order)) for M in (self.R, self.N, self.S, self.V))
        Q, Sigma = self.Q.padded(order), self.Sigma.padded(order)
        return Model(self.plant.with_controller_states(order), Q, R, N, Sigma, S, V)

    def shifted(self, shift: float) -> "Model":
        """Noise is scaled with the inputs. An initial state's covariance stays as it is."""
        if not shift:
            return self
        model = replace(self, plant=self.plant.shifted(shift))
        if self.V is None:
            return model
        g = self.plant.domain.input_factor(shift)
        return replace(model, Sigma=self.Sigma.scaled(g), S=g * self.S)


def _joint(
    names: tuple[str, str, str], whole: str, given: tuple[MatrixLike, ...], n: int, m: int
) -> tuple[SparseWeight, Array, Array]:
    """The blocks of a semidefinite ``[[Q, N], [N', R]]``."""
    Q, R, N = (one_each(x, 1, rows)[0] for x, rows in zip(given, (n, m, n), strict=True))
    Q, R = SparseWeight.of(names[0], Q, n), _inputs.semidefinite(names[1], R, m)
    N = _inputs.matrix_or_zero(names[2], N, (n, m))
    Q.require_joint("{0} [[{1}, {3}], [{3}', {2}]]".format(whole, *names), N, R)
    return Q, R, N
