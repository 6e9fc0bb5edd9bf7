"""One guarded call of Ipopt."""

import contextlib
import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

from ivqnlp._support.arrays import Floats
from ivqnlp.solvers.ipopt.guard import Guard
from ivqnlp.solvers.ipopt.library import ipopt_version, load_cyipopt
from ivqnlp.solvers.ipopt.linear.hooks import MA27
from ivqnlp.solvers.ipopt.options import Options, set_options
from ivqnlp.solvers.status import Status

Duals = tuple[Floats, Floats, Floats]

INVALID_OPTION = -12
_REPORT_LEVEL = 3  # the least at which Ipopt prints its times
_STATUSES = {
    0: Status.SOLVED,
    1: Status.SOLVED,  # "acceptable", which our options make nearly as strict
    6: Status.SOLVED,  # as many equalities as variables
    2: Status.INFEASIBLE,
    -1: Status.ITERATION_LIMIT,
    -4: Status.TIME_LIMIT,
    -5: Status.TIME_LIMIT,
}
# Not the sum of the LinearSystem... lines, which leaves out MUMPS's factorisation.
_LINEAR_SOLVER_TIME = re.compile(r"StdAugSystemSolverMultiSolve\.*:.*wall: *([\d.]+)\)")


@dataclass(frozen=True, kw_only=True)
class IpoptResult:
    """Where Ipopt stopped.

    `seconds` has "callbacks", "linear_solver", and "ipopt" for the rest, cyipopt's copying included. If the
    linear solver could not be timed, its entry is missing and its time is part of the rest.
    """

    x: Floats
    mult_g: Floats
    mult_x_L: Floats
    mult_x_U: Floats
    status: Status
    code: int  # Ipopt's own
    message: str
    iterations: int
    linear_solver: str
    dual_residual: float
    seconds: dict[str, float]


class LinearSolver:
    """A linear solver that Ipopt has or loads itself. One object serves one solve."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.seconds: float | None = None
        self.failure: Exception | None = None  # in our own code, behind a hook

    def front_end(self) -> Any:
        """The class that calls Ipopt."""
        return load_cyipopt().Problem

    @contextlib.contextmanager
    def selected(self, options: Options, guard: Guard) -> Iterator[Options]:
        """Give the options that select it, for a solve within this context, and time it."""
        options = options | {"linear_solver": self.name}
        with contextlib.ExitStack() as stack:
            if self.name == "ma27":
                stack.enter_context(MA27.holding())  # the real one, even while another thread wants ours
            # Ipopt tells the time of its own solvers only in its report, to the millisecond.
            quiet = "output_file" not in options and int(options["print_level"]) < _REPORT_LEVEL
            if quiet and ipopt_version() >= (3, 14):
                with contextlib.suppress(OSError):
                    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
                    report: Options = {"file_print_level": _REPORT_LEVEL, "print_timing_statistics": "yes"}
                    options = report | options | {"output_file": str(Path(folder, "report.txt"))}
            yield options
            with contextlib.suppress(OSError, KeyError):
                times = _LINEAR_SOLVER_TIME.findall(Path(str(options["output_file"])).read_text("latin-1"))
                self.seconds = float(times[-1]) if times else None


def run_ipopt(
    problem: Any,
    x0: Floats,
    linear_solver: LinearSolver,
    options: Options,
    duals: Duals | None = None,
    deadline: float = math.inf,
) -> IpoptResult:
    """Solve once. `deadline` is on the clock of `time.perf_counter`."""
    started = perf_counter()
    guard = Guard(problem, deadline)
    with guard.watching(), linear_solver.selected(options, guard) as chosen:
        # Never reused: bounds cannot change, an exception sticks, and a solve after `close` crashes.
        solver = linear_solver.front_end()(
            int(problem.n), int(problem.m), guard, problem.lb, problem.ub, problem.cl, problem.cu
        )
        try:
            set_options(solver, chosen)
            x, info = solver.solve(x0, *(duals or ()))
        finally:
            solver.close()

    seconds = {"callbacks": guard.seconds}
    if linear_solver.seconds is not None:
        seconds["linear_solver"] = linear_solver.seconds
    seconds["ipopt"] = max(0.0, perf_counter() - started - sum(seconds.values()))
    status = _STATUSES.get(info["status"], Status.FAILED)
    message = info["status_msg"].decode()
    if status is not Status.SOLVED and guard.timed_out:
        status, message = Status.TIME_LIMIT, "The time limit was reached."
    elif status is not Status.SOLVED and linear_solver.failure is not None:
        status, message = Status.FAILED, f"The linear solver raised {linear_solver.failure!r}."
    return IpoptResult(
        x=x,
        mult_g=info["mult_g"],
        mult_x_L=info["mult_x_L"],
        mult_x_U=info["mult_x_U"],
        status=status,
        code=info["status"],
        message=message,
        iterations=guard.iterations,
        linear_solver=linear_solver.name,
        dual_residual=guard.dual_residual,
        seconds=seconds,
    )
