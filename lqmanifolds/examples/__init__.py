"""Plants and equations built from formulas."""

from .dense import random_care, random_dare, random_nme
from .networks import mass_network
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
from .sparse import (
    banded_toeplitz,
    convection_diffusion,
    damped_string,
    finite_element_heat,
    laplacian_1d,
    laplacian_2d,
)

__all__ = [
    "GainExample",
    "banded_toeplitz",
    "convection_diffusion",
    "damped_string",
    "finite_element_heat",
    "integrator_chain",
    "laplacian_1d",
    "laplacian_2d",
    "mass_network",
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
