"""The choice between the dense path and a projection, and what follows if a projection fails."""

from dataclasses import dataclass

import numpy as np

from .... import _inputs
from ...._memory import memory_limit
from ...._wording import counted
from ....errors import InputError
from ....feedback.sparse import SparseDynamics
from ....optimizers.result import Status
from ....plant import SPARSE_FROM, fits_densely, is_kept_sparse
from ....systems import Given
from ..options import Options
from ..specification import Solution

_SAMPLING = (
    "sample_time: a sparse plant is dense once it is sampled. Design in continuous time and sample "
    "fast, or reduce the model first"
)
_DEFLATION = "marginal='leave': finding every mode that the cost ignores takes dense matrices"
_PLANTS = "a list of plants: each would need a subspace and checks of its own"
_LIMITS = "limits: their norms take dense matrices. Reduce the model first"
_IF_MARGINAL = (
    ' If the cost ignores modes on the boundary, marginal="leave" lets them be, and designs for the'
    ' others. It needs method="dense"; a plant too large for that can take a discount.'
)

_EXACT_UP_TO = 1000  # states; the dense path then takes seconds to confirm a gain
_MOST_FILLED = 0.05  # of the entries of A; beyond, a sparse factorization saves little
_MOST_VECTORS = 800  # a larger projection is itself an expensive dense design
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
    gives_design : bool
        Whether it gives the design, as opposed to a warm start for the dense path.
    """

    plant: SparseDynamics
    is_forced: bool
    is_final: bool
    gives_design: bool

    @classmethod
    def of(
        cls, method: str, given: Given, options: Options, obstacle: str | None = None
    ) -> "Route | None":
        """None for the dense path. An `obstacle` names an argument that rules a projection out."""
        is_forced = _inputs.choice("method", method, ("auto", "dense", "projection")) != "auto"
        plant, n = given.plants[0][0], given.order
        if method == "dense" or (n < SPARSE_FROM and not is_forced):
            return None
        is_final = is_forced or (is_kept_sparse(plant) and not fits_densely(n))
        obstacles = {_SAMPLING: options.hold, _DEFLATION: options.leave, _PLANTS: given.is_list}
        obstacles[_LIMITS] = bool(options.limits)
        if obstacle := next((name for name, applies in obstacles.items() if applies), obstacle):
            _refuse(is_forced, is_final, n, obstacle)
            return None
        entries = None if is_kept_sparse(plant) else np.count_nonzero(plant.A)
        if not is_final and (entries or given.network().A.nnz) > _MOST_FILLED * n**2:
            return None
        gives_design = is_final or (is_kept_sparse(plant) and n > _EXACT_UP_TO)
        return cls(given.sparse(), is_forced, is_final, gives_design)

    @property
    def limit(self) -> int:
        """The most vectors. Beside a dense path, a search on more would save too little."""
        n = self.plant.order
        room = memory_limit() / (8 * _COPIES_OF_THE_BASIS * n)
        return int(min(_MOST_VECTORS, room, np.inf if self.is_final else n / 2))

    def has_room(self, outputs: int, families: int) -> bool:
        """For the inputs, and the `families` of vectors of `outputs`. An error if there must be."""
        n, inputs = self.plant.B.shape
        vectors = _VECTORS_PER_FAMILY * (2 * inputs + families)
        if min(vectors, n) <= self.limit:
            return True
        obstacle = (
            f"{counted(inputs, 'input')} and a gain that reads {counted(outputs, 'output')} in "
            f"this way: it would take some {vectors} vectors, and has room for {self.limit}"
        )
        _refuse(self.is_forced, self.is_final, n, obstacle)
        return False

    def advice(self, solution: Solution) -> str:
        """For the warning about a design by projection."""
        if solution.status not in (Status.STALLED, Status.INACCURATE):
            return _IF_MARGINAL * (solution.status is Status.MARGINAL)
        cause = "".join(f" {error}" for error in solution.errors[-1:])
        may_help = fits_densely(self.plant.order)
        return cause + " The design is by projection, so method='dense' may do better." * may_help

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
