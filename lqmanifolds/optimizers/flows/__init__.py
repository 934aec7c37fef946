"""Differential equations that descend a cost, on SciPy's integrators."""
