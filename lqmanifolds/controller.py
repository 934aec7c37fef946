"""A controller with dynamics."""

from typing import Any

import numpy as np

from . import _inputs
from ._types import Array, MatrixLike
from ._wording import counted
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

    def to_control(self) -> Any:
        """As a state-space system of python-control, from ``y`` to ``-u``."""
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        return control.ss(self.A, self.B, self.C, self.D, self.dt)

    def to_scipy(self) -> Any:
        """As a ``scipy.signal.StateSpace``, from ``y`` to ``-u``."""
        from scipy.signal import StateSpace  # slow to import

        matrices = (M.copy() for M in (self.A, self.B, self.C, self.D))
        return StateSpace(*matrices, **({"dt": self.dt} if self.dt else {}))

    def __repr__(self) -> str:
        inputs, outputs = self.D.shape
        return f"Controller(order={self.order}, measures={outputs}, drives={inputs}, dt={self.dt})"


def controller_of(K: Array, shape: tuple[int, int], dt: float) -> Controller:
    """From ``K = [[D, C], [-B, -A]]``, where D has this shape."""
    m, p = shape
    return Controller(0.0 - K[m:, p:], 0.0 - K[m:, :p], K[:m, p:], K[:m, :p], dt)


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
