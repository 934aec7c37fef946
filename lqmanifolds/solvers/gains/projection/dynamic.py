"""A controller of low order for a large plant: the projection of `lqg`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ...._types import Array, MatrixLike
from ....errors import InputError
from ....feedback.dynamics import Dynamics
from ....feedback.layout import Layout
from ....feedback.noisy import NoisyPlant
from ....feedback.structure import Free, Structure
from ..controller_design import ControllerDesign
from ..dynamic.order_continuation import by_rising_order
from ..dynamic.outcome import controller_design
from ..dynamic.task import ControllerTask
from ..search.multistart import SearchResult
from ..search.run import Search
from .model import Model
from .outcome import HeadStart, findings_of, large_fields
from .parametrization import Parametrization
from .rational_krylov import settle
from .reduced_problem import ReducedProblem
from .route import Route
from .subspace import Projection


@dataclass(frozen=True)
class _OptimalController(ReducedProblem):
    """`integrating` is the model with the integrators `H`, which no projection touches."""

    layout: Layout
    H: Array
    integrating: Model

    def task(self, projection: Projection) -> ControllerTask:
        x, whole, V = projection, self.integrating, self.model.V
        assert V is not None
        U = scipy.linalg.block_diag(x.U, np.eye(len(self.H)))
        noisy = NoisyPlant(x.plant, whole.Q.projected(U), whole.R, U.T @ whole.N, x.Sigma, V, x.S)
        return ControllerTask.of((noisy,), self.H, self.layout)

    def first_search(self, task: Any, K0: Array | None, spare: bool) -> SearchResult:
        return by_rising_order(self._search(self._starts(task, K0)), task, K0)

    def idle_gain(self, task: Any) -> Array:
        """The controller's own states must still decay, which they do at 0 in discrete time."""
        K, order = self.parametrization.structure.offset.copy(), self.layout.order
        if order and not self.model.plant.dt:
            K[-order:, -order:] = (task.frequency_scale + self.options.decay) * np.eye(order)
        return K

    def under_gain(self, model: Model) -> Model:
        return self.integrating.shifted(model.plant.shift).augmented(self.layout.order)


class _CoupledView(Parametrization):
    """The outputs, and the `coupling` through which the cost ties the states to the integrators."""

    def __init__(self, C: Any, structure: Structure, coupling: Array) -> None:
        super().__init__(C, structure)
        self._coupling = coupling

    def seeds(self, K: Array | None) -> Array:
        return np.hstack([super().seeds(K), self._coupling])


def projected_lqg(
    route: Route,
    ports: Dynamics,
    weights: tuple[MatrixLike, MatrixLike, MatrixLike],
    noise: tuple[MatrixLike, MatrixLike, MatrixLike],
    H: Array,
    search: Search,
    task_of: Callable[[NoisyPlant], tuple[ControllerTask, Array | None]],
) -> ControllerDesign | HeadStart | None:
    """For a caller's (Q, R, N) and (W, V, S), and integrators `H`. None is the dense path.

    `task_of` checks the caller's layout and first start, here on a plant without states.
    """
    if not route.suits(Parametrization(route.plant.C, Free(ports.gain_shape))):
        return None
    try:
        model, whole = Model.in_noise(route.plant, H, *weights, *noise)
    except InputError:
        if route.is_whole:
            raise
        return None  # where the result is the dense path's, so are the checks
    assert model.V is not None
    if len(H):
        model.plant.require_inputs_for(H)
    n, Q = model.plant.order, whole.Q.matrix
    own = Q[n:, n:].toarray(), model.R, whole.N[n:]
    shell, K0 = task_of(NoisyPlant(ports, *own, np.zeros((0, 0)), model.V, model.S[:0]))
    parametrization = _CoupledView(model.plant.C, shell.layout.structure(), Q[:n, n:].toarray())
    problem = _OptimalController(model, parametrization, search, K0, shell.layout, H, whole)
    if (candidate := settle(problem, route)) is None:
        return None
    if not candidate.is_checked:
        return HeadStart(candidate.K, candidate)
    with np.errstate(all="ignore"):
        small = controller_design(
            candidate.task.shifted(search.decay), findings_of(candidate), False
        )
    return replace(small, **large_fields(problem, candidate, small))
