"""The two ways to an optimal gain: descent from a stabilizing one, or the Riccati equation."""

from dataclasses import dataclass, replace

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ..._types import Array
from ...manifolds.structure import Free
from ...optimizers.loop import IterativeOptimizer
from ...optimizers.objective import flattened
from ...optimizers.result import Result, Status
from ...optimizers.truncated_cg import verdict
from ..observed import is_derivative_free, observed_run
from .multistart import Findings
from .optimizer import GainOptimizer
from .task import GainTask


@dataclass(frozen=True)
class Descent:
    """From a stabilizing gain to a local optimum, by the caller's optimizer or the default."""

    optimizer: Optimizer | None = None

    def __call__(self, task: GainTask, K: Array) -> Result:
        if self.optimizer is None:
            tolerance = 1e-7 if len(task.Q) < 50 else 1e-5  # a last step is cheap on small plants
            return GainOptimizer(tolerance=tolerance).run(task.problem, initial_point=K)
        problem = task.with_metric(
            "euclidean" if is_derivative_free(self.optimizer) else "lyapunov"
        )
        result = observed_run(self.optimizer, problem, K)
        if isinstance(self.optimizer, IterativeOptimizer):
            return result
        # Pymanopt's own stopping rules depend on the scale of the cost.
        objective = flattened(problem)
        status = verdict(objective, objective.at(result.point))
        return result if status.converged == result.converged else replace(result, status=status)


def from_riccati(task: GainTask) -> Findings | None:
    """The global optimum, if the gain is free and the outputs reveal the state."""
    C = task.plant.C
    if not isinstance(task.structure, Free) or len(C) < C.shape[1] or task.unconstrained is None:
        return None
    K = task.unconstrained.K
    if not task.plant._measures_state:
        columns = np.linalg.norm(C * task.scales.units, axis=1, keepdims=True)
        rows = np.where(columns > 0, columns, 1.0)
        balanced = C * task.scales.units / rows
        solution, _, rank, _ = np.linalg.lstsq(balanced.T, (K * task.scales.units).T, rcond=1e-10)
        if rank < C.shape[1]:
            return None
        K = (solution / rows).T
    problem = task.problem
    if not problem.manifold.contains(K):
        return None
    # As a rule this only confirms the gain.
    result = GainOptimizer().run(problem, initial_point=K)
    if result.iterations == 0 and result.converged:
        result = replace(result, status=Status.SOLVED_DIRECTLY)
    return Findings(result, costs=[result.cost])
