"""Ipopt through cyipopt, and the linear solvers inside it."""
