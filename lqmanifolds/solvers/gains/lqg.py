"""Controllers with dynamics for plants in white noise, in one call."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ... import _inputs
from ..._types import Array, MatrixLike, Seed
from ...feedback.dynamics import Dynamics
from ...feedback.integrators import integrated, with_integrators
from ...feedback.layout import noisy_layout
from ...feedback.noisy import NoisyPlant
from ...linalg.threads import product_threads_for
from ...systems import (
    dynamics_of_each,
    for_each,
    given_plants,
    is_list,
    noisy_plants,
    ports_of_first,
)
from .controller_design import ControllerDesign
from .dynamic.internal_model import InternalModel, state_feedback, without_unseen
from .dynamic.order_continuation import by_rising_order
from .dynamic.outcome import controller_design, starting_gain, with_left_modes
from .dynamic.task import ControllerTask
from .projection.dynamic import projected_lqg
from .projection.route import LEAVING, SEVERAL_PLANTS, Route
from .search.multistart import SearchResult
from .search.run import Search, concluded
from .shortfall import warn_of
from .static.advice import advised, on_leaving


def lqg(
    plant: Any,
    Q: MatrixLike,
    R: MatrixLike,
    W: MatrixLike,
    V: MatrixLike,
    N: MatrixLike = None,
    S: MatrixLike = None,
    *,
    order: int | None = None,
    stations: Any = None,
    direct: bool | None = None,
    integral_action: MatrixLike = None,
    controller0: Any = None,
    decay_rate: float = 0.0,
    marginal: str = "stabilize",
    starts: int | None = None,
    seed: Seed = 0,
    optimizer: Optimizer | None = None,
    executor: Executor | None = None,
    max_time: float | None = None,
    method: str = "auto",
) -> ControllerDesign:
    """A stabilizing controller that minimizes the steady mean of ``x'Qx + u'Ru + 2x'Nu``.

    The plant is ``dx/dt = Ax + Bu + w`` or ``x⁺ = Ax + Bu + w``, with ``y = Cx + Du + v`` and white
    noises ``w`` and ``v``. By default the controller is the Kalman filter with optimal state
    feedback. With `order` or `stations`, it is the best local optimum from several starts.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
        A list gets one controller for all, at the least mean cost, and by default of the plants'
        order. Each weight and covariance is then one for all or a list.
    Q, R, N : array_like
        ``[[Q, N], [N', R]]`` is positive semidefinite. Scalars and vectors are as for `lqr`.
    W, V, S : array_like
        The covariances of ``w`` and of ``v``, and that of ``w`` with ``v``. With a mass matrix,
        ``w`` is added once that is divided out.
    order : int, optional
        The number of the controller's states.
    stations : list of (inputs, outputs, order), optional
        In place of `order`: a local controller for each tuple, between lists of indices.
    direct : bool, optional
        By default the controller's ``D`` is free in discrete time, and in continuous time for the
        outputs that have no noise. False fixes it at zero. True also frees it for inputs that cost
        nothing.
    integral_action : array_like, optional
        ``H``. The integrators ``z' = Hy``, or ``z⁺ = z + Hy``, are the controller's last states,
        beyond its order. `Q` and `N` cover them.
    controller0 : Controller, ControllerDesign or a state-space system, optional
        The first start, which also sets the default order. It need not stabilize.
    marginal : {"stabilize", "leave"}
        With "leave", modes on the stability boundary that cost nothing stay there, and all others
        decay. Such are a position that is not weighted, and a load ``d`` under a cost on ``u + d``.
        The controller then cancels the load, with a state for each of its modes.
    decay_rate, starts, seed, optimizer, executor, max_time, method
        As for `lqr`. A projection needs `order`, `stations` or `controller0`.

    Raises
    ------
    InputError, NotStabilizableError
    NoSolutionError
        If, without `order` or `stations`, a singular `R` or `V` leaves no controller the best.

    Warns
    -----
    ConvergenceWarning
        If the controller stabilizes but is not known to be a local optimum.
    """
    given = given_plants(plant, output_feedback=True)
    ports = ports_of_first(given)[0]
    is_full = order is None and stations is None and controller0 is None
    leave = _inputs.choice("marginal", marginal, ("stabilize", "leave")) == "leave"
    route = Route.of(method, given, LEAVING if leave else _obstacle(is_list(plant), is_full, ports))
    search = Search.of(ports.decay(decay_rate), starts, seed, optimizer, executor, max_time)
    H = np.zeros((0, len(ports.C)))
    if integral_action is not None:
        H = integrated(integral_action, H.shape[1])

    def task_of(*models: NoisyPlant) -> tuple[ControllerTask, Array | None]:
        K0 = None if controller0 is None else starting_gain(controller0, models[0], H)
        states = order
        if K0 is not None and order is None and stations is None:
            states = len(K0) - ports.gain_shape[0]
        layout = noisy_layout(states, stations, direct, models).integrating(H)
        task = ControllerTask.of(models, H, layout, InternalModel.of(models, H) if leave else None)
        if is_full and len(models) == 1:
            task = task.of_best_order(search.decay)
        task = task.with_room_for_optimum(search.decay)
        return task, None if K0 is None else task.member("controller0", K0)

    start = None
    if route is not None:
        projected = projected_lqg(route, ports, (Q, R, N), (W, V, S), H, search, task_of)
        if isinstance(projected, ControllerDesign):
            return _reported(projected, partial(route.advice, projected))
        start = projected
    plants = dynamics_of_each(given)
    with product_threads_for(len(plants[0].A)), np.errstate(all="ignore"):
        models = noisy_plants(plants, (Q, R, N), (W, V, S), len(H))
        left = [np.zeros(0, complex)] * len(models)
        if leave:
            models, left = without_unseen(models, H)
        if len(H):
            for_each(models, lambda model: with_integrators(model.plant, H, checked=True))
        regulators = [state_feedback(model, H) for model in models]

        def advice() -> str:
            return "" if leave else on_leaving(regulators, loads=True)

        def run() -> SearchResult:
            if start is None:
                return by_rising_order(search, task, K0)
            return start.finish(search, lambda search, K: search(task, K))

        def finish(found: SearchResult) -> ControllerDesign:
            return with_left_modes(controller_design(task, found, is_list(plant)), left)

        with advised(regulators, advice):
            task, K0 = task_of(*models)
            return _reported(concluded(run, finish), advice)


def _obstacle(is_several: bool, is_full: bool, ports: Dynamics) -> str | None:
    """What rules a projection out."""
    if is_several:
        return SEVERAL_PLANTS
    if is_full:
        return "a controller of the plant's own order, which is dense: pass order= or stations="
    return None if ports.D is None else "a feedthrough D in lqg: the check on the plant has none"


def _reported(design: ControllerDesign, advice: Callable[[], str]) -> ControllerDesign:
    if not design.converged:
        restart = "controller0=design.controller"
        warn_of(design.status, "The controller stabilizes", "Q, R, W and V", restart, advice())
    return design
