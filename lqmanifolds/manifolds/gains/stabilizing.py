"""The manifold of stabilizing feedback gains."""

from collections.abc import Sequence
from typing import Any

from ... import _inputs
from ..._cached import cached_property
from ..._types import Array, MatrixLike, Seed
from ...errors import InputError
from ...feedback.closed_loop import GainSpace
from ...feedback.structure import structure_of
from ...plant import Plant, dynamics_of
from ...systems import alike, covariances, for_each, is_list, one_each
from .base import StabilizingSet
from .certificates import CERTIFICATES
from .metrics import LyapunovMetric


class StabilizingGains(StabilizingSet):
    """The gains ``K`` of a given structure for which ``A - BKC`` is stable.

    The set is open in an affine space, and need not be convex, bounded or connected. Its default
    metric is that of Talebi and Mesbahi, "Policy Optimization over Submanifolds for Linearly
    Constrained Feedback Synthesis", in output coordinates::

        g(E, H) = tr(E' Θ H C Y C'),    Y = L(Σ + C'K'Σ₂KC)

    where ``L`` solves the Lyapunov equation of the closed loop.

    Parameters
    ----------
    plant : Plant or list of Plant
        With a list, the gain stabilizes them all, and the metric is the mean of theirs.
    pattern : array_like, optional
        True where an entry of ``K`` is free.
    basis : sequence of array_like, optional
        In place of `pattern`: ``K`` is `offset` plus any combination of these matrices.
    offset : array_like, optional
        The values of what is not free. Zero by default.
    Sigma : array_like, optional
        Σ, the identity by default; one for all plants, or a list.
    metric : {"lyapunov", "euclidean"}
    Theta, Sigma2 : array_like, optional
        Θ ≻ 0 and Σ₂ ⪰ 0, both inputs by inputs. By default ``I`` and 0.
    seed : int or Generator
        The source of random points and tangent vectors.
    """

    def __init__(
        self,
        plant: Any,
        pattern: MatrixLike = None,
        *,
        basis: MatrixLike = None,
        offset: MatrixLike = None,
        Sigma: MatrixLike = None,
        metric: str = "lyapunov",
        Theta: MatrixLike = None,
        Sigma2: MatrixLike = None,
        seed: Seed = 0,
    ) -> None:
        plants = alike(for_each(plant if is_list(plant) else [plant], dynamics_of))
        m, p = plants[0].gain_shape
        _inputs.choice("metric", metric, ["lyapunov", "euclidean"])
        if metric == "euclidean" and not (Theta is None and Sigma2 is None):
            raise InputError("Theta and Sigma2 need metric='lyapunov', got 'euclidean'")
        self._Theta = None if Theta is None else _inputs.definite("Theta", Theta, m)
        self._Sigma2 = None if Sigma2 is None else _inputs.semidefinite("Sigma2", Sigma2, m)
        structure = structure_of((m, p), pattern, basis, offset)
        Sigmas = covariances(Sigma, plants)
        self.plant = list(plant) if is_list(plant) else plant
        spaces = [GainSpace(x, structure, Sigma) for x, Sigma in zip(plants, Sigmas, strict=True)]
        self._hold(f"{m} x {p} gains", spaces, metric, seed)

    def stability_certificate(
        self,
        point: Array,
        tangent_vector: Array,
        *,
        kind: str = "cost_to_go",
        weight: MatrixLike = 1.0,
    ) -> float:
        """A number ``s``, possibly infinite, such that ``K + tE`` stabilizes for ``0 ≤ t < s``.

        Parameters
        ----------
        kind : {"cost_to_go", "covariance", "norm"}
            The longest step for which ``P = L*(weight)`` remains a Lyapunov matrix; the same for
            ``Y = L(weight)``, as in section 4.3 of Fatkhullin and Polyak; or the shorter
            ``λmin(weight) / (2 λmax(P) ‖BEC‖₂)`` of Talebi and Mesbahi's Lemma IV.1.
        weight : array_like
            Positive definite, states by states.
        """
        certificate = CERTIFICATES[_inputs.choice("kind", kind, CERTIFICATES)]
        E = _inputs.matrix("tangent_vector", tangent_vector, self._shape)
        loops = self._loops(point)
        return min(
            certificate(
                loop,
                -loop.plant.B @ loop.plant.times_C(E),
                _inputs.definite("weight", w, len(loop.F)),
            )
            for loop, w in zip(loops, one_each(weight, len(loops), len(loops[0].F)), strict=True)
        )

    def _curved_metric(self, point: Array) -> LyapunovMetric:
        return LyapunovMetric(self._loops(point), self._structure, self._Theta, self._Sigma2)


class CheckedGains(StabilizingGains):
    """The same manifold on spaces that are checked already."""

    def __init__(self, spaces: Sequence[GainSpace], metric: str) -> None:
        self._Theta = self._Sigma2 = None
        self._hold("gains", spaces, metric, 0)

    @cached_property
    def plant(self) -> Any:  # type: ignore[override]
        plants = [Plant(x.plant.A, x.plant.B, x.plant.C, x.plant.dt) for x in self._spaces]
        return plants if len(plants) > 1 else plants[0]
