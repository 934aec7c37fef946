"""The one test of whether a closed loop is stable beyond rounding.

``F = A - BK`` is only known to within a few roundings of its `terms`, ``|A| + |B||K|``. A loop
passes if it stays stable when each entry moves that far, which does not depend on units.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from .kernels import EPS, eigenvalues, norm
from .lyapunov import lyapunov_operator
from .squaring import powers_decay
from .time_domain import TimeDomain

ROUNDING = 4 * EPS
"""The error in an entry of a closed loop, relative to its terms."""

PRODUCTS_FROM_ORDER = 24  # below it, eigenvalues take less time than a few matrix products
_CLEAR_MARGIN = 1e-6  # more than rounding moves a double pole
_TRIALS = 3


def stable_beyond_rounding(F: Array, terms: Array, domain: TimeDomain) -> bool:
    """Whether `F` is stable, however its entries, sums of the sizes `terms`, were rounded."""
    if not np.isfinite(terms).all():
        return False
    if clearly_stable(F, terms, domain):
        return True
    return lyapunov_operator(F, domain) is not None and all(
        domain.growth_rate(np.linalg.eigvals(loop)).max() < 0 for loop in roundings(F, terms)
    )


def clearly_stable(F: Array, terms: Array, domain: TimeDomain) -> bool:
    """Whether every pole is so far inside the boundary that no trial is needed."""
    terms, _, _, units, _ = lapack.dgebal(terms, scale=True)
    F = F * (units / units[:, None])
    size = norm(terms) / len(F) ** 0.5
    margin = np.log1p(_CLEAR_MARGIN * max(size, 1)) if domain.discrete else _CLEAR_MARGIN * size
    if len(F) < PRODUCTS_FROM_ORDER:
        return bool(domain.growth_rate(eigenvalues(F)).max() < -margin)
    return powers_decay(domain.shifted(F, F[:0], -margin)[0], domain)


def roundings(F: Array, terms: Array) -> Iterator[Array]:
    """A few matrices that `F` might as well have been rounded to, in opposite pairs."""
    random = np.random.default_rng(0)
    for _ in range(_TRIALS):
        change = ROUNDING * terms * random.standard_normal(F.shape)
        yield from (F + change, F - change)
