"""The cost of a gain, also where rounding spoils the Lyapunov solve that gives it.

A slow mode that the cost hardly weighs, or a fast pole among slow ones, magnifies the rounding
errors in ``F = A - BKC`` and in the stage weight. Iterative refinement removes them: each residual
is taken from the unrounded terms in extended precision, and solved for with the factors at hand.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..linalg.extended import Extended
from ..linalg.kernels import EPS, norm
from .closed_loop import ClosedLoop
from .cost import GainCost

_TRUSTED = 1e-7  # a bound on the relative error that spares the refinement
_SETTLED = 1e-10
_MAX_STEPS = 30


class ExactCost(NamedTuple):
    """The cost, an estimate of the error that is left in it, and the cost-to-go."""

    cost: float
    error: float
    P: Array


def exact_cost(J: GainCost, K: Array) -> ExactCost:
    """For a `K` that stabilizes."""
    loop, local = J.space.loop(K), J.at(K)
    with np.errstate(all="ignore"):
        if (error := _first_order_error(J, loop, local.P)) <= _TRUSTED * local.cost:
            return ExactCost(local.cost, error, local.P.copy())
        return _refined(J, K, loop, ExactCost(local.cost, math.inf, local.P.copy()))


def _first_order_error(J: GainCost, loop: ClosedLoop, P: Array) -> float:
    """Rounding in ``F``, in the stage weight and in ``Σ``, each times the cost's derivative."""
    plant, (Q, R, _), units = loop.plant, J.weights, loop.lyapunov.units
    outer, K = np.outer(units, units), np.abs(loop.K)
    B, KC = np.abs(plant.B) / units[:, None], K @ np.abs(plant.C * units)
    motion = norm(plant.A * (units / units[:, None])) + norm(B @ KC)
    if plant.dt:
        motion = (1 + motion) * (1 + norm(loop.F * (units / units[:, None])))
    weight, Sigma = norm(Q * outer) + np.vdot(KC, np.abs(R) @ KC), norm(J.space.Sigma / outer)
    if loop.noise is not None:
        Sigma += np.vdot(B @ K, B @ K @ np.abs(loop.noise.V))
    P_size, Y_size = norm(P * outer), norm(loop.covariance.Y / outer)
    return float(EPS * ((motion * P_size + weight) * Y_size + P_size * Sigma))


def _refined(J: GainCost, K: Array, loop: ClosedLoop, best: ExactCost) -> ExactCost:
    """The iterate that moved the cost least. The states are in the units that balance the loop."""
    outer = np.outer(loop.lyapunov.units, loop.lyapunov.units)
    F, weight, Sigma, direct = _unrounded(J, K, loop)
    P, previous = Extended.of(best.P * outer), math.inf
    for _ in range(_MAX_STEPS):
        FP = F.T @ P
        residual = (FP @ F - P if loop.plant.dt else FP + FP.T) + weight
        step = loop.lyapunov.solve_adjoint(residual.value / outer) * outer
        P = P + step
        cost, change = P.inner(Sigma) + direct, abs(float(np.vdot(step, Sigma.value)))
        if change < best.error:
            best = ExactCost(cost, change, P.value / outer)
        elif not change < previous:
            break
        if change <= _SETTLED * abs(cost):
            break
        previous = change
    return best


def _unrounded(
    J: GainCost, K: Array, loop: ClosedLoop
) -> tuple[Extended, Extended, Extended, float]:
    """``F``, the stage weight, ``Σ``, and the cost of the noise that passes straight on."""
    plant, (Q, R, N), units = loop.plant, J.weights, loop.lyapunov.units
    column, inner = units[:, None], Extended.of(loop.K)
    if plant.D is not None:
        defect = Extended.of(K) - inner - Extended.of(K) @ plant.D @ inner
        inner += np.linalg.solve(np.eye(len(K)) + K @ plant.D, defect.value)
    B, KC = Extended.of(plant.B / column), inner @ (plant.C * units)
    F = Extended.of(plant.A * (units / column)) - B @ KC
    cross = Extended.of(N * column) @ KC
    weight = KC.T @ R @ KC + Q * (units * column) - cross - cross.T
    Sigma, direct = Extended.of(J.space.Sigma / (units * column)), 0.0
    if loop.noise is not None:
        BK, V = B @ inner, loop.noise.V
        cross = BK @ (loop.noise.S / column).T
        Sigma = BK @ V @ BK.T + Sigma - cross - cross.T
        direct = inner.inner(Extended.of(R) @ inner @ V) if plant.dt else 0.0
    return F, weight, Sigma, direct
