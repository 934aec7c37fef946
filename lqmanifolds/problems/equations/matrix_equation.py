"""A user's own matrix equation or cost, with derivatives and low-rank updates derived from it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ... import _inputs
from ..._cached import cached_property
from ..._types import Array, Seed
from ...errors import InputError
from ...linalg import thin
from ...linalg.kernels import norm, symmetric_part
from .spd_problem import SPDProblem, State, part_for
from .symbolic import calculus
from .symbolic.functions import squared_norm
from .symbolic.tree import Cost, Expression, Term, Transpose, Unknown
from .symbolic.updates import Changes, times, worth_storing

_ALLOWED = "+, -, @, .T, multiplication by a number, and lqmanifolds.inv"
_TERMS = "lqmanifolds.trace, squared_norm and logdet"


class MatrixEquationProblem(SPDProblem):
    """Minimize ``‖function(X)‖²`` over positive definite `X`, in the Frobenius norm.

    This is the class of section III-C in Darmwal and Rajawat, "Rank-one Riemannian Subspace
    Descent for Nonlinear Matrix Equations". The gradient and Hessian are derived from `function`,
    so that any optimizer can run, and so are updates that keep a step of `RankOneSubspaceDescent`
    at O(n²).

    Parameters
    ----------
    function : callable
        Called once, on a symbolic `X`. It returns the residual, built from `X` and constant
        matrices with ``+``, ``-``, ``@``, ``.T``, multiplication by a number and `inv`. Or it
        returns the cost itself: a weighted sum of `trace`, `squared_norm` and `logdet` of such
        matrices. The constants are copied.
    n : int
        The order of `X`.
    seed : int or numpy.random.Generator
        The source of the manifold's random points.

    Notes
    -----
    ``stationarity(X)`` is the norm of the residual relative to that of its largest term, and this
    package's optimizers stop on that. A cost, or a residual of one term, has no such measure and is
    tested on its gradient. The cost is infinite where an inverse or a log-determinant does not
    exist.

    Examples
    --------
    >>> import numpy as np, lqmanifolds as lqm
    >>> A = np.array([[-1.0, 1.0], [0.0, -2.0]])
    >>> problem = lqm.problems.MatrixEquationProblem(lambda X: A.T @ X + X @ A + np.eye(2), 2)
    >>> lqm.optimizers.RankOneSubspaceDescent().run(problem).point.round(4)
    array([[0.5   , 0.1667],
           [0.1667, 0.3333]])
    """

    def __init__(self, function: Callable[[Any], Any], n: int, *, seed: Seed = 0) -> None:
        n = _inputs.integer("n", n)
        _inputs.require_memory(f"an unknown of order {n}", 6 * n**2)
        formula = _Formula(function, Unknown((n, n)))
        _inputs.require_memory(f"this expression of order {n}", formula.working_set())
        super().__init__(n, partial(_ExpressionState, formula), seed)
        if formula.summands:
            self.stationarity = self._model.relative_residual


class _Formula:
    """The recorded cost, its gradient, and the nodes whose values a run maintains."""

    def __init__(self, function: Callable[[Any], Any], X: Unknown) -> None:
        result = _record(function, X)
        self.X = X
        self.cost: Cost = result if isinstance(result, Cost) else squared_norm(result)
        summands = [] if isinstance(result, Cost) else calculus.summands(result)
        self.summands = summands if len(summands) > 1 else []
        self.gradient = calculus.gradient(self.cost)
        maintained: list[Expression] = [X]
        for _, kind, M in self.cost.terms:
            maintained += worth_storing(M, math.prod(X.shape))
            maintained += {"trace": [], "squared_norm": [M], "logdet": [M.inverse]}[kind]
        self.maintained = list(dict.fromkeys(maintained))

    def working_set(self) -> int:
        """The entries held while a state is computed: each node's, and each stored copy's."""
        found = {node for term in self.cost.terms for node in calculus.nodes(term.argument)}
        held = [node for node in found if not isinstance(node, Transpose)] + self.maintained
        return sum(math.prod(node.shape) for node in held)


def _record(function: Callable[[Any], Any], X: Unknown) -> Expression | Cost:
    wanted = f"function must build a matrix from X with {_ALLOWED}, or a cost from {_TERMS}"
    try:
        result = function(X)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"{wanted}; it raised {type(error).__name__}: {error}") from error
    if not isinstance(result, Expression | Cost):
        raise InputError(f"{wanted}; it returned {type(result).__name__}")
    return result


class _ExpressionState(State):
    def __init__(self, formula: _Formula, X: Array) -> None:
        self.formula = formula
        known: calculus.Values = {formula.X: X}
        try:
            cost = formula.cost.offset + sum(_value(term, known) for term in formula.cost.terms)
            stored = {node: calculus.value(node, known) for node in formula.maintained}
            sizes = [abs(w) * norm(calculus.value(term, known)) for w, term in formula.summands]
        except np.linalg.LinAlgError:
            cost, sizes = math.inf, [1.0]
            stored = {node: np.full(node.shape, math.nan) for node in formula.maintained}
        known.clear()
        self.cost = cost if math.isfinite(cost) else math.inf
        self.residual_scale = max(sizes, default=None)
        self.stored = {node: np.array(entries, order="C") for node, entries in stored.items()}

    @cached_property
    def _known(self) -> calculus.Values:
        return dict(self.stored)

    def gradient(self) -> Array:
        return symmetric_part(calculus.value(self.formula.gradient, self._known))

    def hessian(self, E: Array) -> Array:
        rate = calculus.derivative(self.formula.gradient, self._known, {self.formula.X: E})
        return np.zeros(E.shape) if rate is None else symmetric_part(rate)

    def gradient_times(self, V: Array) -> Array:
        gradient = self.formula.gradient
        return (times(gradient, self.stored, V) + times(gradient, self.stored, V, True)) / 2

    def restrict(self, V: Array) -> "_ExpressionRestriction":
        return _ExpressionRestriction(self, V)


def _value(term: Term, known: calculus.Values) -> float:
    M = calculus.value(term.argument, known)
    if term.kind == "logdet":
        return term.weight * calculus.log_determinant(M)
    return term.weight * float(np.trace(M) if term.kind == "trace" else np.vdot(M, M))


class _ExpressionRestriction:
    def __init__(self, state: _ExpressionState, V: Array) -> None:
        self._state, self._width = state, V.shape[1]
        changes = Changes(state.stored, V)
        self._terms = [changes.of_term(term) for term in state.formula.cost.terms]
        self._updates = [(entries, changes.of(node)) for node, entries in state.stored.items()]

    def change(self, S: Array, column: int | None = None) -> float:
        part = part_for(column, self._width)
        try:
            change = sum(term(S, part) for term in self._terms)
        except np.linalg.LinAlgError:
            return math.inf
        return change if math.isfinite(change) else math.inf

    def move(self, S: Array) -> None:
        self._state.cost += self.change(S)
        if math.isfinite(self._state.cost):
            for entries, (L, R, core) in self._updates:
                thin.add(entries, thin.combine(L, core(S, ...)), R)
