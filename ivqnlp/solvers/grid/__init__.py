"""A dynamic programme over stored energy, which chooses among local optima."""
