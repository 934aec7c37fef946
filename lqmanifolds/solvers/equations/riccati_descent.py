"""A Riccati equation solved by rank-one descent on positive definite matrices."""

from functools import partial

import numpy as np

from ..._types import Array
from ...linalg.kernels import symmetric_product
from ...problems.equations.riccati import CAREProblem, DAREProblem
from .descent import descend_to_tolerance
from .diagnosis import no_solution, require_stabilizable
from .equation import RiccatiEquation
from .riccati_candidate import Candidate

_HEADROOM = 100  # from below the solution, descent often ends at a singular matrix


def by_descent(equation: RiccatiEquation, X0: Array | None, tol: float) -> Candidate:
    """Run rank-one descent, for an invertible R. The result may be no root, or not stabilize."""
    measure = partial(Candidate, equation)
    try:
        F, S, H = equation.without_cross_term()
        start = measure(_HEADROOM * equation.typical_point() if X0 is None else X0)
    except np.linalg.LinAlgError:
        raise no_solution(equation) from None
    G = symmetric_product(equation.B @ S, equation.B.T)
    problem = (DAREProblem if equation.domain.discrete else CAREProblem)(F, G, H)
    root = descend_to_tolerance(problem, start, measure, tol)
    if not root.stabilizing:
        require_stabilizable(equation)
    return root
