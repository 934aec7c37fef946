"""A large plant's checked matrices, kept sparse."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse

from .. import _inputs
from .._cached import cached_property
from .._types import MatrixLike
from ..errors import InputError
from ..linalg.low_rank.lu import Pencil, Solve, is_singular
from ..linalg.mass import SINGULAR_MASS
from .dynamics import StateSpace


@dataclass(frozen=True, eq=False)
class SparseDynamics(StateSpace):
    """`A`, `C` and `E` are sparse."""

    @cached_property
    def measures_state(self) -> bool:
        n = self.order
        return self.C.shape[0] == n and not (self.C - scipy.sparse.eye_array(n)).count_nonzero()

    @cached_property
    def solve_mass(self) -> Solve:
        """``Z ↦ E⁻¹Z``, and with a second argument "T", ``E⁻ᵀZ``."""
        diagonal = self.E.diagonal()
        if self.E.count_nonzero() == np.count_nonzero(diagonal):
            return lambda Z, trans="N": Z / diagonal[:, None]
        return Pencil(self.E, 0 * self.E).factor(0.0)

    @cached_property
    def mirror(self) -> float:
        """-1 if a pole at -1 forbids the Cayley transform, which then takes ``-A``. Else 1."""
        return -1.0 if self.dt and is_singular(self.A + self.E) else 1.0

    @cached_property
    def pencil(self) -> tuple[Any, Any]:
        """``(A, E)``, or in discrete time its Cayley transform: stable is to the left."""
        if not self.dt:
            return self.A, self.E
        A = self.mirror * self.A
        return (A - self.E).tocsc(), (A + self.E).tocsc()

    def pole_of(self, root: complex) -> complex:
        """The pole that an eigenvalue of `pencil` stands for."""
        return self.mirror * (1 + root) / (1 - root) if self.dt else root

    def root_of(self, pole: Any) -> Any:
        """The inverse of `pole_of`, also for an array."""
        return (self.mirror * pole - 1) / (self.mirror * pole + 1) if self.dt else pole

    def stored(self) -> dict[str, Any]:
        """The fields alone: a stored result names no private class, nor holds a factorization."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class NetworkDynamics(SparseDynamics):
    """`B` is sparse too, as it must be with many inputs."""

    @classmethod
    def of(
        cls, A: MatrixLike, B: MatrixLike, C: MatrixLike, E: MatrixLike, dt: Any
    ) -> "NetworkDynamics":
        """From a caller's matrices, checked. None is the identity."""
        A = _inputs.sparse_square("A", A)
        n = A.shape[0]
        identity = scipy.sparse.eye_array(n, format="csc")
        B = _inputs.sparse_matrix("B", B, (n, None))
        C = _inputs.sparse_matrix("C", identity if C is None else C, (None, n))
        dt = _inputs.sampling_time(dt)
        if E is not None and is_singular(E := _inputs.sparse_square("E", E, n)):
            raise InputError(SINGULAR_MASS)
        return cls(A, B, C, dt, E=identity if E is None else E)

    def with_dense_inputs(self) -> SparseDynamics:
        B = _inputs.array("B", self.B)
        return SparseDynamics(self.A, B, self.C, self.dt, self.shift, self.D, self.E)
