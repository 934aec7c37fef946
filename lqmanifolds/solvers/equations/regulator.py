"""The root behind an optimal gain, also in two cases that the plain equation does not resolve.

- Under a small decay rate, modes that the cost ignores are barely unstable. Rounding errors in the
  equation then outweigh the least effort that stabilizes them, so that effort is added by formula.
- In discrete time, free inputs that are redundant leave ``R + B'XB`` singular. They get a price.

A filter's equation is the dual: the same holds for modes without noise, and for exact sensors.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._types import Array
from ...errors import NoSolutionError
from ...linalg.kernels import cholesky, norm, symmetric_part
from ...linalg.lyapunov import lyapunov_operator
from ...linalg.quotient import Quotient, null_combinations
from .balance import balanced
from .boundary import costless_modes
from .equation import RiccatiEquation
from .riccati_candidate import Candidate
from .root import RiccatiRoot, on_the_boundary, riccati_root

_ACCEPTED = 1e-11  # the residual of the formula, beyond which the plain equation does better
_ANYWHERE = 1.001 * np.exp(1.2j)  # a frequency at which no plant is likely to have a pole or a zero
_SINGULAR, _PRICE = 1e-13, 1e-10  # of an input's effect on the cost
_SAFETY = 10  # the cost may grow as a root of the price, and so faster than its slope says


@dataclass(frozen=True)
class _Mirrored(RiccatiRoot):
    """The stabilizing root, above the one that leaves the ignored modes alone."""

    leaving: RiccatiRoot

    def least_cost(self, Sigma: Array) -> float | None:
        return self.leaving.least_cost(Sigma)


@dataclass(frozen=True)
class _Priced(RiccatiRoot):
    """The root `priced`, of the equation with a small `price` on each input."""

    priced: RiccatiRoot
    price: Array

    def least_cost(self, Sigma: Array) -> float | None:
        cost, rest = self.priced.least_cost(Sigma), self.rest
        if not cost or rest is None or rest.operator is None:
            return cost
        K = rest.K * rest.equation.inputs[:, None]
        paid = np.vdot(self.price[:, None] * K, K @ rest.operator.solve(self.covariance(Sigma)))
        return cost - _SAFETY * float(paid)


def regulator_root(equation: RiccatiEquation, shift: float) -> RiccatiRoot:
    """As `riccati_root`, for semidefinite weights and a plant that is discounted by `shift`."""
    price = None
    with np.errstate(all="ignore"):
        if equation.domain.discrete and len(null_combinations(equation.R).kept):
            equation = _without_idle_inputs(equation)
            if (price := _price(equation)) is not None:
                equation = replace(equation, R=equation.R + np.diag(price))
        root = (_mirrored(balanced(equation), shift) if shift else None) or riccati_root(equation)
    if price is None:
        return root
    return _Priced(root.whole, root.method, root.ignored, root.rest, root, price)


def _without_idle_inputs(equation: RiccatiEquation) -> RiccatiEquation:
    """With a weight on the free combinations of inputs that do nothing, which changes no cost."""
    free, B = null_combinations(equation.R), equation.B / balanced(equation).states[:, None]
    sizes = np.linalg.norm(np.abs(free.projection) @ np.abs(B.T), axis=1)
    idle = Quotient(free.project(B.T), np.where(sizes > 0, sizes, 1)).projection @ free.projection
    effects = _spectrum(equation)[1]
    rows = idle * effects / np.sqrt(idle**2 @ effects)[:, None]
    return replace(equation, R=equation.R + rows.T @ rows)


def _price(equation: RiccatiEquation) -> Array | None:
    """A small weight for each input, if some signal on the inputs costs nothing at all."""
    spectrum, effects = _spectrum(equation)
    least = np.linalg.eigvalsh(spectrum / np.sqrt(np.outer(effects, effects)))[0]
    return _PRICE * effects if least < _SINGULAR else None


def _spectrum(equation: RiccatiEquation) -> tuple[Array, Array]:
    """The cost of a wave on the inputs as a matrix, and the size of the terms on its diagonal."""
    x, (n, m) = balanced(equation), equation.B.shape
    wave = np.vstack([np.linalg.solve(_ANYWHERE * np.eye(n) - x.A, x.B), np.eye(m)]) / x.inputs
    weight = np.block([[x.Q, x.N], [x.N.T, x.R]])
    effects = np.sum(np.abs(wave) * (np.abs(weight) @ np.abs(wave)), axis=0)
    unweighted = (norm(weight) or 1.0) * np.linalg.norm(wave, axis=0) ** 2
    return wave.conj().T @ weight @ wave, np.where(effects > 0, effects, unweighted)


def _mirrored(equation: RiccatiEquation, shift: float) -> RiccatiRoot | None:
    """None unless the cost ignores modes that were on the boundary before the discount."""
    A, B = equation.domain.shifted(equation.A, equation.B, -shift)
    if (ignored := costless_modes(replace(equation, A=A, B=B))) is None:
        return None
    with suppress(np.linalg.LinAlgError, NoSolutionError):
        leaving = on_the_boundary(equation, ignored)
        root = leaving.whole
        if shift < 0:
            root = Candidate(equation, root.X + _least_effort(root, ignored.quotient))
        if root.error <= _ACCEPTED and root.gain_stabilizes:
            return _Mirrored(root, leaving.method, None, root, leaving)
    return None


def _least_effort(root: Candidate, modes: Quotient) -> Array:
    """``W'Z⁻¹W``, the cost of mirroring the unstable `modes` of the root's loop ``F``.

    ``WF = JW`` gives their amplitudes, and ``Z`` is their Gramian in reversed time.
    """
    equation, F, kept = root.equation, root.F, modes.kept
    V = np.linalg.qr(modes.basis)[0]
    J, turn = scipy.linalg.schur(V.T @ F @ V)
    W = (V @ turn).T
    if kept.size:
        coupling = W @ F[:, kept] - J @ W[:, kept]
        others = modes.projection @ F[:, kept]
        W = W + scipy.linalg.solve_sylvester(J, -others, coupling) @ modes.projection
    backward, B = -J, W @ equation.B
    if equation.domain.discrete:
        backward = np.linalg.inv(J)
        B = backward @ B
    if (lyapunov := lyapunov_operator(backward, equation.domain)) is None:
        raise np.linalg.LinAlgError("rounding hides on which side of the boundary the modes are")
    R_hat = equation.domain.input_weight(equation.R, equation.B, root.X)
    Z = lyapunov.solve(symmetric_part(B @ np.linalg.solve(R_hat, B.T)))
    half = scipy.linalg.solve_triangular(cholesky(Z), W, lower=True, check_finite=False)
    return half.T @ half
