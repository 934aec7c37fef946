"""Set points: the feedforward that takes a design's loop to a steady state at the least cost.

The feedback acts on the distance from a steady state, where ``Hy = r``. In that, the integrators
and the controller's own states ξ may be anything. A step from rest costs ``[x; ξ]'P[x; ξ]``, so
``ξ = -Pξξ⁻¹ Pξx x`` is best. For the Kalman filter, a step then leaves the estimate exact.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._names import named
from ..._progress import Progress
from ..._types import Array
from ..._warnings import warn
from ..._wording import pole_text
from ...controller import Controller, controller_of
from ...errors import InputError
from ...feedback.controller_states import with_controller_states
from ...feedback.dynamics import Dynamics
from ...feedback.known_states import KnownStates
from ...feedback.model import Model
from ...feedback.scales import lengths
from ...feedback.steady_state import steady_state
from ...feedback.structure import Free
from ...linalg.kernels import EPS, plus_identity
from ...linalg.quotient import Quotient
from .options import Options
from .projection.full_loop import FullLoop
from .search.verification import ACCURATE

_UNSEEN = 1e-7  # of a signal's terms; the modes that are left are known to about that
_STILL = 1e-6  # of a discount's rate; a pole that decays more slowly is one on the boundary
_REDUNDANT = 1e-12  # of the cost of the controller's states, in units that make each cost 1
_SLIGHT = 1e-8  # likewise; a flatter way would take the past inputs far, to save next to nothing


def servo_of(
    model: Model, K: Array, poles: Array, left: int, options: Options, letter: str
) -> Controller | None:
    """For the gain `K` on `model`, whose slowest `poles` decay but for the `left` ones.

    Integrators alone ask for it only where it exists, as it may not under a discount. The
    `letter` names the signals that are fed back, if the caller has not.
    """
    if not 0 < len(H := options.H if options.track is None else options.track) <= options.inputs:
        return None
    try:
        if (model.plant.domain.growth_rate(poles[left:]) >= -_STILL * options.shift).any():
            raise InputError(
                f"The set points cannot be held: the discount leaves a pole at "
                f"{pole_text(poles[left])}, which does not decay. Design without a discount."
            )
        model, K = _remembering(model, K, options)
        model = _deflated(model, K, H, left, options) if left else model
        speeds = np.sort(model.plant.domain.speed(poles[left:]))[: _plant_order(model, K, options)]
        K = _servo(model, K, H, float(speeds[len(speeds) // 2]), options)
    except InputError:
        if options.track is None:
            return None
        raise
    (count, p), m, names = H.shape, options.inputs, options.names
    reads = *named(names.outputs, letter, p), *_set_points(H, options)
    return controller_of(K, (m, p + count), model.plant.dt, reads, named(names.inputs, "u", m))


def _remembering(model: Model, K: Array, options: Options) -> tuple[Model, Array]:
    """The same loop, where the controller has its own copy of the past inputs, as its last states.

    The plant's are the true ones, but the set point may be fed forward into the copy.
    """
    known, measured = options.known, sum(options.H.shape)
    if not known.lags:
        return model, K
    K = replace(known, H=np.zeros((0, measured))).computing(K, True)
    K = replace(known, lags=0).with_lags(K, known.lags)
    return with_controller_states(model, known.past), K


def _servo(model: Model, K: Array, H: Array, speed: float, options: Options) -> Array:
    """``[[D, C], [-B, -A]]`` from ``(y, r)``."""
    plant, known, (m, p) = model.plant, options.known, (options.inputs, H.shape[1])
    x, u, free = _steady(model, K, H, speed, options)
    if not np.array_equal(H, options.H) and isinstance(plant, Dynamics):
        _warn_if_off(plant, K, H, x, u, free)
    x[len(x) - known.past :] = np.tile(u, (known.lags, 1))
    if free.size:
        P, own = _cost_to_go(model.shifted(options.shift), K, free), len(free) - known.past
        x[free[:own]] -= _newton_step(P[:, :own], free[:own], x, _REDUNDANT)
        if known.past:  # the copy stays true, unless it clearly pays to move it
            x[free] -= _newton_step(P, free, x, _SLIGHT)
    # What must be added to the controller's states to keep them there.
    drift = (plant.domain.real_boundary[0] * x - plant.A @ x - plant.B[:, :m] @ u)[free]
    on_integrators, on_states = np.split(drift, [count := len(known.H)])
    y = plant.C @ x + (0 if plant.D is None else plant.D[:, :m] @ u)
    on_r = -(np.vstack([u, on_states]) + K @ y)
    K = np.hstack([K[:, :p], on_r, K[:, p : p + count], K[:, p + len(known) :]])
    K = KnownStates(np.hstack([known.H, on_integrators]), m).computing(K, bool(plant.dt))
    # As in the design's own controller, the integrators come before the past inputs.
    states = np.arange(len(K) - m)
    states[len(states) - len(known) :] = np.roll(states[len(states) - len(known) :], count)
    K = np.vstack([K[:m], K[m + states]])
    return np.hstack([K[:, : p + len(H)], K[:, p + len(H) + states]])


def _newton_step(columns: Array, states: Array, x: Array, flat: float) -> Array:
    """To the least ``x'Px`` in these `states`, from their `columns` of P. It skips `flat` ways."""
    sizes = lengths(np.sqrt(np.abs(columns[states].diagonal()))[None])[:, None]
    curvature, slope = columns[states] / sizes / sizes.T, columns.T @ x / sizes
    return np.linalg.lstsq(curvature, slope, flat)[0] / sizes


def _warn_if_off(plant: Dynamics, K: Array, H: Array, x: Array, u: Array, free: Array) -> None:
    """Without integrators, what rounding leaves of the plant's motion shifts the steady state."""
    rest = plant.domain.real_boundary[0]
    rates = np.hstack([plus_identity(plant.A, -rest), plant.B[:, : len(u)]])
    steady = np.vstack([x, u])
    motion = rates @ steady + EPS * np.abs(rates) @ np.abs(steady)
    motion[free] = 0
    shift = np.linalg.solve(plus_identity(plant.closed_loop(K), -rest), motion)
    if (error := np.abs(_tracked(plant, K, H) @ shift).diagonal().max()) > ACCURATE:
        message = f"Rounding makes the servo miss its set points by about {error:.2g} of them."
        warn(f"{message} Integrators would take that away.", scipy.linalg.LinAlgWarning)


def _tracked(plant: Dynamics, K: Array, H: Array) -> Array:
    """``Hy`` from the closed loop's state."""
    C = plant.C if plant.D is None else plant.C - plant.D @ plant.inner(K) @ plant.C
    return H @ C[: H.shape[1]]


def _steady(
    model: Model, K: Array, H: Array, speed: float, options: Options
) -> tuple[Array, Array, Array]:
    """The steady state and input, and the indices of the states that are still free."""
    m, order, states = options.inputs, model.plant.order, np.arange(model.plant.order)
    n, own = _plant_order(model, K, options), order - (len(K) - m)
    is_free = ((n <= states) & (states < n + len(options.H))) | (states >= own)
    H = np.pad(H, ((0, 0), (0, model.plant.gain_shape[1] - H.shape[1])))
    idle = np.count_nonzero(K[:m], axis=1) == 0
    return *steady_state(model, H, states[~is_free], idle, speed), states[is_free]


def _plant_order(model: Model, K: Array, options: Options) -> int:
    return model.plant.order - len(options.known) - (len(K) - options.inputs)


def _cost_to_go(model: Model, K: Array, states: Array) -> Array:
    """These columns of the closed loop's ``P``."""
    if isinstance(model.plant, Dynamics):
        return model.cost(Free(K.shape)).at(K).P[:, states]
    loop = FullLoop(model, K, np.random.default_rng(0), Progress())
    if loop.verdict is not True:
        raise InputError("The set points cannot be held: the loop is too near to being unstable.")
    return loop.sweeps.times(loop.stage_weight, 1.0 * (np.arange(len(loop.B))[:, None] == states))


def _deflated(model: Model, K: Array, H: Array, left: int, options: Options) -> Model:
    """Modulo the modes that are left. They may drift, as a position does at a set speed."""
    plant, units, n = model.plant, model.scales.units, _plant_order(model, K, options)
    F, rate = model.scales.balanced(plant.closed_loop(K)), plant.domain.growth_rate
    level = np.append(-np.sort(-rate(np.linalg.eigvals(F))), -1)[left] / 2
    vectors = scipy.linalg.schur(F, sort=lambda x, y: rate(x + 1j * y) > level)[1]
    V = units[:, None] * vectors[:, :left]
    signals = _tracked(plant, K, H)
    if (np.abs(signals @ V) > _UNSEEN * lengths((signals * units).T)[:, None]).any():
        raise InputError(
            "The set points cannot be held: what is tracked sees a mode that marginal='leave' "
            "leaves on the stability boundary. Give that signal a weight in Q."
        )
    states = Quotient(V[:n], units[:n])
    weights = np.linalg.lstsq(vectors[:n, :left], states.basis / units[:n, None], rcond=None)[0]
    return model.modulo(states.extended(V[n:] @ weights, units[n:]))


def _set_points(H: Array, options: Options) -> list[str]:
    """The set point of one named output is named after it."""
    names = options.names.outputs
    return [
        f"{names[row.argmax()]}_ref" if names and np.count_nonzero(row) == row.sum() == 1 else x
        for row, x in zip(H, named((), "r", len(H)), strict=True)
    ]
