"""The linear system to be controlled."""

import copy

import numpy as np

from . import _inputs
from ._types import Array, MatrixLike
from .linalg.lyapunov import lyapunov_operator
from .linalg.time_domain import CONTINUOUS, DISCRETE, TimeDomain

_WORKING_SET = 80  # n × n matrices that a design holds at once


class Plant:
    """The system ``dx/dt = Ax + Bu`` or ``x⁺ = Ax + Bu``, measured as ``y = Cx``.

    Parameters
    ----------
    A, B : array_like
        Shapes (n, n) and (n, m).
    C : array_like, optional
        Shape (p, n). By default the whole state is measured.
    dt : float, True or None
        0 or None is continuous time; True or a sampling period is discrete time.

    Attributes
    ----------
    A, B, C : ndarray
        Read-only copies. Without an output matrix, ``C`` is the identity.
    dt : float or True
    """

    def __init__(
        self, A: MatrixLike, B: MatrixLike, C: MatrixLike = None, dt: float | None = 0
    ) -> None:
        self.A = _inputs.square("A", A, copies=_WORKING_SET)
        n = len(self.A)
        self.B = _inputs.matrix("B", B, (n, None))
        self.C = np.eye(n) if C is None else _inputs.matrix("C", C, (None, n))
        self.dt = _inputs.sampling_time(dt)
        self._measures_state = np.array_equal(self.C, np.eye(n))
        for matrix in (self.A, self.B, self.C):
            matrix.flags.writeable = False

    @property
    def discrete(self) -> bool:
        """Whether the plant is in discrete time."""
        return bool(self.dt)

    @property
    def gain_shape(self) -> tuple[int, int]:
        """The shape of a gain ``K`` in ``u = -Ky``: inputs by outputs."""
        return self.B.shape[1], self.C.shape[0]

    def closed_loop(self, K: MatrixLike) -> Array:
        """``A - BKC``."""
        return self.A - self.B @ self._times_C(_inputs.matrix("K", K, self.gain_shape))

    def poles(self, K: MatrixLike = None) -> Array:
        """The eigenvalues of ``A - BKC``, or of ``A``, slowest first."""
        poles = np.linalg.eigvals(self.A if K is None else self.closed_loop(K)).astype(complex)
        return poles[np.lexsort((-poles.imag, -self._domain.growth(poles)))]

    def __repr__(self) -> str:
        inputs, outputs = self.gain_shape
        return f"Plant(states={len(self.A)}, inputs={inputs}, outputs={outputs}, dt={self.dt})"

    @property
    def _domain(self) -> TimeDomain:
        return DISCRETE if self.discrete else CONTINUOUS

    def _times_C(self, X: Array) -> Array:
        return X if self._measures_state else X @ self.C

    def _times_Ct(self, X: Array) -> Array:
        return X if self._measures_state else X @ self.C.T

    def _growth(self, K: Array) -> float:
        """The growth rate of the closed loop's slowest mode, per unit time or per sample."""
        return float(self._domain.growth(np.linalg.eigvals(self.closed_loop(K))).max())

    def _is_stabilized_by(self, K: Array) -> bool:
        return lyapunov_operator(self.closed_loop(K), self._domain) is not None

    def _decay(self, decay_rate: float) -> float:
        """A caller's rate per unit time, checked, as a rate per sample where there are samples."""
        decay = _inputs.number("decay_rate", decay_rate, allow_zero=True)
        if self.discrete:
            _inputs.number("decay_rate · dt", decay * self.dt, allow_zero=True, below=50)
        return decay * (self.dt or 1)

    def _discounted(self, rate: float) -> "Plant":
        """The plant whose modes all grow more slowly by `rate`, under every gain."""
        plant = copy.copy(self)
        plant.A, plant.B = self._domain.discounted(self.A, self.B, rate)
        return plant


def pole_text(pole: complex) -> str:
    """A real pole, or a conjugate pair, for a message."""
    return f"{pole.real + 0.0:.4g}" + (f" ± {abs(pole.imag):.4g}j" if pole.imag else "")
