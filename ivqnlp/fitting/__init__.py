"""From measurements to a cell."""
