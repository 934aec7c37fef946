"""The BFGS method with a weak Wolfe search, for costs that need not be smooth."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.optimize
from pymanopt.manifolds import Euclidean

from .. import _inputs
from .._types import Point
from .loop import Iterates, IterativeOptimizer
from .objective import FlatObjective, Iterate, Objective
from .result import Status
from .secant import MatrixModel, PairModel
from .wolfe import weak_wolfe

_MATRIX_UP_TO = 1000  # entries of a point; beyond, pairs are cheaper than a matrix
_PAIRS = 100  # each is transported in every step; with few, a run jams at a kink
_WINDOW = 10  # iterations over which the cost must fall; single steps along a kink gain nothing
_BUNDLE = 40  # gradients from which stationarity is judged
_STATIONARY = 1e-5  # of the cost; the most that a model from those gradients may still promise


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
        self._kept: list[MatrixModel | PairModel] = []  # a list, so that copies share the model

    def iterates(self, objective: Objective, point: Point) -> Iterates:
        """Search along the model's step; where that fails, start the model again once."""
        current = objective.at(point)
        yield current
        costs, bundle = deque([current.cost], _WINDOW + 1), deque([current], _BUNDLE)
        model = self._kept[0] if self.warm_start and self._kept else None
        may_restart, first = model is not None, current.cost
        while True:
            model = model or _fresh_model(objective, current.point)
            self._kept[:] = [model] * self.warm_start
            direction = model.direction(objective, current)
            new, multiple, trials = weak_wolfe(objective, current, direction)
            bundle.extend(trials)
            if new is not None:
                model.update(objective, current, new, multiple * direction)
                yield (current := new)
                costs.append(new.cost)
                if len(costs) > _WINDOW and costs[0] - costs[-1] < self.min_decrease:
                    return Status.STATIONARY
            elif may_restart and len(costs) == 1:
                model, may_restart = None, False
            else:
                break
        size = max(abs(current.cost), first - current.cost)
        allowed = max(_STATIONARY * size, self.min_decrease)
        is_minimal = _promise(objective, current, [current, *bundle], allowed) <= allowed
        return Status.STATIONARY if is_minimal else Status.STALLED


def _fresh_model(objective: Objective, point: Point) -> MatrixModel | PairModel:
    is_flat = isinstance(objective, FlatObjective) or isinstance(objective.manifold, Euclidean)
    is_small = is_flat and np.size(point) <= _MATRIX_UP_TO
    return MatrixModel(objective, point) if is_small else PairModel(_PAIRS)


def _promise(objective: Objective, at: Iterate, bundle: Sequence[Iterate], near: float) -> float:
    """The decrease that the shortest mean of the gradients promises, of points so `near` in cost.

    Without a kink, that is a preconditioned gradient step's.
    """
    point, close = at.point, (x for x in bundle if abs(x.cost - at.cost) <= near)
    gradients = [objective.transport(x.point, point, x.gradient) for x in close]
    steps = [objective.precondition(point, gradient) for gradient in gradients]
    gram = np.array([[objective.inner(point, a, b) for a in gradients] for b in steps])
    if not 0 < (size := gram.diagonal().max()) < np.inf:
        return size
    values, vectors = np.linalg.eigh((gram + gram.T) / (2 * size))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    rows = np.vstack([root, np.ones(len(root))])
    weights = scipy.optimize.nnls(rows, np.eye(len(rows))[-1], maxiter=100 * len(rows))[0]
    return float(size * np.sum((root @ weights / weights.sum()) ** 2) / 2)
