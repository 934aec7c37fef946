"""Weights and noises from a performance channel, under COMPleib's names.

With ``E dx/dt = Ax + B1 w + Bu``, ``z = C1 x + D11 w + D12 u`` and ``y = Cx + D21 w``, and with
``D11`` zero, the squared H₂ norm from ``w`` to ``z`` is the cost for ``Q = C1'C1``, ``R = D12'D12``
and ``N = C1'D12``, in the noises ``W = GG'``, ``V = D21 D21'`` and ``S = G D21'``, with
``G = E⁻¹B1``. For a static gain ``D21`` is zero too, and ``Sigma`` is ``W``.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _inputs
from .._types import Array
from ..errors import InputError
from ..linalg.low_rank.lu import Pencil, is_singular
from ..plant import SPARSE_FROM
from .variables import entries, is_numeric
from .workspace import Scope

NEEDED = ("B1", "C1", "D12")

_COPIES = 8  # of a sparse weight, with their indices, while it is checked and factored


def has_channel(scope: Scope, n: int, m: int) -> bool:
    """Whether the file has B1, C1 and D12, in sizes that fit the plant."""
    B1, C1, D12 = (scope.variables.get(scope.key(name) or "") for name in NEEDED)
    if not all(map(is_numeric, (B1, C1, D12))):
        return False
    return entries(B1) % n == 0 and entries(C1) * m == entries(D12) * n


class Channel:
    """The performance channel, sparse for a large sparse plant. `E` is the mass matrix's key."""

    def __init__(self, scope: Scope, n: int, m: int, E: str | None) -> None:
        self._scope = scope
        self._is_sparse = scipy.sparse.issparse(scope.value(scope.A)) and n >= SPARSE_FROM
        B1 = self._matrix("B1", (n, None))
        self._C1 = self._matrix("C1", (None, n))
        self._D12 = self._matrix("D12", (self._C1.shape[0], m))
        self._G = B1 if E is None else self._without_mass(B1, E)

    def for_gain(self) -> dict[str, Any]:
        """Arguments of `lqr`."""
        return self._weights() | {"Sigma": _gram("B1 B1'", self._G)}

    def for_controller(self, outputs: int) -> dict[str, Any]:
        """Arguments of `lqg`."""
        G, scope = self._G, self._scope
        noises = {"W": _gram("B1 B1'", G), "V": 0.0, "S": 0.0}
        if noise := nonzero(scope, "D21"):
            D21 = self._matrix("D21", (outputs, G.shape[1]))
            noises |= {"V": D21 @ D21.T, "S": G @ D21.T}
            if direct := nonzero(scope, "D11"):
                D11 = self._matrix("D11", (self._C1.shape[0], G.shape[1]))
                if abs(self._D12.T @ D11 @ D21.T).max():
                    raise InputError(
                        f"--h2 cannot weigh {direct}, part of which a controller could cancel "
                        f"through {noise}. To design without it, pass --ignore {direct}."
                    )
        return self._weights() | noises

    def _weights(self) -> dict[str, Any]:
        C1, D12 = self._C1, self._D12
        return {"Q": _gram("C1'C1", C1.T), "R": _inputs.array("R", D12.T @ D12), "N": C1.T @ D12}

    def _matrix(self, name: str, shape: _inputs.Shape) -> Any:
        if (key := self._scope.key(name)) is None:
            raise InputError(f"--h2 needs B1, C1 and D12, and it has no {name}.")
        path, value = self._scope.paths[key], self._scope.value(key)
        sizes = zip(shape, value.shape, strict=False)
        fits = all(wanted in (None, size) for wanted, size in sizes)
        if self._is_sparse and scipy.sparse.issparse(value) and fits:
            value = scipy.sparse.csc_array(value)
            data = _inputs.array(path, value.data)
            return scipy.sparse.csc_array((data, value.indices, value.indptr), value.shape)
        matrix = _inputs.matrix(path, value, shape)
        return scipy.sparse.csc_array(matrix) if self._is_sparse else matrix

    def _without_mass(self, B1: Any, key: str) -> Any:
        scope = self._scope
        singular = scope.refusal(key, "must be invertible, got a singular matrix.")
        if not self._is_sparse:
            try:
                return np.linalg.solve(np.atleast_2d(scope.dense(key)), B1)
            except np.linalg.LinAlgError:
                raise singular from None
        if is_singular(E := _inputs.sparse_square(scope.paths[key], scope.value(key), B1.shape[0])):
            raise singular
        if E.count_nonzero() == np.count_nonzero(E.diagonal()):
            return scipy.sparse.diags_array(1 / E.diagonal()) @ B1
        return scipy.sparse.csc_array(Pencil(E, 0 * E).factor(0.0)(_inputs.array("B1", B1)))


def require_definite_input_weight(R: Array) -> None:
    """Check ``D12'D12`` in continuous time. The error of `lqr` would name an R the file lacks."""
    try:
        _inputs.definite("R", R, len(R))
    except InputError:
        raise InputError(
            "--h2 needs a D12 of full column rank in continuous time, so that every input has a "
            "cost. Add rows to C1 and D12 that weigh the inputs, or leave out --h2."
        ) from None


def nonzero(scope: Scope, name: str) -> str | None:
    """The full name of the matrix, unless it is missing or zero."""
    key = scope.key(name)
    return scope.paths[key] if key and scope.is_nonzero(key) else None


def _gram(name: str, root: Any) -> Any:
    """``root root'``. A sparse one fills in a square block for each column of `root`."""
    if not scipy.sparse.issparse(root):
        return root @ root.T
    root = scipy.sparse.csc_array(root)
    rows, lengths = len(np.unique(root.indices)), np.diff(root.indptr).astype(float)
    remedy = "It has an entry for each pair of states that one signal of the channel reaches."
    _inputs.require_memory(name, _COPIES * min(lengths @ lengths, rows**2), remedy)
    if lengths @ lengths > 4 * root.shape[0] ** 2:  # a dense product is then far faster
        return _gram(name, _inputs.array(name, root))
    return root @ root.T
