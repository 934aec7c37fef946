"""The `Estimator` that a caller sees, from `kalman` or as a part of a full-order controller."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._names import named
from ...._types import Array
from ....feedback.dynamics import Dynamics
from ....feedback.known_states import KnownStates
from ....feedback.model import Model
from ....feedback.structure import Free, Structure
from ....linalg.kernels import symmetric_part
from ....linalg.quotient import Quotient
from ....optimizers.result import History, Status
from ..estimator import Estimator
from ..options import Options
from ..specification import Solution
from ..static.regulator import Regulator
from .kalman import KalmanDesign
from .observer import Estimation, Observer


def estimator_of(
    estimation: Estimation,
    solution: Solution,
    M: Array | None,
    direct: bool,
    options: Options,
    embedding: Array,
) -> Estimator:
    """`embedding` takes the states that are estimated to the caller's, who may have more."""
    plant, fields = estimation.model.plant, solution.fields(False, "P")
    observer = estimation.observer(solution.K / plant.domain.input_factor(plant.shift))
    plant, states = plant.shifted(-plant.shift), embedding @ observer.states
    A, B, C, D = _system(plant, observer, M if direct else None, options.known)
    fields["P"] = symmetric_part(states @ fields["P"] @ states.T)
    counts = len(embedding), options.inputs, len(plant.C)
    return Estimator(
        L=states @ observer.L,
        M=None if M is None else embedding @ M,
        dt=plant.dt,
        _system=(A, B, embedding @ C, embedding @ D),
        _names=tuple(map(named, options.names, "xuy", counts)),
        **fields,
    )


def separated(
    design: KalmanDesign, model: Model, kept: Quotient | None, options: Options, status: Status
) -> dict[str, Any]:
    """`K` and `estimator` of a controller for `model`, which has only the `kept` states.

    The `design` may be for a faster decay, and its filter is then evaluated on `model`. Where
    rounding hides that the error decays there, the larger covariance of the faster decay stands.
    """
    root, own, (plant, K) = design.filter_root, design.estimation, (model.plant, design.K)
    decay, X = plant.shift - own.model.plant.shift, root.X if root else own.dual.Q
    estimation = Estimation(model, design.direct) if decay else own
    dual, gain, P = estimation.dual, plant.domain.input_factor(decay) * design.filter_gain, X
    if decay and root and (J := dual.cost(Free(gain.shape))).contains(gain):
        P = J.at(gain).P
    cost = float(np.vdot(P, dual.Sigma))
    poles = dual.plant.unshifted(dual.plant.poles(gain)) if root else np.zeros(0, complex)
    solution = Solution(
        gain,
        status,
        History([{"iteration": 0, "cost": cost}]),
        [cost],
        costs=[cost],
        lower_bound=Regulator(dual).lower_bound if decay and root else cost,
        P=[P],
        poles=[poles],
    )
    embedding = np.eye(plant.order)
    if kept is not None:
        embedding = np.eye(len(kept.units))[:, kept.kept]
        K = np.hstack([K[:, : plant.order] @ kept.projection, K[:, plant.order :]])
    M = update_gain(own, X)
    estimator = estimator_of(estimation, solution, M, design.direct, options, embedding)
    return {"K": K.copy(), "estimator": estimator}


def update_gain(estimation: Estimation, P: Array, like: Structure | None = None) -> Array | None:
    """The ``M`` of least error after a prediction with the error `P`; None in continuous time.

    It has the structure `like`, which is that of ``L``.
    """
    C, V = estimation.model.plant.C, estimation.model.V
    if not estimation.model.plant.dt:
        return None
    return (like or Free(C.T.shape)).solver(None, C @ P @ C.T + V)(P @ C.T)


def _system(
    plant: Dynamics, observer: Observer, M: Array | None, known: KnownStates
) -> tuple[Array, ...]:
    """From ``(u, y)`` to the estimate. It remembers the past inputs that the plant still needs."""
    (A, on_inputs, on_outputs), (p, n) = observer.dynamics(plant), plant.C.shape
    C, passed = (observer.states, observer.outputs) if M is None else (np.eye(n) - M @ plant.C, M)
    through = np.zeros((p, plant.B.shape[1])) if plant.D is None else plant.D

    def with_outputs(inputs: Array, outputs: Array) -> Array:
        """The columns for ``u``, ``y`` and the past of ``u``."""
        now, past = np.split(inputs - outputs @ through, [known.inputs], axis=1)
        return np.hstack([now, outputs, past])

    B, D = with_outputs(on_inputs, on_outputs), with_outputs(0 * plant.B, passed)
    whole = known.with_past(replace(plant, A=A, B=B, C=C, D=D, shift=0.0))
    D = np.zeros((n, known.inputs + p)) if whole.D is None else whole.D[:n]
    return whole.A, whole.B, whole.C[:n], D
