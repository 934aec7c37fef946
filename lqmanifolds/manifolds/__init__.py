"""The geometries: Pymanopt manifolds of gains and of Riccati solutions."""
