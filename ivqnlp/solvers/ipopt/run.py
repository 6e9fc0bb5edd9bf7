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

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.solvers.ipopt.guard import Guard
from ivqnlp.solvers.ipopt.library import ipopt_version, load_cyipopt
from ivqnlp.solvers.ipopt.linear.hooks import MA27
from ivqnlp.solvers.ipopt.options import Options, set_options
from ivqnlp.solvers.ipopt.outcome import explain
from ivqnlp.solvers.status import Status

Duals = tuple[Floats, Floats, Floats]

_COPIES = 16  # of the variables and constraints; the front end and the C interface make 10 between them
_REPORT_LEVEL = 3  # This is the lowest print level at which Ipopt reports its times.
# The report also has lines named LinearSystem..., but their sum leaves out MUMPS's factorisation.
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
    code: int  # Ipopt's return code; its code for lack of memory also stands for the linear solver's
    message: str  # a sentence that says why it stopped
    advice: str  # a sentence that says what can help, or empty
    iterations: int
    linear_solver: str
    dual_residual: float
    seconds: dict[str, float]


class LinearSolver:
    """A linear solver that Ipopt has or loads itself. One object serves one solve."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.seconds: float | None = None
        self.failure: Exception | None = None  # what a solver of ours raised when Ipopt called it
        self.report = ""  # what Ipopt wrote to its output file

    def front_end(self) -> Any:
        """The class that calls Ipopt."""
        return load_cyipopt().Problem

    @contextlib.contextmanager
    def selected(self, options: Options, guard: Guard) -> Iterator[Options]:
        """Give the options that select it, for a solve within this context, and time it."""
        options = options | {"linear_solver": self.name}
        with contextlib.ExitStack() as stack:
            if self.name == "ma27":
                # Keep the hook empty, so that another thread cannot put our solver in the place of MA27.
                stack.enter_context(MA27.holding())
            # Only Ipopt's report tells how long its own solvers took, and why one failed.
            if "output_file" not in options:
                with contextlib.suppress(OSError):
                    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
                    report: Options = {"file_print_level": _REPORT_LEVEL}
                    # The times would also appear on the screen of a user who has asked for Ipopt's output.
                    if int(options["print_level"]) < _REPORT_LEVEL and ipopt_version() >= (3, 14):
                        report["print_timing_statistics"] = "yes"
                    options = report | options | {"output_file": str(Path(folder, "report.txt"))}
            yield options
            with contextlib.suppress(OSError, KeyError):
                written = Path(str(options["output_file"]))
                if written.is_file():  # Reading a pipe or a terminal would wait for ever.
                    self.report = written.read_text("latin-1")
            times = _LINEAR_SOLVER_TIME.findall(self.report)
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
    # Ipopt's C interface aborts the process if it cannot copy the bounds and the start. Asking for that
    # much memory first, and giving it back, turns the abort into a MemoryError.
    np.empty(_COPIES * (int(problem.n) + int(problem.m)))
    with guard.watching(), linear_solver.selected(options, guard) as chosen:
        # Each solve gets a new object, because cyipopt cannot change the bounds of an old one, and raises
        # an exception from a callback again in every later solve.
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
    outcome = explain(
        info["status"],
        options,
        timed_out=guard.timed_out,
        failure=linear_solver.failure,
        report=linear_solver.report,
    )
    return IpoptResult(
        x=x,
        mult_g=info["mult_g"],
        mult_x_L=info["mult_x_L"],
        mult_x_U=info["mult_x_U"],
        status=outcome.status,
        code=outcome.code,
        message=outcome.message,
        advice=outcome.advice,
        iterations=guard.iterations,
        linear_solver=linear_solver.name,
        dual_residual=guard.dual_residual,
        seconds=seconds,
    )
