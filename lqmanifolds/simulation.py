"""A design's closed loop over time, for `plotting`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from . import _inputs
from ._types import Array, MatrixLike
from .controller import gain_of, has_any_time_base, is_same_period
from .errors import InputError
from .feedback.controller_states import plant_with_controller_states
from .feedback.dynamics import Dynamics
from .feedback.integrators import plant_with_integrators
from .plant import Plant
from .systems import is_list, is_system, plants_of

Connection = tuple[Dynamics, Dynamics, Array]

_POINTS = 500, 5000
_SETTLED = 5  # time constants
_ROUNDING = 1e-14
_SCATTER = 1e-4  # the most by which rounding moves a fourfold pole


@dataclass(frozen=True)
class Loop:
    """``z' = Fz`` or ``z⁺ = Fz`` from `start`. `signals` map z to states, outputs and inputs."""

    F: Array
    start: Array
    signals: dict[str, Array]
    dt: float

    def settling_time(self) -> float:
        """Until the modes that matter in the response have died out, or have grown as much."""
        F, (units, _) = scipy.linalg.matrix_balance(self.F, permute=False, separate=True)
        poles, left, right = scipy.linalg.eig(F, left=True)
        amplitudes = np.abs(np.linalg.lstsq(right, self.start / units, rcond=None)[0])
        amplitudes *= np.linalg.norm(self.signals["states"] * units @ right, axis=0)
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
        z = np.transpose(path)
        return step * np.arange(len(path)), {name: M @ z for name, M in self.signals.items()}


def closed_loops(
    systems: Any, design: Any, x0: MatrixLike, disturbance: MatrixLike, output_feedback: bool | None
) -> list[Loop]:
    """One for each plant."""
    loops = []
    for plant, larger, K in connections(systems, "design", design, output_feedback):
        n, m = plant.B.shape
        default = np.full(n, float(disturbance is None))
        x = default if x0 is None else _inputs.matrix("x0", x0, (n, 1))[:, 0]
        d = _inputs.matrix_or_zero("disturbance", disturbance, (m, 1))
        loops.append(_closed(larger, K, plant, x, d))
    return loops


def connections(
    systems: Any, name: str, design: Any, output_feedback: bool | None
) -> Iterator[Connection]:
    """Each plant, the same with the states that `design` adds, and the gain that closes that.

    Under a sampled design, a continuous plant is sampled too, with its input held.
    """
    design = getattr(design, "controller", design)
    given, dt = systems if is_list(systems) else [systems], getattr(design, "dt", 0)
    plants = plants_of(systems, True, dt if all(map(has_any_time_base, given)) else 0)
    for system, plant in zip(given, plants, strict=True):
        if dt and not plant.dt:
            plant = _held(name, plant, dt)
        n, m = plant.B.shape
        if is_system(design):
            K = gain_of(name, design, plant.gain_shape, plant.dt)
            yield _well_posed(name, plant, plant_with_controller_states(plant, len(K) - m), K)
            continue
        H = getattr(design, "integral_action", None)
        K = _inputs.matrix(name, getattr(design, "K", design), (m, None))
        measured, larger = K.shape[1] - (0 if H is None else len(H)), plant
        if not _feeds_outputs(system, plant, measured, output_feedback):
            larger = Dynamics(plant.A, plant.B, np.eye(n), plant.dt)
        if H is not None:
            if not is_same_period(design.dt, plant.dt):
                raise InputError(
                    f"{name} has integrators, so it must have the plant's dt of {plant.dt}, "
                    f"got {design.dt}"
                )
            H = _inputs.matrix(f"{name}.integral_action", H, (None, len(larger.C)))
            larger = plant_with_integrators(larger, H)
        yield _well_posed(name, plant, larger, _inputs.matrix(name, K, larger.gain_shape))


def _held(name: str, plant: Dynamics, period: float) -> Dynamics:
    if period is True:
        raise InputError(
            f"{name} must have a sampling period to act on a continuous plant, got dt=True"
        )
    n, m = plant.B.shape
    step = scipy.linalg.expm(period * np.pad(np.hstack([plant.A, plant.B]), ((0, m), (0, 0))))
    return replace(plant, A=step[:n, :n], B=step[:n, n:], dt=period)


def _well_posed(name: str, plant: Dynamics, larger: Dynamics, K: Array) -> Connection:
    if not np.isfinite(larger.inner(K)).all():
        raise InputError(f"{name} must make I + KD invertible, got a singular algebraic loop")
    return plant, larger, K


def _feeds_outputs(system: Any, plant: Dynamics, measured: int, given: bool | None) -> bool:
    if given is not None:
        return given
    is_open = measured == len(plant.C) == len(plant.A)
    if is_open and not (isinstance(system, Plant) or (plant.measures_state and plant.D is None)):
        raise InputError(
            "output_feedback must be True or False for a system with as many outputs as states, "
            "got None"
        )
    return is_open or measured != len(plant.A)


def _closed(larger: Dynamics, K: Array, plant: Dynamics, x0: Array, d: Array) -> Loop:
    """The state is that of `larger` and then the constant 1, which carries the disturbance."""
    (n, m), size = plant.B.shape, len(larger.A)
    d = np.pad(d, ((0, len(K) - m), (0, 0)))
    through = np.zeros((len(larger.C), 1)) if larger.D is None else larger.D @ d
    u = -larger.inner(K) @ np.hstack([larger.C, through])
    acting = u + np.pad(d, ((0, 0), (size, 0)))
    F = scipy.linalg.block_diag(larger.A, larger.domain.real_boundary[0])
    F[:size] += larger.B @ acting
    x = np.eye(n, size + 1)
    y = plant.C @ x + (0 if plant.D is None else plant.D @ acting[:m])
    start = np.concatenate([x0, np.zeros(size - n), [float(d.any())]])
    return Loop(F, start, {"states": x, "outputs": y, "inputs": u[:m]}, plant.dt)
