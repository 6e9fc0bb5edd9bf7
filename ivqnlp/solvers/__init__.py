"""Solvers. They take arrays and know nothing of files."""
