"""The result of `lqg` and `hinf`."""

from dataclasses import dataclass
from typing import Any

from ..._types import Array
from ..._wording import matrix_text
from ...controller import Controller, signals_text
from ...limits import Level
from ...optimizers.result import History, Status
from .estimator import Estimator
from .report import LoopReport


@dataclass(frozen=True, eq=False, repr=False)
class ControllerDesign(LoopReport):
    """A stabilizing controller with dynamics. It prints as a report.

    Attributes
    ----------
    controller : Controller
        With any integrators, and then any past inputs, as its last states.
    poles : ndarray
        Of the closed loop, slowest first.
    cost : float
        The steady mean of ``x'Qx + u'Ru + 2x'Nu``: the squared H₂ norm of the closed loop. From
        `hinf`, the H∞ norm, and for a list of plants the worst one.
    lower_bound : float
        The cost of the Kalman filter and regulator, which no controller can beat. From `hinf`, 0.
    servo : Controller or None
        With ``track`` or ``integral_action``: the same with the inputs ``(y, r)``, which takes
        ``Hy`` to ``r``.
    K : ndarray or None
        At full order, the regulator's gain on the estimate, the integrators and the past inputs.
    estimator : Estimator or None
        At full order, the Kalman filter.
    norm : {"h2", "hinf"}
        What was minimized.
    sample_time, delay, limits
        As for `Design`.
    status, history, start_costs, failures, dt, plant_costs, cost_error, modes_left, slowest_poles
        As for `Design`. For a list of plants, `poles` and `modes_left` are lists too.
    """

    controller: Controller
    poles: Array
    cost: float
    lower_bound: float
    status: Status
    history: History
    start_costs: Array
    failures: tuple[str, ...]
    dt: float
    plant_costs: Array | None = None
    cost_error: float = 0.0
    modes_left: int = 0
    servo: Controller | None = None
    K: Array | None = None
    estimator: Estimator | None = None
    sample_time: float | None = None
    delay: float = 0.0
    limits: tuple[Level, ...] = ()
    norm: str = "h2"
    _loops: tuple[Any, ...] = ()

    def __repr__(self) -> str:
        shape = f"order {self.controller.order}, {signals_text(self.controller)}"
        lines = [*self._table("any order", self.modes_left), f"{'controller':<14}{shape}"]
        step = "z[k+1]" if self.dt else "dz/dt"
        lines.append(f"its matrices, for {step} = Ak z + Bk y and u = -(Ck z + Dk y)")
        for name in "ABCD":
            if (matrix := getattr(self.controller, name)).size:
                lines += [f"{name}k", matrix_text(matrix)]
        return "\n".join(lines)
