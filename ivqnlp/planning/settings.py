"""The options of `solve`, checked once. Everything that passes them on loops over `Settings`."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ivqnlp._support import validation as check
from ivqnlp.physics.scaled_site import MODELS, SCHEMES
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.ipopt.linear.selection import check_name
from ivqnlp.solvers.ipopt.options import user_options

SEARCHES = ("local", "auto", "global")
LOCAL, AUTO, GLOBAL = range(len(SEARCHES))


class Settings(NamedTuple):
    model: str
    scheme: str
    solver: str
    linear_solver: str
    search: str
    tol: float
    time_limit_s: float
    ipopt_options: Mapping[str, Any]


def checked_settings(given: Mapping[str, Any]) -> Settings:
    """Take the options from among a function's arguments."""
    solver, linear_solver, limit_s = given["solver"], given["linear_solver"], given["time_limit_s"]
    if solver is None:
        solver = "ipopt" if ipopt_installed() else "riccati"
    return Settings(
        check.choice("model", given["model"], MODELS),
        check.choice("scheme", given["scheme"], SCHEMES),
        check.choice("solver", solver, ("ipopt", "riccati")),
        linear_solver if linear_solver == "auto" else check_name(linear_solver),
        check.choice("search", given["search"], SEARCHES),
        check.number("tol", given["tol"], at_least=1e-12, at_most=1e-2),
        math.inf
        if limit_s is None
        else check.number("time_limit_s", limit_s, above=0.0, allow_infinite=True),
        user_options(given["ipopt_options"]),
    )
