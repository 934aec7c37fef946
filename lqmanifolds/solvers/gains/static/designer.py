"""From the tasks of a call of `lqr` to its designs, through what is left out or discounted."""

from .... import _inputs
from ...._types import Array, MatrixLike
from ....errors import InputError
from ....feedback.dynamics import Dynamics
from ....feedback.integrators import require_reachable
from ....feedback.structure import Structure
from ....systems import covariances, for_each, quadratic_weights
from ..design import Design
from ..search.multistart import SearchResult
from ..search.run import Search
from .advice import advised, on_leaving
from .deflation import Deflation, leaves_loads
from .joint import joint
from .outcome import design_of
from .task import StaticTask


def static_tasks(
    plants: list[Dynamics],
    structure: Structure,
    Q: MatrixLike,
    R: MatrixLike,
    N: MatrixLike,
    Sigma: MatrixLike,
) -> list[StaticTask]:
    """With a caller's weights, checked."""
    inputs = plants[0].gain_shape[0]
    weights = quadratic_weights(Q, R, N, [len(plant.A) for plant in plants], inputs)
    if not plants[0].dt:
        for_each(weights, lambda x: _inputs.definite("R", x[1], inputs))
    each = zip(plants, weights, covariances(Sigma, plants), strict=True)
    return [StaticTask(plant, structure, Q, R, Sigma, N) for plant, (Q, R, N), Sigma in each]


class StaticDesigner:
    """Searches on `tasks` modulo the modes that it is to `leave`, and discounted by `shift`.

    Without `loads`, it leaves only modes that need no input. A discounted load need not be left.
    """

    def __init__(
        self, tasks: list[StaticTask], leave: bool, shift: float = 0.0, loads: bool = True
    ) -> None:
        self._whole, self._leave, self._may_cancel = tasks, leave, loads and not shift
        self._left = Deflation.of_each(tasks, self._loads) if leave else []
        reduced = [left.reduced() for left in self._left] or list(tasks)
        if len(tasks) > 1 and None in reduced:
            raise InputError("marginal='leave' would leave every mode of one plant: take it out")
        self._tasks = [task.shifted(shift) for task in reduced if task is not None]

    def require_integrators(self, bare: list[Dynamics], count: int) -> None:
        """Raise if those added to the `bare` plants are out of reach, with the left modes gone."""
        pairs = list(zip(bare, self._tasks, strict=False))
        for_each(pairs, lambda pair: require_reachable(pair[0], pair[1].plant, count))

    def search(self, search: Search, K0: Array | None) -> SearchResult | None:
        """None if every mode is left."""
        if not self._tasks:
            return None
        if self._left and K0 is not None:
            K0 = self._left[0].reduced_gain(K0, self._tasks[0])
        with advised(self._whole, self.advice):
            return search(joint(self._tasks), K0)

    def designs(self, found: SearchResult | None) -> list[Design]:
        """The best gain on each plant."""
        if found is None:
            return [self._left[0].idle_design()]
        designs = [design_of(task, found) for task in self._tasks]
        return list(map(Deflation.lifted, self._left, designs)) or designs

    def advice(self) -> str:
        """A sentence on ``marginal="leave"``, where that would change the design."""
        return "" if self._leave else on_leaving(self._whole, self._loads)

    @property
    def _loads(self) -> bool:
        return self._may_cancel and any(map(leaves_loads, self._whole))
