"""A primal-dual interior-point method whose Newton step is a Riccati sweep. docs/riccati.md derives it.

The modules here are the method, and know a step only through `stage.seam`. `border` adds the links.
"""
