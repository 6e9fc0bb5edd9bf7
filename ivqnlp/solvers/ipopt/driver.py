"""Solve a nonlinear program with Ipopt."""

import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from ivqnlp._typing import Floats
from ivqnlp.solvers.ipopt.library import ipopt_installed
from ivqnlp.solvers.ipopt.linear_solvers import check_name
from ivqnlp.solvers.ipopt.options import default_options, user_options
from ivqnlp.solvers.ipopt.run import Duals, IpoptResult, LinearSolver, run_ipopt

__all__ = ["IpoptResult", "ipopt_installed", "solve_ipopt"]


def solve_ipopt(
    problem: Any,
    x0: Floats,
    *,
    duals: Duals | None = None,
    linear_solver: str = "auto",
    tol: float = 1e-8,
    time_limit_s: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> IpoptResult:
    check_name(linear_solver)
    settings = default_options(float(tol), duals is not None) | user_options(options)
    deadline = math.inf if time_limit_s is None else perf_counter() + time_limit_s
    return run_ipopt(problem, x0, LinearSolver("mumps"), settings, duals, deadline)
