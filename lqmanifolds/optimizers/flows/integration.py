"""What the continuous-time methods share: their result, and the call to SciPy's integrators."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.integrate
from pymanopt import Problem

from ... import _inputs
from ..._types import Array, MatrixLike
from ...errors import InputError, NoSolutionError
from ..loop import starting_point, threads_at
from ..objective import flattened
from ..protocols import require_linear_space

_METHODS = ["LSODA", "RK23", "RK45", "DOP853", "Radau", "BDF"]

# A trial step may leave the domain. Every integrator rejects it on seeing this rate, whereas a NaN
# makes the implicit ones fail.
_OUTSIDE = 1e30
_MAX_IDLE_STEPS = 100  # so many steps in a row that do not advance the time end the integration


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The path of a flow.

    Attributes
    ----------
    times : ndarray
        Increasing: the times that were asked for, or else the integrator's own steps.
    points, costs : ndarray
        ``points[i]`` and ``costs[i]`` belong to ``times[i]``.
    jumps : ndarray
        The times at which the velocity was reset. A gradient flow has none.
    """

    times: Array
    points: Array
    costs: Array
    jumps: Array

    def __repr__(self) -> str:
        return (
            f"Trajectory(time {self.times[0]:g} to {self.times[-1]:g}, "
            f"cost {self.costs[0]:.6g} to {self.costs[-1]:.10g}, jumps={len(self.jumps)})"
        )


class Flow:
    """One integration. Its state stacks the point and, if there is one, the velocity."""

    def __init__(
        self,
        name: str,
        problem: Problem,
        initial_point: MatrixLike,
        duration: float,
        times: MatrixLike,
        method: str,
        rtol: float,
        atol: float,
    ) -> None:
        require_linear_space(name, _inputs.instance("problem", problem, Problem).manifold)
        self.objective = flattened(problem)
        point = starting_point(problem, _inputs.array("initial_point", initial_point))
        self.start = self.objective.at(point)
        if not math.isfinite(self.start.cost):
            raise InputError(f"initial_point must have a finite cost, got {self.start.cost}")
        self.duration = _inputs.number("duration", duration)
        self._times = None if times is None else _sample_times(times, self.duration)
        self._options = {
            "method": _inputs.choice("method", method, _METHODS),
            "rtol": _inputs.number("rtol", rtol),
            "atol": _inputs.number("atol", atol),
        }
        self._samples: dict[float, Array] = {}

    def tangent(self, entries: Array) -> Array:
        """The tangent vector nearest to a part of the state."""
        point = self.start.point
        return self.objective.manifold.to_tangent_space(point, entries.reshape(point.shape))

    def point(self, state: Array) -> Array:
        """The point of a state. Implicit integrators perturb its fixed entries too."""
        start = self.start.point
        return start + self.tangent(state[: start.size] - start.ravel())

    def gradient(self, point: Array) -> Array:
        """The gradient, or a rate that no integrator accepts where the cost has none."""
        if math.isfinite(self.objective.cost(point)):
            return self.objective.gradient(point)
        return np.full(point.shape, _OUTSIDE)

    def integrate(
        self, rate: Callable[[Array], Array], time: float, state: Array, *events: Any
    ) -> tuple[float, Array]:
        """Follow ``d state/dt = rate(state)`` to the end or to an event, and say where that is."""
        with threads_at(self.objective.problem, self.start.point):
            solution = scipy.integrate.solve_ivp(
                lambda _, state: rate(state).ravel(),
                (time, self.duration),
                state.ravel(),
                events=[_Watchdog(), *events],
                dense_output=self._times is not None,
                **self._options,
            )
        end = solution.t[-1]
        if not solution.success:
            raise _integration_error(end, solution.message)
        if self._times is None:
            samples = zip(solution.t, solution.y.T, strict=True)
            self._samples.update((t, self.point(y)) for t, y in samples)
        else:
            wanted = self._times[(time <= self._times) & (self._times <= end)]
            self._samples.update((t, self.point(solution.sol(t))) for t in wanted)
        return end, solution.y[:, -1]

    def trajectory(self, jumps: list[float]) -> Trajectory:
        """All that has been integrated."""
        points = np.array(list(self._samples.values()))
        costs = np.array([self.objective.cost(point) for point in points])
        return Trajectory(np.array(list(self._samples)), points, costs, np.array(jumps))


class _Watchdog:
    """An event that never fires, but raises if time stops advancing: LSODA would not give up."""

    def __init__(self) -> None:
        self._time, self._idle = -math.inf, 0

    def __call__(self, time: float, state: Array) -> float:
        self._idle = 0 if time > self._time + 10 * math.ulp(time) else self._idle + 1
        self._time = time
        if self._idle > _MAX_IDLE_STEPS:
            raise _integration_error(time, "Its steps no longer advance the time.")
        return 1.0


def _integration_error(time: float, reason: str) -> NoSolutionError:
    return NoSolutionError(f"the flow cannot be followed past t = {time:g}. {reason}")


def _sample_times(value: MatrixLike, duration: float) -> Array:
    times = _inputs.matrix("times", value, (1, None))[0]
    if (np.diff(times) <= 0).any():
        raise InputError("times must increase, got an entry that is not above the one before it")
    # A grid such as logspace(0, log10(duration)) may overshoot by rounding.
    if times[0] < 0 or times[-1] > duration * (1 + 1e-12):
        raise InputError(
            f"times must lie between 0 and duration = {duration:g}, got {times[0]:g} to "
            f"{times[-1]:g}"
        )
    return np.minimum(times, duration)
