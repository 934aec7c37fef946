"""Integral action: the states ``z' = Hy`` or ``z⁺ = z + Hy``, appended to states and outputs."""

from dataclasses import replace

import numpy as np

from .. import _inputs
from .._types import Array, MatrixLike
from .._wording import counted, steady_zero_text
from ..errors import InputError, NotStabilizableError
from ..linalg.kernels import bordered
from ..linalg.unseen import unseen_modes
from .dynamics import Dynamics, StateSpace, System
from .model import Model, bordered_weight
from .scales import lengths, scales_of


def combinations(name: str, H: MatrixLike, outputs: int) -> Array:
    """A caller's `integral_action` or `track`, checked."""
    try:
        return _inputs.matrix(name, H, (None, outputs))
    except InputError as error:
        verb = "track" if name == "track" else "integrate"
        raise InputError(
            f"{error}. Each row combines what is fed back into a signal to {verb}: under output "
            f"feedback the outputs, of which the identity {verb}s all, and otherwise the states."
        ) from None


def plant_with_integrators(plant: System, H: Array) -> System:
    """The plant whose last states and outputs are the integrators."""
    count, D = len(H), np.zeros(plant.gain_shape[::-1]) if plant.D is None else plant.D
    own, H = plant.domain.shifted(plant.domain.real_boundary[0] * np.eye(count), H, plant.shift)
    B, D = np.vstack([plant.B, H @ D]), np.vstack([D, np.zeros((count, D.shape[1]))])
    return plant.with_states(own, H @ plant.C, B, None if plant.D is None else D)


def with_integrators(model: Model, H: Array) -> Model:
    """The weights cover the integrators already. Those sum up any noise of the sensors too."""
    if not len(H):
        return model
    plant, V, S = plant_with_integrators(model.plant, H), model.V, model.S
    model = replace(model, channels=tuple(x.with_integrators(H) for x in model.channels))
    if V is None:
        return replace(model, plant=plant)
    H, zero = plant.domain.input_factor(plant.shift) * H, np.zeros((len(H), len(H)))
    Sigma = bordered_weight(model.Sigma, H @ V @ H.T, S @ H.T)
    return replace(model, plant=plant, Sigma=Sigma, V=bordered(V, zero), S=bordered(S, zero, H @ V))


def require_reachable(plant: StateSpace, augmented: StateSpace, H: Array) -> None:
    """Raise if the integrators `H` have added a mode that no input reaches.

    In place of a sparse plant, a generic small one with as many inputs is tested.
    """
    (inputs, outputs), count, pole = plant.gain_shape, len(H), plant.domain.real_boundary[0]
    if not (isinstance(plant, Dynamics) and isinstance(augmented, Dynamics)):
        steady = H @ np.random.default_rng(0).standard_normal((outputs, inputs))
        plant = Dynamics((pole - 1) * np.eye(inputs), np.eye(inputs), steady, plant.dt)
        augmented = plant_with_integrators(plant, np.eye(count))
    if len(unreached_poles(augmented)) <= len(unreached_poles(plant)):
        return
    if count > inputs:
        reason = f"there are {count} integrators and only {counted(inputs, 'input')}"
    else:
        reason = (
            f"the plant has {steady_zero_text(plant.dt)} from its inputs to what is integrated, or "
            "the rows of integral_action are dependent"
        )
    raise NotStabilizableError(
        f"The integrators cannot be stabilized: {reason}. Constant inputs must be able to hold "
        "each integrated signal at a value of its own.",
        complex(pole),
        proven=True,
    )


def unreached_poles(plant: Dynamics) -> Array:
    """Those on the stability boundary that no input moves."""
    if not plant.order:
        return np.zeros(0, complex)
    scales = scales_of(plant)
    A, B = scales.balanced(plant.A), plant.B / scales.units[:, None]
    return unseen_modes(A.T, float(np.linalg.norm(A)) or 1.0, (B / lengths(B)).T, plant.domain)[1]
