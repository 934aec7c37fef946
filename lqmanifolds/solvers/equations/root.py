"""The root that a Riccati solver returns: the stabilizing one, or else that on the boundary."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...linalg.kernels import EPS, norm
from .balance import balanced
from .boundary import IgnoredModes, costless_modes, is_cheaper_to_solve_first, modulo
from .equation import RiccatiEquation
from .refinement import TOLERANCE
from .riccati_candidate import Candidate
from .search import by_doubling, verified_root

_MAX_ROUNDING_BOUND = 1e-9  # of the cost; a larger a priori bound is replaced by a measured one


@dataclass(frozen=True)
class RiccatiRoot:
    """A verified root, with `X` and `K` in the caller's units.

    Attributes
    ----------
    whole : Candidate
        Of the balanced equation.
    ignored : IgnoredModes or None
        The modes that stay on the boundary.
    rest : Candidate or None
        Of the equation modulo those modes; None if there are no others.
    """

    whole: Candidate
    method: str
    ignored: IgnoredModes | None
    rest: Candidate | None

    @property
    def X(self) -> Array:
        return self.whole.X * self.whole.equation.units

    @property
    def K(self) -> Array:
        return self.whole.K * self.whole.equation.inputs[:, None] / self.whole.equation.states

    @property
    def R(self) -> Array:
        """The input weight of the equation that it solves."""
        equation = self.whole.equation
        return equation.R / equation.inputs / equation.inputs[:, None]

    @property
    def stabilizing(self) -> bool:
        return self.ignored is None and self.whole.gain_stabilizes

    def converged(self, tol: float = TOLERANCE) -> bool:
        return self.stabilizing and self.whole.error <= tol

    def least_cost(self, Sigma: Array) -> float | None:
        """``tr(XΣ)`` less what errors in X may have added; None if those cannot be bounded."""
        if (rest := self.rest) is None:
            return 0.0
        if rest.operator is None or rest.error > TOLERANCE**0.5:
            return None
        Sigma = self.covariance(Sigma)
        # To first order, a defect D in the equation changes the cost by tr(DY).
        Y, cost = rest.operator.solve(Sigma), float(np.vdot(rest.X, Sigma))
        rounding = 4 * EPS * norm(rest.terms_of_defect() * Y)
        if rounding > _MAX_ROUNDING_BOUND * cost:  # too pessimistic, so measure the defect
            exact = rest.equation.exact_defect(rest.X, rest.K)
            rounding = _MAX_ROUNDING_BOUND * cost + 2 * abs(np.vdot(exact, Y))
        return float(cost - 2 * abs(np.vdot(rest.defect, Y)) - rounding)

    def covariance(self, Sigma: Array) -> Array:
        """Transform a covariance of the caller's states to the states of `rest`."""
        Sigma = Sigma * self.whole.equation.units
        if self.ignored is None or self.rest is None:
            return Sigma
        quotient = self.ignored.quotient
        states = self.whole.equation.states[quotient.kept] / self.rest.equation.states
        return quotient.covariance(Sigma) * states * states[:, None]


def riccati_root(
    equation: RiccatiEquation, method: str = "auto", X0: Array | None = None, tol: float = TOLERANCE
) -> RiccatiRoot:
    """The best root that `method` finds. Raises `NoSolutionError` if it finds none."""
    # Overflow is how doubling fails; every attempt is verified afterwards.
    with np.errstate(all="ignore"):
        equation = balanced(equation)
        solves_first = method != "rank_one" and is_cheaper_to_solve_first(equation)
        doubled = by_doubling(equation, _in_units(X0, equation), tol) if solves_first else None
        if not (doubled and doubled.sees_every_mode) and (ignored := costless_modes(equation)):
            with suppress(np.linalg.LinAlgError):
                return on_the_boundary(equation, ignored, method, X0, tol)
        if solves_first:
            root, method = verified_root(equation, doubled, tol, with_qz=method == "auto")
        else:
            root, method = _stabilizing_root(equation, method, X0, tol)
        return RiccatiRoot(root, method, None, root)


def on_the_boundary(
    equation: RiccatiEquation,
    ignored: IgnoredModes,
    method: str = "auto",
    X0: Array | None = None,
    tol: float = TOLERANCE,
) -> RiccatiRoot:
    """The root of a balanced equation that leaves the `ignored` modes alone."""
    quotient, kept = ignored.quotient, ignored.quotient.kept
    if not kept.size:
        whole = Candidate(equation, np.zeros_like(equation.A))
        return RiccatiRoot(whole, "doubling" if method == "auto" else method, ignored, None)
    reduced = balanced(modulo(equation, quotient))
    rest, method = _stabilizing_root(
        reduced, method, None if X0 is None else X0[np.ix_(kept, kept)], tol
    )
    if method != "rank_one":
        rest = _refined_in_extended_precision(rest)
    X = quotient.lifted(rest.X * (reduced.units / equation.units[np.ix_(kept, kept)]))
    return RiccatiRoot(Candidate(equation, X), method, ignored, rest)


def _refined_in_extended_precision(root: Candidate) -> Candidate:
    """One Newton step on the exact defect. Free bodies in skewed coordinates gain three digits."""
    if root.operator is None or root.error > TOLERANCE:
        return root
    step = root.operator.solve_adjoint(root.equation.exact_defect(root.X, root.K))
    refined = Candidate(root.equation, root.X + step)
    return refined if refined.error <= TOLERANCE and refined.gain_stabilizes else root


def _stabilizing_root(
    equation: RiccatiEquation, method: str, X0: Array | None, tol: float
) -> tuple[Candidate, str]:
    start = _in_units(X0, equation)
    if method == "rank_one":
        from .riccati_descent import by_descent  # only this method needs scipy.optimize

        return by_descent(equation, start, tol), method
    return verified_root(equation, by_doubling(equation, start, tol), tol, with_qz=method == "auto")


def _in_units(X0: Array | None, equation: RiccatiEquation) -> Array | None:
    return None if X0 is None else X0 / equation.units
