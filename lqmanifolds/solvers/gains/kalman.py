"""The Kalman filter, and observers of a given pattern, in one call: `lqr` on the dual plant."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ... import _inputs
from ..._memory import DESIGN_MATRICES
from ..._types import MatrixLike, Seed
from ..._wording import modes_text
from ...errors import InputError, NotStabilizableError
from ...feedback.structure import Free, Structure, structure_of
from ...linalg.quotient import null_combinations
from ...systems import given_plants, noisy_models
from .dynamic.observer import Estimation
from .dynamic.separation import estimator_of, update_gain
from .estimator import Estimator
from .options import Options
from .pipeline import solve
from .search.run import Search
from .specification import Solution
from .static.deflation import Deflation
from .static.diagnosis import UNCONTROLLABLE, UNOBSERVABLE
from .static.specification import GainSpecification

_DUAL_WORDS = {
    UNCONTROLLABLE: UNOBSERVABLE,
    "stabilizes this plant": "makes the estimation error decay",
    "gives this plant": "gives the estimation error",
    "a K0": "an L0",
    "few inputs": "few outputs",
    "the inputs barely reach": "the outputs barely see",
}


def kalman(
    plant: Any,
    W: MatrixLike,
    V: MatrixLike,
    S: MatrixLike = None,
    *,
    pattern: MatrixLike = None,
    sample_time: float | None = None,
    direct: bool = True,
    decay_rate: float = 0.0,
    marginal: str = "stabilize",
    L0: MatrixLike = None,
    starts: int | None = None,
    seed: Seed = 0,
    optimizer: Optimizer | None = None,
    executor: Executor | None = None,
    max_time: float | None = None,
) -> Estimator:
    """The observer of least mean square error, for a plant in white noise as in `lqg`.

    Without a pattern it is the steady Kalman filter. With one, it is the best local optimum from
    several starts. It unpacks as python-control's ``lqe`` and ``dlqe`` do.

    Parameters
    ----------
    plant : Plant or a state-space system
    W, V, S : array_like
        As for `lqg`. For a noise that enters through ``G``, pass ``G @ W @ G.T``.
    pattern : array_like, optional
        True where an entry of ``L`` is free. In continuous time `V` must then be definite.
    sample_time : float, optional
        A digital filter for a continuous plant whose input is held. A sample's noise has the
        covariance ``V / sample_time``.
    direct : bool
        Whether an output acts on the estimate at once. In discrete time, False makes
        ``to_control()`` give the predicted estimate in place of the current one.
    decay_rate : float
        The error decays faster than ``exp(-decay_rate·t)``.
    marginal : {"stabilize", "leave"}
        What becomes of modes on the stability boundary that no noise excites, such as a constant
        bias. With "leave", the error in them is never corrected.
    L0 : array_like or Estimator, optional
        The first start.
    starts, seed, optimizer, executor, max_time
        As for `lqr`.

    Raises
    ------
    InputError
    NotStabilizableError
        If no gain is found under which the error decays.
    NoSolutionError
        If a singular `V` leaves no filter the best.

    Warns
    -----
    ConvergenceWarning
        If the error decays, but the observer is not known to be a local optimum.
    """
    given = given_plants(plant, output_feedback=True)
    if given.is_list:
        raise InputError("kalman takes one plant, got a list: an observer holds its plant's model")
    if not isinstance(direct, bool | np.bool_):
        raise InputError(f"direct must be True or False, got {direct!r}")
    n = given.order
    remedy = "For a large sparse plant, solve the dual equation with solve_care_low_rank."
    _inputs.require_memory(f"A filter for {n} states", DESIGN_MATRICES * n**2, remedy)
    options = Options.of(given, None, decay_rate, marginal=marginal, sample_time=sample_time)
    search = Search.of(options.decay, starts, seed, optimizer, executor, max_time)

    def specify(plants: list[Any]) -> _Dual:
        models = noisy_models(plants, (0, 0, None), (W, V, S))
        (model,), _ = options.sampled(models, needs_inputs=False)
        shape = model.S.shape
        structure = structure_of(shape, pattern, None, None)
        start = None if L0 is None else structure.member("L0", getattr(L0, "L", L0)).T
        mask = None if isinstance(structure, Free) else _inputs.pattern(pattern, shape).T
        needs_gain = not (mask is None and start is None)
        if needs_gain and not model.plant.dt and len(null_combinations(model.V).kept):
            raise InputError(
                "V must be positive definite with a pattern or L0 in continuous time, got a "
                "singular one. Give every output some noise, however little."
            )
        estimation = Estimation(model, bool(direct))
        dual = estimation.dual
        leave = options.leave and dual.plant.order > 0
        plain = Options(dual.plant.C[:0], len(dual.R), decay=options.decay, leave=leave)
        spec = _Dual.of((dual,), structure_of(dual.N.T.shape, mask, None, None), plain, start)
        primal = _Primal(estimation, structure, bool(direct), options)
        return replace(spec, options=replace(plain, hold=options.hold), primal=primal)

    try:
        return solve(given, specify, search, None)
    except NotStabilizableError as error:
        for word, dual in _DUAL_WORDS.items():
            error.args = (str(error).replace(word, dual),)
        raise


@dataclass(frozen=True)
class _Primal:
    """The problem as the caller has it."""

    estimation: Estimation
    structure: Structure
    direct: bool
    options: Options


@dataclass(frozen=True)
class _Dual(GainSpecification):
    """The state feedback ``L'`` of the dual plant."""

    primal: Any = None

    product, weights, restart = "observer", "W and V", "L0=estimator.L"

    def result(self, solution: Solution) -> Estimator:
        x = self.primal
        M, states = update_gain(x.estimation, solution.P[0], x.structure), len(x.structure.offset)
        return estimator_of(x.estimation, solution, M, x.direct, x.options, np.eye(states))

    def boundary_advice(self, is_proven: bool = False) -> str:
        dual = self.primal.estimation.dual
        if is_proven or self.options.leave or (left := Deflation.of(dual, loads=True)) is None:
            return ""
        return (
            f" No noise excites {modes_text(left.poles)} on the stability boundary. Give such "
            'modes some noise, which sets how fast they are estimated, or pass marginal="leave".'
        )
