"""The choice between the dense path and a projection, and what follows if a projection fails."""

from dataclasses import dataclass

import numpy as np

from .... import _inputs
from ...._memory import memory_limit
from ...._types import MatrixLike
from ...._wording import counted
from ....errors import InputError
from ....feedback.sparse_dynamics import SparseDynamics
from ....optimizers.result import Status
from ....plant import SPARSE_FROM, Plant, fits_densely, is_kept_sparse, sparse_dynamics_of
from ..report import Report
from .parametrization import Parametrization, WholeState

LEAVING = "marginal='leave': finding every mode that the cost ignores takes dense matrices"
SEVERAL_PLANTS = "a list of plants: each would need a subspace and checks of its own"

_EXACT_UP_TO = 1000  # states; the dense path then takes seconds to confirm a gain
_MOST_FILLED = 0.05
_MOST_VECTORS = 800
_VECTORS_PER_FAMILY = 10  # on the heat plants of COMPleib and the rail model, from 8 to 15
_COPIES_OF_THE_BASIS = 8


@dataclass(frozen=True)
class Route:
    """A call that tries a projection.

    Attributes
    ----------
    is_forced : bool
        Whether the caller asked for it.
    is_final : bool
        Whether there is no dense path to fall back on.
    is_whole : bool
        Whether it gives the design, as opposed to a start for the dense path.
    """

    plant: SparseDynamics
    is_forced: bool
    is_final: bool
    is_whole: bool

    @classmethod
    def of(
        cls, method: str, given: list[tuple[Plant, MatrixLike]], obstacle: str | None
    ) -> "Route | None":
        """None for the dense path. An `obstacle` names an option that rules a projection out."""
        is_forced = _inputs.choice("method", method, ("auto", "dense", "projection")) != "auto"
        plant = given[0][0]
        n = len(plant.B)
        if method == "dense" or (n < SPARSE_FROM and not is_forced):
            return None
        is_final = is_forced or (is_kept_sparse(plant) and not fits_densely(n))
        if obstacle:
            _refuse(is_forced, is_final, n, obstacle)
            return None
        entries = None if is_kept_sparse(plant) else np.count_nonzero(plant.A)
        if not is_final and (entries or sparse_dynamics_of(plant).A.nnz) > _MOST_FILLED * n**2:
            return None
        is_whole = is_final or (is_kept_sparse(plant) and n > _EXACT_UP_TO)
        return cls(sparse_dynamics_of(plant), is_forced, is_final, is_whole)

    @property
    def limit(self) -> int:
        """The most vectors. Beside a dense path, a search on more would save too little."""
        n = self.plant.order
        room = memory_limit() / (8 * _COPIES_OF_THE_BASIS * n)
        return int(min(_MOST_VECTORS, room, np.inf if self.is_final else n / 2))

    def suits(self, parametrization: Parametrization) -> bool:
        """Whether the inputs and outputs are few enough; an error if they must be and are not."""
        n, inputs = self.plant.order, self.plant.B.shape[1]
        vectors = _VECTORS_PER_FAMILY * (2 * inputs + parametrization.width)
        if min(vectors, n) > self.limit:
            obstacle = (
                f"{counted(inputs, 'input')} and a gain that reads "
                f"{counted(parametrization.C.shape[0], 'output')} in this way: it would take some {vectors} "
                f"vectors, and has room for {self.limit}"
            )
            _refuse(self.is_forced, self.is_final, n, obstacle)
            return False
        return self.is_whole or not isinstance(parametrization, WholeState)

    def advice(self, design: Report) -> str:
        """For the warning about a design by projection."""
        if design.status not in (Status.STALLED, Status.INACCURATE):
            return ""
        causes = "".join(f" {failure.partition(': ')[2]}" for failure in design.failures[-1:])
        may_help = fits_densely(self.plant.order)
        return causes + " The design is by projection, so method='dense' may do better." * may_help

    def failure(self, reason: str) -> str:
        """The message where the method has failed, and no other can follow."""
        n = self.plant.order
        remedy = "Try method='dense'." if fits_densely(n) else _too_large(n)
        return f"The projection did not work: {reason}. A gain may still exist. {remedy}"


def _refuse(is_forced: bool, is_final: bool, n: int, obstacle: str) -> None:
    if is_forced:
        raise InputError(f"method='projection' cannot be combined with {obstacle}")
    if is_final:
        raise InputError(f"{_too_large(n)} A projection cannot be combined with {obstacle}")


def _too_large(n: int) -> str:
    return f"A of order {n} needs more dense working memory than this process may use."
