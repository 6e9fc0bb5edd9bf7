"""What the order of attempts needs of the solvers, and what they have used.

That order is written once, and runs both in Python and inside a kernel. Python passes an `Engine`, which has
both solvers and a clock. A kernel passes a `KernelEngine`, and gets the compiled twin of each function here.
"""

import copy
import math
import sys
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support.arrays import Ints
from ivqnlp._support.jit import in_kernels, portable
from ivqnlp.planning.settings import SEARCHES, Settings
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program, point_at
from ivqnlp.program.start import Guess
from ivqnlp.solvers.grid.cell_table import CellTable, tabulate
from ivqnlp.solvers.ipopt.driver import ipopt_installed, solve_ipopt
from ivqnlp.solvers.ipopt.problem import SparseProblem, flatten, nonzeros, unflatten
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.driver import OUT_OF_TIME, most_iterations, run_riccati, without_pause
from ivqnlp.solvers.riccati.windows import run_in_windows, suits_windows
from ivqnlp.solvers.status import Status

_RICCATI_STATUS = {
    method.CONVERGED: Status.SOLVED,
    method.STUCK: Status.FAILED,
    method.PAUSED: Status.ITERATION_LIMIT,
    OUT_OF_TIME: Status.TIME_LIMIT,
}
# Up to this length, a hasty attempt by Riccati costs less than looking for an obstacle in every solve would.
_SHORT_HORIZON = 4000
_LEAST_SHARE_WITH_DUALS = 0.9  # The multipliers of a looser guess only slow Ipopt down.
_STEPS_PER_ITERATION = 4  # A bound on all attempts is higher by one iteration for so many steps.
_TABLES_KEPT = 32
_cell_tables: dict[int, tuple[Any, CellTable]] = {}


class Engine:
    """The solvers for one plan. `status`, `message` and `advice` tell how the last attempt ended."""

    status, message, advice = Status.FAILED, "", ""
    iterations = 0
    most_iterations = sys.maxsize  # All attempts together stop after so many.
    is_bounded = False  # That number has been set.
    handed_over = False  # Ipopt has taken over from Riccati.
    may_hand_over = True
    expects_obstacle = False
    linear_solver: str | None = None
    size: tuple[int, int, int] | None = None  # Ipopt's program has so many variables, rows and nonzeros.

    def __init__(self, settings: Settings, began: float) -> None:
        self.settings, self.solver, self.tol = settings, settings.solver, settings.tol
        self.search, self.deadline = SEARCHES.index(settings.search), began + settings.time_limit_s
        self.seconds = {"assembly": perf_counter() - began}


def for_a_part(engine: Engine) -> Engine:
    """An engine for a smaller program. It adds to the plan's seconds, but to none of its other figures."""
    part = copy.copy(engine)
    part.iterations, part.most_iterations = 0, engine.most_iterations - engine.iterations
    return part


class KernelEngine(NamedTuple):
    """Riccati alone. `deadline` is always infinite, and `iterations` holds one number, their sum so far."""

    tol: float
    search: int
    deadline: float
    most_iterations: int  # All attempts together stop after so many.
    iterations: Ints
    cell: CellTable | None  # The search's table for the program's site, if it is at hand.


@in_kernels(lambda: 0.0)
def now() -> float:
    return perf_counter()


@in_kernels(lambda engine, phase, began: None)
def spend(engine: Engine, phase: str, began: float) -> None:
    engine.seconds[phase] = engine.seconds.get(phase, 0.0) + (perf_counter() - began)


@in_kernels(lambda engine: engine.iterations[0] >= engine.most_iterations)
def is_exhausted(engine: Engine) -> bool:
    """Whether no further attempt may begin."""
    return engine.status is Status.TIME_LIMIT or engine.iterations >= engine.most_iterations


def allow_iterations(engine: Engine, iterations: int, steps: int) -> None:
    """Bound all attempts together, or raise that bound. A user who chose Ipopt can set `max_iter` instead."""
    if engine.settings.solver == "riccati" or "max_iter" not in engine.settings.ipopt_options:
        so_far, engine.is_bounded = engine.most_iterations if engine.is_bounded else 0, True
        engine.most_iterations = so_far + iterations + steps // _STEPS_PER_ITERATION


@in_kernels(lambda engine: None)
def run_out_of_time(engine: Engine) -> None:
    engine.status, engine.advice = Status.TIME_LIMIT, ""


@portable
def _is_dear_to_fail(program: Program) -> bool:
    return program.series.shape[1] > _SHORT_HORIZON or program.scaled.rules.has_links


@in_kernels(lambda engine, program: _is_dear_to_fail(program))
def looks_first(engine: Engine, program: Program) -> bool:
    """Whether to look for an obstacle before the first attempt, and not only after it has failed."""
    return engine.solver == "ipopt" or engine.expects_obstacle or _is_dear_to_fail(program)


@in_kernels(lambda engine: False)
def runs_ipopt(engine: Engine) -> bool:
    """Whether Ipopt was chosen, or has taken over."""
    return engine.solver == "ipopt"


@in_kernels(lambda engine: False)
def hand_over(engine: Engine) -> bool:
    """Let Ipopt take over from Riccati, if it can."""
    # Where Riccati was only slow, there is most likely a plan, and a bound keeps Ipopt from searching long.
    was_slow = engine.status is Status.ITERATION_LIMIT and engine.is_bounded
    may = (engine.may_hand_over or was_slow) and not is_exhausted(engine)
    if engine.solver == "ipopt" or not (may and ipopt_installed()):
        return False
    engine.solver, engine.handed_over = "ipopt", True
    return True


@portable
def _given_or_new(cell: CellTable | None, program: Program) -> CellTable:
    if cell is None:
        return tabulate(program.scaled)
    return cell


@in_kernels(lambda engine, program: _given_or_new(engine.cell, program))
def cell_table(engine: Engine, program: Program) -> CellTable:
    """Python keeps the tables of the last few sites, which `scale_site` hands out again and again."""
    scaled = program.scaled
    kept = _cell_tables.get(id(scaled))
    if kept is None:
        if len(_cell_tables) >= _TABLES_KEPT:
            _cell_tables.clear()
        kept = _cell_tables[id(scaled)] = scaled, tabulate(scaled)
    return kept[1]


def _run_in_kernel(engine: KernelEngine, program: Program, guess: Guess, hasty: bool) -> Any:
    most = min(most_iterations(program.series.shape[1], hasty), engine.most_iterations - engine.iterations[0])
    result = without_pause(program, program.rows, guess, engine.tol, most)
    engine.iterations[0] += result.iterations
    return result.point, result.outcome == method.CONVERGED, result.dual_residual


@in_kernels(_run_in_kernel)
def run_solver(engine: Engine, program: Program, guess: Guess, hasty: bool) -> tuple[Iterate, bool, float]:
    """The last point, whether it is a KKT point, and its dual residual. A hasty attempt gives up early."""
    if engine.solver == "ipopt":
        return _run_ipopt(engine, program, guess, hasty)
    began = perf_counter()
    most = _most_in_attempt(engine, program, hasty)
    run = run_in_windows if suits_windows(program) else run_riccati
    point, outcome, iterations, dual_residual = run(program, guess, engine.tol, most, engine.deadline)
    engine.status, engine.message, engine.advice = _RICCATI_STATUS[outcome], "It did not converge.", ""
    engine.iterations += iterations
    spend(engine, "riccati", began)
    return point, outcome == method.CONVERGED, dual_residual


def _most_in_attempt(engine: Engine, program: Program, hasty: bool) -> int:
    """Half of what is left is kept for another start, or for Ipopt. Only other modes can follow Ipopt."""
    steps, left = program.series.shape[1], engine.most_iterations - engine.iterations
    if hasty or engine.solver == "riccati":
        most = most_iterations(steps, hasty)
    elif program.scaled.rules.can_sleep:
        most = left
    else:
        return left
    return most if 2 * most <= left else min(most, max(left // 2, most_iterations(steps, True)), left)


def _run_ipopt(engine: Engine, program: Program, guess: Guess, hasty: bool) -> tuple[Iterate, bool, float]:
    began, settings, is_warm = perf_counter(), engine.settings, guess.share > _LEAST_SHARE_WITH_DUALS
    problem, point = SparseProblem(program), point_at(program, guess)
    x0, duals = flatten(problem, point, float(is_warm))
    engine.size = problem.n, problem.m, nonzeros(problem)
    spend(engine, "assembly", began)
    remaining_s = engine.deadline - perf_counter()
    if remaining_s <= 0.0:
        run_out_of_time(engine)
        return point, False, math.nan

    result = solve_ipopt(
        problem,
        x0,
        duals=duals if is_warm else None,
        linear_solver=settings.linear_solver,
        tol=settings.tol,
        time_limit_s=remaining_s if remaining_s < np.inf else None,
        options=settings.ipopt_options,
        most_iterations=_most_in_attempt(engine, program, hasty),
        may_retry=not hasty,
    )
    engine.status, engine.message, engine.advice = result.status, result.message, result.advice
    engine.linear_solver = result.linear_solver
    engine.iterations += result.iterations
    for phase, seconds in result.seconds.items():
        engine.seconds[phase] = engine.seconds.get(phase, 0.0) + seconds
    point = unflatten(problem, result.x, (result.mult_g, result.mult_x_L, result.mult_x_U))
    return point, result.status is Status.SOLVED, result.dual_residual
