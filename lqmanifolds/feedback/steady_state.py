"""The constant states and inputs that hold some signals at their set points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array
from .._wording import steady_zero_text
from ..errors import InputError
from ..linalg.kernels import EPS, bordered, plus_identity
from ..linalg.low_rank.lu import Pencil
from .dynamics import Dynamics
from .model import Model
from .scales import lengths, scales_of

_SINGULAR = 100 * EPS  # of a matrix's terms
_ZERO = 1e-11  # a steady gain that is a smaller share of its terms counts as none
_REFINEMENTS = 3
_LAST = 1e-8  # rows that are so small are eliminated last, and then fill nothing in


class _Equilibria(NamedTuple):
    """Columns ``[x; u]``, which are orthonormal in these `units`, up to an `error`.

    `settled` takes columns near those to ones that are at rest in each entry's own precision.
    """

    basis: Array
    units: Array
    error: float
    settled: Callable[[Array], Array] = np.asarray


def steady_state(
    model: Model, H: Array, moving: Array, idle: Array, speed: float
) -> tuple[Array, Array]:
    """``(x, u)`` for each unit set point of ``Hy``, at the least cost if there is a choice.

    Only the states in `moving` are set, and need be at rest. The inputs are the first, as many as
    `idle` has entries. Those that it marks stay at zero, if the others can do without them.
    `speed` is that of a typical pole of the closed loop, as the plant's own may all stand still.
    """
    plant, m, count = model.plant, len(idle), len(H)
    basis, units, error, settled = _equilibria(model, moving, m, speed)
    D = np.zeros((count, m)) if plant.D is None else H @ plant.D[:, :m]
    signals = np.hstack([(H @ plant.C)[:, moving], D])
    unused = np.pad(np.eye(m)[idle], ((0, 0), (len(moving), 0)))
    for rows in np.vstack([signals, unused]), signals:
        sizes = lengths((rows * units).T)[:, None]
        left, gains, right = np.linalg.svd(rows @ basis / sizes)
        if len(gains) == len(rows) and gains[-1] > max(error, _ZERO):
            break
    else:
        raise InputError(
            f"The set points cannot be held: the plant has {steady_zero_text(plant.dt)} from its "
            "inputs to what is tracked, or the rows of track are dependent, to working precision. "
            "Constant inputs must be able to hold each tracked signal at a value of its own."
        )
    holding, choices = np.split(basis @ right.T, [len(rows)], axis=1)
    steady = holding @ (left.T / gains[:, None] / sizes.T)[:, :count]
    if choices.size:
        steady = _cheapest(_weight(model, moving, m), units, steady, choices)
    x, steady = np.zeros((plant.order, count)), settled(steady)
    x[moving] = steady[:-m]
    return x, steady[-m:]


def _weight(model: Model, moving: Array, m: int) -> Any:
    Q, N = getattr(model.Q, "matrix", model.Q), model.N[moving, :m]
    return bordered(Q[moving][:, moving], model.R[:m, :m], N.T, N)


def _cheapest(weight: Any, units: Array, steady: Array, choices: Array) -> Array:
    curvatures, directions = np.linalg.eigh(choices.T @ (weight @ choices))
    matters = curvatures > _SINGULAR * (weight.diagonal() * units**2).max()
    choices = choices @ directions[:, matters]
    return steady - choices / curvatures[matters] @ (choices.T @ (weight @ steady))


def _equilibria(model: Model, moving: Array, m: int, speed: float) -> _Equilibria:
    plant, rest = model.plant, model.plant.domain.real_boundary[0]
    if not isinstance(plant, Dynamics):
        rates = plant.A - rest * plant.E
        return _sparse_equilibria(rates[moving][:, moving], plant.B[moving, :m])
    # Divided by a typical speed, the equations of a sampled plant balance as the continuous ones
    # do, and as those of the past inputs.
    A, B = plus_identity(plant.A[np.ix_(moving, moving)], -rest), plant.B[moving, :m]
    speeds = np.where(model.sources[moving] < 0, speed, 1.0)[:, None]
    A, B = A / speeds, B / speeds
    units = scales_of(Dynamics(A, B, plant.C[:, moving], 0)).units
    rows = np.hypot(np.linalg.norm(A * units, axis=1), units)[:, None]
    motion, inputs = np.hstack([A, B]) / rows, 1 / lengths(B / rows)
    rounding = _SINGULAR * (1 + rest * (units[:, None] / (speeds * rows)).max())
    left, values, right = np.linalg.svd(motion * (units := np.append(units, inputs)))
    rank, right = np.sum(values > rounding), units[:, None] * right.T
    inverse = right[:, :rank] / values[:rank] @ left[:, :rank].T

    def settled(columns: Array) -> Array:
        # The factors' errors are of the size of the units, which an entry may be far below.
        for _ in range(_REFINEMENTS):
            columns = columns - inverse @ (motion @ columns)
        return columns

    error = rounding / values[:rank].min(initial=1)
    return _Equilibria(settled(right[:, rank:]), units, error, settled)


def _sparse_equilibria(A: Any, B: Array) -> _Equilibria:
    """Random rows below ``[A, B]`` pick one equilibrium for each input."""
    (n, m), size = B.shape, abs(A).max() or 1.0
    units = np.append(np.ones(n), size / lengths(B))
    picks = _LAST * size / n * np.random.default_rng(0).standard_normal((m, n + m))
    whole = bordered(scipy.sparse.csc_array(A), picks[:, n:], picks[:, :n], B * units[n:])
    solve = next(Pencil(whole, 0 * whole).factorizations(0.0))
    return _Equilibria(units[:, None] * np.linalg.qr(solve(np.eye(n + m, m, -n)))[0], units, 0.0)
