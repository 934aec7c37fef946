"""The BFGS method with a weak Wolfe search, for costs that need not be smooth."""

import math
from collections import deque
from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean

from .. import _inputs
from .._types import Point
from .bundle import Bundle
from .loop import Iterates, IterativeOptimizer
from .objective import FlatObjective, Objective
from .result import Status
from .secant import MatrixModel, Model, PairModel
from .wolfe import weak_wolfe

_MATRIX_UP_TO = 1000  # entries of a point; beyond, pairs are cheaper than a matrix
_PAIRS = 100  # each is transported in every step; with few, a run jams at a kink
_WINDOW = 10  # iterations over which the cost must fall; single steps along a kink gain nothing
_STATIONARY = 1e-5  # of the cost; the most that the last gradients may still promise
_NEGLIGIBLE = 1e-10  # of the cost; a restart that gains less is the last


class BFGS(IterativeOptimizer):
    """BFGS with a weak Wolfe search, on any manifold. The cost may have kinks, as a maximum has.

    The inverse Hessian starts as the problem's preconditioner. At a kink no gradient is small. So
    a run that can go no further has converged if some mean of its last gradients is.

    Parameters
    ----------
    min_decrease : float
        Converge also when ten iterations together lower the cost by less than this.
    warm_start : bool
        Begin each run with the inverse Hessian that the last one ended with, as suits a sequence
        of similar costs on one manifold, each started where the last one ended.
    **options
        See `IterativeOptimizer`.
    """

    _is_flat = True

    def __init__(
        self, *, min_decrease: float = 0.0, warm_start: bool = False, **options: Any
    ) -> None:
        super().__init__(**options)
        self.min_decrease = _inputs.number("min_decrease", min_decrease, allow_zero=True)
        self.warm_start = warm_start
        self._kept: dict[tuple[type, int], Model] = {}  # by manifold; copies of this share it

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Search along the model's step. Where that fails, leave the kink and start a new model."""
        current = objective.at(point)
        yield current
        costs, bundle = deque([current.cost], _WINDOW + 1), Bundle(objective, current)
        first, restarted_at = current.cost, math.inf
        model = self._model(objective, current.point, self.warm_start)
        while True:
            direction = model.direction(objective, current)
            new, multiple, trials = weak_wolfe(objective, current, direction)
            bundle.add(trials)
            if new is not None:
                model.update(objective, current, new, multiple * direction)
            else:
                size = max(abs(current.cost), first - current.cost)
                near = max(_STATIONARY * size, self.min_decrease)
                least = max(_NEGLIGIBLE * size, self.min_decrease)
                new = bundle.descent(current, near, least, model.scale)
                if new is None or restarted_at - new.cost <= least:
                    is_minimal = bundle.promise(current, near, model.scale) <= near
                    return Status.STATIONARY if is_minimal else Status.STALLED
                model, restarted_at = self._model(objective, new.point, False), new.cost
            yield (current := new)
            costs.append(new.cost)
            if len(costs) > _WINDOW and costs[0] - costs[-1] < self.min_decrease:
                return Status.STATIONARY

    def _model(self, objective: Objective, point: Point, may_be_kept: bool) -> Model:
        manifold = objective.manifold
        key = type(manifold), manifold.dim
        if may_be_kept and key in self._kept:
            return self._kept[key]
        is_flat = isinstance(objective, FlatObjective) or isinstance(manifold, Euclidean)
        is_small = is_flat and np.size(point) <= _MATRIX_UP_TO
        model = MatrixModel(objective, point) if is_small else PairModel(_PAIRS)
        if self.warm_start:
            self._kept[key] = model
        return model
