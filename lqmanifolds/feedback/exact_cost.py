"""The cost of a gain, also where rounding spoils the Lyapunov solve that gives it.

A slow mode that the cost hardly weighs, or a fast pole among slow ones, magnifies the rounding
errors in ``F = A - BKC`` and in the stage weight. Iterative refinement removes them: each residual
is taken from the unrounded terms in extended precision, and solved for with the factors at hand.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..linalg.extended import Extended
from ..linalg.kernels import EPS, norm
from ..linalg.stability import stable_beyond_rounding
from .closed_loop import ClosedLoop
from .cost import GainCost

_TRUSTED = 1e-7  # a bound on the relative error that spares the refinement
_ZERO = 1e-11  # of what such weights and states cost over one time constant
_SETTLED = 1e-10  # a relative change at which the refinement stops
_MAX_STEPS = 30


class ExactCost(NamedTuple):
    """A cost, the error that is left in it, and on one plant the cost-to-go.

    Singular weights can make a cost zero, and all its digits noise. Up to `zero` it counts as that.
    """

    cost: float
    error: float
    zero: float = 0.0
    P: Any = None

    @classmethod
    def mean(cls, each: list["ExactCost"]) -> "ExactCost":
        return cls(*(sum(x[field] for x in each) / len(each) for field in range(3)))

    def relative_error(self, claimed: float) -> float:
        """By what share a `claimed` cost may be off."""
        if max(abs(claimed), abs(self.cost)) + self.error <= self.zero:
            return 0.0
        share = (abs(claimed - self.cost) + self.error) / abs(self.cost) if self.cost else math.inf
        return math.inf if math.isnan(share) else share

    def respects(self, bound: float) -> bool:
        """Whether the cost is above a lower bound, as it must be unless rounding has decided it."""
        return self.cost >= (1 - _TRUSTED) * bound or max(bound, -self.cost) <= self.zero

    def attains(self, bound: float) -> bool:
        """Whether the cost is so near a lower bound as to prove the gain optimal."""
        return self.cost + self.error <= (1 + _TRUSTED) * bound


def verified_cost(J: GainCost, K: Array) -> ExactCost:
    """As `exact_cost`, but infinite unless the loop is stable beyond rounding."""
    plant = J.space.plant
    if J.contains(K) and stable_beyond_rounding(plant.closed_loop(K), plant.terms(K), plant.domain):
        return exact_cost(J, K)
    return ExactCost(math.inf, math.inf)


def exact_cost(J: GainCost, K: Array) -> ExactCost:
    """For a `K` that stabilizes."""
    loop, local, (Q, R, _) = J.space.loop(K), J.at(K), J.weights
    with np.errstate(all="ignore"):
        units, KC = np.outer(loop.lyapunov.units, loop.lyapunov.units), np.abs(loop.KC)
        weight = norm((np.abs(Q) + KC.T @ np.abs(R) @ KC) * units)
        speed = 1.0 if loop.plant.dt else norm(loop.F * units / units.diagonal()[:, None])
        zero = _ZERO * weight * norm(J.space.Sigma / units) / speed
        plain = ExactCost(local.cost, _first_order_error(J, loop, local.P), zero, local.P.copy())
        if plain.error <= _TRUSTED * plain.cost:
            return plain
        return _refined(J, K, loop, plain._replace(error=math.inf))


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
            best = ExactCost(cost, change, best.zero, P.value / outer)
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
