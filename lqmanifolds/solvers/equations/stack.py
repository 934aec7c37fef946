"""Stacks of Riccati equations: their broadcasting, and the roots that can be found all at once."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _inputs
from ..._types import Array, MatrixLike
from ...errors import InputError
from ...linalg.equations.stacks import (
    diagonal,
    identity,
    inverse,
    norm,
    outer,
    symmetric_part,
    transposed,
)
from ...linalg.mass import MassMatrix
from .certified_doubling import CertifiedRoot, Terms, certified_root
from .equation import RiccatiEquation, riccati_equation

_CHUNK_ENTRIES = 2**15  # of each working array, so that a chunk stays in the processor's cache
_ASYMMETRY = 1e-12  # a less symmetric weight is left to the checks of a single call
_WELL_CONDITIONED = 1e6  # bounds the condition of E, and by its power 1.5 that of R
_POWER_STEPS = 4


class Stack:
    """A caller's matrices, by name, some of which have leading dimensions.

    Shapes are checked here, and so are the matrices that all equations share. The entries of the
    others are not, because one bad equation must not lose the rest.
    """

    def __init__(self, given: dict[str, MatrixLike], working_copies: int) -> None:
        self._stacked = {
            name: _inputs.stack(name, value) for name, value in given.items() if is_stack(value)
        }
        self.shape = _common_shape(self._stacked)
        self.count = math.prod(self.shape)
        # A matrix of ones stands in for each stack, and meets the checks of a single equation.
        given = given | {name: np.ones(x.shape[-2:]) for name, x in self._stacked.items()}
        A = _inputs.square("A", given["A"], copies=working_copies)
        B = _inputs.matrix("B", given["B"], (len(A), None))
        self.states, self.inputs = n, m = B.shape
        _inputs.require_memory(
            f"The result for {self.count} equations",
            self.count * (n * n + m * n + 8),
            "Solve a part of the stack at a time.",
        )
        self.shared = {"A": A, "B": B, "N": _inputs.cross_term(given["N"], n, m)}
        for name, size in (("Q", n), ("R", m), ("X0", n)):
            if name != "X0" or given[name] is not None:
                self.shared[name] = _inputs.symmetric(name, given[name], size)
        if "E" in self._stacked:
            self.shared["E"] = _inputs.matrix("E", given["E"], (n, n))
        elif given["E"] is not None:
            self.shared["E"] = MassMatrix(given["E"], n).E
        self._shapes = {name: self.shared.pop(name).shape for name in self._stacked}

    def member(self, index: int) -> dict[str, Any]:
        """The arguments of one equation, by its place in the flattened stack."""
        return self.shared | self._select(index)

    def certified_roots(self, discrete: bool, tol: float) -> Iterator[tuple[slice, CertifiedRoot]]:
        """Each chunk with its roots. An equation whose data may be invalid is not `proven`."""
        length = max(_CHUNK_ENTRIES // (self.states + self.inputs) ** 2, 1)
        for start in range(0, self.count, length):
            places = np.arange(start, min(start + length, self.count))
            chunk = {name: self._as_real(name, x) for name, x in self._select(places).items()}
            chunk = self.shared | chunk
            A = np.broadcast_to(chunk["A"], (len(places), self.states, self.states))
            Q, R = _symmetric(chunk["Q"]), _symmetric(chunk["R"])
            equation = riccati_equation(A, chunk["B"], Q, R, chunk["N"], discrete)
            E = chunk.get("E")
            root = certified_root(equation, tol) if E is None else _with_mass(equation, E, tol)
            proven = root.proven & _is_well_conditioned(R / outer(abs(diagonal(R)) ** 0.5))
            if "X0" in chunk:  # of no use here, but a single call would refuse a bad one
                proven &= np.isfinite(_symmetric(chunk["X0"])).all((-2, -1))
            yield slice(start, start + length), root._replace(proven=proven)

    def _select(self, places: Any) -> dict[str, Array]:
        index = np.unravel_index(places, self.shape)
        return {
            name: np.broadcast_to(x, self.shape + x.shape[-2:])[index]
            for name, x in self._stacked.items()
        }

    def _as_real(self, name: str, matrices: Array) -> Array:
        """Real matrices of the full size. A 1 × 1 weight is a multiple of the identity."""
        if matrices.dtype.kind == "c":
            matrices = np.where(matrices.imag == 0, matrices.real, np.nan)
        matrices, shape = matrices.astype(float, copy=False), self._shapes[name]
        if matrices.shape[1:] == shape:
            return matrices
        return matrices * identity(shape[0])


def is_stack(value: MatrixLike) -> bool:
    """Whether a caller's matrix, which may be nested lists, has more than two dimensions."""
    depth = 0
    while isinstance(value, list | tuple) and value and depth < 3:
        value, depth = value[0], depth + 1
    return depth + getattr(value, "ndim", 0) > 2


def _common_shape(stacked: dict[str, Array]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(x.shape[:-2] for x in stacked.values()))
    except ValueError:
        shapes = ", ".join(f"{x.shape} for {name}" for name, x in stacked.items())
        raise InputError(
            f"the leading dimensions of the stacks must broadcast, got shapes {shapes}"
        ) from None


def _symmetric(weight: Array) -> Array:
    """The symmetric part, with NaN wherever that is more than rounding away."""
    part = symmetric_part(weight)
    is_close = abs(weight - part) <= _ASYMMETRY * outer(abs(diagonal(weight)) ** 0.5)
    return np.where(is_close, part, np.nan)


def _is_well_conditioned(M: Array) -> Any:
    return norm(M) * norm(inverse(M)) <= _WELL_CONDITIONED**1.5


def _with_mass(equation: RiccatiEquation, E: Array, tol: float) -> CertifiedRoot:
    """Solve for the plant ``(E⁻¹A, E⁻¹B)``. The residual is that of the equation with E."""
    rows = abs(E).max(-1, keepdims=True)
    Z = inverse(E / rows) / transposed(rows)

    def divided(right: Array, E: Array = E, Z: Array = Z) -> Array:
        rough = Z @ right
        return rough + Z @ (right - E @ rough)

    root = certified_root(replace(equation, A=divided(equation.A), B=divided(equation.B)), tol)
    adjoint = transposed(E), transposed(Z)
    X = symmetric_part(divided(transposed(divided(root.X, *adjoint)), *adjoint))
    residual = Terms(equation, X, E).residual(1 / abs(root.X).max((-2, -1), keepdims=True))
    proven = root.proven & (residual <= tol / 100) & (_least_condition(E, Z) <= _WELL_CONDITIONED)
    return root._replace(X=X, residual=residual, proven=proven)


def _least_condition(E: Array, Z: Array) -> Any:
    """A bound on the spectral radius of ``|E⁻¹||E|``, the condition number in the best units."""
    M = abs(Z) @ abs(E)
    vector = M.sum(-1, keepdims=True)
    for _ in range(_POWER_STEPS):
        vector = M @ vector
    return (M @ vector / vector).max((-2, -1))
