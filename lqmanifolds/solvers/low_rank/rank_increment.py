"""Table I of Mishra and Vandereycken: trust regions and rank-one updates in turn."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ..._types import Array
from ...linalg.kernels import root_as_power_of_two
from ...linalg.low_rank.equation import SparseRiccati
from ...linalg.low_rank.factored_residual import FactoredResidual
from ...manifolds.low_rank.fixed_rank_psd import FixedRankPSD
from ...manifolds.low_rank.metrics import TunedMetric
from ...optimizers.objective import Iterate
from ...optimizers.trust_region import NewtonTrustRegion
from ...problems.low_rank.inputs import sparse_riccati
from ...problems.low_rank.riccati import ResidualProblem

_GRADIENT_PER_RESIDUAL = 1e-3  # in the tuned metric the two have the same unit
_MIN_DECREASE = 1e-4  # a further column must lower the cost by this share


def increasing_ranks(equation: SparseRiccati) -> Iterator[Array]:
    """A stationary factor of rank 1, 2, ..., for as long as a further column lowers the cost."""
    # Where the rows of E differ much in size, so do those of Y, and no step suits them all.
    rows = 1 / root_as_power_of_two(abs(equation.E).sum(axis=1) ** 2)
    L = scipy.sparse.diags_array(rows / rows.max())
    B = L @ equation.B if equation.B.size else None
    equation = sparse_riccati(L @ equation.A, B, equation.C, L @ equation.E)
    metric = TunedMetric(equation)
    Y = np.zeros((equation.n, 0))
    for rank in range(1, equation.n + 1):
        before = FactoredResidual(equation, Y)
        start = before.rank_one_descent()
        if start is None or np.linalg.matrix_rank(start) < rank:
            return
        problem = ResidualProblem(equation, FixedRankPSD(equation.n, rank, metric))
        result = NewtonTrustRegion(
            min_gradient_norm=0,
            callback=_is_stationary,
            max_iterations=500,
            max_inner_iterations=30,
            progress=False,
        ).run(problem, initial_point=start)
        if result.cost > (1 - _MIN_DECREASE) * before.cost:
            return
        Y = result.point
        yield L @ Y


def _is_stationary(iterate: Iterate) -> bool:
    return iterate.gradient_norm <= _GRADIENT_PER_RESIDUAL * 2 * iterate.cost**0.5
