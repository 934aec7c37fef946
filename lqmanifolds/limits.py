"""Limits that a design must meet, for ``limits=`` of `lqr`, `lqg` and `hinf`.

With several plants, a limit holds for each.
"""

import abc
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _inputs
from ._types import Array, MatrixLike
from ._wording import counted, listed
from .errors import InputError
from .feedback.channel import Channel
from .feedback.dynamics import Dynamics

__all__ = ["DiskMargin", "Level", "disk_margin", "input_rms", "peak_gain", "signal_rms"]

_WHOLE = 2 - 1e-9  # a margin is known to about that, and 2 allows any gain


class DiskMargin(float):
    """The number ``α = 1/‖S - I/2‖∞``, for the loop's sensitivity S, and what it allows.

    The loop stays stable if each channel's gain changes by up to `gain_db` either way, or its
    phase by up to `phase_deg`, in all channels at once and independently.
    """

    @property
    def alpha(self) -> float:
        """α, as a plain number."""
        return float(self)

    @property
    def gain_db(self) -> float:
        """``20 log₁₀((2 + α)/(2 - α))``."""
        return 20 * math.log10((2 + self) / (2 - self)) if self < _WHOLE else math.inf

    @property
    def phase_deg(self) -> float:
        """``2 atan(α/2)``, in degrees."""
        return math.degrees(2 * math.atan(self / 2))

    def __repr__(self) -> str:
        return f"{self:.5g} ({self.gain_db:.3g} dB or {self.phase_deg:.3g} degrees)"


@dataclass(frozen=True, eq=False)
class Level:
    """Where a design stands against one limit. For an RMS each figure is an array.

    Attributes
    ----------
    name : str
    value : float or ndarray
        On the worst plant.
    bound : float or ndarray
    price : float or ndarray
        The percentage of the cost that 1% more room would save. It is 0 where there is room to
        spare, and NaN if the search did not converge.
    """

    name: str
    value: Any
    bound: Any
    price: Any

    @property
    def is_met(self) -> bool:
        """Whether the value is within the bound: for a margin, above it."""
        is_margin = isinstance(self.bound, DiskMargin)
        return bool(np.all(self.value >= self.bound if is_margin else self.value <= self.bound))

    def __repr__(self) -> str:
        value = repr(self.value) if isinstance(self.value, DiskMargin) else _text(self.value)
        reached, bound = f"{self.name} {value}", _text(self.bound)
        if not self.is_met:
            return f"{reached}, which misses the bound {bound}"
        return f"{reached}, with the bound {bound} and the price {_text(self.price, 3)}"


class Limit(abc.ABC):
    """What the functions of this module return. Its methods are for the solvers' own use."""

    @abc.abstractmethod
    def channels(self, plant: Dynamics) -> list[Channel]:
        """What must be measured on `plant`."""

    def count(self, inputs: int) -> int:
        """The number of its channels, on a plant with so many `inputs`."""
        return 1

    @abc.abstractmethod
    def level(self, sizes: Array, prices: Array) -> Level:
        """From the size and the price of each channel."""


def input_rms(bounds: MatrixLike) -> Limit:
    """The root mean square of each input is at most its bound.

    In `lqg` that is the steady RMS in the noises. In `lqr` it is the root of the mean of ``∫u²``
    from an initial state of covariance `Sigma`, which is the steady RMS in white noise of that
    intensity. In `hinf` the noise is w, of unit intensity.

    Parameters
    ----------
    bounds : float or array_like
        One for all inputs, or one for each. Infinity sets no limit.
    """
    return _RMS(None, _bounds(bounds))


def signal_rms(H: MatrixLike, bounds: MatrixLike) -> Limit:
    """The root mean square of each row of ``Hx`` is at most its bound, as for `input_rms`.

    Parameters
    ----------
    H : array_like
        With a column for each of the plant's own states.
    bounds : float or array_like
    """
    H = _inputs.matrix("H", H)
    return _RMS(H, _one_each(_bounds(bounds), len(H), "row of H"))


def disk_margin(
    alpha: float | None = None,
    *,
    gain_db: float | None = None,
    phase_deg: float | None = None,
    at: str = "inputs",
) -> Limit:
    """The `DiskMargin` is at least this. Of several figures, the most demanding counts.

    Parameters
    ----------
    alpha : float, optional
        Below 2. Optimal state feedback in continuous time has at least 1 at one input.
    gain_db : float, optional
        The gain may rise or fall by so many decibels.
    phase_deg : float, optional
        The phase may change by so many degrees, below 90.
    at : {"inputs", "outputs"}
        Where the loop is opened. With several channels, the margin depends on their units.
    """
    wanted = [] if alpha is None else [_inputs.number("alpha", alpha, below=2)]
    if gain_db is not None:
        wanted.append(
            2 * math.tanh(_inputs.number("gain_db", gain_db, below=100) * math.log(10) / 40)
        )
    if phase_deg is not None:
        wanted.append(
            2 * math.tan(math.radians(_inputs.number("phase_deg", phase_deg, below=90)) / 2)
        )
    if not wanted:
        raise InputError("disk_margin needs alpha, gain_db or phase_deg, got none")
    return _Margin(DiskMargin(max(wanted)), _inputs.choice("at", at, ("inputs", "outputs")))


def peak_gain(
    bound: float,
    B1: MatrixLike,
    C1: MatrixLike,
    D11: MatrixLike = 0,
    D12: MatrixLike = 0,
    D21: MatrixLike = 0,
) -> Limit:
    """The H∞ norm from w to ``z = C1 x + D11 w + D12 u`` is at most `bound`.

    ``B1 w`` is added to ``dx/dt`` or ``x⁺``, once any mass matrix is divided out, and ``D21 w`` to
    what is fed back. Under ``sample_time``, w is held like an input, and z is sampled.
    """
    given = {"B1": B1, "C1": C1, "D11": D11, "D12": D12, "D21": D21}
    matrices = (_inputs.array(name, 0 if M is None else M) for name, M in given.items())
    return _PeakGain(_inputs.number("bound", bound), *matrices)


@dataclass(frozen=True, eq=False)
class _RMS(Limit):
    H: Array | None
    bounds: Array

    def channels(self, plant: Dynamics) -> list[Channel]:
        n, m = plant.B.shape
        if self.H is None:
            rows, bounds = np.eye(m, n + m, n), _one_each(self.bounds, m, "input")
        else:
            H = _inputs.matrix("H", self.H, (None, n))
            rows, bounds = np.pad(H, ((0, 0), (0, m))), self.bounds
        each = zip(rows[:, None], bounds, strict=True)
        return [Channel.of_signal(plant, x[:, :n], x[:, n:], bound) for x, bound in each]

    def count(self, inputs: int) -> int:
        return inputs if self.H is None else len(self.H)

    def level(self, sizes: Array, prices: Array) -> Level:
        bounds = np.broadcast_to(self.bounds, sizes.shape).copy()
        return Level("input RMS" if self.H is None else "signal RMS", sizes, bounds, prices)


@dataclass(frozen=True)
class _Margin(Limit):
    alpha: DiskMargin
    at: str

    def channels(self, plant: Dynamics) -> list[Channel]:
        opened = Channel.at_inputs if self.at == "inputs" else Channel.at_outputs
        return [opened(plant, 1 / self.alpha)]

    def level(self, sizes: Array, prices: Array) -> Level:
        margin = DiskMargin(1 / sizes[0] if sizes[0] else math.inf)
        return Level(f"disk margin at the {self.at}", margin, self.alpha, float(prices[0]))


@dataclass(frozen=True, eq=False)
class _PeakGain(Limit):
    bound: float
    B1: Array
    C1: Array
    D11: Array
    D12: Array
    D21: Array

    def channels(self, plant: Dynamics) -> list[Channel]:
        n, (m, p) = plant.order, plant.gain_shape
        B1, C1 = _inputs.matrix("B1", self.B1, (n, None)), _inputs.matrix("C1", self.C1, (None, n))
        w, z = B1.shape[1], len(C1)
        shapes = {"D11": (z, w), "D12": (z, m), "D21": (p, w)}
        D11, D12, D21 = (_inputs.matrix_or_zero(x, getattr(self, x), shapes[x]) for x in shapes)
        return [Channel(B1, C1, D11, D12, D21, bound=self.bound)]

    def level(self, sizes: Array, prices: Array) -> Level:
        return Level("peak gain", float(sizes[0]), self.bound, float(prices[0]))


def _bounds(given: MatrixLike) -> Array:
    try:
        bounds = np.array(given, float).squeeze()
    except (TypeError, ValueError):
        bounds = np.zeros(0)
    if not (bounds.ndim < 2 and bounds.size and (bounds > 0).all()):
        raise InputError(
            f"bounds must be a positive number or a list of them, with inf for none, got {given!r}"
        )
    return bounds if np.ndim(given) == 0 else bounds.ravel()


def _one_each(bounds: Array, count: int, noun: str) -> Array:
    if bounds.ndim and len(bounds) != count:
        raise InputError(
            f"bounds must be one number, or a list with one for each {noun}, of which there "
            f"{'is' if count == 1 else 'are'} {count}; got {counted(len(bounds), 'bound')}"
        )
    return np.broadcast_to(bounds, count)


def _text(figure: Any, digits: int = 5) -> str:
    numbers = [f"{x:.{digits}g}" for x in np.ravel(figure)]
    return numbers[0] if len(numbers) == 1 else f"[{listed(numbers)}]"
