"""Designs for large networks, by probes: their task for the search, and when they are chosen."""
