"""The choices that say how to solve, checked once."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ivqnlp._support import validation as check
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.ipopt.linear.selection import check_name
from ivqnlp.solvers.ipopt.options import user_options

DEFAULT_TOL = 1e-8


class Settings(NamedTuple):
    solver: str
    linear_solver: str
    search: str
    tol: float
    time_limit_s: float
    ipopt_options: Mapping[str, Any]


def checked_settings(
    solver: str | None,
    linear_solver: str,
    search: str,
    tol: float,
    time_limit_s: float | None,
    ipopt_options: Mapping[str, Any] | None,
) -> Settings:
    if solver is None:
        solver = "ipopt" if ipopt_installed() else "riccati"
    if linear_solver != "auto":
        check_name(linear_solver)
    return Settings(
        check.choice("solver", solver, ("ipopt", "riccati")),
        linear_solver,
        check.choice("search", search, ("local", "global")),
        check.number("tol", tol, at_least=1e-12, at_most=1e-2),
        math.inf
        if time_limit_s is None
        else check.number("time_limit_s", time_limit_s, above=0.0, allow_infinite=True),
        user_options(ipopt_options),
    )
