"""Controllers with dynamics for plants in white noise, in one call."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer

from ..._types import MatrixLike, Seed
from ...limits import Limit
from ...systems import given_plants, noisy_models
from .controller_design import ControllerDesign
from .dynamic.specification import ControllerSpecification
from .options import Options
from .pipeline import solve
from .projection.route import Route
from .search.run import Search

_FULL_ORDER = "a controller of the plant's own order, which is dense: pass order= or stations="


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
    discount: float = 1.0,
    sample_time: float | None = None,
    delay: float = 0.0,
    track: MatrixLike = None,
    limits: Iterable[Limit] = (),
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
    discount : float
        γ in (0, 1]: the response to each impulse of noise is weighted by ``γᵗ``. The closed loop
        then need not be stable.
    sample_time, delay : float, optional
        As for `lqr`. `W` and `V` stay intensities: a sample's noise has the covariance
        ``V / sample_time``. The past inputs follow the integrators, beyond the controller's order.
    track, limits, decay_rate, starts, seed, optimizer, executor, max_time, method
        As for `lqr`. A projection needs `order`, `stations` or `controller0`.

    Raises
    ------
    InputError, NotStabilizableError
    LimitsError
        If no design was found that meets the `limits`.
    NoSolutionError
        If, without `order` or `stations`, a singular `R` or `V` leaves no controller the best.

    Warns
    -----
    ConvergenceWarning
        If the controller stabilizes but is not known to be a local optimum.
    """
    given = given_plants(plant, output_feedback=True)
    service = {"sample_time": sample_time, "delay": delay, "track": track, "limits": limits}
    options = Options.of(given, integral_action, decay_rate, discount, marginal, **service)
    search = Search.of(options.decay, starts, seed, optimizer, executor, max_time)
    is_full = order is None and stations is None and controller0 is None
    route = Route.of(method, given, options, _FULL_ORDER if is_full else None)
    # V is dense, so too many outputs must show before it is built.
    if route is not None and not route.has_room(outputs := given.gain_shape[1], outputs):
        route = None

    def specify(plants: list[Any]) -> ControllerSpecification:
        models = noisy_models(plants, (Q, R, N), (W, V, S), len(options.H))
        return ControllerSpecification.of(models, options, order, stations, direct, controller0)

    return solve(given, specify, search, route)
