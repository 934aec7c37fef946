"""Plants and equations built from formulas."""

from .dense import random_care, random_dare, random_nme
from .plants import (
    GainExample,
    integrator_chain,
    mass_spring_chain,
    pendulum_chain,
    random_continuous_plant,
    random_discrete_plant,
    third_order_plant,
    two_state_plant,
)

__all__ = [
    "GainExample",
    "integrator_chain",
    "mass_spring_chain",
    "pendulum_chain",
    "random_care",
    "random_continuous_plant",
    "random_dare",
    "random_discrete_plant",
    "random_nme",
    "third_order_plant",
    "two_state_plant",
]
