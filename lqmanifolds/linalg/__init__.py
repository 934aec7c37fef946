"""Numerical kernels: arrays in, arrays out. Private to the package."""
