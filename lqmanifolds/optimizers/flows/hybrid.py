"""The heavy ball in continuous time, kept inside a sublevel set by jumps of its velocity."""

import numpy as np
from pymanopt import Problem

from ... import _inputs
from ..._types import Array, MatrixLike
from ...errors import InputError
from ..objective import rounding
from .integration import Flow, Trajectory


def hybrid_flow(
    problem: Problem,
    initial_point: MatrixLike,
    duration: float,
    *,
    damping: float | None = None,
    restart_speed: float = 0.0,
    lookahead: float = 0.0,
    initial_velocity: MatrixLike = None,
    times: MatrixLike = None,
    method: str = "LSODA",
    rtol: float = 1e-8,
    atol: float = 1e-10,
) -> Trajectory:
    """Integrate ``K'' = -2dK' - ∇f(K + βK')``; when ``f`` climbs to ``f(K₀)``, set ``K' = -η∇f``.

    This is (9) to (11) of Feng and Ni, "Accelerated Optimization Landscape of Linear-Quadratic
    Regulator". The jumps keep a gain stabilizing whatever its initial velocity. A ball that starts
    at rest, with β = 0, never has the energy to need one. The gradient is the Euclidean one within
    the gain's structure, whatever the problem's metric.

    Parameters
    ----------
    problem : pymanopt.Problem
        On `StabilizingGains` or a Euclidean manifold.
    initial_point : array_like
    duration : float
        The flow runs from time 0 to this.
    damping : float, optional
        ``d``. The best is the root of the Hessian's least eigenvalue at the minimum. By default
        ``10 / duration``, under which oscillations shrink by ``e⁻¹⁰`` before the end.
    restart_speed : float
        η. A large one puts energy in at each jump, and the ball may then bounce for ever.
    lookahead : float
        β. Where ``K + βK'`` is outside the cost's domain, it is halved until it is inside.
    initial_velocity : array_like, optional
        A tangent vector, zero by default.
    times : array_like, optional
        Where to report the path. By default at the integrator's steps and the jumps.
    method, rtol, atol
        As for `scipy.integrate.solve_ivp`.

    Returns
    -------
    Trajectory
    """
    flow = Flow("hybrid_flow", problem, initial_point, duration, times, method, rtol, atol)
    d = _inputs.optional_number("damping", damping, allow_zero=True)
    d = 10 / flow.duration if d is None else d
    eta = _inputs.number("restart_speed", restart_speed, allow_zero=True)
    beta = _inputs.number("lookahead", lookahead, allow_zero=True)
    point, velocity = flow.start.point, _initial_velocity(flow, initial_velocity)

    def rate(state: Array) -> Array:
        K, p = flow.point(state), flow.tangent(state[point.size :])
        if beta and np.isfinite(flow.objective.cost(K)):
            K = flow.objective.manifold.retraction(K, beta * p)
        return np.stack([p, -2 * d * p - flow.gradient(K)])

    time, jumps = 0.0, []
    must_jump = bool(np.vdot(flow.start.gradient, velocity) > 0)
    while time < flow.duration:
        if must_jump:
            jumps.append(time)
            velocity = -eta * flow.gradient(point)
        time, state = flow.integrate(
            rate, time, np.stack([point, velocity]), _LevelCrossing(flow, point)
        )
        point, must_jump = flow.point(state), True
    return flow.trajectory(jumps)


class _LevelCrossing:
    """The event of leaving the flow set (10), in the form that `solve_ivp` takes."""

    terminal, direction = True, 1

    def __init__(self, flow: Flow, start: Array) -> None:
        # Each arc starts on the level itself, which must not count as reaching it.
        level = max(flow.start.cost, flow.objective.cost(start))
        self._flow, self._level = flow, level + rounding(level or 1.0)

    def __call__(self, time: float, state: Array) -> float:
        excess = self._flow.objective.cost(self._flow.point(state)) - self._level
        return min(excess, 1 + abs(self._level))  # a root finder cannot use infinity


def _initial_velocity(flow: Flow, value: MatrixLike) -> Array:
    shape = flow.start.point.shape
    if value is None:
        return np.zeros(shape)
    given = _inputs.array("initial_velocity", value)
    if given.squeeze().shape != flow.start.point.squeeze().shape:
        raise InputError(f"initial_velocity must have shape {shape}, got shape {given.shape}")
    velocity = flow.tangent(given)
    if (outside := np.abs(velocity.ravel() - given.ravel()).max()) > 1e-8 * np.abs(given).max():
        raise InputError(
            f"initial_velocity must be a tangent vector, got one that is {outside:g} away from it"
        )
    return velocity
