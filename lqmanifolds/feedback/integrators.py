"""Integral action: the states ``z' = Hy`` or ``z⁺ = z + Hy``, appended to states and outputs."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from .. import _inputs
from .._types import Array, MatrixLike
from .._wording import counted
from ..errors import InputError, NotStabilizableError
from ..linalg.unseen import unseen_modes
from .dynamics import Dynamics
from .scales import lengths, scales_of


def integrated(H: MatrixLike, outputs: int) -> Array:
    """A caller's `integral_action`, checked."""
    try:
        return _inputs.matrix("integral_action", H, (None, outputs))
    except InputError as error:
        raise InputError(
            f"{error}. Each row combines what is fed back into a signal to integrate: under output "
            "feedback the outputs, of which the identity integrates all, and otherwise the states."
        ) from None


def with_integrators(plant: Dynamics, H: Array, *, checked: bool = False) -> Dynamics:
    """The plant whose last states and outputs are the integrators, `checked` to be in reach."""
    count, D = len(H), np.zeros(plant.gain_shape[::-1]) if plant.D is None else plant.D
    own, H = plant.domain.shifted(plant.domain.real_boundary[0] * np.eye(count), H, plant.shift)
    A = scipy.linalg.block_diag(plant.A, own)
    A[len(plant.A) :, : len(plant.A)] = H @ plant.C
    augmented = replace(
        plant,
        A=A,
        B=np.vstack([plant.B, H @ D]),
        C=scipy.linalg.block_diag(plant.C, np.eye(count)),
        D=None if plant.D is None else np.pad(D, ((0, count), (0, 0))),
    )
    if checked:
        require_reachable(plant, augmented, count)
    return augmented


def require_reachable(plant: Dynamics, augmented: Dynamics, count: int) -> None:
    """Raise if the `count` integrators have added a mode that no input reaches."""
    if len(unreached_poles(augmented)) <= len(unreached_poles(plant)):
        return
    inputs, pole = plant.B.shape[1], plant.domain.real_boundary[0]
    if count > inputs:
        reason = f"there are {count} integrators and only {counted(inputs, 'input')}"
    else:
        reason = (
            f"the plant has a zero at {'z = 1' if plant.dt else 'the origin'} from its inputs to "
            "what is integrated, or the rows of integral_action are dependent"
        )
    raise NotStabilizableError(
        f"The integrators cannot be stabilized: {reason}. Constant inputs must be able to hold "
        "each integrated signal at a value of its own.",
        complex(pole),
        proven=True,
    )


def unreached_poles(plant: Dynamics) -> Array:
    """Those on the stability boundary that no input moves."""
    scales = scales_of(plant)
    A, B = scales.balanced(plant.A), plant.B / scales.units[:, None]
    return unseen_modes(A.T, float(np.linalg.norm(A)) or 1.0, (B / lengths(B)).T, plant.domain)[1]
