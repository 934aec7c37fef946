"""The cost of one gain from a panel of probes, and its gradient, by a sweep and its adjoint."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._cached import cached_property
from ..._memory import memory_limit
from ..._types import Array
from ...linalg.network.adi import SparseLoop, Step
from ...linalg.network.colouring import mixed_probes
from ...linalg.network.ritz import Ritz
from ...linalg.network.shifts import Pilot, Verdict
from .network import Network
from .pattern import SparsePattern

PANEL = 8  # probes that are swept together; more leave the cache, and fewer feel Python

_STORED = 2**27  # bytes of columns that a sweep keeps for its adjoint; it recomputes the others
_BATCH = 48  # columns whose products with the pattern are taken at once
_PILOTS = 2


class Rigour(NamedTuple):
    """A sweep may leave out the share `tolerance` of the cost.

    A gain counts as stable once each of the `witnesses` has shrunk to the root of that.
    """

    tolerance: float
    witnesses: int
    most_steps: int


class Plan(NamedTuple):
    """A pilot's `verdict`, those of its `steps` that the cost needs, and the poles `seen`."""

    verdict: Verdict
    steps: Sequence[Step]
    seen: Sequence[Ritz]


@dataclass
class Sums:
    """Over some probes: the cost, its gradient, and the blocks of ``CYC'``."""

    cost: float
    gradient: Array
    blocks: list[Array]

    @classmethod
    def zero(cls, pattern: SparsePattern) -> "Sums":
        blocks = [np.zeros((*x.entries.shape, x.entries.shape[1])) for x in pattern.groups]
        return cls(0.0, np.zeros(pattern.mask.nnz), blocks)

    def add(self, other: "Sums") -> None:
        self.cost += other.cost
        self.gradient += other.gradient
        for block, part in zip(self.blocks, other.blocks, strict=True):
            block += part


@dataclass(frozen=True, eq=False)
class Sweep:
    """A network under the gain with these free `entries`."""

    network: Network
    entries: Array

    @cached_property
    def K(self) -> Any:
        return self.network.pattern.gain(self.entries)

    @cached_property
    def loop(self) -> SparseLoop:
        return self.network.loop(self.K)

    def plan(self, rng: np.random.Generator, rigour: Rigour) -> Plan:
        """Choose the shifts on a few pilots, and go on until the witnesses have shrunk too."""
        (tolerance, witnesses, most_steps), loop = rigour, self.loop
        delta = math.sqrt(tolerance)
        pilots = loop.E @ mixed_probes(self.network.covariance.root, _PILOTS, rng)
        noise = loop.units * rng.standard_normal((len(loop.units), witnesses))
        pilot = Pilot(
            loop,
            loop.on_z(np.hstack([pilots, noise])),
            lambda columns: self._cost(columns[:, :_PILOTS].reshape(len(columns), -1)).sum(),
            most_shifts=max(int(memory_limit() / (4 * 24 * self.network.fill)), 1),
            most_steps=most_steps,
        )
        verdict = pilot.shrink(slice(_PILOTS), delta * pilot.sizes()[:_PILOTS].max())
        if verdict is Verdict.DECAYED:
            verdict = pilot.shrink(slice(_PILOTS, None), delta)
        tails = np.cumsum(pilot.costs[::-1])[::-1]
        steps = pilot.steps[: 1 + np.count_nonzero(tails[1:] > tolerance * sum(pilot.costs))]
        needed = {step.shift for step in steps if verdict is Verdict.DECAYED}
        for shift in loop.factors.keys() - needed:
            del loop.factors[shift]
        return Plan(verdict, steps, pilot.seen)

    def costs(self, probes: Any, steps: Sequence[Step]) -> Array:
        """That of each of the sparse `probes`."""
        z, costs = self._start(probes), np.zeros(probes.shape[1])
        for step in steps:
            columns, z = self.loop.advance(z, step)
            costs += self._cost(columns).reshape(len(costs), -1).sum(axis=1)
        return costs

    def sums(self, probes: Any, steps: Sequence[Step]) -> Sums:
        """The same with derivatives. Only a segment of the sweep is held at a time."""
        pattern, z = self.network.pattern, self._start(probes)
        length = max(_STORED // (2 * z.nbytes), math.isqrt(len(steps)))
        segments, checkpoints = [steps[i : i + length] for i in range(0, len(steps), length)], [z]
        for segment in segments[:-1]:
            for step in segment:
                z = self.loop.advance(z, step)[1]
            checkpoints.append(z)
        sums = Sums.zero(pattern)
        by_z = np.zeros_like(z)
        for segment in reversed(segments):
            by_z = self._there_and_back(checkpoints.pop(), by_z, segment, sums)
        return sums

    def input_weights(self, steps: Sequence[Step], rng: np.random.Generator) -> Array:
        """The diagonal of ``R``, or an estimate of that of ``R + B'PB`` in discrete time."""
        network, plant = self.network, self.network.plant
        weights = network.R.matrix.diagonal()
        if plant.dt:
            on_x, on_u = (mixed_probes(x.root, PANEL, rng) for x in (network.Q, network.R))
            z = on_x + self._gain_transposed @ on_u
            for step in steps:
                columns, z = self.loop.advance_dual(z, step)
                weights += np.square(plant.B.T @ columns).sum(axis=1)
        return np.where(weights > 0, weights, weights.max() or 1.0)

    def _there_and_back(self, z: Array, by_z: Array, steps: Sequence[Step], sums: Sums) -> Array:
        """Add a segment to `sums`, and take the derivative `by_z` from its end to its start."""
        network, stored = self.network, []
        for step in steps:
            columns, z = self.loop.advance(z, step)
            stored.append(columns)
        batch: list[tuple[Array, Array]] = []
        for step in reversed(steps):
            weighted, price = self._weighted(columns := stored.pop())
            sums.cost += np.vdot(columns, weighted)
            by_F, by_z = self.loop.retreat(2 * weighted, by_z, step)
            batch.append((2 * price - self._inputs_transposed @ by_F, network.plant.C @ columns))
            if not stored or sum(x.shape[1] for x, _ in batch) >= _BATCH:
                left, outputs = map(np.hstack, zip(*batch, strict=True))
                network.pattern.products(left, outputs, sums.gradient, sums.blocks)
                batch.clear()
        return by_z

    def _start(self, probes: Any) -> Array:
        return self.loop.on_z((self.loop.E @ probes).toarray(order="C"))

    def _cost(self, x: Array) -> Array:
        return np.einsum("ij,ij->j", x, self._weighted(x)[0])

    def _weighted(self, x: Array) -> tuple[Array, Array]:
        """``Wx`` for the closed loop's weight ``W``, and ``RKCx - N'x``."""
        network, u = self.network, self._gain @ x
        weighted, price = network.Q.matrix @ x, network.R.matrix @ u
        if network.N.nnz:
            weighted, price = weighted - network.N @ u, price - network.N.T @ x
        weighted += self._gain_transposed @ price
        return weighted, price

    @cached_property
    def _gain(self) -> Any:
        return self.K @ self.network.plant.C

    @cached_property
    def _gain_transposed(self) -> Any:
        return self._gain.T.tocsr()

    @cached_property
    def _inputs_transposed(self) -> Any:
        return self.network.plant.B.T.tocsr()
