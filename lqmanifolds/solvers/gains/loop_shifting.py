"""How a caller's gain is connected to the plant."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array, MatrixLike
from ...errors import InputError, NotStabilizableError
from ...feedback.dynamics import Dynamics
from ...feedback.structure import Free, Structure, structure_of
from ...linalg.kernels import norm


@dataclass(frozen=True)
class Wiring:
    """The gain's structure, and any feedthrough.

    With ``y = Cx + Du``, the law ``u = -Ky`` is ``u = -(I + KD)⁻¹K Cx``. The search runs over that
    inner gain, which is why feedthrough cannot be combined with a structure.
    """

    structure: Structure
    D: Array | None

    @classmethod
    def of(
        cls, plants: list[Dynamics], pattern: MatrixLike, basis: MatrixLike, offset: MatrixLike
    ) -> tuple["Wiring", list[Dynamics]]:
        """The wiring, and the plants that the search sees. Several keep their own feedthrough."""
        structure = structure_of(plants[0].gain_shape, pattern, basis, offset)
        if not isinstance(structure, Free) and any(plant.D is not None for plant in plants):
            raise InputError(
                "D must be zero when the gain has a pattern or a basis, got feedthrough: closing "
                "the loop through D mixes the entries of the gain"
            )
        if len(plants) > 1 or plants[0].D is None:
            return cls(structure, None), plants
        return cls(structure, plants[0].D), [replace(plants[0], D=None)]

    def inner_gain(self, K0: MatrixLike) -> Array | None:
        """A caller's starting gain or design, checked, as the gain on ``Cx``."""
        if K0 is None:
            return None
        K = self.structure.member("K0", getattr(K0, "K", K0))
        inner = K if self.D is None else _closed_through(K, self.D)
        if inner is None:
            raise InputError("K0 must make I + K0 D invertible, got a singular algebraic loop")
        return inner

    def outer_gain(self, inner: Array) -> Array:
        """The gain on ``y`` that acts as `inner` does on ``Cx``."""
        if self.D is None:
            return np.array(inner)
        K = _closed_through(inner, -self.D)
        effect = None if K is None else _closed_through(K, self.D)
        if K is None or effect is None or norm(effect - inner) > 1e-6 * norm(inner):
            raise NotStabilizableError(
                "The gain that was found cannot act through the feedthrough D: I + KD is singular "
                "to working precision. Other weights will move the gain."
            )
        return K


def _closed_through(K: Array, D: Array) -> Array | None:
    """``(I + KD)⁻¹K``, or None where rounding would decide it."""
    loop = np.eye(len(K)) + K @ D
    return np.linalg.solve(loop, K) if np.abs(np.linalg.eigvals(loop)).min() > 1e-12 else None
