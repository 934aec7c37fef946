"""The residual of a large Riccati equation as a cost on matrices of fixed rank."""

from functools import partial

import numpy as np

from ... import _inputs
from ..._recent import Recent
from ..._types import Array, MatrixLike, Seed
from ...errors import InputError
from ...linalg.low_rank.equation import SparseRiccati
from ...linalg.low_rank.factored_residual import FactoredResidual
from ...manifolds.low_rank.fixed_rank_psd import FixedRankPSD
from ...manifolds.low_rank.metrics import TunedMetric
from ..base import BuiltinProblem
from .inputs import sparse_riccati

# Below this relative residual, rounding in the gradient no longer shrinks with the residual.
_RESIDUAL_FLOOR = 1e-6


class ResidualProblem(BuiltinProblem):
    """The cost ¼‖R‖² of a checked equation. It shares the last residual with its derivatives."""

    def __init__(self, equation: SparseRiccati, manifold: FixedRankPSD) -> None:
        self._at = Recent(partial(FactoredResidual, equation), size=1)
        super().__init__(
            manifold,
            cost=self._cost_at,
            euclidean_gradient=self._gradient_at,
            euclidean_hessian=self._hessian_at,
        )

    def _cost_at(self, Y: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # a line search may try a huge step
            cost = self._at(Y).cost
        return np.inf if np.isnan(cost) else cost

    def _gradient_at(self, Y: Array) -> Array:
        return self._at(Y).gradient.copy()

    def _hessian_at(self, Y: Array, xi: Array) -> Array:
        return self._at(Y).hessian(xi)


class LowRankRiccatiProblem(ResidualProblem):
    """Minimize ¼ ‖A'XE + E'XA - E'XBB'XE + C'C‖² over X = YY' of a fixed rank.

    This is problem (3) of Mishra and Vandereycken, "A Riemannian approach to low-rank algebraic
    Riccati equations", whose A is -A here. No n × n matrix is formed. A minimum need not be near
    the stabilizing solution: `solve_care_low_rank` checks that, and is much faster.

    Parameters
    ----------
    A : (n, n) sparse or dense matrix
    B : (n, m) matrix or None
        None gives the Lyapunov equation.
    C : (p, n) matrix
    rank : int
    E : (n, n) sparse or dense matrix, optional
        A nonsingular mass matrix.
    metric : {"tuned", "euclidean"}
        The paper's metric (6), or tr(ξ'ζ). The tuned one takes `rank` sparse factorizations at
        each point, and far fewer Hessian products.
    seed : int or numpy.random.Generator
        The source of the manifold's random points.
    """

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        rank: int,
        E: MatrixLike = None,
        *,
        metric: str = "tuned",
        seed: Seed = 0,
    ) -> None:
        is_tuned = _inputs.choice("metric", metric, ("tuned", "euclidean")) == "tuned"
        self._equation = equation = sparse_riccati(A, B, C, E)
        if not (equation.A.count_nonzero() or equation.B.any()):
            raise InputError(
                "A must not be zero when B is None or zero, as the residual is then C'C for every X"
            )
        manifold = FixedRankPSD(
            equation.n,
            rank,
            TunedMetric(equation) if is_tuned else None,
            scale=_typical_column_length(equation),
            seed=seed,
        )
        super().__init__(equation, manifold)

    def residual(self, point: MatrixLike) -> float:
        """‖A'XE + E'XA - E'XBB'XE + C'C‖ / ‖C'C‖ at X = YY', for a factor Y of any rank."""
        Y = _inputs.matrix("point", point, (self._equation.n, None))
        return self._equation.relative_residual(Y)

    def stationarity(self, point: MatrixLike) -> float:
        """The gradient's norm relative to the residual's, free of units.

        The tuned metric measures a step by the change of the residual, so its norm needs no
        scaling. The Euclidean norm is divided by the size of the residual's derivative.
        """
        point = _inputs.matrix("point", point, (self.manifold.n, self.manifold.rank))
        at = self._at(point)
        norm = self.manifold.norm(point, self.riemannian_gradient(point))
        if self.manifold.metric is None:
            norm /= at.sensitivity or 1.0
        return norm / (at.norm + _RESIDUAL_FLOOR * self._equation.scale)


def _typical_column_length(equation: SparseRiccati) -> float:
    """The length at which a random column of Y gives terms as large as C'C."""
    z = np.random.default_rng(0).standard_normal(equation.n)
    z /= np.linalg.norm(z)
    A, B, E = (float(np.linalg.norm(M @ z)) for M in (equation.At, equation.B.T, equation.Et))
    root = equation.scale**0.5
    return root / ((A + B * root) * E or 1.0) ** 0.5
