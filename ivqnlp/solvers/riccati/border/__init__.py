"""The links' rows and variables, as a border on the sweep. docs/riccati.md derives it."""
