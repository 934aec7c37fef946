"""Lyapunov solves whose right-hand side and result are both seen through thin matrices."""

from collections.abc import Callable
from functools import partial

from .._types import Array
from .lyapunov import LyapunovOperator
from .modal import ModalProduct


class LyapunovResponse:
    """The linear map ``E ↦ M L(BED' + DE'B') C'`` and its adjoint ``G ↦ B' L*(M'GC + C'G'M) D``.

    Derivatives of a Lyapunov solution with respect to a gain have this form. In the eigenbasis
    a product costs O(n²m), for ``B`` with m columns, in place of O(n³). A small loop has the
    thin matrices taken into its Schur basis once.
    """

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]

    def __init__(self, operator: LyapunovOperator, B: Array, D: Array, M: Array, C: Array) -> None:
        n, m = B.shape
        self._modal = None
        if operator.is_small:
            schur = operator.schur
            (into, back), (dual_into, dual_back) = schur.bases
            B = B + B  # the core gives half
            forward = into.dot(B), into.dot(D), M.dot(back), C.dot(back)
            adjoint = forward[2].T, forward[3].T, forward[0].T, forward[1].T
            if operator.domain.discrete:  # the Cayley factor belongs to each right side
                adjoint = dual_into @ M.T, dual_into @ C.T, B.T @ dual_back, D.T @ dual_back
            self.forward = partial(_product, partial(schur.core, False), *forward)
            self.adjoint = partial(_product, partial(schur.core, True), *adjoint)
        elif 4 * m <= n and operator.modes is not None:
            V, inverse, gains = operator.modes
            B, D, M, C = inverse @ B, inverse @ D, M @ V, C @ V
            self._modal = gains, B, D, M, C
            self.forward = ModalProduct(gains, B, D, M, C)
            self.adjoint = ModalProduct(gains, M.T, C.T, B.T, D.T)
        else:
            self.forward = partial(_product, operator.solve, B, D, M, C)
            self.adjoint = partial(_product, operator.solve_adjoint, M.T, C.T, B.T, D.T)

    @property
    def is_modal(self) -> bool:
        """Whether the products are taken in the eigenbasis."""
        return self._modal is not None

    def left_factor(self, weight: Array) -> Array:
        """The ``Λ`` for which ``ΛE weight⁻¹`` is nearest to ``forward(E)``, averaged over ``E``.

        This partial trace has a closed form only where `is_modal`.
        """
        assert self._modal is not None
        gains, B, D, M, C = self._modal
        rows, coupling = len(gains), D @ (weight @ C)
        traced = (gains @ coupling.diagonal())[:, None] * B[:rows] + (gains * coupling[:rows]) @ B
        return (M[:, :rows] @ traced).real / len(weight)


def _product(
    solve: Callable[[Array], Array], B: Array, D: Array, M: Array, C: Array, E: Array
) -> Array:
    half = B.dot(E.dot(D.T))  # on small matrices dot takes half the time of @
    return M.dot(solve(half + half.T)).dot(C.T)
