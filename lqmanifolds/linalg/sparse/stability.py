"""Whether a large closed loop is stable; if not, a pole that shows it and the way to move it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._progress import Progress
from ..._types import Array
from .equation import SparseRiccati
from .probe import Probe
from .radi import inverse_root
from .shifted_solves import ShiftedSolves

_DENSE_FIRST_UP_TO = 200
_DENSE_LAST_UP_TO = 3000
_PROBE_STEPS = 1000
_SHRUNK = 1e-3
_GROWN = 1e10
_SECOND_OPINION_STEPS = 300
_ROUNDING = 1e-15  # of a pole, relative to the terms that make it up
_DOUBTFUL = 1e-9  # nearer to the axis, relative to the matrix, the condition of a pole counts
_EIGENPAIR_ERROR = 1e-8
_BESIDE = 1 + 2**-10  # at the pole itself the matrix would be singular


@dataclass(frozen=True)
class UnstableMode:
    """A pole that is not in the open left half-plane, and v with (A - BK)'v = pole E'v."""

    pole: complex
    vector: Array
    on_the_axis: bool = False

    def __str__(self) -> str:
        return f"{self.pole if self.pole.imag else self.pole.real:.6g}"


def check_stability(
    equation: SparseRiccati, K: Array, solves: ShiftedSolves, z: Array, bar: Progress
) -> bool | UnstableMode:
    """True if (A - BK, E) is stable, an unstable mode if one is found, and False if undecided.

    `z` is a standard normal vector that played no part in the making of K.
    """

    def probe(steps: int) -> bool | UnstableMode:
        return _by_probe(equation, K, solves, z, steps, bar)

    if equation.n > _DENSE_LAST_UP_TO:
        return probe(_PROBE_STEPS)
    if equation.n > _DENSE_FIRST_UP_TO and (verdict := probe(equation.n // 8)):
        return verdict
    verdict = _by_all_poles(equation, K, z)
    if isinstance(verdict, UnstableMode) and verdict.on_the_axis:
        # Beside very fast poles the slow ones of a dense matrix drown in rounding.
        return probe(_SECOND_OPINION_STEPS) or verdict
    return verdict


def mirror(equation: SparseRiccati, K: Array, mode: UnstableMode) -> Array:
    """Z such that adding ZZ' to X reflects the pole in the imaginary axis, at the same residual."""
    parts = [mode.vector.real, mode.vector.imag] if mode.pole.imag else [mode.vector.real]
    V = np.linalg.qr(np.column_stack(parts))[0]
    b = V.T @ equation.B
    return V @ inverse_root(-_restriction(equation, K, V), b @ b.T)


def growing_mode(
    equation: SparseRiccati, K: Array, solves: ShiftedSolves, grown: Array
) -> UnstableMode | None:
    """The unstable mode of A - BK that dominates an iteration's `grown` columns, if one does."""
    V = np.linalg.qr(grown)[0]
    poles, vectors = np.linalg.eig(_restriction(equation, K, V))
    pole, v = poles[poles.real.argmax()], V @ vectors[:, poles.real.argmax()]
    if not pole.imag:
        pole, v = pole.real, v.real
    for _ in range(4):  # Rayleigh quotient iteration
        solve = solves.at(-_BESIDE * pole)
        for _ in range(8):
            v = solve(K, equation.Et @ v[:, None])[:, 0]
            v /= np.linalg.norm(v)
        Etv, Ftv = equation.Et @ v, equation.closed_loop_transposed(K, v)
        pole = np.vdot(Etv, Ftv) / np.vdot(Etv, Etv)
    terms = abs(equation.At) @ np.abs(v) + np.abs(pole * Etv)
    is_eigenpair = np.linalg.norm(Ftv - pole * Etv) <= _EIGENPAIR_ERROR * np.linalg.norm(terms)
    margin = 10 * _ROUNDING * np.linalg.norm(terms) / np.linalg.norm(Etv)
    if not (is_eigenpair and pole.real >= -margin):
        return None
    return UnstableMode(complex(pole), v, pole.real <= margin)


def _restriction(equation: SparseRiccati, K: Array, V: Array) -> Array:
    """The H that comes closest to (A - BK)'V = E'VH."""
    return np.linalg.lstsq(equation.Et @ V, equation.closed_loop_transposed(K, V), rcond=None)[0]


def _by_probe(
    equation: SparseRiccati, K: Array, solves: ShiftedSolves, z: Array, steps: int, bar: Progress
) -> bool | UnstableMode:
    """As `check_stability`, by at most `steps` sparse solves."""
    probe = Probe(equation, K, solves, z)
    alarm = _GROWN * probe.length
    while probe.steps < steps and alarm < _GROWN**6:
        probe.advance()
        bar.step(stability_probe=probe.length)
        if _is_rounding(equation, *probe.slowest):
            return False
        if probe.length <= _SHRUNK:
            return True
        if probe.length > alarm:
            if mode := growing_mode(equation, K, solves, probe.latest):
                return mode
            alarm *= _GROWN  # a stable loop that is far from normal can grow for a while
    return False


def _is_rounding(equation: SparseRiccati, rate: float, V: Array) -> bool:
    """Whether a step of the probe made a change that counts, but is lost beside its terms."""
    change = rate * np.linalg.norm(equation.Et @ V)
    terms = np.linalg.norm(abs(equation.At) @ np.abs(V))
    return bool(_SHRUNK**2 < change < 10 * _ROUNDING * terms)


def _by_all_poles(equation: SparseRiccati, K: Array, z: Array) -> bool | UnstableMode:
    Ft = np.linalg.solve(equation.Et.toarray(), equation.At.toarray() - K.T @ equation.B.T)
    poles = scipy.linalg.eigvals(Ft)
    margin = _ROUNDING * np.sqrt(equation.n) * np.abs(poles).max()
    pole = complex(poles[poles.real.argmax()])
    if pole.real < -margin:
        is_clear = pole.real < -_DOUBTFUL * np.abs(Ft).max()
        return is_clear or pole.real < -_rounding_of(pole, Ft, z)
    # One step of inverse iteration. The vectors of `eig` can lose half their digits to balancing.
    shift = (pole if pole.imag else pole.real) + (4 * margin or 1.0)
    v = np.linalg.solve(Ft - shift * np.eye(equation.n), z)
    return UnstableMode(pole, v / np.linalg.norm(v), pole.real <= margin)


def _rounding_of(pole: complex, F: Array, z: Array) -> float:
    """How far rounding the entries of F can move a pole, to first order and in any units."""
    shifted = F - _BESIDE * (pole if pole.imag else pole.real) * np.eye(len(F))
    try:
        v, w = (np.linalg.solve(M, np.linalg.solve(M, z)) for M in (shifted, shifted.T))
    except np.linalg.LinAlgError:
        return np.inf
    return _ROUNDING * (np.abs(w) @ np.abs(F) @ np.abs(v)) / abs(w @ v)
