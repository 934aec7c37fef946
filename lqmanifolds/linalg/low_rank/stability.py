"""Check that a large closed loop is stable; if it is not, find an unstable mode and mirror it.

Which side of the axis a pole is on, or whether rounding hides that, is left to
`stable_beyond_rounding`: for the whole loop if it is small, or else for its slow modes one by one.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._cached import cached_property
from ..._progress import Progress
from ..._types import Array
from ..._wording import pole_text
from ..kernels import EPS, plus_identity
from ..stability import stable_beyond_rounding
from ..time_domain import CONTINUOUS
from .equation import SparseRiccati
from .probe import Probe
from .radi import inverse_root
from .shifted_solves import ClosedLoopSolve, ShiftedSolves

_DENSE_FIRST_UP_TO = 200  # states; up to here all poles are computed, without a probe first
_DENSE_LAST_UP_TO = 3000  # states; up to here all poles are computed if a short probe is undecided
_PROBE_STEPS = 1000  # after so many ADI steps the check is undecided
_RECHECK_STEPS = 300  # of the probe, when the dense test finds a pole on the axis
_SHRUNK = 1e-3  # the probe passes at this norm, which bounds the probability of a false pass
_GROWN = 1e10  # after each growth of the probe by this factor, an unstable mode is sought
# K comes out of many solves, and the rounding of each lets it act a little on a mode that C does
# not see. So each term of the loop counts this many times.
_ROUNDINGS = 32
_SLOW = EPS**0.5  # a mode that decays this slowly beside its terms is worth a few more solves
_AXIS_OFFSET = 1e-6  # of a typical pole, and more than rounding moves a double one
_EIGENPAIR_ERROR = 1e-8  # the largest relative residual of an eigenpair that is reported
_NEAR_POLE = 1 + 2**-10  # at the pole itself the matrix would be singular


@dataclass(frozen=True)
class UnstableMode:
    """A pole that is not stable beyond rounding, and v with (A - BK)'v = pole E'v."""

    pole: complex
    vector: Array
    on_the_axis: bool = False

    def __str__(self) -> str:
        return pole_text(self.pole)


@dataclass(frozen=True)
class SparseLoop:
    """The pencil (A - BK, E), with the solves of its equation and the sizes of its states."""

    equation: SparseRiccati
    K: Array
    solves: ShiftedSolves
    sizes: Array

    def check(self, z: Array, bar: Progress) -> bool | UnstableMode:
        """True if the loop is stable, an unstable mode if one is found, and False if undecided.

        A mode on the axis is returned only if none is found beyond it. `z` is a standard normal
        vector that played no part in the making of K.
        """
        n = self.equation.n
        if n > _DENSE_LAST_UP_TO:
            return self.check_sparsely(z, bar)
        if n > _DENSE_FIRST_UP_TO and (verdict := self._by_probe_past_the_axis(z, n // 8, bar)):
            return verdict
        verdict = self._by_all_poles(z)
        if isinstance(verdict, UnstableMode) and verdict.on_the_axis:
            # Beside very fast poles the slow ones of a dense matrix drown in rounding.
            return self._by_probe_past_the_axis(z, _RECHECK_STEPS, bar) or verdict
        return verdict

    def check_sparsely(self, z: Array, bar: Progress) -> bool | UnstableMode:
        """As `check`, with no dense matrix. If it is True, the shifts taken damp every mode."""
        return self._by_probe_past_the_axis(z, _PROBE_STEPS, bar)

    def mirror(self, mode: UnstableMode) -> Array:
        """Z such that adding ZZ' to X reflects the pole in the axis, at the same residual."""
        parts = [mode.vector.real, mode.vector.imag] if mode.pole.imag else [mode.vector.real]
        V = np.linalg.qr(np.column_stack(parts))[0]
        b = V.T @ self.equation.B
        return V @ inverse_root(-self._restriction(V), b @ b.T)

    def growing_mode(self, grown: Array) -> UnstableMode | None:
        """The unstable mode that dominates an iteration's `grown` columns, if one does."""
        equation, K, V = self.equation, self.K, np.linalg.qr(grown)[0]
        poles, vectors = np.linalg.eig(self._restriction(V))
        pole, v = poles[poles.real.argmax()], V @ vectors[:, poles.real.argmax()]
        if not pole.imag:
            pole, v = pole.real, v.real
        for _ in range(4):  # Rayleigh quotient iteration
            solve = self.solves.at(-_NEAR_POLE * pole)
            for _ in range(8):
                v = solve(K, equation.Et @ v[:, None])[:, 0]
                v /= np.linalg.norm(v)
            Etv, Ftv = equation.Et @ v, equation.closed_loop_transposed(K, v)
            pole = np.vdot(Etv, Ftv) / np.vdot(Etv, Etv)
        terms = abs(equation.At) @ np.abs(v) + np.abs(pole * Etv)
        if not np.linalg.norm(Ftv - pole * Etv) <= _EIGENPAIR_ERROR * np.linalg.norm(terms):
            return None
        unstable = UnstableMode(complex(pole), v) if pole.real > 0 else None
        return self._mode_on_the_axis(solve, v) or unstable

    def _by_probe_past_the_axis(self, z: Array, steps: int, bar: Progress) -> bool | UnstableMode:
        verdict = self._by_probe(z, steps, bar)
        if not (isinstance(verdict, UnstableMode) and verdict.on_the_axis):
            return verdict
        # A pole on the axis attracts every shift. Move all poles left, and probe for others.
        offset = _AXIS_OFFSET * self.solves.typical
        moved = replace(self.equation, A=self.equation.A - offset * self.equation.E)
        beyond = replace(self, equation=moved, solves=ShiftedSolves(moved))._by_probe(z, steps, bar)
        if isinstance(beyond, UnstableMode):
            return replace(beyond, pole=beyond.pole + offset)
        return verdict

    def _by_probe(self, z: Array, steps: int, bar: Progress) -> bool | UnstableMode:
        probe = Probe(self.equation, self.K, self.solves, z)
        growth_limit = _GROWN * probe.length
        with suppress(np.linalg.LinAlgError):  # a shift within rounding of a multiple pole of A
            while probe.steps < steps and growth_limit < _GROWN**6:
                rate, solve, v = probe.advance()
                bar.step(stability_probe=probe.length)
                change = rate * np.linalg.norm(self.equation.Et @ v)
                is_slow = change < _SLOW * np.linalg.norm(self._terms(np.abs(v)))
                if is_slow and (mode := self._mode_on_the_axis(solve, v)):
                    return mode
                if probe.length <= _SHRUNK:
                    return True
                if probe.length > growth_limit:
                    if mode := self.growing_mode(probe.latest):
                        return mode
                    growth_limit *= (
                        _GROWN  # a stable loop that is far from normal can grow for a while
                    )
        return False

    def _by_all_poles(self, z: Array) -> bool | UnstableMode:
        equation, n, Et = self.equation, len(z), self.equation.Et.toarray()
        Ft = np.linalg.solve(Et, equation.At.toarray() - self.K.T @ equation.B.T)
        poles = scipy.linalg.eigvals(Ft)
        rightmost = complex(poles[poles.real.argmax()])
        pole, is_off_axis = rightmost if rightmost.imag else rightmost.real, False
        if n <= _DENSE_FIRST_UP_TO:
            # A pole that is mere rounding would pass once mirrored, so require one correct digit.
            terms = np.abs(np.linalg.inv(Et)) @ self._terms(np.eye(n))
            is_off_axis = _is_stable(plus_identity(Ft, -1.1 * max(pole.real, 0)), terms)
        else:  # the test of the whole loop would find all poles several times more
            with suppress(np.linalg.LinAlgError):
                just_to_the_right = self.solves.at(-pole - 1.3 * abs(pole.real))
                is_off_axis = not self._mode_on_the_axis(just_to_the_right, z)
        if not is_off_axis:
            return UnstableMode(rightmost, z, on_the_axis=True)
        if pole.real < 0:
            return True
        # Inverse iteration. The vectors of `eig` can lose half their digits to balancing.
        size = np.abs([poles, Ft.diagonal()]).max()
        shifted = Ft - (pole + 16 * EPS * n**0.5 * size) * np.eye(n)
        first = np.linalg.solve(shifted, z)
        first /= np.linalg.norm(first)
        second = np.linalg.solve(shifted, first)
        second /= np.linalg.norm(second)
        # A second step clears out the other modes, unless the pole is defective.
        errors = [np.linalg.norm(shifted @ v) for v in (first, second)]
        return UnstableMode(rightmost, second if errors[1] <= 10 * errors[0] else first)

    def _mode_on_the_axis(self, solve: ClosedLoopSolve, start: Array) -> UnstableMode | None:
        """The mode nearest to the shift of `solve`, if rounding could put it on either side.

        Inverse iteration gives its left and right vectors, and their Rayleigh quotient is the pole.
        They are nearly orthogonal at a sensitive pole, which makes the quotient's terms large.
        """
        equation, K = self.equation, self.K
        left = right = start[:, None]
        for _ in range(2):
            left = solve(K, equation.Et @ (left / np.linalg.norm(left)))
            right = solve.transposed(K, equation.E @ (right / np.linalg.norm(right)))
        w, v = left[:, 0], right[:, 0]
        overlap = v @ (equation.Et @ w)
        pole = complex(v @ equation.closed_loop_transposed(K, w) / overlap)
        terms = np.abs(v) @ self._terms(np.abs(w)) / abs(overlap)
        if _is_stable(np.array([[-abs(pole.real)]]), np.array([[terms]])):
            return None
        return UnstableMode(pole, w, on_the_axis=True)

    def _restriction(self, V: Array) -> Array:
        """The H that comes closest to (A - BK)'V = E'VH."""
        FtV = self.equation.closed_loop_transposed(self.K, V)
        return np.linalg.lstsq(self.equation.Et @ V, FtV, rcond=None)[0]

    def _terms(self, V: Array) -> Array:
        """(|A| + |B||K|)'V."""
        A, B, K = self._magnitudes
        return A.T @ V + K.T @ (B.T @ V)

    @cached_property
    def _magnitudes(self) -> tuple[Array, Array, Array]:
        """|A|, |B| and a bound on |K|: any entry may hold the rounding of its row's largest."""
        largest = np.abs(self.K * self.sizes).max(axis=1, keepdims=True)
        return abs(self.equation.A), np.abs(self.equation.B), largest / self.sizes


def _is_stable(F: Array, terms: Array) -> bool:
    return stable_beyond_rounding(F, _ROUNDINGS * terms, CONTINUOUS)
