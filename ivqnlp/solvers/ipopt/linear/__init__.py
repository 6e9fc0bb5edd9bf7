"""The linear solvers inside Ipopt."""
