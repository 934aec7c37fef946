"""Sparse closed loops: their ordering, ADI sweeps over them, and the shifts of those."""
