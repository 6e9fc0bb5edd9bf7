"""A dynamic programme over stored energy, which chooses among local optima. docs/search.md explains it.

It only has to find the right basin, since a local solver then polishes its path. So its cell is a small
table.
"""
