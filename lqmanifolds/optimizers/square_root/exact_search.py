"""Minimizing a function of one variable that is cheap to evaluate and nearly quadratic."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

_ACCURACY = 1e-3  # of the step; the decrease is then right to about the square of this
_NEARBY = 0.03  # another trial, or the parabola's minimizer, must be this near to confirm a step
_MAX_TRIALS = 60
_MODEL_TRIALS = 2  # within a bracket, before the cubic counts as a poor model

Trial = tuple[float, float]


def exact_step(change: Callable[[float], float], slope: float, guess: float, limit: float) -> float:
    """A local minimizer of `change` on ``[0, limit]``, or 0 if no step lowers it.

    `change` is 0 at 0 and has the given `slope` there. Each trial is the minimizer of the cubic
    that matches those two facts, the best trial so far and the latest other one. That takes two or
    three evaluations, where a method that ignores the slope takes a dozen. Brent's method takes
    over where the cubic does not fit.
    """
    if not -math.inf < slope < 0 < limit:
        return 0.0
    low, high, bracketed = 0.0, math.inf, 0
    best: Trial = (0.0, 0.0)
    step = guess if 0 < guess < limit else limit
    for _ in range(_MAX_TRIALS):
        other = (step, change(step))
        if other[1] < best[1]:
            best, other = other, best
        low, high = (low, other[0]) if other[0] > best[0] else (other[0], high)
        step = min(_model_minimizer(slope, best, other), limit)
        if step == best[0] or _is_confirmed(step, slope, best, other):
            break
        bracketed += low > 0 and high < math.inf
        if bracketed > _MODEL_TRIALS:
            return _by_brent(change, low, best, high)
        step = _safeguard(step, low, best[0], min(high, math.nextafter(limit, math.inf)))
    return best[0]


def nearest_step(
    change: Callable[[float], float], slope: float, guess: float, limit: float, stride: float
) -> float:
    """As `exact_step`, but stop before the first rise of `change` on a grid of spacing `stride`."""
    step = exact_step(change, slope, guess, limit)
    last = 0.0
    for count in range(1, math.ceil(step / stride)):
        if not (value := change(count * stride)) <= last:
            return exact_step(change, slope, (count - 1) * stride, count * stride)
        last = value
    return step


def _is_confirmed(step: float, slope: float, best: Trial, other: Trial) -> bool:
    """Whether the cubic's `step` is the best trial, and not by the chance of a poor fit."""
    if not (other[0] and abs(step - best[0]) <= _ACCURACY * best[0]):
        return False
    checks = other[0], _model_minimizer(slope, best)
    return any(abs(t - best[0]) <= _NEARBY * best[0] for t in checks)


def _by_brent(change: Callable[[float], float], low: float, best: Trial, high: float) -> float:
    with np.errstate(invalid="ignore"):  # it fits parabolas to infinite values, and discards them
        found = minimize_scalar(
            change, bounds=(low, high), method="bounded", options={"xatol": _ACCURACY * low}
        )
    return float(found.x) if found.fun < best[1] else best[0]


def _model_minimizer(slope: float, *trials: Trial) -> float:
    """The minimizer of ``slope (t - a t² - b t³)`` through the trials; infinite if it has none."""
    points = [(t, (1 - value / t / slope) / t) for t, value in trials if t > 0]
    (t0, a0), (t1, a1) = points[0], points[-1]
    b = (a1 - a0) / (t1 - t0) if t1 != t0 else 0.0
    a = a0 - b * t0
    discriminant = a * a + 3 * b
    if not 0 <= discriminant < math.inf or (denominator := a + math.sqrt(discriminant)) <= 0:
        return math.inf
    return 1 / denominator


def _safeguard(step: float, low: float, best: float, high: float) -> float:
    """Keep `step` within a factor of the trials so far; if it is outside the bracket, bisect."""
    if not best:
        return max(step, high / 1000) if step < high else high / 10
    if low < step < high:
        return min(max(step, best / 10), 10 * best)
    high = min(high, 10 * best)
    return (best + (high if high - best > best - low else low)) / 2
