"""An order of the states in which sparse factorizations stay sparse."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..._types import Array
from ..low_rank.lu import SUPERNODES, with_c_indices

_ON_THE_DIAGONAL = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}, **SUPERNODES}


class Ordering(NamedTuple):
    """The states in the order of their elimination, and the entries that the factors then have."""

    order: Array
    fill: float


def ordering_of(links: Any, limit: float) -> Ordering:
    """For matrices with the pattern of `links` and a diagonal. Fill beyond `limit` is infinite.

    Minimum degree works on the symmetric pattern, where a position seems as well linked as its
    speed. But its equation has one other term, so that eliminating it first adds no entries.
    """
    links = _off_diagonal(links)
    is_simple = np.diff(links.indptr) == 1
    is_first = is_simple & (links @ is_simple == 0)
    first, rest = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    others = links[rest]
    graph = _off_diagonal(others[:, rest] + others[:, first] @ links[first][:, rest])
    graph = graph + graph.T
    order = _minimum_degree(graph)
    fill = links.nnz + 2 * _cholesky_entries(graph[order][:, order], limit / 2)
    return Ordering(np.append(first, rest[order]), fill)


def factor_in_order(matrix: Any) -> Any:
    """SuperLU's factors, with the pivots on the diagonal. ``RuntimeError`` if it is singular."""
    return scipy.sparse.linalg.splu(_for_superlu(matrix), "NATURAL", **_ON_THE_DIAGONAL)


def _off_diagonal(matrix: Any) -> Any:
    ones = scipy.sparse.csr_array(matrix != 0, dtype=float)
    return ones - scipy.sparse.diags_array(ones.diagonal(), format="csr")


def _minimum_degree(graph: Any) -> Array:
    """SciPy offers this order only with a factorization, so take one that drops every entry."""
    dominant = graph + scipy.sparse.diags_array(1e3 * (1 + graph.sum(axis=0)))
    factors = scipy.sparse.linalg.spilu(
        _for_superlu(dominant), drop_tol=0.5, permc_spec="MMD_AT_PLUS_A", **_ON_THE_DIAGONAL
    )
    return np.argsort(factors.perm_c)


def _cholesky_entries(graph: Any, limit: float) -> float:
    """By elimination on the pattern: a node hands its later neighbours on to the first of them."""
    later = scipy.sparse.triu(graph, format="csr")
    starts, neighbours = later.indptr.tolist(), later.indices.tolist()
    handed: dict[int, set[int]] = {}
    entries = 0
    for node in range(graph.shape[0]):
        clique = handed.pop(node, set())
        clique.update(neighbours[starts[node] : starts[node + 1]])
        clique.discard(node)
        entries += len(clique) + 1
        if entries + len(clique) ** 2 / 2 > limit:
            return np.inf
        if clique and (known := handed.setdefault(min(clique), clique)) is not clique:
            known |= clique
    return entries


def _for_superlu(matrix: Any) -> Any:
    return with_c_indices(scipy.sparse.csc_array(matrix))
