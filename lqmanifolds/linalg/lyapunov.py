"""The Lyapunov operator of a stable matrix, factored once and solved many times."""

import numpy as np
from scipy.linalg import lapack

from .._cached import cached_property
from .._recent import make_room
from .._types import Array
from .modal import Modes, modes_of
from .schur import SchurSolver
from .smith import SmithSolver
from .time_domain import TimeDomain

_FAST_FROM_ORDER = 24  # below it, a Schur form takes less time than Python's calls
_BACKWARD_ERROR = 2e-15
_MODAL_BACKWARD_ERROR = 1e-12  # the eigenbasis serves second derivatives only


class LyapunovOperator:
    """``L(W)``, the solution of ``FY + YF' + W = 0`` or ``Y = FYF' + W``, and its adjoint ``L*``.

    ``F`` is balanced first. The fast path is the squared Smith iteration. Each of its solutions is
    checked, and from the first that is less accurate than a Schur form's, the safe path takes over.
    Build one with `lyapunov_operator`. Its `units` are those of the states that balance ``F``.
    """

    def __init__(self, F: Array, domain: TimeDomain, units: Array | None = None) -> None:
        self.domain = domain
        if len(F) >= _FAST_FROM_ORDER:
            make_room(self, len(F))
        if units is not None:
            F = F * (units / units[:, None])
        self._F, scaling = _balanced(F, domain)
        self.units = 1 / scaling if units is None else units / scaling
        self._smith = SmithSolver(self._F, domain) if len(F) >= _FAST_FROM_ORDER else None
        if self._smith is None or self._smith.stable is None:
            self._smith, self.schur = None, SchurSolver(self._F, domain, self.units)
            self.stable = bool(self.schur.stable)
        else:
            self.stable = self._smith.stable

    def solve(self, W: Array) -> Array:
        """``L(W)`` for a symmetric ``W``."""
        return self._solve(W, False)

    def solve_adjoint(self, W: Array) -> Array:
        """``L*(W)`` for a symmetric ``W``: the same equation with ``F'``."""
        return self._solve(W, True)

    @property
    def is_small(self) -> bool:
        """Whether the Schur form is the only path."""
        return len(self._F) < _FAST_FROM_ORDER

    @cached_property
    def modes(self) -> Modes | None:
        """The eigenbasis; None if a trial solve shows it to be inaccurate."""
        if self.is_small:
            return None
        with np.errstate(all="ignore"):
            modes = modes_of(self._F, self.domain)
            if modes is None:
                return None
            trial = np.cos(np.arange(len(self._F)) ** 2.0)
            _, error = self.domain.backward_error(
                self._F, modes.solve_outer(trial), np.outer(trial, trial)
            )
        return modes.rescaled(self.units) if error <= _MODAL_BACKWARD_ERROR else None

    @cached_property
    def schur(self) -> SchurSolver:
        return SchurSolver(self._F, self.domain, self.units)

    def _solve(self, W: Array, adjoint: bool) -> Array:
        if self._smith is None and not self.domain.discrete:
            return self.schur.solve(W, adjoint)
        F, units = (self._F.T, 1 / self.units) if adjoint else (self._F, self.units)
        balanced = W / (outer := units[:, None] * units)
        if self._smith is not None:
            Y = self._smith.solve(balanced, adjoint)
            if self.domain.backward_error(F, Y, balanced)[1] <= _BACKWARD_ERROR:
                return Y * outer
            self._smith = None
        Y = self.schur.solve(W, adjoint)
        if self.domain.discrete:  # the Cayley transform loses digits if poles crowd both 1 and -1
            residual, error = self.domain.backward_error(F, Y / outer, balanced)
            if error > _BACKWARD_ERROR:
                Y += self.schur.solve(residual * outer, adjoint)
        return Y


def _balanced(F: Array, domain: TimeDomain) -> tuple[Array, Array]:
    """``DFD⁻¹`` and the diagonal of ``D``.

    The discrete equation has terms of size 1 too. Without them, a state that dies out within a
    sample would get so extreme a unit that its part of a solution is lost.
    """
    if not domain.discrete:
        transposed, _, _, scaling, _ = lapack.dgebal(F.T, 1)
        return transposed.T, scaling
    sizes = F.T.copy(order="F")
    np.fill_diagonal(sizes, np.maximum(np.abs(F.diagonal()), 1))
    scaling = lapack.dgebal(sizes, scale=True, overwrite_a=True)[3]
    return F * (scaling[:, None] / scaling), scaling


def lyapunov_operator(
    F: Array, domain: TimeDomain, units: Array | None = None
) -> LyapunovOperator | None:
    """The operator of ``F``, or None unless ``F`` is stable beyond rounding.

    `units` are powers of two that give each state's typical size. Balancing cannot find them for
    states that are not coupled.
    """
    if not lapack.dlange("M", F.T) < 1e150:
        return None
    operator = LyapunovOperator(F, domain, units)
    return operator if operator.stable else None
