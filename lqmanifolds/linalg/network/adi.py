"""The ADI iteration for a sparse Lyapunov equation, one step at a time, and its adjoint.

Take ``E dx/dt = Fx`` or ``Ex⁺ = Fx``, and let ``Y(z)`` be the integral or the sum of ``xx'`` from
``Ex = z``. For a shift ``s`` in the unstable region and ``v = (sE - F)⁻¹z``,

    ``Y(z) = w vv* + Y(βz + wEv)``,

where ``w = 2 Re s`` and ``β = -1``, or in discrete time ``w = |s|² - 1`` and ``β = -conj(s)``. The
step multiplies each mode of ``z`` by ``β + w / (s - λ)``. That is less than 1 in modulus if and
only if the pole λ is stable, and it is 0 at the mirror image of ``s``.
"""

import cmath
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._cached import cached_property
from ..._types import Array
from ..low_rank.lu import Pencil, Solve
from ..time_domain import TimeDomain
from .balance import balancing_units
from .ordering import factor_in_order

_BACKWARD_ERROR = 1e-11  # of a solve; beyond, pivots are sought off the diagonal


def weights(shift: Any, domain: TimeDomain) -> tuple[Any, Any]:
    """``w`` and ``β``, also for an array of shifts."""
    if domain.discrete:
        return np.abs(shift) ** 2 - 1, -np.conj(shift)
    return 2 * np.real(shift), -1.0


class Step(NamedTuple):
    """A real shift, or a conjugate pair, for which one complex solve is enough.

    The next ``z`` is ``keep·z + E Re(drive·v)``. The parts of ``phase·v``, times `scales`, are the
    real columns that the step adds to a factor of ``Y``.
    """

    shift: complex
    keep: float
    drive: complex
    phase: complex
    scales: tuple[float, ...]

    @classmethod
    def at(cls, shift: complex, domain: TimeDomain) -> "Step":
        w, beta = weights(shift, domain)
        if not shift.imag:
            return cls(shift.real, beta.real, w, 1.0, (math.sqrt(w),))
        # By partial fractions, the solve with the conjugate shift gives αv + γ conj(v).
        alpha = w / (shift.conjugate() - shift)
        gamma = beta - alpha
        phase = cmath.exp(0.5j * cmath.phase(alpha * gamma.conjugate()))
        scales = (math.sqrt(w * (1 + (abs(gamma) + sign * abs(alpha)) ** 2)) for sign in (1, -1))
        return cls(shift, abs(beta) ** 2, 2 * w * gamma.conjugate(), phase, tuple(scales))

    def scaled(self, columns: Array, power: int = 1) -> Array:
        """Real `columns`, which come in pairs if the shift does, each times its scale."""
        scales = [scale**power for scale in self.scales]
        return columns * (scales * (columns.shape[1] // 2) if scales[1:] else scales[0])


class Projector(NamedTuple):
    """``I - basis·duals'``, which removes the modes that `basis` spans."""

    basis: Array
    duals: Array

    def __call__(self, X: Array) -> Array:
        if not self.basis.size:
            return X
        parts = np.ascontiguousarray(X).view(float)  # or NumPy would make the basis complex
        removed = self.basis.dot(self.duals.T.dot(parts))
        return np.subtract(parts, removed, out=removed).view(X.dtype)

    @property
    def T(self) -> "Projector":
        return Projector(self.duals, self.basis)


@dataclass(frozen=True, eq=False)
class SparseLoop:
    """``E`` and ``F``, with their states in a good order. It keeps the factors for each shift.

    The modes that `on_x` removes from ``x``, and `on_z` from ``Ex``, take no part. `open_units`
    are those of ``Ex`` without feedback.
    """

    F: Any
    E: Any
    solve_mass: Solve
    domain: TimeDomain
    open_units: Array
    on_x: Projector
    on_z: Projector
    factors: dict[complex, Solve] = field(default_factory=dict)

    @cached_property
    def motion(self) -> Any:
        """About the matrix of ``dz/dt``, or of ``z⁺ - z``: it takes only the diagonal of ``E``."""
        masses = np.abs(self.E.diagonal())
        change = self.F - self.E if self.domain.discrete else self.F
        return change @ scipy.sparse.diags_array(1 / np.where(masses > 0, masses, 1))

    @cached_property
    def units(self) -> Array:
        """Of ``z``, as a column."""
        return balancing_units(self.motion, self.open_units)[:, None]

    @cached_property
    def speeds(self) -> Array:
        """For each state, about the size of the fastest pole in which it takes part."""
        return (abs(self.motion) @ self.units / self.units)[:, 0]

    def advance(self, z: Array, step: Step) -> tuple[Array, Array]:
        """The columns that `step` adds to the factor of ``Y``, and the next ``z``."""
        v = self.on_x(self._solve(z, step.shift, "N"))
        return _columns(v, step), self.on_z(step.keep * z + self._mass((step.drive * v).real))

    def advance_dual(self, z: Array, step: Step) -> tuple[Array, Array]:
        """The same for ``E'`` and ``F'``, whose ``Y`` is the cost-to-go from ``Ex``."""
        v = self.on_z.T(self._solve(self.on_x.T(z), step.shift, "T"))
        return _columns(v, step), step.keep * z + self._mass((step.drive * v).real, "T")

    def retreat(self, by_columns: Array, by_next: Array, step: Step) -> tuple[Array, Array]:
        """The adjoint of `advance`, from a function's derivatives by its two results.

        Returns ``a``, for which ``a·columns'`` is the derivative by ``F``, and that by ``z``.
        """
        by_next, parts = self.on_z.T(by_next), step.scaled(by_columns)
        by_v = step.phase * parts.view(type(step.shift)).conj()
        by_v += step.drive * self._mass(by_next, "T")
        a = self._solve(self.on_x.T(by_v), step.shift, "T")
        return step.scaled((a.conj() * step.phase).view(float), -1), step.keep * by_next + a.real

    def factor(self, shift: complex) -> Solve:
        """``z ↦ (sE - F)⁻¹z``. Raises ``LinAlgError`` if the shift is a pole."""
        matrix = shift * self.E - self.F
        with suppress(RuntimeError):
            solve = factor_in_order(matrix).solve
            x = solve(z := self.units * np.cos(np.arange(len(self.units)))[:, None])
            error, terms = np.abs(matrix @ x - z), abs(matrix) @ np.abs(x)
            if (error / self.units).max() <= _BACKWARD_ERROR * (terms / self.units).max():
                return solve
        return Pencil(-self.F, self.E).factor(shift)

    def _solve(self, z: Array, shift: complex, trans: str) -> Array:
        if shift not in self.factors:
            self.factors[shift] = self.factor(shift)
        return np.ascontiguousarray(self.factors[shift](z, trans))

    def _mass(self, x: Array, trans: str = "N") -> Array:
        return x if self._has_unit_mass else (self.E.T if trans == "T" else self.E) @ x

    @cached_property
    def _has_unit_mass(self) -> bool:
        return not (self.E - scipy.sparse.eye_array(self.E.shape[0])).count_nonzero()


def _columns(v: Array, step: Step) -> Array:
    return step.scaled((step.phase * v).view(float) if step.shift.imag else v)
