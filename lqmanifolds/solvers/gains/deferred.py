"""Fields of a design that are computed when they are first read."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import NotStabilizableError
from ...feedback.sparse import SparseDynamics
from ...linalg.kernels import symmetric_part
from ...linalg.lyapunov import lyapunov_operator
from ...linalg.threads import product_threads_for
from ...plant import dense_dynamics


class Deferred(abc.ABC):
    slowest_poles: Array

    @abc.abstractmethod
    def compute(self, name: str) -> Any: ...


@dataclass(frozen=True)
class DenseParts(Deferred):
    """`P` and `poles` of a design by projection. Its fields are plain data, fit to be stored.

    `plant` has the fields of a `SparseDynamics`, and `weights` are ``Q``, ``R`` and ``N``.
    """

    slowest_poles: Array
    plant: dict[str, Any]
    weights: tuple[Any, Array, Array]
    K: Array

    def compute(self, name: str) -> Array:
        sparse = SparseDynamics(**self.plant)
        plant = dense_dynamics(sparse, f"{name} of a design for {sparse.order} states")
        with product_threads_for(plant.order):
            if name == "poles":
                return plant.unshifted(plant.poles(self.K))
            if (lyapunov := lyapunov_operator(plant.closed_loop(self.K), plant.domain)) is None:
                raise NotStabilizableError(
                    "P cannot be computed: as a dense matrix, the closed loop is too "
                    "ill-conditioned for double precision to confirm that it is stable."
                )
            (Q, R, N), L = self.weights, plant.inner(self.K) @ plant.C
            weight = np.asarray(Q + L.T @ (R @ L - 2 * N.T))
            return lyapunov.solve_adjoint(symmetric_part(weight))
