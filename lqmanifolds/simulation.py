"""A design's closed loop over time, for `plotting`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from . import _inputs
from ._types import Array, MatrixLike
from .controller import Controller, gain_of, has_any_time_base, is_same_period
from .errors import InputError
from .feedback.controller_states import plant_with_controller_states
from .feedback.dynamics import Dynamics
from .feedback.known_states import KnownStates
from .feedback.sampling import Hold, held_motion, lags_of, sampled_plant
from .linalg.kernels import bordered
from .plant import Plant
from .systems import is_list, is_system, plants_of

Signals: TypeAlias = dict[str, Array]
"""The states, the outputs and the inputs."""

_POINTS = 500, 5000
_SETTLED = 5  # time constants
_ROUNDING = 1e-14
_SCATTER = 1e-4  # the most by which rounding moves a fourfold pole


@dataclass(frozen=True)
class Loop:
    """``z' = Fz`` or ``z⁺ = Fz`` from `start`.

    ``signals(t)`` are matrices that act on z. Under a `hold`, t is the time since the last sample.
    """

    F: Array
    start: Array
    signals: Callable[[float], Signals]
    dt: float
    hold: Hold | None = None
    speed: float = 0.0  # under a hold, that of the plant's fastest mode

    def settling_time(self) -> float:
        """Until the modes that matter in the response have died out, or have grown as much."""
        F, (units, _) = scipy.linalg.matrix_balance(self.F, permute=False, separate=True)
        poles, left, right = scipy.linalg.eig(F, left=True)
        amplitudes = np.abs(np.linalg.lstsq(right, self.start / units, rcond=None)[0])
        amplitudes *= np.linalg.norm(self.signals(0.0)["states"] * units @ right, axis=0)
        if self.dt:  # the poles of a delay are all but equal, so their huge amplitudes cancel
            amplitudes *= np.minimum(np.abs(poles), 1) ** (2 * len(F))
        # Modes that stand still or drift set no time scale, but rounding scatters their poles.
        rest = float(bool(self.dt))
        distances, cosines = np.abs(poles - rest), np.abs(np.sum(left.conj() * right, axis=0))
        moves = distances * cosines > _ROUNDING * np.linalg.norm(F)
        moves |= distances > _SCATTER * np.linalg.norm(F - rest * np.eye(len(F)))
        poles = poles[moves & (amplitudes >= 1e-2 * amplitudes[moves].max(initial=0))]
        if self.dt:
            poles = np.log(np.where(np.abs(poles) > 0.1, poles, 0.1).astype(complex)) / self.dt
        # An undamped mode is shown for a few periods.
        rates = np.where(np.abs(poles.real) > 1e-4 * np.abs(poles), poles.real, -np.abs(poles) / 4)
        time = _SETTLED / abs(rates.max()) if rates.size else 1.0
        return max(float(time), (len(self.F) + 5) * self.dt)

    def simulate(self, duration: float) -> tuple[Array, dict[str, Array]]:
        """Exactly, at enough times to follow the fastest oscillation."""
        if self.dt:
            stride = math.ceil(duration / self.dt / _POINTS[1])
            step, transition = stride * self.dt, np.linalg.matrix_power(self.F, stride)
        else:
            waves = duration * np.abs(np.linalg.eigvals(self.F)).max()
            step = duration / np.clip(math.ceil(3 * waves), *_POINTS)
            transition = scipy.linalg.expm(step * self.F)
        path = [self.start]
        for _ in range(max(round(duration / step), 1)):
            path.append(transition @ path[-1])
        offsets = self._offsets(len(path) - 1) if step == self.dt else np.zeros(1)
        times, z = (step * np.arange(len(path))[:, None] + offsets).ravel(), np.transpose(path)
        each, count = [self.signals(t) for t in offsets], np.sum(times <= step * (len(path) - 1))
        values = {name: np.dstack([x[name] @ z for x in each]) for name in each[0]}
        return times[:count], {name: x.reshape(len(x), -1)[:, :count] for name, x in values.items()}

    def _offsets(self, periods: int) -> Array:
        """The times within a period that are drawn, among them that at which the input changes."""
        if self.hold is None:
            return np.zeros(1)
        points = np.clip(3 * self.speed * periods * self.dt, *_POINTS)
        even = np.linspace(0, self.dt, math.ceil(points / periods), endpoint=False)
        return np.union1d(even, self.hold.pieces(self.dt)[0][1] % self.dt)


@dataclass(frozen=True)
class Connection:
    """A `plant`, and a controller as the gain `K` on it.

    The gain reads what is `measured`, any set points, the `known` past inputs and its own states.
    """

    plant: Dynamics
    measured: Dynamics
    K: Array
    known: KnownStates
    hold: Hold | None

    def opened(self) -> Dynamics:
        """The plant in the controller's time domain."""
        return sampled_plant(self.plant, Hold(self.hold.period)) if self.hold else self.plant

    def augmented(self, measured: Dynamics) -> Dynamics:
        """What `K` closes. It may remember more past inputs than the delay needs."""
        if self.hold:
            measured = sampled_plant(measured, self.hold)
        unused = (0, 0), (0, self.known.inputs + self.known.past - measured.B.shape[1])
        D = None if measured.D is None else np.pad(measured.D, unused)
        measured = replace(measured, B=np.pad(measured.B, unused), D=D)
        order = len(self.K) - self.known.inputs
        larger = plant_with_controller_states(self.known.with_past(measured), order)
        if not np.isfinite(larger.inner(self.K)).all():
            raise InputError("the gain must make I + KD invertible, got a singular algebraic loop")
        return larger

    def loop(self, x0: Array, disturbance: Array, set_point: Array) -> Loop:
        """A state that stays at 1 follows the plant's, and carries the two constants."""
        plant, measured = _loaded(self.plant, disturbance), _loaded(self.measured, disturbance)
        C = np.vstack([measured.C, np.pad(set_point, ((0, 0), (len(x0), 0)))])
        D = None if measured.D is None else np.pad(measured.D, ((0, len(set_point)), (0, 0)))
        larger, m = self.augmented(replace(measured, C=C, D=D)), self.known.inputs
        u, remembered = -larger.inner(self.K)[:m] @ larger.C, m * self.hold.lags if self.hold else 0
        x, past = np.split(np.eye(plant.order + remembered, larger.order), [plant.order])
        start = np.append(x0, float(disturbance.any() or set_point.any())) @ x
        signals = partial(_signals, plant, self.hold, np.vstack([x, u, past]))
        speed = np.abs(np.linalg.eigvals(plant.A)).max() if self.hold else 0.0
        return Loop(larger.closed_loop(self.K), start, signals, larger.dt, self.hold, speed)


def closed_loops(
    systems: Any,
    design: Any,
    x0: MatrixLike,
    disturbance: MatrixLike,
    set_point: MatrixLike,
    output_feedback: bool | None,
    delay: float | None,
) -> list[Loop]:
    """One for each plant."""
    r = np.zeros((0, 1)) if set_point is None else _inputs.matrix("set_point", set_point, (None, 1))
    loops = []
    for connection in connections(systems, "design", design, output_feedback, delay, len(r)):
        n, m = connection.plant.B.shape
        default = np.full(n, float(disturbance is None and set_point is None))
        x = default if x0 is None else _inputs.matrix("x0", x0, (n, 1))[:, 0]
        d = _inputs.matrix_or_zero("disturbance", disturbance, (m, 1))
        loops.append(connection.loop(x, d, r))
    return loops


def connections(
    systems: Any,
    name: str,
    design: Any,
    output_feedback: bool | None,
    delay: float | None,
    set_points: int = 0,
) -> Iterator[Connection]:
    """One for each plant. A digital design holds the input of a continuous one."""
    given, dt = systems if is_list(systems) else [systems], getattr(design, "dt", 0)
    plants = plants_of(systems, True, dt if all(map(has_any_time_base, given)) else 0)
    own_delay, lags = getattr(design, "delay", 0.0), lags_of(design)
    controller = _servo(design, set_points) if set_points else getattr(design, "controller", design)
    for system, plant in zip(given, plants, strict=True):
        hold, (n, m) = _hold(name, plant, dt, own_delay if delay is None else delay), plant.B.shape
        period, measured = hold.period if hold else plant.dt, plant
        if is_system(controller):
            # Of all controllers, only the servo of a state feedback reads the states.
            may_read_states = set_points and controller.D.shape[1] == n + set_points
            may_read_states = may_read_states and not hasattr(design, "controller")
        else:
            K, H = _static_gain(name, design, m, lags, period)
            may_read_states = H.shape[1] == n or output_feedback is False
        if may_read_states and not _feeds_outputs(system, plant, output_feedback):
            measured = Dynamics(plant.A, plant.B, np.eye(n), plant.dt)
        shape = m, len(measured.C) + set_points
        if set_points and controller.D.shape != shape:
            raise InputError(
                f"with a set_point, {name} must be a design for such a plant, or its servo, which "
                f"reads the outputs and then the set points: {shape[1]} signals in all, got "
                f"{controller.D.shape[1]}"
            )
        if is_system(controller):
            K = gain_of(name, controller, shape, period)
        else:
            K = _inputs.matrix(name, K, (m, shape[1] + len(H) + m * lags))
            K = KnownStates(H, m, lags).computing(K, bool(period))
        # A servo's copy of the past inputs may hold some of the set point too.
        known = KnownStates(np.zeros((0, shape[1])), m, 0 if set_points else lags)
        yield Connection(plant, measured, *_sharing_past(K, known, hold), hold)


def _hold(name: str, plant: Dynamics, dt: float, delay: Any) -> Hold | None:
    delay = _inputs.number("delay", delay, allow_zero=True)
    if plant.dt or not dt:
        if delay:
            raise InputError(
                f"a delay needs a continuous plant and a digital {name}, got dt={plant.dt} for the "
                f"plant and dt={dt} for the {name}"
            )
        return None
    if dt is True:
        raise InputError(
            f"{name} must have a sampling period to act on a continuous plant, got dt=True"
        )
    (hold := Hold(dt, delay)).require_memory(*plant.B.shape)
    return hold


def _static_gain(name: str, design: Any, m: int, lags: int, period: float) -> tuple[Array, Array]:
    """``K``, and the ``H`` that the integrators sum up at each step."""
    K = _inputs.matrix(name, getattr(design, "K", design), (m, None))
    if (H := getattr(design, "integral_action", None)) is None:
        return K, np.zeros((0, K.shape[1] - m * lags))
    if not is_same_period(design.dt, period):
        raise InputError(
            f"{name} has integrators, so it must have the plant's dt of {period}, got {design.dt}"
        )
    return K, (design.sample_time or 1) * H


def _servo(design: Any, set_points: int) -> Controller:
    if isinstance(design, Controller):
        return design
    if (servo := getattr(design, "servo", None)) is None:
        raise InputError(
            "set_point needs a design with a servo, or that servo itself. A design has one with "
            "track= or integral_action=."
        )
    if (count := servo.D.shape[1] - _outputs(design)) != set_points:
        raise InputError(f"set_point must have the length {count}, got {set_points}")
    return servo


def _outputs(design: Any) -> int:
    """How many a design reads."""
    controller = getattr(design, "controller", None)
    return controller.D.shape[1] if controller else design.K.shape[1] - design.servo.order


def _sharing_past(K: Array, known: KnownStates, hold: Hold | None) -> tuple[Array, KnownStates]:
    """The controller `K` as a gain that reads the past inputs where the delay keeps them."""
    lags, inner = max(known.lags, hold.lags if hold else 0), known.measuring(K, True)
    assert inner is not None
    return known.with_lags(inner, lags), replace(known, lags=lags)


def _feeds_outputs(system: Any, plant: Dynamics, given: bool | None) -> bool:
    """Whether a gain with a column for each state is one on the outputs all the same."""
    if given is not None:
        return given
    is_open = len(plant.C) == len(plant.A)
    if is_open and plant.feeds_outputs and not isinstance(system, Plant):
        raise InputError(
            "output_feedback must be True or False for a system with as many outputs as states, "
            "got None"
        )
    return is_open


def _loaded(plant: Dynamics, disturbance: Array) -> Dynamics:
    """With a last state that stands still, and adds so much to the inputs."""
    still = np.full((1, 1), plant.domain.real_boundary[0])
    A = bordered(plant.A, still, None, plant.B @ disturbance)
    through = np.zeros((len(plant.C), 1)) if plant.D is None else plant.D @ disturbance
    return replace(plant, A=A, B=np.pad(plant.B, ((0, 1), (0, 0))), C=np.hstack([plant.C, through]))


def _signals(plant: Dynamics, hold: Hold | None, sample: Array, time: float) -> Signals:
    """At a `time` after a `sample` of ``[x; u[k]; u[k-1]; ...]``. The input is that which acts."""
    (n, m), x, age = plant.B.shape, sample[: plant.order], 0
    if hold:
        x, pieces = held_motion(plant, hold, time) @ sample, hold.pieces(hold.period)
        age = pieces[0 if time < pieces[0][1] else -1][0]
    u = sample[n + m * age :][:m]
    y = plant.C @ x + (0 if plant.D is None else plant.D @ u)
    return {"states": x[:-1], "outputs": y, "inputs": u}
