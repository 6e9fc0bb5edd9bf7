"""Which attempts are made at a task, and in what order."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InfeasibleError, InputError
from ivqnlp.feasibility import diagnosis
from ivqnlp.feasibility.dispatch import fill_from_path, idle_cost
from ivqnlp.model.site import Site
from ivqnlp.planning.block_diagnosis import block_obstacle
from ivqnlp.planning.local import (
    BASIN_SHARE,
    Effort,
    Solution,
    appraise,
    beyond_riccati,
    guess_from,
    local_optimum,
)
from ivqnlp.planning.recovery import with_feasible_recovery
from ivqnlp.planning.settings import Settings
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Iterate
from ivqnlp.program.stages import new_iterate
from ivqnlp.program.start import COLD, Guess
from ivqnlp.program.task import Task, renewed
from ivqnlp.solvers.grid.search import search_grid
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.status import Status


class Outcome(NamedTuple):
    task: Task
    solver: str
    solution: Solution | None = None
    reason: str | None = None  # why `solver` is not the chosen one
    warm_started: bool = False
    obstacle: InfeasibleError | None = None
    search_gain: float | None = None
    search_grid: int | None = None


def check_coverage(site: Site, settings: Settings) -> None:
    link = beyond_riccati(site)
    if link and settings.search == "global":
        raise InputError(f'search="global" does not cover {link}, which links the steps. Use search="local".')
    if link and settings.solver == "riccati" and not ipopt_installed():
        raise InputError(f"{link} needs Ipopt, and cyipopt is not installed. Install it, or drop {link}.")


def best_outcome(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Outcome:
    """The caller has checked the coverage."""
    outcome = _local(task, settings, guess, effort)
    if task.recovery_steps and effort.status is not Status.TIME_LIMIT:
        outcome = _with_gentler_recovery(outcome, settings, effort)
    if settings.search == "global" and outcome.obstacle is None and effort.status is not Status.TIME_LIMIT:
        outcome = _with_grid_search(outcome, settings, effort)

    if outcome.solution is not None:
        effort.status = Status.SOLVED
    elif effort.status is Status.INFEASIBLE:
        if task.site.trading_block_h is not None:
            obstacle = block_obstacle(outcome.task, outcome.obstacle, settings, effort.deadline)
            outcome = outcome._replace(obstacle=obstacle)
        # Ipopt's verdict is only local.
        effort.status = Status.FAILED if outcome.obstacle is None else Status.INFEASIBLE
    return outcome


def _with_gentler_recovery(first: Outcome, settings: Settings, effort: Effort) -> Outcome:
    """If going back inside the limits at full speed left no plan, or one that sheds, look ahead."""
    if first.solution is not None and not first.solution.shed_kwh:
        return first
    solver, _ = _first_solver(first.task.site, settings)
    second = _local(with_feasible_recovery(first.task, solver, settings, effort), settings, COLD, effort)
    if first.solution is None:
        return second
    return second if second.solution and second.solution.shed_kwh < 0.999 * first.solution.shed_kwh else first


def _first_solver(site: Site, settings: Settings) -> tuple[str, str | None]:
    """The chosen solver if it covers the site; else Ipopt, and why."""
    if settings.solver == "riccati" and (link := beyond_riccati(site)):
        return "ipopt", f"{link} links the steps"
    return settings.solver, None


def _local(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Outcome:
    """Try warm, then cold, then Ipopt, until one succeeds or the task is shown to be infeasible."""
    solver, reason = _first_solver(task.site, settings)
    attempts = [(solver, guess, reason)]
    if guess is not COLD:
        attempts.append((solver, COLD, reason))
    if solver == "riccati":
        attempts.append(("ipopt", COLD, "the first solver did not converge"))

    idle = idle_cost(task.scaled, task.stages)
    obstacle = None
    for n, (solver, start, reason) in enumerate(attempts):
        if n and solver == "ipopt" and not ipopt_installed():
            break
        if n:
            task = renewed(task)
        solution = local_optimum(task, solver, settings, start, effort)
        if solution is not None:
            outcome = Outcome(task, solver, solution, reason, start is not COLD)
            idle_objective = (idle - end_value(task.stages, task.stages.start_soc)) * task.stages.money
            if idle_objective < solution.objective:
                return _no_worse_than_idle(outcome, settings, effort)
            return outcome
        failure = Outcome(task, solver, reason=reason)
        if effort.status is Status.TIME_LIMIT:
            return failure
        if n == 0 and idle == math.inf:
            obstacle = diagnosis.find_obstacle(task)
        # The paper's rules can reach further from a worse start, so for them an obstacle is no proof.
        if obstacle is not None and (task.scaled.holds_power or task.scaled.is_bucket):
            break

    if obstacle is not None:
        effort.status = Status.INFEASIBLE
    return failure._replace(obstacle=obstacle)


def _no_worse_than_idle(outcome: Outcome, settings: Settings, effort: Effort) -> Outcome:
    """A local optimum, or the barrier's last trace, can cost more than doing nothing."""
    task, found = renewed(outcome.task), outcome.solution
    assert found is not None
    point = point_on_path(task, np.full(len(task.forecast), task.stages.start_soc))
    point.y[:], point.z_lower[:], point.z_upper[:] = found.point[1:]
    idle = appraise(task, point)
    if not idle.feasible or idle.objective >= found.objective:
        return outcome
    noise = 100.0 * settings.tol * len(task.forecast) * task.stages.money
    if found.objective - idle.objective > noise:
        polished = _polish(task, point, outcome.solver, settings, effort)
        if polished is not None and polished.objective < idle.objective:
            return outcome._replace(solution=polished)
    return outcome._replace(solution=idle)


def _with_grid_search(local: Outcome, settings: Settings, effort: Effort) -> Outcome:
    task = renewed(local.task)
    began = perf_counter()
    path = search_grid(task.scaled, task.stages, effort.deadline)
    effort.spend("search", perf_counter() - began)
    if path is None:
        return local
    point = point_on_path(task, path.soc)
    dearest = np.abs(task.stages.given[ix.BUY :]).max()
    point.y[[ix.CELL_BALANCE, ix.DC_BALANCE, ix.AC_BALANCE]] = np.clip(
        path.slope / task.stages.given[ix.RATE], -dearest, dearest
    )
    found = _polish(task, point, local.solver, settings, effort)
    if local.solution is None:
        return local._replace(solution=found, search_grid=path.levels)
    if found is None or found.objective >= local.solution.objective:
        return local._replace(search_gain=0.0, search_grid=path.levels)
    gain = local.solution.objective - found.objective
    return local._replace(solution=found, search_gain=gain, search_grid=path.levels, warm_started=False)


def point_on_path(task: Task, soc: Floats) -> Iterate:
    """The cheapest operation that ends each step at `soc`, with no multipliers."""
    point = new_iterate(len(soc))
    fill_from_path(task.scaled, task.stages, soc, point.x)
    return point


def _polish(task: Task, point: Iterate, solver: str, settings: Settings, effort: Effort) -> Solution | None:
    residual = effort.dual_residual
    guess = guess_from(task, point, BASIN_SHARE)
    solution = local_optimum(task, solver, settings, guess, effort)
    if solution is None:
        effort.dual_residual = residual
    return solution
