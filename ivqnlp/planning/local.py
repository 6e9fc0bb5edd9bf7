"""Find a local optimum of one task with the chosen solver, and check it."""

from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import zeros
from ivqnlp.model.forecast import series_table
from ivqnlp.model.site import Site
from ivqnlp.physics.bill import demand_cost, trading_blocks
from ivqnlp.planning.settings import Settings
from ivqnlp.program import directions, outputs
from ivqnlp.program import index as ix
from ivqnlp.program.equations import uses
from ivqnlp.program.index import Iterate
from ivqnlp.program.stages import new_iterate
from ivqnlp.program.start import COLD, Guess, start_from
from ivqnlp.program.task import Task
from ivqnlp.solvers.ipopt.driver import solve_ipopt
from ivqnlp.solvers.ipopt.problem import flatten, problem_of, unflatten
from ivqnlp.solvers.riccati.driver import most_iterations, run_riccati
from ivqnlp.solvers.status import Status

_WARM_SHARE = 0.999
BASIN_SHARE = 0.9999  # to stay near the guess, even if that takes longer
_WARM_PATIENCE = 4  # a warm start that needs more than this part of the iterations gives way to a cold one


class Solution(NamedTuple):
    """A point with what it amounts to."""

    point: Iterate
    table: Floats  # [field of nlp.outputs, step edge]
    cost: float
    objective: float
    violation: float
    shed_kwh: float
    variables: int

    @property
    def feasible(self) -> bool:
        return self.violation <= outputs.ACCEPTED_VIOLATION


@dataclass(slots=True)
class Effort:
    """What the attempts at one plan have used, and how the last one ended."""

    deadline: float
    status: Status = Status.FAILED
    message: str = ""
    iterations: int = 0
    dual_residual: float = np.nan
    linear_solver: str | None = None
    size: tuple[int, int, int] | None = None  # of Ipopt's program
    seconds: dict[str, float] = field(default_factory=dict)

    def spend(self, phase: str, seconds: float) -> None:
        self.seconds[phase] = self.seconds.get(phase, 0.0) + seconds


def local_optimum(
    task: Task, solver: str, settings: Settings, guess: Guess, effort: Effort
) -> Solution | None:
    """A checked local optimum, or None with the reason in `effort`."""
    if guess is not COLD and uses(task.stages, ix.DIRECTIONS):
        directions.settle(task.scaled, task.stages, _point_at(task, guess).x, 0)
    run = _riccati_pass if solver == "riccati" else _ipopt_pass
    for passes in range(1, directions.MOST_PASSES + 1):
        point = run(task, settings, guess, effort)
        if effort.status is not Status.SOLVED:
            return None
        if not (
            uses(task.stages, ix.DIRECTIONS) and directions.settle(task.scaled, task.stages, point.x, passes)
        ):
            break
        guess = guess_from(task, point)

    solution = appraise(task, point)
    if solution.feasible:
        return solution
    effort.status = Status.FAILED
    effort.message = f"its result breaks a constraint by {solution.violation:.2g} (scaled); use a smaller tol"
    return None


def guess_from(task: Task, point: Iterate, share: float = _WARM_SHARE) -> Guess:
    return Guess(point, task.stages.given[ix.RATE].copy(), task.stages.money, share)


def appraise(task: Task, point: Iterate) -> Solution:
    table = zeros(outputs.OUTPUTS, point.x.shape[1] + 1)
    summary = outputs.write_outputs(task.scaled, task.stages, series_table(task.forecast), point, table)
    cost = summary.energy_bill
    if task.site.demand_charge is not None:
        cost += demand_cost(task.site.demand_charge, task.forecast, table[outputs.IMPORT_KW, :-1])
    violation = summary.violation
    if task.site.trading_block_h is not None:
        same_block = np.diff(trading_blocks(task.forecast, task.site.trading_block_h)) == 0
        change_kw = np.diff(table[outputs.IMPORT_KW, :-1] - table[outputs.EXPORT_KW, :-1])[same_block]
        violation = float(np.max(np.abs(change_kw) / task.scaled.power_kw, initial=violation))
    return Solution(
        point, table, cost, cost + summary.other_costs, violation, summary.shed_kwh, summary.variables
    )


def beyond_riccati(site: Site) -> str | None:
    """What, if anything, links a site's steps by more than the charge."""
    if site.trading_block_h is not None:
        return "trading_block_h"
    return "demand_charge" if site.demand_charge and site.demand_charge.price_per_kw > 0.0 else None


def _point_at(task: Task, guess: Guess) -> Iterate:
    """The guess itself, moved along in time, or the cold point."""
    point = new_iterate(len(task.forecast))
    start_from(task.scaled, task.stages, guess if guess is COLD else guess._replace(share=1.0), point)
    return point


def _riccati_pass(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Iterate:
    began = perf_counter()
    most = most_iterations(len(task.forecast)) // (_WARM_PATIENCE if guess.share == _WARM_SHARE else 1)
    result = run_riccati(task.scaled, task.stages, guess, settings.tol, most, effort.deadline)
    effort.status, effort.dual_residual = result.status, result.dual_residual
    effort.message = "it did not converge"
    effort.iterations += result.iterations
    effort.spend("riccati", perf_counter() - began)
    return result.point


def _ipopt_pass(task: Task, settings: Settings, guess: Guess, effort: Effort) -> Iterate:
    began = perf_counter()
    problem = problem_of(task)
    point = _point_at(task, guess)
    x0, duals = flatten(problem, point)
    effort.size = (
        problem.n,
        problem.m,
        len(problem.jacobianstructure()[0]) + len(problem.hessianstructure()[0]),
    )
    effort.spend("assembly", perf_counter() - began)
    remaining_s = effort.deadline - perf_counter()
    if remaining_s <= 0.0:
        effort.status = Status.TIME_LIMIT
        return point

    result = solve_ipopt(
        problem,
        x0,
        duals=None if guess is COLD else duals,
        linear_solver=settings.linear_solver,
        tol=settings.tol,
        time_limit_s=remaining_s if remaining_s < np.inf else None,
        options=settings.ipopt_options,
    )
    effort.status, effort.dual_residual, effort.message = result.status, result.dual_residual, result.message
    effort.linear_solver = result.linear_solver
    effort.iterations += result.iterations
    for phase, seconds in result.seconds.items():
        effort.spend(phase, seconds)
    return unflatten(problem, result.x, (result.mult_g, result.mult_x_L, result.mult_x_U))
