"""The options that every kind of design shares, and the two forms of a call."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

import numpy as np
import scipy.sparse

from ... import _inputs
from ..._cached import cached_property
from ..._names import Names
from ..._types import Array, MatrixLike
from ..._wording import counted
from ...errors import InputError
from ...feedback.aliasing import require_usable_period
from ...feedback.integrators import combinations
from ...feedback.known_states import KnownStates
from ...feedback.model import Model
from ...feedback.sampling import Hold, sampled
from ...limits import Limit
from ...plant import Plant
from ...systems import Given, for_each, given_plants, is_list, is_plant, is_system

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Options:
    """A caller's options, checked. Rates are per sample in discrete time.

    Attributes
    ----------
    H : ndarray
        The integrators are ``z' = Hy``. Without integral action it has no rows.
    inputs : int
    shift : float
        The σ for which the discounted cost is the plain one of ``A - σI``.
    decay : float
        The search runs on ``A + decay·I``, and the cost is reported without that.
    leave : bool
        Whether modes on the stability boundary that cost nothing are deflated.
    as_lists : bool
        Whether the result has a list with an item for each plant.
    hold : Hold or None
        How a continuous plant is sampled.
    limits : tuple of Limit
    track : ndarray or None
        The set points are those of ``track·y``. Integrators alone make them those of ``Hy``.
    """

    H: Array
    inputs: int
    shift: float = 0.0
    decay: float = 0.0
    leave: bool = False
    as_lists: bool = False
    hold: Hold | None = None
    track: Array | None = None
    names: Names = field(default_factory=Names)
    limits: tuple[Limit, ...] = ()

    @classmethod
    def of(
        cls,
        given: Given,
        integral_action: MatrixLike,
        decay_rate: float,
        discount: float = 1.0,
        marginal: str = "stabilize",
        *,
        sample_time: float | None = None,
        delay: float | None = None,
        track: MatrixLike = None,
        limits: Any = (),
    ) -> "Options":
        leave = _inputs.choice("marginal", marginal, ("stabilize", "leave")) == "leave"
        (inputs, outputs), hold = given.gain_shape, Hold.of(sample_time, delay, given.dt)
        decay = _inputs.number("decay_rate", decay_rate, allow_zero=True)
        if (discount := _inputs.number("discount", discount)) > 1:
            raise InputError(f"discount must be above 0 and at most 1, got {discount!r}")
        if decay and discount < 1:
            raise InputError(
                "decay_rate and discount cannot be combined: one weighs late costs more, and the "
                "other less"
            )
        shift = abs(math.log(discount)) / 2
        if hold:
            hold.require_memory(given.order, inputs)
            decay = _per_sample("decay_rate · sample_time", decay * hold.period)
            shift = _per_sample("-log(discount) / 2 · sample_time", shift * hold.period)
        elif given.dt:
            decay = _per_sample("decay_rate · dt", decay * given.dt)
        H = np.zeros((0, outputs))
        if integral_action is not None:
            H = combinations("integral_action", integral_action, outputs)
        track = None if track is None else combinations("track", track, outputs)
        if track is not None and len(track) > inputs:
            raise InputError(
                f"The set points cannot be held: there are {len(track)} of them and only "
                f"{counted(inputs, 'input')}. Each needs an input of its own."
            )
        if (limits := _limits(limits)) and shift:
            raise InputError(
                "limits and discount cannot be combined: a discounted loop need not be stable, and "
                "then has neither an RMS nor a margin"
            )
        return cls(H, inputs, shift, decay, leave, given.is_list, hold, track, given.names, limits)

    @property
    def loads(self) -> bool:
        """Whether a load must be cancelled. A discounted one has a finite cost as it is."""
        return not self.shift

    @cached_property
    def known(self) -> KnownStates:
        """The integrators and the past inputs."""
        if self.hold is None:
            return KnownStates(self.H, self.inputs)
        return KnownStates(self.hold.period * self.H, self.inputs, self.hold.lags)

    @property
    def gain_shape(self) -> tuple[int, int]:
        """That of a static gain, with a column for each of those states."""
        return self.inputs, self.H.shape[1] + len(self.known)

    def sampled(
        self, models: tuple[Model, ...], needs_inputs: bool = True
    ) -> tuple[tuple[Model, ...], list[float]]:
        """Each of `models` with any limits and under any hold, and what their costs then lack.

        Unless the design `needs_inputs`, it may lose a mode that only they fail to reach.
        """
        if self.limits:
            models = tuple(for_each(models, self._limited))
        if (hold := self.hold) is None:
            return models, [0.0] * len(models)

        def alone(model: Model) -> tuple[Model, float]:
            rate = (self.shift - self.decay) / hold.period
            require_usable_period(model.plant, hold, rate, self.leave, needs_inputs)
            return sampled(model, hold, self.shift)

        discrete, constants = zip(*for_each(models, alone), strict=True)
        return discrete, list(constants)

    def timing(self) -> dict[str, Any]:
        """The fields of a design that say how it was sampled."""
        return {"sample_time": self.hold.period, "delay": self.hold.delay} if self.hold else {}

    def _limited(self, model: Model) -> Model:
        each = (x for limit in self.limits for x in limit.channels(model.plant))
        return replace(model, channels=tuple(each))


def _limits(given: Any) -> tuple[Limit, ...]:
    limits = () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)
    for limit in limits:
        if not isinstance(limit, Limit):
            raise InputError(
                "limits must be a list such as [limits.input_rms(5), limits.disk_margin(gain_db=6)]"
                f", got {limit!r} in it"
            )
    return limits


def _per_sample(name: str, rate: float) -> float:
    return _inputs.number(name, rate, allow_zero=True, below=50)


def plants_in_call(A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any, output_feedback: bool) -> Given:
    """From a system or a list of them in `A`, or else from the matrices."""
    if is_system(A) or is_list(A):
        given = given_plants(A, output_feedback, dt)
        if C is not None or D is not None:
            raise InputError(
                "C and D must be left out when a system is given: output_feedback=True uses its own"
            )
        if E is not None:
            raise InputError(
                "E must be left out when a system is given: Plant(A, B, E=E) holds one"
            )
        return given
    entries = D.tocsr().data if scipy.sparse.issparse(D) else D
    if C is None and (output_feedback or (D is not None and _inputs.array("D", entries).any())):
        raise InputError("C must be given for output feedback or a feedthrough D, got None")
    if (A if hasattr(A, "shape") else _inputs.array("A", A)).ndim > 2:
        raise InputError(
            f"A must be a square matrix, got shape {np.shape(A)}. For a gain for each matrix of a "
            "stack, use solve_care or solve_dare. For one gain for all, pass a list of Plants."
        )
    return Given([(Plant(A, B, C, dt, E=E), D)], is_list=False)


def system_or_matrices(solver: Callable[Parameters, Value]) -> Callable[Parameters, Value]:
    """Pass the weights that follow a system on by name.

    Without ``B`` they would each arrive one place early, and ``solver(sys, 1, Q=10)`` could not be
    told from ``solver(sys, 1, 10)``.
    """

    @functools.wraps(solver)
    def call(*given: Any, **named: Any) -> Value:
        A = given[0] if given else named.get("A")
        if is_plant(A) or is_list(A):
            given, named = given[:1], named | _weights(given[1:], named)
        return solver(*given, **named)

    return call


def _weights(by_position: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    if named.get("B") is not None:
        if by_position:
            raise InputError("B must be left out when a system is given, which has its own")
        # A wrapper has passed each argument on by name.
        return dict.fromkeys("BQRN") | _weights(tuple(map(named.get, "BQRN")), {})
    in_order = [weight for weight in by_position if weight is not None]
    weights = {name: named[name] for name in "QRN" if named.get(name) is not None}
    count = len(in_order) + len(weights)
    for name, weight in zip("QRN", in_order, strict=False):
        if name in weights:
            raise InputError(
                f"{name} must be given once, got it by position and by name. A system is followed "
                "by Q and R, and perhaps N."
            )
        weights[name] = weight
    if count > 3 or not {"Q", "R"} <= set(weights):
        raise InputError(f"a system must be followed by Q and R, and perhaps N; got {count} in all")
    return weights
