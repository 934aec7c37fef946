"""The poles of ``A - BKC``, also where rounding that matrix would scatter them.

Under a high gain the entries of the loop are far larger than its slow poles. With a computed Schur
form ``UTU'``, the loop is similar to ``T + U'(FU - UT)``. That residual, taken from the unrounded
``F`` in extended precision, restores what rounding lost, and the sum is so nearly triangular that
balancing makes its poles well conditioned.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._types import Array
from .extended import Extended
from .kernels import EPS
from .stability import roundings
from .time_domain import TimeDomain

_ACCURATE = 1e-7  # poles with a larger error estimate are recomputed in extended precision


def loop_poles(
    A: Array, B: Array, K: Array, C: Array, domain: TimeDomain, delays: int = 0
) -> tuple[Array, float]:
    """The poles, and an estimate of the largest error in any, relative to that pole's speed.

    The best gain gives the states of so many `delays` one multiple pole at zero. Rounding the gain
    spreads that over a ring. Their places on it mean nothing, so those poles are not judged.
    """
    F = A - B @ (K @ C)
    terms = np.abs(A) + np.abs(B) @ (np.abs(K) @ np.abs(C))
    poles = np.linalg.eigvals(F).astype(complex)
    error = _disagreement(poles, np.linalg.eigvals(next(roundings(F, terms))), domain, delays)
    if error <= _ACCURATE or not terms.max() < 1e100:
        return poles, error
    units = lapack.dgebal(F, scale=True)[3]
    A, B, C = A * (units / units[:, None]), B / units[:, None], C * units
    exact = Extended.of(A) - Extended.of(B) @ (Extended.of(K) @ C)
    poles = _refined(exact, exact.value)
    again = _refined(exact, next(roundings(exact.value, terms * (units / units[:, None]))))
    return poles, _disagreement(poles, again, domain, delays)


def _refined(F: Extended, rounded: Array) -> Array:
    T, U = scipy.linalg.schur(rounded)
    return np.linalg.eigvals(T + U.T @ (F @ U - Extended.of(U) @ T).value).astype(complex)


def _disagreement(poles: Array, others: Array, domain: TimeDomain, delays: int) -> float:
    """The largest relative distance to `others`. A pole of no speed uses the fastest's scale."""
    speeds = domain.speed(poles)
    speeds = np.where(speeds > EPS * speeds.max(), speeds, speeds.max() or 1.0)
    errors = np.abs(poles[:, None] - others).min(axis=1) / speeds
    if delays:
        errors = errors[np.abs(poles) ** 2 >= np.sort(np.abs(poles))[delays - 1]]
    return float(errors.max(initial=0))
