"""The result of `kalman`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..._types import Array
from ..._wording import table_text
from ...controller import control_system, scipy_system
from ...optimizers.result import History, Status
from .report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Estimator(Report):
    """An observer ``x̂' = Ax̂ + Bu + Le``, or ``x̂⁺`` likewise, with ``e = y - Cx̂ - Du``.

    It unpacks as ``L, P, poles``, and prints as a report. Outputs without noise in continuous time
    are passed on to the estimate too, so there only the systems below hold all of the filter.

    Attributes
    ----------
    L : ndarray
        States by outputs. In discrete time it is the predictor's gain.
    P : ndarray
        The steady covariance of ``x - x̂``. In a design with a ``discount``, it is weighted as the
        cost is.
    poles : ndarray
        Of that error, slowest first.
    M : ndarray or None
        In discrete time, the gain of the measurement update: the current estimate is ``x̂ + Me``.
        It has the pattern of `L`.
    cost : float
        The mean square error, ``tr(P)``.
    lower_bound : float
        That of the Kalman filter, which no observer can beat.
    status, history, start_costs, failures, dt, modes_left, slowest_poles
        As for `Design`.
    """

    L: Array
    P: Array
    poles: Array
    M: Array | None
    cost: float
    lower_bound: float
    status: Status
    history: History
    start_costs: Array
    failures: tuple[str, ...]
    dt: float
    _system: tuple[Array, ...]
    _names: tuple[tuple[str, ...], ...]  # of the states, the inputs and the outputs
    modes_left: int = 0
    plant_costs: None = None
    cost_error: float = 0.0

    def to_control(self) -> Any:
        """As a state-space system of python-control, from ``(u, y)`` to the estimate.

        In discrete time that is the current estimate, or with ``direct=False`` the predicted one.
        """
        states, inputs, outputs = self._names
        estimates = [f"xhat{x[1:]}" if x.startswith("x[") else f"{x}_hat" for x in states]
        return control_system(self._system, self.dt, [*inputs, *outputs], estimates)

    def to_scipy(self) -> Any:
        """The same as a ``scipy.signal.StateSpace``."""
        return scipy_system(self._system, self.dt)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.L, self.P, self.poles))

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        states, _, outputs = self._names
        title = "gain L, {} x {}, on y - Cx - Du".format(*self.L.shape)
        lines = self._table("the Kalman filter", self.modes_left)
        return "\n".join([*lines, title, table_text(self.L, states, outputs)])
