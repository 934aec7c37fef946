"""A large plant's checked matrices, kept sparse."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .. import _inputs
from .._cached import cached_property
from .._types import Array, MatrixLike
from ..errors import InputError
from ..linalg.low_rank.lu import Pencil, Solve, is_singular
from ..linalg.mass import SINGULAR_MASS
from ..linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain
from .dynamics import Dynamics
from .integrators import with_integrators


@dataclass(frozen=True, eq=False)
class SparseDynamics:
    """``E dx/dt = Ax + Bu`` or ``Ex⁺ = Ax + Bu``, with ``y = Cx``. Only `B` is dense.

    Its modes grow more slowly than those of the caller's plant by `shift`, under every gain.
    """

    A: Any
    B: Array
    C: Any
    E: Any
    dt: float
    shift: float = 0.0

    @classmethod
    def of(
        cls, A: MatrixLike, B: MatrixLike, C: MatrixLike, E: MatrixLike, dt: Any
    ) -> "SparseDynamics":
        """From a caller's matrices, checked. None is the identity."""
        A = _inputs.sparse_square("A", A)
        n = A.shape[0]
        identity = scipy.sparse.eye_array(n, format="csc")
        B = _inputs.matrix("B", B, (n, None))
        if scipy.sparse.issparse(C) and C.shape[0] and C.shape[1:] == (n,):
            C = scipy.sparse.csr_array(C, copy=True)
            C.data = _inputs.array("C", C.data)
        elif C is not None:
            C = _inputs.matrix("C", C, (None, n))
        dt = _inputs.sampling_time(dt)
        if E is not None and is_singular(E := _inputs.sparse_square("E", E, n)):
            raise InputError(SINGULAR_MASS)
        C = scipy.sparse.csr_array(identity if C is None else C)
        return cls(A, B, C, identity if E is None else E, dt)

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def domain(self) -> TimeDomain:
        return DISCRETE if self.dt else CONTINUOUS

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B.shape[1], self.C.shape[0]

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

    def shifted(self, shift: float) -> "SparseDynamics":
        """The plant whose modes all grow more slowly by `shift`, under every gain."""
        if not shift:
            return self
        if self.dt:
            A, B = math.exp(-shift) * self.A, math.exp(-shift) * self.B
        else:
            A, B = (self.A - shift * self.E).tocsc(), self.B
        return replace(self, A=A, B=B, shift=self.shift + shift)

    def with_integrators(self, H: Array, D: Array | None) -> "SparseDynamics":
        """The plant whose last states and outputs integrate ``H(Cx + Du)``."""
        count, inputs = len(H), self.B.shape[1]
        own = self.domain.real_boundary[0] * np.eye(count)
        B = np.vstack([self.B, np.zeros((count, inputs)) if D is None else H @ D])
        return self._with_states(scipy.sparse.csr_array(H) @ self.C, own, B)

    def require_inputs_for(self, H: Array) -> None:
        """Refuse integrators that no plant with so few inputs can hold, by trying a generic one."""
        identity = np.eye(self.B.shape[1])
        steady = H @ np.random.default_rng(0).standard_normal((H.shape[1], len(identity)))
        lags = Dynamics((self.domain.real_boundary[0] - 1) * identity, identity, steady, self.dt)
        with_integrators(lags, np.eye(len(H)), checked=True)

    def with_controller_states(self, order: int) -> "SparseDynamics":
        """With `order` more states, inputs and outputs, all discounted as the plant is."""
        own, B = self.domain.shifted(np.zeros((order, order)), np.eye(order), self.shift)
        return self._with_states(None, own, scipy.linalg.block_diag(self.B, B)) if order else self

    def _with_states(self, drive: Any, own: Array, B: Array) -> "SparseDynamics":
        blocks = [[self.A, None], [drive, scipy.sparse.csc_array(own)]]
        identity = scipy.sparse.eye_array(len(own))
        C, E = (scipy.sparse.block_diag([M, identity]) for M in (self.C, self.E))
        A = scipy.sparse.block_array(blocks, format="csc")
        return replace(self, A=A, B=B, C=scipy.sparse.csr_array(C), E=scipy.sparse.csc_array(E))

    def __reduce__(self) -> tuple[Any, ...]:
        # A factorization cannot be pickled.
        return type(self), (self.A, self.B, self.C, self.E, self.dt, self.shift)
