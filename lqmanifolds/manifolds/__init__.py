"""The geometries: Pymanopt manifolds of gains and of Riccati solutions."""

from .gains import StabilizingGains
from .spd import AffineInvariantSPD

__all__ = ["AffineInvariantSPD", "StabilizingGains"]
