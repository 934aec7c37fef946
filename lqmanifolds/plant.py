"""The linear system to be controlled."""

from typing import Any

import numpy as np
import scipy.sparse

from . import _inputs
from ._cached import cached_property
from ._memory import DESIGN_MATRICES, fits
from ._types import Array, MatrixLike
from .feedback.dynamics import Dynamics
from .feedback.sparse import NetworkDynamics, SparseDynamics
from .linalg.mass import MassMatrix

_EVALUATION_MATRICES = 80  # n × n matrices asked for to find P and the poles of a given gain
SPARSE_FROM = 200  # states; below, a dense design takes about a second


class Plant:
    """The system ``E dx/dt = Ax + Bu`` or ``Ex⁺ = Ax + Bu``, measured as ``y = Cx``.

    Parameters
    ----------
    A, B : array_like
        Shapes (n, n) and (n, m).
    C : array_like, optional
        Shape (p, n). By default the whole state is measured.
    dt : float, True or None
        0 or None is continuous time; True or a sampling period is discrete time.
    E : array_like, optional
        An invertible mass matrix of shape (n, n). By default the identity.

    Attributes
    ----------
    A, B, C : ndarray
        Read-only copies. Without an output matrix, ``C`` is the identity. A large sparse plant
        stays sparse, and makes each matrix dense only when it is first read.
    dt : float or True
    E : ndarray or None
    """

    _sparse: NetworkDynamics | None = None

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike = None,
        dt: float | None = 0,
        *,
        E: MatrixLike = None,
    ) -> None:
        if scipy.sparse.issparse(A) and A.shape[0] >= SPARSE_FROM:
            self._sparse = NetworkDynamics.of(A, B, C, E, dt)
            self.dt, self._has_mass = self._sparse.dt, E is not None
            return
        self.A = _inputs.square("A", A, copies=DESIGN_MATRICES)
        n = len(self.A)
        self.B = _inputs.matrix("B", B, (n, None))
        self.C = np.eye(n) if C is None else _inputs.matrix("C", C, (None, n))
        self.dt = _inputs.sampling_time(dt)
        self.E = self._explicit = None
        if E is not None:
            mass = MassMatrix(E, n)
            self.E, self._explicit = mass.E, (mass.solve(self.A), mass.solve(self.B))
            self.E.flags.writeable = False
        for matrix in (self.A, self.B, self.C):
            matrix.flags.writeable = False

    @cached_property
    def A(self) -> Array:
        """The state matrix."""
        return self._dense("A")

    @cached_property
    def B(self) -> Array:
        """The input matrix."""
        return self._dense("B")

    @cached_property
    def C(self) -> Array:
        """The output matrix."""
        return self._dense("C")

    @cached_property
    def E(self) -> Array | None:
        """The mass matrix, if there is one."""
        return self._dense("E") if self._sparse and self._has_mass else None

    @property
    def discrete(self) -> bool:
        """Whether the plant is in discrete time."""
        return bool(self.dt)

    @property
    def gain_shape(self) -> tuple[int, int]:
        """The shape of a gain ``K`` in ``u = -Ky``: inputs by outputs."""
        matrices = self._sparse or self
        return matrices.B.shape[1], matrices.C.shape[0]

    def closed_loop(self, K: MatrixLike) -> Array:
        """The state matrix of the closed loop: ``A - BKC``, or ``E⁻¹(A - BKC)``."""
        return dynamics_of(self).closed_loop(_inputs.matrix("K", K, self.gain_shape))

    def poles(self, K: MatrixLike = None) -> Array:
        """The poles of the closed loop, or without `K` of the plant, slowest first.

        Where rounding would scatter them, they are refined in extended precision. A
        ``scipy.linalg.LinAlgWarning`` says if some are in doubt even then.
        """
        K = np.zeros(self.gain_shape) if K is None else _inputs.matrix("K", K, self.gain_shape)
        return dynamics_of(self).poles(K)

    def __repr__(self) -> str:
        (inputs, outputs), states = self.gain_shape, order_of(self)
        return f"Plant(states={states}, inputs={inputs}, outputs={outputs}, dt={self.dt})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_sparse": self._sparse.stored()} if self._sparse else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_sparse" in state:
            B = scipy.sparse.csr_array(state["_sparse"]["B"])  # format 2 has a dense one
            self._sparse = NetworkDynamics(**state["_sparse"] | {"B": B})

    @cached_property
    def _explicit(self) -> tuple[Array, Array] | None:
        """``E⁻¹A`` and ``E⁻¹B``."""
        if self._sparse is None or not self._has_mass:
            return None
        A, mass = self.A, MassMatrix(self.E, order_of(self))
        return mass.solve(A), mass.solve(self.B)

    def _dense(self, name: str) -> Array:
        sparse, n = getattr(self._sparse, name), order_of(self)
        if name != "B" and sparse.shape[0] == n:
            _inputs.require_memory(f"{name} of order {n}", DESIGN_MATRICES * n**2)
        matrix = _inputs.array(name, sparse)
        matrix.flags.writeable = False
        return matrix


def dynamics_of(plant: Plant) -> Dynamics:
    """What the rest of the package computes with."""
    A, B = _inputs.instance("plant", plant, Plant)._explicit or (plant.A, plant.B)
    return Dynamics(A, B, plant.C, plant.dt)


def is_kept_sparse(plant: Plant) -> bool:
    return plant._sparse is not None


def order_of(plant: Plant) -> int:
    return (plant._sparse or plant).B.shape[0]


def network_dynamics_of(plant: Plant) -> NetworkDynamics:
    """`plant` in sparse matrices."""
    return plant._sparse or NetworkDynamics.of(plant.A, plant.B, plant.C, plant.E, plant.dt)


def fits_densely(order: int) -> bool:
    """Whether memory allows the dense path at this order, and so a design's `P` and `poles`."""
    return fits(8 * DESIGN_MATRICES * order**2)


def dense_dynamics(plant: SparseDynamics, subject: str) -> Dynamics:
    """`plant` in dense matrices. If they do not fit, the error names the `subject`."""
    remedy = "The gain, the cost and slowest_poles need none."
    _inputs.require_memory(subject, _EVALUATION_MATRICES * plant.order**2, remedy)
    A, B = (plant.solve_mass(_inputs.array(x, getattr(plant, x))) for x in "AB")
    A, B = np.ascontiguousarray(A), np.ascontiguousarray(B)
    return Dynamics(A, B, plant.C.toarray(), plant.dt, plant.shift, plant.D)
