"""A controller with dynamics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _inputs
from ._types import Array, MatrixLike
from ._wording import counted, listed
from .errors import InputError


class Controller:
    """``ξ' = Aξ + By`` or ``ξ⁺ = Aξ + By``, with ``u = -(Cξ + Dy)``.

    The sign is that of a gain, so ``control.feedback(plant, controller.to_control())`` closes the
    loop.

    Parameters
    ----------
    A, B, C : array_like
        Shapes (k, k), (k, p) and (m, k). The order k may be 0.
    D : array_like, optional
        Shape (m, p), and zero by default.
    dt : float, True or None
        As for `Plant`.

    Attributes
    ----------
    A, B, C, D : ndarray
    dt : float or True
    """

    _reads: tuple[str, ...] = ()  # the names of the signals, where a design knows them
    _drives: tuple[str, ...] = ()

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike = None,
        dt: float | None = 0,
    ) -> None:
        if _inputs.array("A", A).size:
            self.A = _inputs.square("A", A)
            self.B = _inputs.matrix("B", B, (len(self.A), None))
            self.C = _inputs.matrix("C", C, (None, len(self.A)))
            self.D = _inputs.matrix_or_zero("D", D, (len(self.C), self.B.shape[1]))
        else:
            self.D = _inputs.matrix("D", D)
            self.A, self.B, self.C = np.zeros((0, 0)), self.D[:0], self.D[:, :0]
        self.dt = _inputs.sampling_time(dt)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def to_control(self, *, sign: int = -1) -> Any:
        """As a state-space system of python-control, from ``y`` to ``sign·u``.

        The default suits ``control.feedback``. The signals have the plant's names, so with
        ``sign=1``, ``control.interconnect`` closes the loop by those.
        """
        if isinstance(sign, bool) or sign not in (-1, 1):
            raise InputError(f"sign must be -1 or 1, got {sign!r}")
        C, D = (0.0 - sign * M for M in (self.C, self.D))
        return control_system((self.A, self.B, C, D), self.dt, self._reads, self._drives)

    def to_scipy(self) -> Any:
        """As a ``scipy.signal.StateSpace``, from ``y`` to ``-u``."""
        return scipy_system((self.A, self.B, self.C, self.D), self.dt)

    def __repr__(self) -> str:
        inputs, outputs = self.D.shape
        return f"Controller(order={self.order}, measures={outputs}, drives={inputs}, dt={self.dt})"


def controller_of(
    K: Array,
    shape: tuple[int, int],
    dt: float,
    reads: tuple[str, ...] = (),
    drives: tuple[str, ...] = (),
) -> Controller:
    """From ``K = [[D, C], [-B, -A]]``, where D has this shape, and the names of its signals."""
    m, p = shape
    controller = Controller(0.0 - K[m:, p:], 0.0 - K[m:, :p], K[:m, p:], K[:m, :p], dt)
    controller._reads, controller._drives = reads, drives
    return controller


def signals_text(controller: Controller) -> str:
    """Such as "from angle, rate to 1 input"."""
    inputs, outputs = controller.D.shape
    reads = listed(controller._reads) or counted(outputs, "output")
    return f"from {reads} to {listed(controller._drives) or counted(inputs, 'input')}"


def control_system(
    matrices: Sequence[Array], dt: float, inputs: Sequence[str], outputs: Sequence[str]
) -> Any:
    """Signals without names, or with one name for two, get python-control's own."""
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    names = {"inputs": list(inputs), "outputs": list(outputs)}
    return control.ss(*matrices, dt, **{k: x for k, x in names.items() if 0 < len(x) == len({*x})})


def scipy_system(matrices: Sequence[Array], dt: float) -> Any:
    from scipy.signal import StateSpace  # slow to import

    return StateSpace(*(M.copy() for M in matrices), **({"dt": dt} if dt else {}))


def is_same_period(dt: float, other: float) -> bool:
    """Whether two time bases agree. True agrees with any period."""
    return bool(dt) == bool(other) and (dt is True or other is True or dt == other)


def has_any_time_base(system: Any) -> bool:
    """Whether `dt` is None as python-control means it. To scipy.signal that is continuous time."""
    return hasattr(system, "ninputs") and getattr(system, "dt", 0) is None


def gain_of(name: str, system: Any, shape: tuple[int, int], dt: float) -> Array:
    """``[[D, C], [-B, -A]]`` of a caller's controller, design or state-space system."""
    system = getattr(system, "controller", system)
    if not all(hasattr(system, letter) for letter in "DCBA"):
        raise InputError(
            f"{name} must be a Controller or a state-space system, got {type(system).__name__}"
        )
    given = Controller(system.A, system.B, system.C, system.D, getattr(system, "dt", 0))
    if given.D.shape != shape:
        raise InputError(
            f"{name} must take the plant's {counted(shape[1], 'output')} to its "
            f"{counted(shape[0], 'input')}, got a D of shape {given.D.shape}"
        )
    if given.order and not (has_any_time_base(system) or is_same_period(given.dt, dt)):
        raise InputError(f"{name} must have the plant's dt of {dt}, got {given.dt}")
    return np.block([[given.D, given.C], [-given.B, -given.A]])
