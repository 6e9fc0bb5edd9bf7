"""Which attempts are made at a task, and in what order."""

import dataclasses
import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp._typing import Floats
from ivqnlp.errors import InfeasibleError, InputError
from ivqnlp.model.end import EndValue
from ivqnlp.nlp import diagnosis, outputs
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.dispatch import fill_from_path, idle_cost
from ivqnlp.nlp.equations import end_value
from ivqnlp.nlp.layout import Iterate
from ivqnlp.nlp.stages import new_iterate
from ivqnlp.nlp.start import COLD, Guess
from ivqnlp.nlp.task import Task, new_task, renewed
from ivqnlp.solvers.grid_search import search_grid
from ivqnlp.solvers.ipopt.driver import ipopt_installed
from ivqnlp.solvers.local import (
    BASIN_SHARE,
    Effort,
    Solution,
    appraise,
    beyond_riccati,
    guess_from,
    local_optimum,
)
from ivqnlp.solvers.settings import Settings
from ivqnlp.solvers.status import Status

# The fastest way back inside the limits can rule out a later step or a trading block.
_SLOWER_RECOVERIES = (0.5, 0.1, 0.0)


class Outcome(NamedTuple):
    task: Task
    solver: str
    solution: Solution | None = None
    reason: str | None = None  # why `solver` is not the chosen one
    warm_started: bool = False
    obstacle: InfeasibleError | None = None
    search_gain: float | None = None
    search_grid: int | None = None


def best_outcome(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Outcome:
    link = beyond_riccati(task.site)
    if link and settings.search == "global":
        raise InputError(f'search="global" does not cover {link}, which links the steps. Use search="local".')
    if link and settings.solver == "riccati" and not ipopt_installed():
        raise InputError(f"{link} needs Ipopt, and cyipopt is not installed. Install it, or drop {link}.")

    outcome = _local(task, settings, guess, effort)
    for pace in _SLOWER_RECOVERIES if task.recovery_steps else ():
        if outcome.solution is None and effort.status in (Status.INFEASIBLE, Status.FAILED):
            outcome = _local(renewed(task, pace), settings, COLD, effort)
    if settings.search == "global" and outcome.obstacle is None and effort.status is not Status.TIME_LIMIT:
        outcome = _with_grid_search(outcome, settings, effort)

    if outcome.solution is not None:
        effort.status = Status.SOLVED
    elif outcome.obstacle is None and effort.status is Status.INFEASIBLE:
        obstacle = _block_obstacle(outcome.task, settings, effort) if link == "trading_block_h" else None
        outcome = outcome._replace(obstacle=obstacle)
        # Ipopt's verdict is only local.
        effort.status = Status.FAILED if obstacle is None else Status.INFEASIBLE
    return outcome


def _local(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Outcome:
    """Try warm, then cold, then Ipopt, until one succeeds or the task is shown to be infeasible."""
    solver, reason = settings.solver, None
    if solver == "riccati" and (link := beyond_riccati(task.site)):
        solver, reason = "ipopt", f"{link} links the steps"
    attempts = [(solver, guess, reason)]
    if guess is not COLD:
        attempts.append((solver, COLD, reason))
    if solver == "riccati":
        attempts.append(("ipopt", COLD, "the first solver did not converge"))

    idle = idle_cost(task.plant, task.stages)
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
        if obstacle is not None and (task.plant.holds_power or task.plant.is_bucket):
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
    path = search_grid(task.plant, task.stages, effort.deadline)
    effort.spend("search", perf_counter() - began)
    if path is None:
        return local
    point = point_on_path(task, path.soc)
    dearest = np.abs(task.stages.given[at.BUY :]).max()
    point.y[[at.CELL_BALANCE, at.DC_BALANCE, at.AC_BALANCE]] = np.clip(
        path.slope / task.stages.given[at.RATE], -dearest, dearest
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
    fill_from_path(task.plant, task.stages, soc, point.x)
    return point


def _polish(task: Task, point: Iterate, solver: str, settings: Settings, effort: Effort) -> Solution | None:
    residual = effort.dual_residual
    guess = guess_from(task, point, BASIN_SHARE)
    solution = local_optimum(task, solver, settings, guess, effort)
    if solution is None:
        effort.dual_residual = residual
    return solution


def _block_obstacle(task: Task, settings: Settings, effort: Effort) -> InfeasibleError | None:
    """Reachability cannot see trading blocks, so find what a plan that may shed is forced to shed."""
    forecast, stages = task.forecast, task.stages
    price = 1e3 * max(np.abs(forecast.buy_price).max(), np.abs(forecast.sell_price).max(), 1e-3)
    site = dataclasses.replace(task.site, unserved_price=price, demand_charge=None)
    fill_up = EndValue(0.03 * price, 0.03 * price)
    elastic = new_task(site, forecast, stages.start_soc, fill_up, task.model, task.scheme, 0.0)
    solution = local_optimum(elastic, "ipopt", settings, COLD, effort)
    if solution is None:
        return None
    unserved = solution.table[outputs.UNSERVED_KW]
    shed = unserved + solution.table[outputs.CURTAILED_KW] * (not site.pv_curtailable)
    steps = np.flatnonzero(shed > 1e-5 * task.plant.power_kw)
    if len(steps):
        step = int(steps[0])
        return diagnosis.unmet_step(
            task, step, "trading_block_h", 2 * unserved[step] > shed[step], shed[step], "kW"
        )
    short = (stages.lower[at.SOC, -1] - solution.table[outputs.SOC, -1]) * task.plant.energy_kwh
    return diagnosis.end_out_of_reach(task, short) if short > 0.0 else None
