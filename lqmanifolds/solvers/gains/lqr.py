"""Linear-quadratic gains of any structure, in one call."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer

from ..._types import MatrixLike, Seed
from ...limits import Limit
from ...systems import models_of
from .design import Design
from .options import Options, plants_in_call, system_or_matrices
from .pipeline import gain_route, solve
from .search.run import Search
from .static.specification import GainSpecification, gain_structure


@system_or_matrices
def lqr(
    A: Any,
    B: MatrixLike = None,
    Q: MatrixLike = None,
    R: MatrixLike = None,
    N: MatrixLike = None,
    *,
    C: MatrixLike = None,
    D: MatrixLike = None,
    E: MatrixLike = None,
    pattern: MatrixLike = None,
    basis: MatrixLike = None,
    offset: MatrixLike = None,
    Sigma: MatrixLike = None,
    dt: float | None = 0,
    output_feedback: bool = False,
    decay_rate: float = 0.0,
    marginal: str = "stabilize",
    integral_action: MatrixLike = None,
    discount: float = 1.0,
    sample_time: float | None = None,
    delay: float = 0.0,
    track: MatrixLike = None,
    limits: Iterable[Limit] = (),
    K0: MatrixLike = None,
    starts: int | None = None,
    seed: Seed = 0,
    optimizer: Optimizer | None = None,
    executor: Executor | None = None,
    max_time: float | None = None,
    method: str = "auto",
) -> Design:
    """A stabilizing gain ``u = -Ky`` that minimizes the cost ``x'Qx + u'Ru + 2x'Nu``.

    Call it as ``lqr(A, B, Q, R, N)`` or ``lqr(sys, Q, R, N)``, where ``sys`` is a `Plant` or a
    state-space system of python-control or scipy.signal. Without a structure the gain comes from
    the Riccati equation. With one, it is the best local optimum from several starts.

    A list of systems gets one gain for all, at the least mean cost. They share their inputs,
    outputs and `dt`, and each weight is one for all or a list.

    Parameters
    ----------
    A, B : array_like
        ``dx/dt = Ax + Bu``, or ``x⁺ = Ax + Bu``.
    Q, R, N : array_like
        ``[[Q, N], [N', R]]`` is positive semidefinite, and in continuous time `R` is definite.
        A scalar `Q` or `R` is a multiple of the identity, and a vector is the diagonal.
    C, D : array_like, optional
        ``y = Cx + Du``. By default ``y = x``.
    E : array_like, optional
        An invertible mass matrix on the left side of the plant's equation. ``x'Px`` is still the
        cost from the state ``x``.
    pattern : array_like, optional
        True where an entry of ``K`` is free.
    basis, offset : array_like, optional
        ``K`` is `offset` plus any combination of the matrices in `basis`. With a `pattern`,
        `offset` holds the entries that are not free.
    Sigma : array_like, optional
        The covariance of the initial state, over which the cost is averaged. By default ``I``.
    dt : float, True or None
        0 or None is continuous time; True or a sampling period is discrete time.
    output_feedback : bool
        Feed back the outputs of ``sys`` instead of its state. A `Plant`'s ``C`` always counts.
    decay_rate : float
        Every mode decays faster than ``exp(-decay_rate·t)``. The cost that is minimized is then
        weighted by ``exp(2·decay_rate·t)``; the one reported is not.
    marginal : {"stabilize", "leave"}
        What becomes of modes on the stability boundary that the cost does not weigh, such as the
        mean of a consensus network. "stabilize" moves them inside, if only just. With "leave" they
        stay and are not fed back, and all other modes decay. So does a load ``d`` under a cost on
        ``u + d``, which the gain cancels.
    integral_action : array_like, optional
        ``H``. The integrators ``z' = Hy``, or ``z⁺ = z + Hy``, are appended to the states and to
        the outputs. `Q`, `N`, `Sigma` and the structure cover them, and so do ``K`` and ``P``.
    discount : float
        γ in (0, 1]: the cost at time ``t``, or at step ``t``, is weighted by ``γᵗ``. The closed
        loop then need not be stable.
    sample_time : float, optional
        The period ``h`` of a digital controller for a continuous plant, whose input is held. The
        weights, the rates and the cost stay continuous. The integrators are ``z⁺ = z + hHy``.
    delay : float
        With `sample_time`, the time from a sample until its input acts. The ``ceil(delay / h)``
        past inputs start at zero, and are the last columns of ``K``, newest first. Where a
        structure lacks those columns, an input uses the past of those that see no more than it.
    track : array_like, optional
        ``H``. The design's ``servo`` takes ``Hy`` to a set point. By default `integral_action`.
    limits : list, optional
        Bounds on RMS values, disk margins and peak gains, from `lqmanifolds.limits`.
    K0 : array_like or Design, optional
        The first start. It need not stabilize.
    starts : int, optional
        By default 1 with `K0`, and otherwise from 12 for small plants down to 1 above 200 states.
        More are tried while none has stabilized.
    seed : int or Generator
    optimizer : pymanopt.optimizers.Optimizer, optional
        Runs from each start, in place of the default and of the Riccati equation. Under
        `limits` it is an `optimizers.AugmentedLagrangian`, or becomes the inner one of that.
    executor : concurrent.futures.Executor, optional
        Spreads the starts, or the probes, with the same result.
    max_time : float, optional
        Seconds for the whole search, after which the best gain so far comes back with a warning.
    method : {"auto", "dense", "projection", "probes"}
        "projection" keeps a large plant sparse, and with it `E`, `Q` and `Sigma`: it designs on a
        subspace, and checks the gain on the plant. The cost may then be an estimate. "auto" does
        that for a sparse `A` of more than 1000 states with few inputs. From 200 states it lets a
        projection supply the dense path's start. "probes" is for a network with many inputs and a
        sparse `pattern`: it keeps every matrix sparse, and estimates the cost from random vectors.
        "auto" does that from 1000 states and 40 inputs on. Where either fails, the dense path
        takes over if it fits in memory.

    Raises
    ------
    InputError, NotStabilizableError
    LimitsError
        If no design was found that meets the `limits`.

    Warns
    -----
    ConvergenceWarning
        If the gain stabilizes but is not known to be a local optimum.
    """
    given = plants_in_call(A, B, C, D, E, dt, output_feedback)
    service = {"sample_time": sample_time, "delay": delay, "track": track, "limits": limits}
    options = Options.of(given, integral_action, decay_rate, discount, marginal, **service)
    search = Search.of(options.decay, starts, seed, optimizer, executor, max_time)

    def specify(plants: list[Any]) -> GainSpecification:
        structure = gain_structure(plants[0], options, pattern, basis, offset)
        models = models_of(plants, (Q, R, N), Sigma, len(options.H))
        return GainSpecification.of(models, structure, options, K0)

    return solve(given, specify, search, gain_route(method, given, options, pattern, basis))
