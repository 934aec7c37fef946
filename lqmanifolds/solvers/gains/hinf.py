"""Controllers of least H∞ norm, of any order and structure, in one call."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer

from ..._generalized import Generalized
from ..._types import MatrixLike, Seed
from ...limits import Limit
from .controller_design import ControllerDesign
from .limited.norm_specification import NormSpecification
from .options import Options
from .pipeline import solve
from .search.run import Search


def hinf(
    system: Any,
    nmeas: int,
    ncon: int,
    order: int = 0,
    pattern: MatrixLike = None,
    stations: Any = None,
    limits: Iterable[Limit] = (),
    *,
    controller0: Any = None,
    decay_rate: float = 0.0,
    starts: int | None = None,
    seed: Seed = 0,
    optimizer: Optimizer | None = None,
    executor: Executor | None = None,
    max_time: float | None = None,
) -> ControllerDesign:
    """A stabilizing controller ``u = -Ky`` that minimizes the H∞ norm from w to z.

    It is the best local optimum from several starts. The design's ``cost`` is the norm, and its
    ``lower_bound`` is 0.

    Parameters
    ----------
    system : a state-space system, or a list of them
        The generalized plant from ``(w, u)`` to ``(z, y)``, as ``control.augw`` builds it. A list
        gets one controller for all, at the least worst norm.
    nmeas, ncon : int
        How many of the last outputs are y, and of the last inputs are u.
    order : int
        The number of the controller's states. At 0 the gain is ``design.controller.D``.
    pattern : array_like, optional
        At order 0, true where an entry of the gain is free.
    stations : list of (inputs, outputs, order), optional
        In place of `order`, as for `lqg`. The indices count within u and y.
    limits : list, optional
        From `lqmanifolds.limits`.
    controller0 : Controller, ControllerDesign, a state-space system or a gain, optional
        The first start, which also sets the order if that is left at 0. It need not stabilize.
    optimizer : pymanopt.optimizers.Optimizer, optional
        In place of `optimizers.BFGS`.
    decay_rate, starts, seed, executor, max_time
        As for `lqr`.

    Raises
    ------
    InputError, NotStabilizableError, LimitsError

    Warns
    -----
    ConvergenceWarning
        If the controller stabilizes but is not known to be a local optimum.
    """
    plants = Generalized.of(system, nmeas, ncon)
    options = Options.of(plants.given, None, decay_rate, limits=limits)
    search = Search.of(options.decay, starts, seed, optimizer, executor, max_time)

    def specify(_: list[Any]) -> NormSpecification:
        return NormSpecification.on(plants, options, (order, pattern, stations), controller0)

    return solve(plants.given, specify, search, None)
