"""The metric on controllers that no change of the controller's coordinates affects."""

from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from ..._cached import cached_property
from ..._types import Array
from ...feedback.dynamics import Dynamics
from ...feedback.layout import Layout
from ...feedback.structure import Solver, Structure
from ...linalg.differentiable import lyapunov
from .metrics import Metric


class KrishnaprasadMartinMetric(Metric):
    """A sum of terms ``tr(E' left H right)``. Autograd supplies its derivatives.

    `plants` include the states of the controller, and `structure` is that of its `layout`.
    """

    def __init__(
        self, plants: list[Dynamics], layout: Layout, structure: Structure, weights: Array, K: Array
    ) -> None:
        order, mask, self._structure = layout.order, layout.mask, structure
        self._terms_at = lambda K: [
            term for plant in plants for term in _terms(plant, order, weights / len(plants), K)
        ]
        self._K, self._mask, self._terms = K, mask, self._terms_at(K)

    def lower_index(self, E: Array) -> Array:
        return _lowered(self._terms, E)

    def raise_index(self, G: Array) -> Array:
        E = np.zeros(G.shape)
        E[self._mask] = self._solver(G[self._mask])
        return E

    def christoffel(self, E: Array, G: Array) -> Array:
        return (self._change(G, E) + self._pull_back(E, G) - self._change(E, G)) / 2

    def acceleration(self, E: Array) -> Array:
        return self.raise_index(self._pull_back(E, E) / 2 - self._change(E, E))

    @cached_property
    def _solver(self) -> Solver:
        rows, columns = (np.ix_(index, index) for index in self._mask.nonzero())
        return self._structure.gram_solver(
            np.sum([a[rows] * b[columns] for a, b in self._terms], axis=0)
        )

    def _lowering(self, E: Array) -> Callable[[Any], Any]:
        return lambda K: _lowered(self._terms_at(K), E)

    def _pull_back(self, E: Array, G: Array) -> Array:
        """The gradient of ``g(E, G)`` as a function of the point."""
        return autograd.make_vjp(self._lowering(E))(self._K)[0](G)

    def _change(self, E: Array, direction: Array) -> Array:
        """The derivative of ``lower_index(E)`` as the point moves in `direction`."""
        pull_back = autograd.make_vjp(self._lowering(E))(self._K)[0]
        return autograd.make_vjp(pull_back)(np.zeros(E.shape))[0](direction)


def _lowered(terms: list[tuple[Any, Any]], E: Array) -> Any:
    return sum(anp.dot(anp.dot(left, E), right) for left, right in terms)


def _terms(plant: Dynamics, order: int, weights: Array, K: Any) -> list[tuple[Any, Any]]:
    """Of ``tr(Wo Ḟ Wc Ḟ')``, ``tr(Ḃ'WoḂ)`` and ``tr(ĊWcĊ')``."""
    (m, p), B, C = np.subtract(plant.gain_shape, order), plant.B, plant.C
    inputs, outputs = (
        np.diag(np.arange(m + order) < m) * 1.0,
        np.diag(np.arange(p + order) < p) * 1.0,
    )
    own_inputs, own_outputs = np.eye(m + order) - inputs, np.eye(p + order) - outputs
    states = np.diag(np.arange(len(B)) < len(B) - order) * 1.0
    driven = anp.dot(B @ own_inputs, anp.dot(K, outputs))
    seen = anp.dot(anp.dot(inputs, K), own_outputs @ C)
    left, right = B, C
    if plant.D is not None:
        left = anp.dot(B, anp.linalg.inv(np.eye(m + order) + anp.dot(K, plant.D)))
        right = anp.dot(anp.linalg.inv(np.eye(p + order) + anp.dot(plant.D, K)), C)
    F = plant.A - anp.dot(anp.dot(left, K), C)
    Wc = lyapunov(F, states + anp.dot(driven, driven.T), plant.domain)
    Wo = lyapunov(F.T, C.T @ outputs @ C + anp.dot(seen.T, seen), plant.domain)

    def seen_through(M: Any, W: Any) -> Any:
        return anp.dot(anp.dot(M, W), M.T)

    return [
        (weights[0] * seen_through(left.T, Wo), seen_through(right, Wc)),
        (weights[1] * seen_through(own_inputs @ B.T, Wo), outputs),
        (weights[2] * inputs, seen_through(own_outputs @ C, Wc)),
    ]
