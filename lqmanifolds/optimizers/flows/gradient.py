"""Gradient descent in continuous time."""

from pymanopt import Problem

from ..._types import MatrixLike
from .integration import Flow, Trajectory


def gradient_flow(
    problem: Problem,
    initial_point: MatrixLike,
    duration: float,
    *,
    times: MatrixLike = None,
    method: str = "LSODA",
    rtol: float = 1e-8,
    atol: float = 1e-10,
) -> Trajectory:
    """Integrate ``dK/dt = -∇f(K)``, along which the cost falls and a gain stays stabilizing.

    This is (4.1) of Fatkhullin and Polyak, "Optimizing Static Linear Feedback: Gradient Method".
    The gradient is the Euclidean one within the gain's structure, whatever the problem's metric.

    Parameters
    ----------
    problem : pymanopt.Problem
        On `StabilizingGains` or a Euclidean manifold.
    initial_point : array_like
    duration : float
        The flow runs from time 0 to this.
    times : array_like, optional
        Where to report the path. By default at the integrator's steps.
    method, rtol, atol
        As for `scipy.integrate.solve_ivp`. The flow is stiff if the cost is ill-conditioned.

    Returns
    -------
    Trajectory
    """
    flow = Flow("gradient_flow", problem, initial_point, duration, times, method, rtol, atol)
    flow.integrate(lambda state: -flow.gradient(flow.point(state)), 0.0, flow.start.point)
    return flow.trajectory(jumps=[])
