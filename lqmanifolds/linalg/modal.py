"""The Lyapunov solver in the eigenbasis, where the equation is an entrywise product."""

import numpy as np

from .._types import Array
from .time_domain import TimeDomain


class ModalSolver:
    """Works on ``V⁻¹WV⁻ᵀ``, for ``F = VΛV⁻¹``. Inaccurate if ``F`` is nearly defective.

    Raises ``LinAlgError`` if ``F`` has no eigenbasis at all.
    """

    def __init__(self, F: Array, domain: TimeDomain) -> None:
        poles, self.basis = np.linalg.eig(F)
        self.inverse = np.linalg.inv(self.basis)
        self._gains = domain.modal_gains(poles)

    def solve(self, W: Array) -> Array:
        """``Y`` in modal coordinates. A diagonal matrix is its own transpose, hence the alias."""
        return self._gains * W

    solve_adjoint = solve
