"""Solve a nonlinear program with Ipopt."""

import dataclasses
import math
import sys
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.solvers.ipopt.library import ipopt_installed, require_ipopt
from ivqnlp.solvers.ipopt.linear import selection
from ivqnlp.solvers.ipopt.options import TUNING, Options, default_options, user_options
from ivqnlp.solvers.ipopt.outcome import INVALID_OPTION, OUT_OF_MEMORY
from ivqnlp.solvers.ipopt.refusal import checked_options
from ivqnlp.solvers.ipopt.run import Duals, IpoptResult, run_ipopt
from ivqnlp.solvers.status import Status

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
    most_iterations: int = sys.maxsize,
    may_retry: bool = True,
) -> IpoptResult:
    """Solve `problem`, which has n, m, lb, ub, cl, cu and cyipopt's callbacks.

    `duals`, as (mult_g, mult_x_L, mult_x_U), asks for a warm start. `options` are Ipopt's, and override ours.
    The time limit is checked once an iteration. If the solver that "auto" chose fails, MUMPS starts again
    without our tuning; iterations and seconds then count both, and so does `most_iterations`. A caller that
    has a better second attempt than that turns `may_retry` off.
    """
    deadline = math.inf if time_limit_s is None else perf_counter() + time_limit_s
    selection.check_name(linear_solver)
    require_ipopt()
    given = checked_options(user_options(options))
    name = selection.resolve(linear_solver, str(given["hsllib"]) if "hsllib" in given else None)
    settings = default_options(int(problem.n), float(tol), warm=duals is not None) | given

    def run(solver: str, chosen: Options, left: int) -> IpoptResult:
        bounded = chosen | {"max_iter": min(left, int(chosen["max_iter"]))}
        return run_ipopt(problem, x0, selection.create(solver), bounded, duals, deadline)

    result = run(name, TUNING | settings, most_iterations)
    if result.code == INVALID_OPTION and given:
        raise InputError(
            f"Ipopt refuses ipopt_options {given}: they contradict each other, or name a file or library "
            "that it cannot open. Add 'print_level': 5 to see its reason."
        )
    left = most_iterations - result.iterations
    may_fall_back = may_retry and left > 0 and linear_solver == "auto" and name != "mumps"
    if may_fall_back and _broke_down(result, given) and selection.obstacle("mumps") is None:
        return _after(result, run("mumps", settings, left))
    return result


def _broke_down(result: IpoptResult, given: Options) -> bool:
    """Whether poor linear algebra could be why the solve ended as it did."""
    if result.code == OUT_OF_MEMORY:  # MUMPS would need more still.
        return False
    if result.status is Status.ITERATION_LIMIT:
        return "max_iter" not in given
    return result.status in (Status.FAILED, Status.INFEASIBLE)


def _after(first: IpoptResult, second: IpoptResult) -> IpoptResult:
    seconds = {
        phase: first.seconds.get(phase, 0.0) + second.seconds.get(phase, 0.0) for phase in first.seconds
    }
    return dataclasses.replace(second, iterations=first.iterations + second.iterations, seconds=seconds)
