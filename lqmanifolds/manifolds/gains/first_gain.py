"""A first point of the manifold: the continuation of `stabilize`, on SciPy's optimizer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ..._wording import pole_text
from ...errors import NotStabilizableError
from ...feedback.closed_loop import GainSpace
from ...feedback.continuation import continuation, spare_starts
from ...feedback.cost import Cost, mean_cost
from ...feedback.model import Model
from ...feedback.scales import random_gain, scales_of
from ...linalg.threads import product_threads_for


def first_gain(spaces: Sequence[GainSpace], rng: np.random.Generator) -> Array:
    """A gain that stabilizes every plant with some room to spare."""
    plants, structure = [space.plant for space in spaces], spaces[0].structure
    models, scales = list(map(Model.neutral, plants)), scales_of(plants[0])

    def abscissa(K: Array) -> float:
        return max(plant.abscissa(K) for plant in plants)

    def stabilizes(K: Array) -> bool:
        return all(space.contains(K) for space in spaces)

    def improved(K: Array, shift: float, input_scale: float) -> Array | None:
        stages = (replace(x, R=input_scale * x.R).shifted(shift) for x in models)
        return _descended(mean_cost([stage.cost(structure) for stage in stages]), K)

    K, order = structure.offset, len(plants[0].A)
    with product_threads_for(order), np.errstate(all="ignore"):
        for _ in range(spare_starts(order)):
            margin = scales.frequency_scale * 10 ** rng.uniform(-2, 0)
            reached = continuation(abscissa, stabilizes, improved, K, margin)
            inside = improved(reached.K, 0.0, 1.0) if reached.stabilizes else None
            if inside is not None and stabilizes(inside):
                return inside
            K = random_gain(plants[0], structure, scales, rng, 10 ** rng.uniform(-1, 1.5))
    pole = max(plants, key=lambda plant: plant.abscissa(reached.K)).slowest_pole(reached.K)
    raise NotStabilizableError(
        f"No stabilizing gain was found for a random point; a pole at {pole_text(pole)} was left. "
        "lqmanifolds.stabilize searches harder, and says if none exists.",
        pole,
    )


def _descended(cost: Cost, start: Array) -> Array | None:
    """Some quasi-Newton steps on ``log J``, in units that even out the Gauss-Newton diagonal."""
    from scipy.optimize import minimize  # slow to import, and rarely needed

    if (first := cost(start)) == math.inf:
        return None
    curvatures = np.outer(*map(np.diag, cost.at(start).curvatures))
    units = 0.1 * np.sqrt(first / np.where(curvatures > 0, curvatures, np.inf))
    restrict = cost.at(start).structure.restrict

    def gain(x: Array) -> Array:
        return start + restrict(units * x.reshape(start.shape))

    def value_and_slope(x: Array) -> tuple[float, Array]:
        if not 0 < (value := cost(K := gain(x))) < math.inf:
            return 1.0, np.zeros_like(x)  # worse than the start; SciPy gives up at infinity
        return math.log(value / first), np.ravel(units * restrict(cost.gradient(K))) / value

    options = {"maxiter": 60, "ftol": 1e-4, "gtol": 0}
    x = minimize(
        value_and_slope, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
    ).x
    return gain(x) if cost(gain(x)) < first else start
