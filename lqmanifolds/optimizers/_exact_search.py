"""Minimizing a function of one variable that is cheap to evaluate and nearly quadratic."""

import math
from collections.abc import Callable

_ACCURACY = 1e-3  # of the step; the decrease is then right to about the square of this
_MAX_TRIALS = 60


def exact_step(change: Callable[[float], float], slope: float, guess: float, limit: float) -> float:
    """A local minimizer of `change` on ``[0, limit]``, or 0 if no step lowers it.

    `change` is 0 at 0 and has the negative `slope` there. Each trial is the minimizer of the cubic
    that matches those two facts, the best trial so far and the latest other one. That takes about
    three evaluations, where a method that ignores the slope takes a dozen.
    """
    low, high = 0.0, math.inf
    best = other = (0.0, 0.0)
    step = min(guess, limit)
    for _ in range(_MAX_TRIALS):
        value = change(step)
        if value < best[1]:
            best, other = (step, value), best
        else:
            other = (step, value)
        low, high = (low, other[0]) if other[0] > best[0] else (other[0], high)
        step = min(_model_minimizer(slope, best, other), limit)
        if other[0] > 0 and abs(step - best[0]) <= _ACCURACY * best[0]:
            break
        if step == best[0] and (step == limit or not other[0]):
            break
        if not low + 0.01 * (min(high, step) - low) < step < high or step < 1e-3 * best[0]:
            step = _fallback(low, best[0], high, limit)
        elif not best[0]:
            step = max(step, high / 100)
        else:
            step = min(step, 10 * best[0])
    return best[0]


def _model_minimizer(slope: float, *trials: tuple[float, float]) -> float:
    """The minimizer of ``slope t + a t² + b t³`` through the trials; infinite if there is none."""
    points = [(t, (value / t - slope) / t) for t, value in trials if t > 0]
    (t0, bend0), (t1, bend1) = points[0], points[-1]
    b = (bend1 - bend0) / (t1 - t0) if t1 != t0 else 0.0
    a = bend0 - b * t0
    discriminant = a * a - 3 * b * slope
    if not 0 <= discriminant < math.inf or (denominator := a + math.sqrt(discriminant)) <= 0:
        return math.inf
    return -slope / denominator


def _fallback(low: float, best: float, high: float, limit: float) -> float:
    """Shrink until the function falls, and then halve the wider side of the bracket."""
    if not best:
        return high / 10
    high = min(high, limit, 10 * best)
    return (best + (high if high - best > best - low else low)) / 2
