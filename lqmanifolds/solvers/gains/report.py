"""The report that every kind of design prints."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._types import Array
from ..._wording import modes_text, pole_text
from ...controller import signals_text
from ...feedback.dynamics import Dynamics
from ...feedback.known_states import KnownStates
from ...feedback.margin import input_margin
from ...limits import DiskMargin
from ...linalg.threads import product_threads_for
from ...linalg.time_domain import CONTINUOUS, DISCRETE
from ...optimizers.result import History, Status
from .deferred import SLOWEST, Deferred, restored

_SAME_OPTIMUM = 1e-6
_DEFERRABLE = ("K", "P", "poles", "lower_bound", "pattern", "history")


class Report:
    """The cost, the bound, the slowest pole and the outcome of the search, a row each."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    cost: float
    cost_error: float
    lower_bound: float
    status: Status
    history: History
    start_costs: Array
    failures: tuple[str, ...]
    dt: float
    plant_costs: Array | None

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in _DEFERRABLE:
            if isinstance(fields.get(name), Deferred):
                fields["_deferred"] = fields.pop(name)

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name):
            fields = vars(self)
            if name in _DEFERRABLE and name in self.__dataclass_fields__ and "_deferred" in fields:
                return fields.setdefault(name, fields["_deferred"].compute(name))
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        """A stored design holds plain data, also for the fields that are still to come."""
        fields = vars(self) | {"history": self.history}
        if all(name in fields for name in _DEFERRABLE if name in self.__dataclass_fields__):
            fields.pop("_deferred", None)
        return fields | ({"_deferred": vars(fields["_deferred"])} if "_deferred" in fields else {})

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if "_deferred" in fields:
            vars(self)["_deferred"] = restored(fields["_deferred"])

    @property
    def slowest_poles(self) -> Any:
        """The first six of ``poles``. They are at hand even where those are not."""
        fields = vars(self)
        if (poles := fields.get("poles")) is None:
            return fields["_deferred"].slowest_poles
        return [x[:SLOWEST] for x in poles] if isinstance(poles, list) else poles[:SLOWEST]

    @property
    def converged(self) -> bool:
        """Whether the design is a local optimum, as opposed to the best of a run cut short."""
        return self.status.converged

    def _table(self, bound: str, modes_left: Any = 0) -> list[str]:
        """`bound` names what attains the lower bound."""
        poles, digits = vars(self).get("poles", self.slowest_poles), 5 if self.cost_error else 8
        rows = {"cost": f"{self.cost:.{digits}g}"}
        if self.cost_error:
            rows["cost"] += f" (an estimate, with a standard error of {self.cost_error:.2g})"
        if is_norm := vars(self).get("norm") == "hinf":
            rows["cost"] += ", the H-infinity norm"
        if self.plant_costs is not None:
            low, high = self.plant_costs.min(), self.plant_costs.max()
            which = f"the {'worst' if is_norm else 'mean'} of {len(self.plant_costs)} plants"
            rows["cost"] += f" ({which}, {low:.4g} to {high:.4g})"
        if not is_norm and "lower_bound" in vars(self):
            rows["lower bound"] = f"{self.lower_bound:.{digits}g}{self._excess(bound)}"
        rows |= self._pole_rows(poles if isinstance(poles, list) else [poles], modes_left)
        rows["status"] = f"{'converged' if self.converged else 'NOT converged'}: {self.status}"
        rows |= self._search() | self._service()
        limits = (("limit", level) for level in vars(self).get("limits", ()))
        return [f"{name:<14}{text}" for name, text in (*rows.items(), *limits)]

    def _service(self) -> dict[str, str]:
        """The rows on how a design is sampled, and on its set points."""
        fields, rows = vars(self), {}
        if period := fields.get("sample_time"):
            delay = f", with a delay of {fields['delay']:g}" if fields["delay"] else ""
            rows["sampled"] = f"every {period:g}{delay}; the cost is the continuous one"
        if servo := fields.get("servo"):
            rows["servo"] = signals_text(servo)
        return rows

    def _pole_rows(self, poles: list[Array], modes_left: Any) -> dict[str, str]:
        domain = DISCRETE if self.dt else CONTINUOUS
        counts = np.broadcast_to(modes_left, len(poles))
        decaying = np.concatenate([x[k : k + 1] for x, k in zip(poles, counts, strict=True)])
        rows = {}
        if decaying.size:
            slowest = domain.slowest(decaying)
            text = pole_text(slowest) + (f" (modulus {abs(slowest):.6g})" * bool(self.dt))
            is_stable = domain.growth_rate(np.array(slowest)) < 0
            rows["slowest pole"] = text + ("" if is_stable else "; the closed loop is NOT stable")
        if most := counts.max():
            rows["left"] = f"{modes_text(poles[counts.argmax()][:most])} on the stability boundary"
        return rows

    def _excess(self, bound: str) -> str:
        excess = self.cost / self.lower_bound - 1 if self.lower_bound > 0 else math.nan
        return f" ({bound}; the cost is {100 * excess:.3g}% above)" if excess > 1e-8 else ""

    def _search(self) -> dict[str, str]:
        costs = self.start_costs
        if len(costs) < 2:
            return {}
        is_rough = vars(self).get("limits") or vars(self).get("norm") == "hinf"
        share, verb = (0.01, "came within 1% of") if is_rough else (_SAME_OPTIMUM, "reached")
        agreeing = np.sum(np.isfinite(costs) & (costs <= np.nanmin(costs) * (1 + share)))
        text = f"{agreeing} of {len(costs)} {verb} this cost"
        if self.failures:
            text += f"; {len(self.failures)} failed, the first with {self.failures[0]}"
        return {"starts": text}


class LoopReport(Report):
    """That of a design which closes a loop around the plant."""

    @property
    def disk_margin(self) -> DiskMargin | None:
        """At the plant's inputs, and the least of several plants; computed when first read.

        It is 0 for a loop that is not stable. It is None for a design by projection or by probes,
        and for one that was stored without its plant.
        """
        fields = vars(self)
        if "_margin" not in fields and fields.get("_loops"):
            fields["_margin"] = DiskMargin(min(_margin(self.dt, *x) for x in fields["_loops"]))
        return fields.get("_margin")


def _margin(
    dt: float,
    A: Array,
    B: Array,
    C: Array,
    D: Array | None,
    K: Array,
    H: Array,
    inputs: int,
    lags: int,
    left: int,
) -> float:
    """From the plain data in which a design holds one of its loops."""
    with product_threads_for(len(A)), np.errstate(all="ignore"):
        return input_margin(Dynamics(A, B, C, dt, D=D), KnownStates(H, inputs, lags), K, left)
