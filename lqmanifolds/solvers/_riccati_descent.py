"""A Riccati equation solved by rank-one descent on positive definite matrices."""

from functools import partial

import numpy as np

from .._types import Array
from ..linalg.dense import is_definite, symmetric_product
from ..problems.riccati import CAREProblem, DAREProblem
from ._descent import descended
from ._riccati_candidate import Candidate
from ._riccati_diagnosis import no_solution, require_stabilizable
from ._riccati_equation import RiccatiEquation


def by_descent(equation: RiccatiEquation, X0: Array | None, tol: float) -> Candidate:
    """Where descent ends, which need not be a root, nor the stabilizing one. R is invertible."""
    measure = partial(Candidate, equation)
    discrete = equation.domain.discrete
    try:
        # At zero, the closed loop and the defect are the equation without its cross term.
        reduced = measure(np.zeros_like(equation.A))
        if X0 is None:
            typical = (equation.typical_size() or 1.0) * np.eye(len(equation.A))
            X0 = reduced.defect if discrete and is_definite(reduced.defect) else typical
        start = measure(X0)
    except np.linalg.LinAlgError:
        raise no_solution(equation) from None
    G = symmetric_product(equation.B @ reduced.R_hat_inverse(), equation.B.T)
    problem = (DAREProblem if discrete else CAREProblem)(reduced.F, G, reduced.defect)
    root = descended(problem, start, measure, tol)
    if not root.stabilizing:
        require_stabilizable(equation)
    return root
