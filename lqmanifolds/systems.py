"""Plants from the state-space objects of python-control and scipy.signal, and lists of plants."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from . import _inputs
from ._memory import DESIGN_MATRICES
from ._types import Array, MatrixLike
from .controller import has_any_time_base
from .errors import InputError, LQManifoldsError
from .feedback.dynamics import Dynamics
from .feedback.noisy import NoisyPlant, noise_of
from .plant import Plant, dynamics_of, ports_of

Value = TypeVar("Value")


def is_system(value: Any) -> bool:
    """Whether `value` is a dynamic model of some kind, as opposed to a matrix."""
    return hasattr(type(value), "poles") or hasattr(value, "ninputs") or _is_state_space(value)


def is_plant(value: Any) -> bool:
    """Whether `value` is a kind of system that the solvers take."""
    return isinstance(value, Plant) or _is_state_space(value)


def plant_of(system: Any, output_feedback: bool, dt: Any = 0) -> tuple[Plant, MatrixLike]:
    """The plant and its feedthrough, which is None without `output_feedback`."""
    if isinstance(system, Plant):
        _time_base(system, dt)
        return system, None
    if not _is_state_space(system):
        raise InputError(
            f"plant must be a Plant or a state-space system, got {type(system).__name__}. "
            "control.ss converts a transfer function, and control.linearize a nonlinear system. "
            "A frequency response needs a model fitted to it first."
        )
    dt = _time_base(system, dt)
    if output_feedback:
        return Plant(system.A, system.B, system.C, dt), system.D
    return Plant(system.A, system.B, None, dt), None


def is_list(value: Any) -> bool:
    """Whether `value` is a list of systems, as opposed to one system or the rows of a matrix."""
    return isinstance(value, list | tuple) and any(map(is_system, value))


def plants_of(systems: Any, output_feedback: bool, dt: Any = 0) -> list[Dynamics]:
    """One system or a list of them, with their feedthrough."""
    return dynamics_of_each(given_plants(systems, output_feedback, dt))


def given_plants(
    systems: Any, output_feedback: bool, dt: Any = 0
) -> list[tuple[Plant, MatrixLike]]:
    """As `plant_of`, for one system or a list of them. Sparse plants are still sparse."""
    systems = systems if is_list(systems) else [systems]
    return for_each(systems, lambda system: plant_of(system, output_feedback, dt))


def dynamics_of_each(given: list[tuple[Plant, MatrixLike]]) -> list[Dynamics]:
    return alike([with_feedthrough(dynamics_of(plant), D) for plant, D in given])


def ports_of_first(given: list[tuple[Plant, MatrixLike]]) -> list[Dynamics]:
    """In place of `dynamics_of_each`, for checking options while the plant stays sparse."""
    return [with_feedthrough(ports_of(given[0][0]), given[0][1])]


def with_feedthrough(plant: Dynamics, D: MatrixLike) -> Dynamics:
    D = _inputs.matrix_or_zero("D", D, plant.gain_shape[::-1])
    return replace(plant, D=D) if D.any() else plant


def alike(plants: list[Dynamics]) -> list[Dynamics]:
    """`plants`, checked to share their inputs, outputs and time base, and to fit in memory."""
    period = (
        next((plant.dt for plant in plants if plant.dt is not True), True) if plants[0].dt else 0
    )
    for index, plant in enumerate(plants):
        if plant.gain_shape != plants[0].gain_shape:
            raise InputError(
                f"all plants must have the same inputs and outputs, got {plants[0].gain_shape} of "
                f"them in plant 0 and {plant.gain_shape} in plant {index}"
            )
        if bool(plant.dt) != bool(plants[0].dt) or not (plant.dt is True or plant.dt == period):
            raise InputError(
                f"all plants must have the same dt, got {plants[0].dt} in plant 0 and {plant.dt} "
                f"in plant {index}"
            )
    if len(plants) == 1:
        return plants
    entries = DESIGN_MATRICES * sum(plant.A.size for plant in plants)
    _inputs.require_memory(f"A design for {len(plants)} plants", entries, "Use fewer of them.")
    return [replace(plant, dt=period) for plant in plants]


def noisy_plants(
    plants: list[Dynamics],
    weights: tuple[Any, Any, Any],
    noise: tuple[MatrixLike, ...],
    more: int = 0,
) -> list[NoisyPlant]:
    """With a caller's (Q, R, N), which cover `more` states than the plant's, and (W, V, S)."""
    (m, p), states = plants[0].gain_shape, [len(plant.A) for plant in plants]
    rows = states[0], p, states[0]
    each = (one_each(x, len(plants), size) for x, size in zip(noise, rows, strict=True))
    noises = for_each(
        list(zip(*each, states, strict=True)), lambda x: noise_of(x[0], x[1], x[2], x[3], p)
    )
    costs = quadratic_weights(*weights, states=[n + more for n in states], inputs=m)
    return [NoisyPlant(x, *a, *b) for x, a, b in zip(plants, costs, noises, strict=True)]


def covariances(Sigma: MatrixLike, plants: list[Dynamics]) -> list[Array]:
    """A caller's covariance of the initial state, for each plant."""
    if Sigma is None:
        return [np.eye(len(plant.A)) for plant in plants]
    pairs = list(zip(one_each(Sigma, len(plants), len(plants[0].A)), plants, strict=True))
    return for_each(pairs, lambda pair: _inputs.semidefinite("Sigma", pair[0], len(pair[1].A)))


def quadratic_weights(
    Q: MatrixLike, R: MatrixLike, N: MatrixLike, states: list[int], inputs: int
) -> list[tuple[Array, Array, Array]]:
    """A caller's weights, for plants with these numbers of states."""
    count, n = len(states), states[0]
    each = one_each(Q, count, n), one_each(R, count, inputs), one_each(N, count, n), states
    return for_each(
        list(zip(*each, strict=True)), lambda x: _inputs.lq_weights(x[0], x[1], x[2], x[3], inputs)
    )


def one_each(weight: MatrixLike, count: int, rows: int) -> list[MatrixLike]:
    """A weight of `rows` rows for each of `count` plants. What can be one weight for all, is."""
    if not isinstance(weight, list | tuple) and getattr(weight, "ndim", 0) != 3:
        return [weight] * count
    shapes = {getattr(x, "shape", None) or _nesting(x) for x in weight}
    is_plain = len(shapes) == 1 and all(len(shape) < 2 for shape in shapes)
    if is_plain and (len(weight) in (1, rows) or len(weight) != count):
        return [weight] * count
    if len(weight) != count:
        if count == 1:  # the check of a single weight says more
            return [weight]
        raise InputError(
            f"a list of weights must have one for each of {count} plants, got {len(weight)}"
        )
    return list(weight)


def for_each(items: Any, function: Callable[[Any], Value]) -> list[Value]:
    """`function` of each plant's item. Where there are several, an error names the plant."""
    values = []
    for index, item in enumerate(items):
        try:
            values.append(function(item))
        except LQManifoldsError as error:
            if len(items) > 1:
                error.args = (f"Plant {index}: {error}",)
            raise
    return values


def _nesting(value: Any) -> tuple[int, ...]:
    is_nested = isinstance(value, list | tuple) and value
    return (len(value), *_nesting(value[0])) if is_nested else ()


def _time_base(system: Any, dt: Any) -> float:
    """The system's own `dt`, with which a caller's must agree, unless the system leaves it open."""
    own, dt = getattr(system, "dt", 0), _inputs.sampling_time(dt)
    if dt and (has_any_time_base(system) or own is True):
        return dt
    if dt and not (own and (dt is True or dt == own)):
        raise InputError(f"dt must be left out or equal the system's {own or 0}, got {dt}")
    return own


def _is_state_space(value: Any) -> bool:
    # A comes last: on a sparse matrix of SciPy 1.13, asking for it builds the dense one.
    return all(hasattr(value, name) for name in "DCBA")
