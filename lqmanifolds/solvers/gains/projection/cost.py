"""The cost of a gain on the large plant, which its projection gives only up to a constant.

It is ``tr(QY)`` for the stage weight ``Q``, and also ``tr(PΣ)``. Each column of a root of ``Q``, or
of ``Σ``, takes one sweep. If both have many, the trace is summed over the directions that carry
most of it, and estimated from random signs over the others, as in Meyer, Musco, Musco and
Woodruff, "Hutch++: Optimal Stochastic Trace Estimation".
"""

import math
from typing import Any

import numpy as np

from ...._types import Array
from ....feedback.sparse_weight import ClosedWeight
from ....linalg.low_rank.equation import side_by_side, thin_qr
from ....linalg.low_rank.sweeps import Sweeps
from .full_loop import FullLoop

_SLOW_MODES = 48  # the trace is summed exactly over so many, and as many responses to the inputs
_BATCH = 48  # random vectors that are drawn between two tests of the sampling error
_MAX_BATCHES = 4
_PILOTS = 2  # random vectors that decide how many shifts a sweep keeps
# The relative standard error at which sampling stops; half takes 4 times the work.
_WANTED_ERROR = 1e-3
_TRUNCATION = 1e-4  # the share of a random vector's cost that its sweep may leave out
_SKETCH_COLUMNS = 12  # for the sweeps' remainder; fewer may miss it, and each takes a sweep
_TAIL_TOLERANCE = 0.1  # the share of that remainder's cost which the last pass may add
_EXACT = 1e-7  # a smaller share of the cost is not called an error, nor worth another pass


def cost_of(loop: FullLoop, rng: np.random.Generator) -> tuple[float, float]:
    """The cost, and its error: that of sampling, of sweeps cut short, and of rounding."""
    sweeps, inner, outer = loop.sweeps.T, loop.covariance, loop.stage_weight
    if outer.weight.root.shape[1] > inner.weight.root.shape[1] and inner.weight.has_low_rank:
        sweeps, inner, outer = sweeps.T, outer, inner
    model = loop.model

    terms = [_trace(sweeps, inner, outer.plus)]
    if model.V is not None and model.plant.dt:
        terms.append((float(np.vdot(loop.K, model.R @ loop.K @ model.V)), 0.0))
    if outer.weight.has_low_rank:
        terms.append(_trace(sweeps, inner, outer.weight.root.toarray()))
    else:
        terms.append(_estimate(loop, sweeps, inner, outer.weight.root, terms[0][0], rng))
    minus, error = _trace(sweeps, inner, outer.minus)
    values, errors = zip(*terms, strict=True)
    cost, rounding = sum(values) - minus, loop.rounding * (sum(values) + minus)
    return cost, math.hypot(error, *errors, rounding if rounding > _EXACT * cost else 0.0)


def _trace(sweeps: Sweeps, weight: ClosedWeight, root: Array) -> tuple[float, float]:
    return sweeps.trace(weight, root, _EXACT) if root.size else (0.0, 0.0)


def _estimate(
    loop: FullLoop,
    sweeps: Sweeps,
    weight: ClosedWeight,
    root: Any,
    rest: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Estimate `_trace` for a wide `root`. The tolerance is relative to the trace plus `rest`."""
    leading, _ = thin_qr(np.asfortranarray(root.T @ _leading_states(loop, rng)))

    def random_columns(count: int) -> Array:
        signs = rng.choice([-1.0, 1.0], (len(leading), count))
        return root @ (signs - leading @ (leading.T @ signs))

    def sketched(Z: Array) -> Array:
        """A few columns whose forms have the same expected sum."""
        return (
            Z
            @ sketch_rng.standard_normal((Z.shape[1], _SKETCH_COLUMNS))
            / math.sqrt(_SKETCH_COLUMNS)
        )

    pilots = root @ (leading @ rng.standard_normal((leading.shape[1], _PILOTS)))
    forms, left = sweeps.shortened(weight, pilots, _TRUNCATION).swept(weight, root @ leading)
    sketch_rng = rng.spawn(1)[0]
    cost, left, left_of_samples = float(forms.sum()), sketched(left), []
    short, samples = sweeps.shortened(weight, random_columns(_PILOTS), _TRUNCATION), np.zeros(0)
    for _ in range(_MAX_BATCHES):
        forms, Z = short.swept(weight, random_columns(_BATCH))
        samples = np.append(samples, forms)
        left_of_samples.append(sketched(Z))
        error = float(samples.std(ddof=1)) / math.sqrt(len(samples))
        if error <= _WANTED_ERROR * (rest + cost + samples.mean()):
            break
    # What the short sweeps left out is known only roughly, so all of it counts as error.
    left = left + sum(left_of_samples) / math.sqrt(len(samples))
    tail, unsettled = sweeps.trace(weight, left, _TAIL_TOLERANCE, error)
    return cost + float(samples.mean()) + tail, math.hypot(error, tail, unsettled)


def _leading_states(loop: FullLoop, rng: np.random.Generator) -> Array:
    """Directions where ``Y`` is large: the slow modes, and the responses to the inputs."""
    sweeps, root = loop.sweeps, loop.model.Sigma.root
    slowest = min(sweeps.shifts, key=abs)
    V = root @ rng.standard_normal((root.shape[1], _SLOW_MODES))
    for _ in range(2):
        solved = sweeps.resolvent(slowest, V)
        V, _ = thin_qr(np.asfortranarray(solved.real + solved.imag))
    responses = [sweeps.resolvent(shift, loop.B) for shift in dict.fromkeys(sweeps.shifts)]
    responses = [part for R in responses for part in (R.real, R.imag) if part.any()]
    return side_by_side(V, *responses)[:, : 2 * _SLOW_MODES]
