"""Products with an expression, and its change under ``X ← X + VSV'``, in O(n²).

A few nodes are stored and updated. Any other is applied factor by factor. The change of a node is
``L T R'``, with thin `L` and `R` that do not depend on `S`, so a line search works on the small
matrices `T` alone.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...._types import Array
from ....linalg import thin
from ..spd_problem import Part
from .calculus import Values, log_determinant, nodes
from .tree import (
    Constant,
    Expression,
    Inverse,
    Product,
    Sum,
    Term,
    Transpose,
    Unknown,
)


def worth_storing(root: Expression, full_size: int) -> Iterator[Expression]:
    """The inverses within `root`, and the factors that cost much less to update than to apply.

    A gradient product applies a factor once for each occurrence of the unknown beside it.
    """
    for node in nodes(root):
        if isinstance(node, Inverse):
            yield node
        elif isinstance(node, Product):
            for factor in (node.left, node.right):
                while isinstance(factor, Transpose):
                    factor = factor.operand
                is_sum = isinstance(factor, Sum) and len(factor.terms) > 1
                is_thin = isinstance(factor, Product) and math.prod(factor.shape) < full_size
                if is_sum or is_thin:
                    yield factor


def times(node: Expression, stored: Values, V: Array, transposed: bool = False) -> Array:
    """The product of `node`, or of its transpose, with the columns of `V`."""
    if node in stored:
        return thin.times(stored[node], V, transposed)
    match node:
        case Product(left, right):
            first, second = (left, right) if transposed else (right, left)
            return times(second, stored, times(first, stored, V, transposed), transposed)
        case Transpose(operand):
            return times(operand, stored, V, not transposed)
        case Constant():
            return thin.times(node.entries, V, transposed)
        case Sum(terms):
            parts = [weight * times(term, stored, V, transposed) for weight, term in terms]
            return sum(parts[1:], parts[0])
    return V  # the identity


class Change(NamedTuple):
    """``L core(S) R'``. `L` and `R` have a block of columns for each occurrence of the unknown."""

    L: Array
    R: Array
    core: Callable[[Array, Part], Array]


class Changes:
    """How each node, and each term of a cost, changes with ``X ← X + VSV'``."""

    def __init__(self, stored: Values, V: Array) -> None:
        self._stored, self._V = stored, V
        self._found: dict[Expression, Change | None] = {}

    def of(self, node: Expression) -> Change:
        """The change of a node that depends on the unknown."""
        change = self._of(node)
        assert change is not None
        return change

    def of_term(self, term: Term) -> Callable[[Array, Part], float]:
        """The change of a term as a function of `S`; NaN outside its domain."""
        weight, kind, M = term
        L, R, core = self.of(M)
        if kind == "trace":
            overlap = thin.inner(L, R)
            return lambda S, part: weight * float(np.vdot(overlap[part], core(S, part)))
        if kind == "logdet":
            coupling = -thin.inner(R, self.of(M.inverse).L)
            return lambda S, part: weight * _log_det_one_plus(core(S, part) @ coupling[part])
        projected = thin.inner(L, times(M, self._stored, R))
        left_gram, right_gram = thin.inner(L, L), thin.inner(R, R)

        def of_squared_norm(S: Array, part: Part) -> float:
            T = core(S, part)
            quadratic = left_gram[part] @ T @ right_gram[part]
            return weight * float(np.vdot(2 * projected[part] + quadratic, T))

        return of_squared_norm

    def _of(self, node: Expression) -> Change | None:
        if node not in self._found:
            self._found[node] = self._derive(node)
        return self._found[node]

    def _derive(self, node: Expression) -> Change | None:
        match node:
            case Unknown():
                return Change(self._V, self._V, lambda S, part: S)
            case Transpose(operand):
                L, R, core = self.of(operand)
                return Change(R, L, lambda S, part: core(S, part).T)
            case Sum(terms):
                found = ((weight, self._of(term)) for weight, term in terms)
                return _sum([c._replace(L=weight * c.L) for weight, c in found if c is not None])
            case Product(left, right):
                return self._product(left, right)
            case Inverse(operand):
                return self._inverse(self._stored[node], self.of(operand))
        return None

    def _product(self, P: Expression, Q: Expression) -> Change:
        """``Δ(PQ) = ΔP Q + P ΔQ + ΔP ΔQ``."""
        p, q = self._of(P), self._of(Q)
        parts = []
        if p is not None:
            parts.append(p._replace(R=times(Q, self._stored, p.R, transposed=True)))
        if q is not None:
            parts.append(q._replace(L=times(P, self._stored, q.L)))
        if p is None or q is None:
            return parts[0]
        coupling = thin.inner(p.R, q.L)

        def core(S: Array, part: Part) -> Array:
            first, second = p.core(S, part), q.core(S, part)
            T = _block_diagonal([first, second])
            T[: len(first), len(first) :] = first @ coupling[part] @ second
            return T

        return _sum(parts)._replace(core=core)

    @staticmethod
    def _inverse(Z: Array, change: Change) -> Change:
        """Woodbury's identity: ``ΔZ = -ZL (I + T R'ZL)⁻¹ T R'Z``."""
        ZL = thin.times(Z, change.L)
        coupling = thin.inner(change.R, ZL)

        def core(S: Array, part: Part) -> Array:
            T = change.core(S, part)
            return np.linalg.solve(np.eye(len(T)) + T @ coupling[part], T)

        return Change(-ZL, thin.times(Z, change.R, transposed=True), core)


def _sum(changes: list[Change]) -> Change:
    return Change(
        np.concatenate([change.L for change in changes], axis=1),
        np.concatenate([change.R for change in changes], axis=1),
        lambda S, part: _block_diagonal([change.core(S, part) for change in changes]),
    )


def _block_diagonal(blocks: list[Array]) -> Array:
    """As SciPy's, whose checks cost many times more than the copying at these sizes."""
    size = sum(map(len, blocks))
    result, start = np.zeros((size, size)), 0
    for block in blocks:
        span = slice(start, start + len(block))
        result[span, span], start = block, span.stop
    return result


def _log_det_one_plus(K: Array) -> float:
    """``log det(I + K)``, without the cancellation that would hide the effect of a short step."""
    if not np.abs(K).sum(axis=0).max() < 0.5:
        return log_determinant(np.eye(len(K)) + K)
    values = np.linalg.eigvals(K)
    return math.fsum(np.log1p(2 * values.real + np.abs(values) ** 2)) / 2
