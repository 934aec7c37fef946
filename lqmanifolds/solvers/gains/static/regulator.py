"""Optimal state feedback, which gives a structured design its starts and its lower bound."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._cached import cached_property
from ...._types import Array
from ....errors import NoSolutionError
from ....feedback.model import Model
from ....feedback.scales import lengths
from ....linalg.quotient import unreached
from ...equations.equation import RiccatiEquation, riccati_equation
from ...equations.regulator import regulator_root
from ...equations.root import RiccatiRoot

# Of a typical pole. A larger shift conditions the equation better, and gives a looser bound.
_BOUND_SHIFTS = (1e-9, 1e-6, 1e-3)


class Optimum(NamedTuple):
    """A gain and its cost from a formula, and whether its equations were solved accurately.

    A controller has the regulator and the filter that it is made of as its `parts`.
    """

    K: Array
    cost: float
    is_accurate: bool
    parts: Any = None


@dataclass(frozen=True)
class Regulator:
    """The unconstrained LQR of a `model`, solved when first asked for."""

    model: Model

    @property
    def equation(self) -> RiccatiEquation:
        x, plant = self.model, self.model.plant
        return riccati_equation(plant.A, plant.B, x.Q, x.R, x.N, plant.domain.discrete)

    @cached_property
    def root(self) -> RiccatiRoot | None:
        """The root of least cost, which may lie on the stability boundary; None if not found."""
        try:
            return regulator_root(self.equation, self.model.plant.shift)
        except NoSolutionError:
            return None

    @property
    def stabilizing_root(self) -> RiccatiRoot | None:
        return self.root if self.root and self.root.stabilizing else None

    @property
    def ignores_boundary(self) -> bool:
        """Whether the cost ignores a mode on the stability boundary."""
        return self.root is not None and self.root.ignored is not None

    @cached_property
    def lower_bound(self) -> float:
        """The least cost of state feedback, or where that is in doubt, of a damped plant."""
        cost = self._least_cost()
        for shift in _BOUND_SHIFTS:
            if cost is not None:
                break
            damped = self.model.shifted(shift * self.model.scales.frequency_scale)
            cost = Regulator(damped)._least_cost()
        return max(cost or 0.0, 0.0)

    def least_effort(self) -> float:
        """`lower_bound`, also where inputs are free of charge in continuous time.

        If only inputs have a weight, whatever the free ones reach is taken to cost nothing.
        """
        x, plant = self.model, self.model.plant
        priced = x.R.diagonal() > 0
        if plant.dt or priced.all():
            return self.lower_bound
        if x.Q.any():
            return 0.0
        if not (states := unreached(plant.A, plant.B[:, ~priced], x.scales.units)).kept.size:
            return 0.0
        plant = replace(plant, B=plant.B[:, priced], D=None)
        rest = Model(plant, x.Q, x.R[np.ix_(priced, priced)], x.N[:, priced], x.Sigma)
        return Regulator(rest.modulo(states)).lower_bound

    def optimum(self) -> Optimum | None:
        """As a free gain on the outputs, if they reveal the state."""
        plant = self.model.plant
        if len(plant.C) < plant.order or (root := self.stabilizing_root) is None:
            return None
        optimum = Optimum(root.K, float(np.vdot(root.X, self.model.Sigma)), root.converged())
        if plant.measures_state:
            return optimum
        C, units = plant.C, self.model.scales.units
        rows = lengths((C * units).T)[:, None]
        K, _, rank, _ = np.linalg.lstsq((C * units / rows).T, (root.K * units).T, rcond=1e-10)
        return optimum._replace(K=(K / rows).T) if rank == plant.order else None

    def _least_cost(self) -> float | None:
        return None if self.root is None else self.root.least_cost(self.model.Sigma)
