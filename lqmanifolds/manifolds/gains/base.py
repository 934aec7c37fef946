"""What the manifolds of gains and of controllers share: an open set of matrices with a metric."""

import abc
import math
from collections.abc import Sequence

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ... import _inputs
from ..._recent import Recent
from ..._types import Array, MatrixLike, Seed
from ...feedback.closed_loop import ClosedLoop, GainSpace
from ...feedback.structure import Structure
from ...systems import for_each
from .first_gain import first_gain
from .geodesic import geodesic_end
from .metrics import EuclideanMetric, Metric


class StabilizingSet(Manifold):
    """The gains of one structure that stabilize every one of some plants."""

    _spaces: Sequence[GainSpace] = ()  # a network has none, as they are dense

    def _hold(self, kind: str, spaces: Sequence[GainSpace], metric: str, seed: Seed) -> None:
        self._spaces = spaces
        self._metrics = Recent(self._curved_metric, spaces[0].remembered)
        self._hold_structure(kind, spaces[0].structure, metric, seed)

    def _hold_structure(self, kind: str, structure: Structure, metric: str, seed: Seed) -> None:
        self._structure, self._shape, self.metric = structure, structure.offset.shape, metric
        self._rng = _inputs.generator(seed)
        self._anchor: Array | None = None
        super().__init__(f"Stabilizing {kind} with the {metric} metric", self._structure.dim)

    @property
    def typical_dist(self) -> float:
        """A generous bound for trust regions: the set is unbounded, and radii shrink quickly."""
        return 1e3 * math.sqrt(self.dim)

    def as_point(self, value: MatrixLike, name: str = "point") -> Array:
        """`value` as a float64 gain; `InputError` unless it has the structure and stabilizes."""
        K = self._structure.member(name, value)
        self._loops(K, name)
        return K

    def contains(self, point: Array) -> bool:
        """Whether `point`, a gain of the right structure, stabilizes the plant."""
        return all(space.contains(point) for space in self._spaces)

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        """``g(E, H)`` at `point`."""
        return (self._metric(point).lower_index(tangent_vector_a) * tangent_vector_b).sum()

    def norm(self, point: Array, tangent_vector: Array) -> float:
        """``√g(E, E)``."""
        return np.sqrt(max(self.inner_product(point, tangent_vector, tangent_vector), 0.0))

    def lower_index(self, point: Array, tangent_vector: Array) -> Array:
        """The tangent ``G`` with ``tr(G'H) = g(E, H)``: of a gradient, the Euclidean gradient."""
        return self._structure.restrict(self._metric(point).lower_index(tangent_vector))

    def projection(self, point: Array, vector: Array) -> Array:
        """The tangent vector nearest to `vector` in the metric."""
        metric = self._metric(point)
        return metric.raise_index(metric.lower_index(vector))

    def to_tangent_space(self, point: Array, vector: Array) -> Array:
        """The tangent vector nearest to `vector` in the Frobenius norm."""
        return self._structure.restrict(vector)

    def euclidean_to_riemannian_gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        """The tangent ``G`` with ``g(G, H) = tr(∇f'H)`` for every tangent ``H``."""
        return self._metric(point).raise_index(euclidean_gradient)

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        """The Hessian of the Levi-Civita connection, from a few Lyapunov solves."""
        metric = self._metric(point)
        gradient = metric.raise_index(euclidean_gradient)
        return metric.raise_index(euclidean_hessian - metric.christoffel(tangent_vector, gradient))

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """``K + tE`` for the first ``t`` of 1, 1/2, 1/4, ... that stabilizes."""
        step = np.asarray(tangent_vector, dtype=float)
        if not np.isfinite(step).all():
            return np.array(point, dtype=float)
        # A step beyond all reason is cut by ever larger factors.
        for attempt in range(80):
            candidate = point + step
            if self.contains(candidate):
                return candidate
            step = step * 0.5 ** max(1, attempt - 20)
        return self.as_point(point)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        """The end of the integrated geodesic, or its last point before it leaves the set."""
        if self.metric == "euclidean":
            return self.retraction(point, tangent_vector)
        self._loops(point)
        return geodesic_end(point, tangent_vector, self._acceleration, self._structure.restrict)

    def log(self, point_a: Array, point_b: Array) -> Array:
        """``K_b - K_a``, for the Euclidean metric only."""
        if self.metric != "euclidean":
            raise NotImplementedError(
                "log, dist and pair_mean, which derivative-free optimizers use, need "
                "metric='euclidean'"
            )
        return np.subtract(point_b, point_a, dtype=float)

    def dist(self, point_a: Array, point_b: Array) -> float:
        """``‖K_b - K_a‖``, for the Euclidean metric only."""
        return float(np.linalg.norm(self.log(point_a, point_b)))

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        """The midpoint, or a stabilizing gain nearer `point_a`; for the Euclidean metric only."""
        return self.retraction(point_a, self.log(point_a, point_b) / 2)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        """The same matrix: all tangent spaces are one subspace."""
        return np.array(tangent_vector_a, dtype=float)

    def zero_vector(self, point: Array) -> Array:
        """The zero matrix."""
        return np.zeros(self._shape)

    def random_tangent_vector(self, point: Array) -> Array:
        """A random tangent vector of unit norm."""
        vector = self._structure.restrict(self._rng.standard_normal(self._shape))
        return vector / self.norm(point, vector)

    def random_point(self) -> Array:
        """A random gain around a stabilizing one, which is searched for once."""
        if self._anchor is None:
            self._anchor = self._first_gain()
        K = self._anchor
        direction = self._structure.restrict(self._rng.standard_normal(K.shape))
        direction *= (np.linalg.norm(K) or 1.0) / np.linalg.norm(direction)
        reach = self.retraction(K, direction) - K
        return self.retraction(K, self._rng.uniform(0.1, 0.5) * self._structure.restrict(reach))

    @abc.abstractmethod
    def _curved_metric(self, point: Array) -> Metric:
        """The metric that is not the Euclidean one."""

    def _first_gain(self) -> Array:
        return first_gain(self._spaces, self._rng)

    def _loops(self, point: Array, name: str = "the gain") -> list[ClosedLoop]:
        return for_each(self._spaces, lambda space: space.loop(point, name))

    def _metric(self, point: Array) -> Metric:
        is_flat = self.metric == "euclidean"
        return EuclideanMetric(self._structure) if is_flat else self._metrics(point)

    def _acceleration(self, point: Array, velocity: Array) -> Array | None:
        return self._metric(point).acceleration(velocity) if self.contains(point) else None


def spaces_of(manifold: StabilizingSet) -> Sequence[GainSpace]:
    """What the rest of the package computes with, for each dense plant."""
    return manifold._spaces
