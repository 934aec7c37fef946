"""The fields of a design that take dense matrices, and are computed when first read."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _inputs
from ..._types import Array
from ...errors import NotStabilizableError
from ...feedback.dynamics import Dynamics
from ...feedback.model import Model
from ...feedback.sparse import SparseDynamics
from ...linalg.kernels import symmetric_part
from ...linalg.lyapunov import lyapunov_operator
from ...linalg.quotient import Quotient
from ...linalg.threads import product_threads_for
from ...plant import dense_dynamics
from .static.regulator import Regulator

SLOWEST = 6  # poles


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
        plant = _densely(self.plant, name)
        with product_threads_for(plant.order):
            if name == "poles":
                return plant.unshifted(plant.poles(self.K))
            return _cost_to_go(plant, *self.weights, self.K)


@dataclass(frozen=True)
class NetworkParts(Deferred):
    """The same for a design by probes, with `K`, `pattern` and `lower_bound`.

    Its matrices are sparse, and the `weights` end with ``Sigma``. The columns of `left` span the
    modes that are left, and `units` are those of its rows.
    """

    slowest_poles: Array
    plant: dict[str, Any]
    weights: tuple[Any, Any, Any, Any]
    K: Any
    pattern: Any
    left: Array
    units: Array

    @property
    def order(self) -> int:
        return len(self.units)

    def compute(self, name: str) -> Any:
        if name in ("K", "pattern"):
            _inputs.require_memory(
                f"{name} as a dense matrix", np.prod(self.K.shape), "Use sparse_K."
            )
            return getattr(self, name).toarray()
        model = Model(_densely(self.plant, name), *(x.toarray() for x in self.weights))
        with product_threads_for(model.plant.order):
            states = Quotient(self.left, self.units) if self.left.size else None
            x, K = model.modulo(states) if states else model, self.K.toarray()
            if name == "lower_bound":
                return Regulator(x).lower_bound
            if name == "poles":
                left = np.full(self.left.shape[1], x.plant.domain.real_boundary[0])
                return np.append(left, x.plant.unshifted(x.plant.poles(K)))
            P = _cost_to_go(x.plant, x.Q, x.R, x.N, K)
            return states.lifted(P) if states else P


def restored(fields: dict[str, Any]) -> Deferred:
    """From the plain data that a stored design holds."""
    return NetworkParts(**fields) if "pattern" in fields else DenseParts(**fields)


def _densely(plant: dict[str, Any], name: str) -> Dynamics:
    sparse = SparseDynamics(**plant)
    return dense_dynamics(sparse, f"{name} of a design for {sparse.order} states")


def _cost_to_go(plant: Dynamics, Q: Any, R: Array, N: Array, K: Array) -> Array:
    if (lyapunov := lyapunov_operator(plant.closed_loop(K), plant.domain)) is None:
        raise NotStabilizableError(
            "P cannot be computed: as a dense matrix, the closed loop is too ill-conditioned for "
            "double precision to confirm that it is stable."
        )
    L = plant.inner(K) @ plant.C
    return lyapunov.solve_adjoint(symmetric_part(np.asarray(Q + L.T @ (R @ L - 2 * N.T))))
