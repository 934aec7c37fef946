"""The search for the stabilizing root: the cheapest attempt that verifies."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from .._types import Array
from ..linalg.dense import EPS
from ._riccati_equation import Candidate, RiccatiEquation

Attempt = tuple[str, Callable[[], Candidate]]

_ALWAYS_ENOUGH = 1e-13
_NEWTON_RANGE = 1e-6
_NEWTON_STEPS = 50
_PATIENCE = 3


def search(
    equation: RiccatiEquation, X0: Array | None, tol: float, *, with_qz: bool
) -> tuple[str, Candidate] | None:
    """The best root found and its method's name."""
    found = []
    for method, attempt in _attempts(equation, X0, with_qz):
        try:
            candidate = _refined(attempt())
        except (np.linalg.LinAlgError, ValueError):
            continue
        if candidate.stabilizing or (candidate.marginal and candidate.error <= tol):
            if _cannot_improve(candidate, tol):
                return method, candidate
            found.append((method, candidate))
    return min(found, key=lambda entry: entry[1].error, default=None)


def _attempts(equation: RiccatiEquation, X0: Array | None, with_qz: bool) -> Iterator[Attempt]:
    identity = np.eye(len(equation.A))
    if X0 is not None:
        yield "doubling", lambda: _from_guess(Candidate(equation, X0))
    yield "doubling", lambda: Candidate(equation, 0 * identity).after_doubling()
    yield (
        "doubling",
        lambda: Candidate(equation, equation.typical_size() * identity).after_doubling(),
    )
    if with_qz:
        yield "qz", lambda: Candidate(equation, equation.qz())


def _from_guess(guess: Candidate) -> Candidate:
    return guess if guess.error <= _NEWTON_RANGE and guess.stabilizing else guess.after_doubling()


def _refined(candidate: Candidate) -> Candidate:
    best, failures = candidate, 0
    target = 2 * EPS * len(candidate.X)
    with suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS):
            if best.error <= target or failures == _PATIENCE or not candidate.stabilizing:
                break
            candidate = candidate.after_newton_step()
            failures = 0 if candidate.error < 0.7 * best.error else failures + 1
            if candidate.error < best.error and candidate.stabilizing:
                best = candidate
    return best


def _cannot_improve(candidate: Candidate, tol: float) -> bool:
    error = candidate.error
    return error <= tol and (error <= _ALWAYS_ENOUGH or error <= candidate.rounding_level())
