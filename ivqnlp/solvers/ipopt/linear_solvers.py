"""Which linear solvers work here."""

from typing import Any

from ivqnlp.model.validation import choice

NAMES = ("auto", "mumps")


def check_name(name: Any) -> str:
    """`name`, if it is a linear solver at all; it may still be missing here."""
    return choice("linear_solver", name, NAMES)
