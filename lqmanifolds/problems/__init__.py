"""Pymanopt problems: costs and their derivatives."""
