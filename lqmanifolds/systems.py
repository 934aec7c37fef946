"""Plants from the state-space objects of python-control and scipy.signal, and lists of plants."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from . import _inputs
from ._memory import DESIGN_MATRICES
from ._names import Names
from ._types import Array, MatrixLike
from .controller import has_any_time_base
from .errors import InputError, LQManifoldsError
from .feedback.dynamics import Dynamics, StateSpace, System
from .feedback.model import Model
from .feedback.sparse import NetworkDynamics, SparseDynamics
from .feedback.sparse_weight import SparseWeight
from .linalg.kernels import bordered
from .plant import Plant, dynamics_of, network_dynamics_of, order_of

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


class Given(NamedTuple):
    """A caller's plants, each with its unchecked feedthrough. Sparse ones are still sparse."""

    plants: list[tuple[Plant, MatrixLike]]
    is_list: bool
    names: Names = Names()

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.plants[0][0].gain_shape

    @property
    def order(self) -> int:
        """That of the first plant."""
        return order_of(self.plants[0][0])

    @property
    def dt(self) -> float:
        return _stated_period(plant for plant, _ in self.plants)

    def dense(self) -> list[Dynamics]:
        return alike([with_feedthrough(dynamics_of(plant), D) for plant, D in self.plants])

    def sparse(self) -> SparseDynamics:
        """The first plant, as a projection takes it."""
        return with_feedthrough(self.network().with_dense_inputs(), self.plants[0][1])

    def network(self) -> NetworkDynamics:
        """The first plant without its feedthrough, with no dense matrix."""
        return network_dynamics_of(self.plants[0][0])


def plants_of(systems: Any, output_feedback: bool, dt: Any = 0) -> list[Dynamics]:
    """One system or a list of them, with their feedthrough."""
    return given_plants(systems, output_feedback, dt).dense()


def given_plants(systems: Any, output_feedback: bool, dt: Any = 0) -> Given:
    """As `plant_of`, for one system or a list of them."""
    each = systems if is_list(systems) else [systems]
    plants = for_each(each, lambda x: plant_of(x, output_feedback, dt))
    return Given(plants, each is systems, Names.of(each[0], output_feedback))


def with_feedthrough(plant: System, D: MatrixLike) -> System:
    if D is None:
        return plant
    D = _inputs.matrix_or_zero("D", D, plant.gain_shape[::-1])
    return replace(plant, D=D) if D.any() else plant


def alike(plants: list[Dynamics]) -> list[Dynamics]:
    """`plants`, checked to share their inputs, outputs and time base, and to fit in memory."""
    period = _stated_period(plants)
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


def models_of(
    plants: Sequence[StateSpace], weights: tuple[Any, Any, Any], Sigma: Any, integrators: int = 0
) -> tuple[Model, ...]:
    """With a caller's (Q, R, N) and `Sigma`, all of which cover the `integrators`."""
    costs = quadratic_weights(plants, *weights, integrators=integrators)
    each = zip(plants, costs, covariances(Sigma, plants, integrators), strict=True)
    return tuple(Model(plant, Q, R, N, Sigma) for plant, (Q, R, N), Sigma in each)


def noisy_models(
    plants: Sequence[StateSpace],
    weights: tuple[Any, Any, Any],
    noise: tuple[Any, Any, Any],
    integrators: int = 0,
) -> tuple[Model, ...]:
    """With a caller's (Q, R, N), which cover the `integrators`, and (W, V, S), which do not."""
    noises = _joint("the covariance", "WVS", plants, noise, 0, plants[0].gain_shape[1])
    costs = quadratic_weights(plants, *weights, integrators=integrators)
    return tuple(Model(x, *a, *b) for x, a, b in zip(plants, costs, noises, strict=True))


def covariances(Sigma: MatrixLike, plants: Sequence[StateSpace], integrators: int = 0) -> list[Any]:
    """A caller's covariance of the initial state, for each plant."""
    sizes, check = [plant.order + integrators for plant in plants], _check_for(plants[0])
    if Sigma is None and isinstance(plants[0], Dynamics):
        return list(map(np.eye, sizes))
    each = one_each(1 if Sigma is None else Sigma, len(plants), sizes[0])
    return for_each(list(zip(each, sizes, strict=True)), lambda x: check("Sigma", *x))


def quadratic_weights(
    plants: Sequence[StateSpace], Q: Any, R: Any, N: Any, integrators: int = 0
) -> list[tuple[Any, Array, Array]]:
    """A caller's weights for each plant, of a cost that is never negative."""
    return _joint("the cost matrix", "QRN", plants, (Q, R, N), integrators, plants[0].B.shape[1])


def _joint(
    whole: str, names: str, plants: Sequence[StateSpace], blocks: Any, integrators: int, m: int
) -> list[tuple[Any, Array, Array]]:
    """For each plant, the `blocks` of a semidefinite ``[[Q, N], [N', R]]``, for an m × m `R`."""
    sizes, check = [plant.order + integrators for plant in plants], _check_for(plants[0])

    def checked(Q: Any, R: Any, N: Any, n: int) -> tuple[Any, Array, Array]:
        Q = check(names[0], Q, n)
        if isinstance(plants[0], NetworkDynamics):
            R, N = check(names[1], R, m), _inputs.sparse_or_zero(names[2], N, (n, m))
        else:
            R = _inputs.semidefinite(names[1], R, m)
            is_cost = names[2] == "N"
            N = _inputs.cross_term(N, n, m) if is_cost else _inputs.matrix_or_zero("S", N, (n, m))
        if N.nonzero()[0].size:
            label = "{0} [[{1}, {3}], [{3}', {2}]]".format(whole, *names)
            check(label, bordered(getattr(Q, "matrix", Q), getattr(R, "matrix", R), N.T, N), n + m)
        return Q, R, N

    each = map(one_each, blocks, [len(plants)] * 3, (sizes[0], m, sizes[0]))
    return for_each(list(zip(*each, sizes, strict=True)), lambda x: checked(*x))


def _check_for(plant: StateSpace) -> Callable[[str, Any, int], Any]:
    """The check of a semidefinite weight on the states, which keeps a sparse plant's sparse."""
    return SparseWeight.of if isinstance(plant, SparseDynamics) else _inputs.semidefinite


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


def _stated_period(plants: Iterable[Plant | Dynamics]) -> float:
    """The first `dt` that is a number, or True if none is."""
    return next((plant.dt for plant in plants if plant.dt is not True), True)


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
