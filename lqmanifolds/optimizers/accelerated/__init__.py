"""The methods of Feng and Ni: momentum, restarts and negative curvature."""
