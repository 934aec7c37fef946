"""Linear-quadratic gains of any structure, in one call."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ... import _inputs
from ..._types import MatrixLike, Seed
from ...errors import InputError
from ...feedback.integrators import integrated, with_integrators
from ...linalg.threads import product_threads_for
from ...optimizers.result import Status
from ...plant import Plant
from ...systems import dynamics_of_each, for_each, given_plants, is_list, is_system, ports_of_first
from .arguments import system_or_matrices
from .design import Design
from .direct import direct_design
from .loop_shifting import Wiring
from .projection.outcome import HeadStart
from .projection.route import LEAVING, SEVERAL_PLANTS, Route
from .projection.static import projected_lqr
from .search.multistart import SearchResult
from .search.run import Search, concluded
from .shortfall import warn_of
from .static.designer import StaticDesigner, static_tasks
from .static.outcome import merged

_IF_MARGINAL = (
    ' If the cost ignores modes on the boundary, marginal="leave" lets them be, and designs for the'
    ' others. It needs method="dense"; a plant too large for that can take a discount.'
)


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
    K0 : array_like or Design, optional
        The first start. It need not stabilize.
    starts : int, optional
        By default 1 with `K0`, and otherwise from 12 for small plants down to 1 above 200 states.
        More are tried while none has stabilized.
    seed : int or Generator
    optimizer : pymanopt.optimizers.Optimizer, optional
        Runs from each start, in place of the default and of the Riccati equation.
    executor : concurrent.futures.Executor, optional
        Spreads the starts, with the same result.
    max_time : float, optional
        Seconds for the whole search, after which the best gain so far comes back with a warning.
    method : {"auto", "dense", "projection"}
        "projection" keeps a large plant sparse, and with it `E`, `Q` and `Sigma`: it designs on a
        subspace, and checks the gain on the plant. The cost may then be an estimate. "auto" does
        that for a sparse `A` of more than 1000 states with few inputs. From 200 states it lets a
        projection supply the dense path's start. Where that fails, the dense path takes over.

    Raises
    ------
    InputError, NotStabilizableError

    Warns
    -----
    ConvergenceWarning
        If the gain stabilizes but is not known to be a local optimum.
    """
    if is_system(A) or is_list(A):
        given = given_plants(A, output_feedback, dt)
        _refuse_matrices(C, D, E)
    elif C is None and (output_feedback or (D is not None and _inputs.array("D", D).any())):
        raise InputError("C must be given for output feedback or a feedthrough D, got None")
    else:
        given = [(Plant(_not_stacked(A), B, C, dt, E=E), D)]
    leave = _inputs.choice("marginal", marginal, ("stabilize", "leave")) == "leave"
    route = Route.of(method, given, LEAVING if leave else SEVERAL_PLANTS if is_list(A) else None)
    plants = ports_of_first(given) if route else dynamics_of_each(given)
    decay, shift = plants[0].decay(decay_rate), _discount_rate(discount)
    if decay and shift:
        raise InputError(
            "decay_rate and discount cannot be combined: one weighs late costs more, and the "
            "other less"
        )
    search = Search.of(decay, starts, seed, optimizer, executor, max_time)
    H = None if integral_action is None else integrated(integral_action, len(plants[0].C))

    start = None
    if route is not None:
        ports, sparse = plants[0], route.plant
        if H is not None:
            sparse, ports = sparse.with_integrators(H, ports.D), with_integrators(ports, H)
        wiring, _ = Wiring.of([ports], pattern, basis, offset)
        weights, first = (Q, R, N, Sigma), wiring.inner_gain(K0)
        start = projected_lqr(route, sparse.shifted(shift), wiring, weights, H, search, first)
        if isinstance(start, Design):
            advice = _IF_MARGINAL if start.status is Status.MARGINAL else route.advice(start)
            return _reported(start, shift, lambda: advice)
        plants = dynamics_of_each(given)

    with product_threads_for(len(plants[0].A)):
        bare, checked = plants, not (shift or leave)
        if H is not None:
            plants = for_each(plants, lambda plant: with_integrators(plant, H, checked=checked))
        wiring, plants = Wiring.of(plants, pattern, basis, offset)
        tasks = static_tasks(plants, wiring.structure, Q, R, N, Sigma)
        is_plain = not (is_list(A) or decay or shift or leave) and K0 is None and optimizer is None
        if is_plain and wiring.D is None and (design := direct_design(tasks[0], H)) is not None:
            return design
        optimizer = StaticDesigner(tasks, leave, shift)
        if H is not None and leave and not shift:
            optimizer.require_integrators(bare, len(H))

        def run() -> SearchResult | None:
            if isinstance(start, HeadStart):
                return start.finish(search, optimizer.search)
            return optimizer.search(search, wiring.inner_gain(K0))

        def finish(found: SearchResult | None) -> Design:
            designs = optimizer.designs(found)
            design = merged(designs) if is_list(A) else designs[0]
            K = wiring.outer_gain(design.K)
            is_output = design.output_feedback or wiring.D is not None
            return replace(design, K=K, integral_action=H, output_feedback=is_output)

        return _reported(concluded(run, finish), shift, optimizer.advice)


def _reported(design: Design, shift: float, advice: Callable[[], str]) -> Design:
    if not design.converged:
        claim = "The gain keeps the discounted cost finite" if shift else "The gain stabilizes"
        warn_of(design.status, claim, "Q and Sigma", "K0=design.K", advice())
    return design


def _discount_rate(discount: float) -> float:
    """How much more slowly the states of a plant grow whose plain cost is the discounted one."""
    if (discount := _inputs.number("discount", discount)) > 1:
        raise InputError(f"discount must be above 0 and at most 1, got {discount!r}")
    return -math.log(discount) / 2


def _not_stacked(A: MatrixLike) -> MatrixLike:
    if (A if hasattr(A, "shape") else _inputs.array("A", A)).ndim > 2:
        raise InputError(
            f"A must be a square matrix, got shape {np.shape(A)}. For a gain for each matrix of a "
            "stack, use solve_care or solve_dare. For one gain for all, pass a list of Plants."
        )
    return A


def _refuse_matrices(C: MatrixLike, D: MatrixLike, E: MatrixLike) -> None:
    if C is not None or D is not None:
        raise InputError(
            "C and D must be left out when a system is given: output_feedback=True uses its own"
        )
    if E is not None:
        raise InputError("E must be left out when a system is given: Plant(A, B, E=E) holds one")
