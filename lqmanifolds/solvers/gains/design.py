"""The result of `lqr`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import scipy.sparse

from ..._cached import cached_property
from ..._types import Array
from ..._wording import gain_text
from ...controller import Controller
from ...limits import Level
from ...optimizers.result import History, Status
from .deferred import NetworkParts
from .report import LoopReport

_PARTS = ("K", "P", "poles")


class _NoneUnlessDeferred:
    """As the default of a field, None would hide a value that is still to be computed."""

    def __get__(self, design: "Design | None", owner: type) -> Any:
        parts = None if design is None else vars(design).get("_deferred")
        if isinstance(parts, NetworkParts):
            raise AttributeError  # which hands over to Report.__getattr__
        return None


@dataclass(frozen=True, eq=False, repr=False)
class Design(LoopReport):
    """A stabilizing gain for ``u = -Ky``. Unpacks as ``K, P, poles``, and prints as a report.

    Attributes
    ----------
    K : ndarray
        Inputs by outputs.
    P : ndarray
        The cost from the state ``x`` under `K` is ``x'Px``.
    poles : ndarray
        Of the closed loop, slowest first.
    cost : float
        ``tr(PΣ)``.
    lower_bound : float
        The cost of free state feedback within any RMS limits, which no gain can beat.
    status : Status
        Why the run that found `K` stopped.
    history : History
        Of that run, from its first stabilizing gain.
    start_costs : ndarray
        The cost that each start came to: infinite if it found no stabilizing gain, NaN if it
        failed. With a ``decay_rate``, these and the history hold the weighted cost.
    failures : tuple of str
        The error of each start that failed.
    dt : float or True
        The plant's, or the `sample_time`; 0 in continuous time.
    modes_left : int
        How many modes ``marginal="leave"`` left on the stability boundary. They lead `poles`.
    pattern : ndarray or None
        The entries of `K` that `sparsify` chose, or that a design by probes was free to use.
    plant_costs : ndarray or None
        For a list of plants, the cost on each. `cost` and `lower_bound` are then means, and `P`,
        `poles` and `modes_left` are lists.
    integral_action : ndarray or None
        The ``H`` of the integrators, which the columns of `K` after the outputs feed back.
    cost_error : float
        The standard error of `cost` and `lower_bound` where they are estimates, and otherwise 0.
        It includes what truncation and rounding may add.
    output_feedback : bool
        False where ``y`` is known to be the state.
    servo : Controller or None
        With ``track`` or ``integral_action``: the controller with the inputs ``(y, r)`` that takes
        ``Hy`` to ``r``. Its states are the integrators and the past inputs.
    sample_time : float or None
        The period of a design for a continuous plant. Its integrators are ``z⁺ = z + dt·Hy``.
    delay : float
        Of such a design. The last columns of `K` feed back the past inputs, newest first.
    limits : tuple of limits.Level
        The value, the bound and the price of each limit.
    slowest_poles : ndarray
        The first six of `poles`. A design by projection has these at hand, and computes `P` and
        `poles` with dense matrices when they are first read. A design by probes does so for `K`,
        `pattern` and `lower_bound` too.
    """

    K: Array
    P: Array
    poles: Array
    cost: float
    lower_bound: float
    status: Status
    history: History
    start_costs: Array
    failures: tuple[str, ...]
    dt: float
    modes_left: int = 0
    pattern: Array | None = _NoneUnlessDeferred()  # type: ignore[assignment]
    plant_costs: Array | None = None
    integral_action: Array | None = None
    cost_error: float = 0.0
    output_feedback: bool = True
    servo: Controller | None = None
    sample_time: float | None = None
    delay: float = 0.0
    _names: tuple[tuple[str, ...], ...] = ()  # of the rows and columns of K
    limits: tuple[Level, ...] = ()
    _loops: tuple[Any, ...] = ()

    @cached_property
    def sparse_K(self) -> Any:
        """`K` as a ``scipy.sparse.csr_array``. A design by probes has only this form at hand."""
        gain = self.K if "K" in vars(self) else vars(self)["_deferred"].K
        return scipy.sparse.csr_array(gain, copy=True)

    def __iter__(self) -> Iterator[Array]:
        return (getattr(self, name) for name in _PARTS)

    def __getitem__(self, index: int | slice) -> Any:
        names: Any = _PARTS[index]
        return (
            getattr(self, names)
            if isinstance(names, str)
            else tuple(getattr(self, x) for x in names)
        )

    def __repr__(self) -> str:
        signal = "y" if self.output_feedback else "x"
        more = {"z": f"z integrates H{signal}"} if self.integral_action is not None else {}
        if self.delay:
            more["past"] = "past has the last inputs, newest first"
        if more:
            signal = f"[{'; '.join([signal, *more])}], where {' and '.join(more.values())}"
        lines = self._table("state feedback", self.modes_left)
        gain = self.K if "K" in vars(self) else self.sparse_K
        return "\n".join([*lines, gain_text(gain, signal, *self._names)])
