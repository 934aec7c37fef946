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
        F, S, H = equation.without_cross_term()
        if X0 is None:
            X0 = H if discrete and is_definite(H) else equation.typical_point()
        start = measure(X0)
    except np.linalg.LinAlgError:
        raise no_solution(equation) from None
    G = symmetric_product(equation.B @ S, equation.B.T)
    problem = (DAREProblem if discrete else CAREProblem)(F, G, H)
    root = descended(problem, start, measure, tol)
    if not root.stabilizing:
        require_stabilizable(equation)
    return root
