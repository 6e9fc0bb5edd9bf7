"""A site and a forecast as scaled bounds, costs and equations, and the check of a result."""
