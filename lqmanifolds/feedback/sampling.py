"""A continuous plant and cost as a digital controller meets them, through a hold and a delay.

The sampled plant has the inputs ``u[k], u[k-1], ...`` side by side, as far back as the delay
reaches. `KnownStates` then makes the past ones states.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _inputs
from .._memory import DESIGN_MATRICES
from .._types import Array
from ..errors import InputError
from ..linalg.definite import square_root
from ..linalg.exponential import integrals, transition
from ..linalg.kernels import plus_identity, symmetric_part
from .channel import Channel
from .dynamics import Dynamics
from .model import Model

_WHOLE = 1e-9  # a delay so near to whole periods is that, as 0.07 is to 7 times 0.01


@dataclass(frozen=True)
class Hold:
    """Each input acts for one `period`, from `delay` after its sample."""

    period: float
    delay: float = 0.0

    @classmethod
    def of(cls, sample_time: Any, delay: Any, dt: float) -> "Hold | None":
        """From a caller's options, for a plant with this `dt`. None without a `sample_time`."""
        delay = _inputs.optional_number("delay", delay, allow_zero=True) or 0.0
        if sample_time is None:
            if delay:
                raise InputError(
                    "delay needs a sample_time, got none. Without one, model the delay by states "
                    "of the plant, as a Padé approximation does."
                )
            return None
        period = _inputs.number("sample_time", sample_time)
        if dt:
            raise InputError(
                f"sample_time needs a continuous plant, got one that is already discrete, with "
                f"dt={dt}. Leave sample_time out, or pass the continuous model."
            )
        return cls(period, delay)

    def require_memory(self, states: int, inputs: int) -> None:
        """Refuse a delay whose past inputs, with a plant of this size, do not fit."""
        if self.delay:
            periods = self.delay / self.period
            order = states + inputs * (periods + 1)
            remedy = "Each past input is a state: sample more slowly, or check the delay's unit."
            subject = f"A delay of {periods:.6g} periods"
            _inputs.require_memory(subject, DESIGN_MATRICES * order * order, remedy)

    @property
    def lags(self) -> int:
        """``ceil(delay / period)``, the age of the oldest input that still acts."""
        return math.ceil(self.delay / self.period * (1 - _WHOLE))

    def pieces(self, until: float) -> list[tuple[int, float]]:
        """From a sample `until` a time in its period: which input acts, by age, and how long."""
        switch = self.delay - (self.lags - 1) * self.period
        if until <= switch or switch >= self.period - _WHOLE * self.delay:
            return [(self.lags, until)]
        return [(self.lags, switch), (self.lags - 1, until - switch)]


def lags_of(design: Any) -> int:
    """How many past values of each input a design remembers."""
    return Hold(design.dt, design.delay).lags if getattr(design, "delay", 0) else 0


def held_motion(plant: Dynamics, hold: Hold, time: float) -> Array:
    """The state at `time` after a sample, from ``[x; u[k]; u[k-1]; ...]``."""
    n, m = plant.B.shape
    generator, motion = _generator(plant), np.eye(n, n + m * (hold.lags + 1))
    for age, duration in hold.pieces(time):
        motion = transition(generator, duration)[:n] @ _with_input(motion, m, age)
    return motion


def sampled_plant(plant: Dynamics, hold: Hold) -> Dynamics:
    """A sample's feedthrough is from the input that acts just after it."""
    A, B = np.split(held_motion(plant, hold, hold.period), [plant.order], axis=1)
    D = None if plant.D is None else _oldest(plant.D, hold)
    return replace(plant, A=A.copy(), B=B.copy(), D=D, dt=hold.period)


def sampled(model: Model, hold: Hold, shift: float) -> tuple[Model, float]:
    """The discrete model with the same cost, and a constant: the cost of noise within a period.

    `shift` is the σ of a discount, per period. It is applied within a period, and is still to be
    applied from one to the next.
    """
    plant, h = sampled_plant(model.plant, hold), hold.period
    weight, count = _period_cost(model, hold, shift / h), len(model.Q)
    Q, R, N = weight[:count, :count], weight[count:, count:], weight[:count, count:]
    if not (np.isfinite(weight).all() and np.isfinite(plant.B).all()):
        raise InputError(f"sample_time must be shorter, got {h:g}: the cost of a period overflows")
    channels = tuple(_sampled_channel(channel, model, hold) for channel in model.channels)
    if model.V is None:
        return Model(plant, Q.copy(), R.copy(), N.copy(), model.Sigma, channels=channels), 0.0
    if model.S.any():
        raise InputError(
            "S and sample_time cannot be combined: the noise of a sample, which is taken in an "
            "instant, has no covariance with the noise that acts over a period"
        )
    n, noise = plant.order, integrals(plus_identity(model.plant.A, -shift / h), model.Sigma, h)
    W = noise.gramian * math.exp(2 * shift)  # which the shift of the discrete model undoes
    constant = float(np.vdot(model.Q[:n, :n], noise.summed)) / h
    return Model(plant, Q / h, R / h, N / h, W, model.V / h, model.S, None, channels), constant


def _sampled_channel(channel: Channel, model: Model, hold: Hold) -> Channel:
    """An RMS stays that of the continuous signal. For a peak gain, w is held and z is sampled."""
    plant, n = model.plant, model.plant.order
    if not channel.is_peak:
        signal = Model(plant, *channel.weights, model.Sigma[:n, :n], model.V, model.S)
        x, constant = sampled(signal, hold, 0.0)
        rows = square_root(np.block([[x.Q, x.N], [x.N.T, x.R]]))
        larger = Channel.of_signal(plant, rows[:, :n], rows[:, n:], channel.bound)
        return replace(larger, constant=constant)
    own = hold if channel.is_delayed else Hold(hold.period)
    B1 = held_motion(replace(plant, B=channel.B1), own, hold.period)[:, n:]
    D11, D21, D12 = _oldest(channel.D11, own), _oldest(channel.D21, own), _oldest(channel.D12, hold)
    return replace(channel, B1=B1, D11=D11, D12=D12, D21=D21, lags=own.lags)


def _oldest(D: Array, hold: Hold) -> Array:
    """A feedthrough from the input that acts just after a sample."""
    return np.pad(D, ((0, 0), (hold.lags * D.shape[1], 0)))


def _period_cost(model: Model, hold: Hold, rate: float) -> Array:
    """As a form in ``[x; z; u[k]; u[k-1]; ...]``. Like the inputs, the integrators z are held."""
    count, m = model.N.shape
    generator = plus_identity(_generator(model.plant, count - model.plant.order), -rate)
    weight = np.block([[model.Q, model.N], [model.N.T, model.R]])
    motion, discount = np.eye(count, count + m * (hold.lags + 1)), 1.0
    total = np.zeros((motion.shape[1],) * 2)
    for age, duration in hold.pieces(hold.period):
        piece, start = integrals(generator.T, weight, duration), _with_input(motion, m, age)
        start[count:] *= discount
        total += start.T @ piece.gramian @ start
        motion, discount = piece.transition.T[:count] @ start, math.exp(-rate * duration)
    return symmetric_part(total)


def _generator(plant: Dynamics, integrators: int = 0) -> Array:
    """``[[A, 0, B], [0, 0, 0], [0, 0, 0]]``, which moves ``[x; z; u]`` while z and u are held."""
    n, m = plant.B.shape
    generator = np.zeros((n + integrators + m,) * 2)
    generator[:n, :n], generator[:n, -m:] = plant.A, plant.B
    return generator


def _with_input(motion: Array, inputs: int, age: int) -> Array:
    """`motion`, and below it the rows that pick the input of this `age`."""
    return np.vstack([motion, np.eye(inputs, motion.shape[1], len(motion) + inputs * age)])
