"""`solve`: from a site and a forecast to a plan."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp._support import validation as validate
from ivqnlp.errors import SolveError
from ivqnlp.feasibility import diagnosis
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.local import Effort, Solution, beyond_riccati, guess_from
from ivqnlp.planning.plan import Plan, Stats, assembled
from ivqnlp.planning.settings import DEFAULT_TOL, Settings, checked_settings
from ivqnlp.planning.strategy import Outcome, best_outcome, check_coverage
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.equations import uses
from ivqnlp.program.start import COLD, Guess
from ivqnlp.program.task import CYCLIC, Task, check_formulation, new_task
from ivqnlp.solvers.status import Status

_BALANCES = 3


@validate.strict_keywords
def solve(
    site: Site,
    forecast: Forecast,
    *,
    initial_soc: float,
    end: End = CYCLIC,
    model: str = "ivq",
    scheme: str = "safe",
    solver: str | None = None,
    linear_solver: str = "auto",
    search: str = "local",
    tol: float = DEFAULT_TOL,
    time_limit_s: float | None = None,
    warm_start: Plan | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    check: bool = True,
) -> Plan:
    """Find the cheapest way to run the battery.

    Args:
        initial_soc: The measured state, as a fraction of capacity. It may lie outside the limits.
        end: `EndCyclic()`, `EndSoc(at_least)` or `EndValue(price_when_empty)`.
        model: "ivq" for current, voltage and charge; "pe" for a bucket of energy with fixed efficiencies.
        scheme: "safe" keeps the limits at every moment of a step. "trapezoidal", "forward" and "backward"
            are the paper's rules, which check one moment. PE has no use for it.
        solver: "ipopt", or the much faster "riccati", which hands what it cannot solve to Ipopt.
            The default is Ipopt where cyipopt is installed.
        linear_solver: The one inside Ipopt: "auto", "banded", "mumps", "pardiso", or another that it has.
        search: "global" also tries the best path on a grid of charge levels, and keeps the better plan.
        tol: The largest scaled KKT residual.
        time_limit_s: Give up after this long. Compilation counts, so call `warmup` first.
        warm_start: An earlier plan to start from. It is shifted if both forecasts have a `start`.
        ipopt_options: Passed to Ipopt, over our own.
        check: False returns an unsolved plan, with its status and NaN for every value, instead of raising.

    Raises:
        InputError: The input is wrong.
        InfeasibleError: No plan can keep the limits.
        SolveError: The solver failed or ran out of time.
    """
    began = perf_counter()
    check_formulation(site, end, model, scheme)
    settings = checked_settings(solver, linear_solver, search, tol, time_limit_s, ipopt_options)
    check_coverage(site, settings)
    validate.switch("check", check)
    task = new_task(site, forecast, validate.fraction("initial_soc", initial_soc), end, model, scheme)
    guess = COLD
    if warm_start is not None:
        validate.instance("warm_start", warm_start, Plan)
        guess = shifted_guess(warm_start, task, hours_between(warm_start.forecast, forecast) or 0.0)
    plan, error = plan_task(task, settings, guess, began)
    if error is not None and check:
        raise error
    return plan


def plan_task(task: Task, settings: Settings, guess: Guess, began: float) -> tuple[Plan, SolveError | None]:
    """The plan, solved or not, and in the second case the error that says why."""
    effort = Effort(began + settings.time_limit_s, seconds={"assembly": perf_counter() - began})
    outcome = best_outcome(task, settings, guess, effort)
    error = None if outcome.solution else outcome.obstacle or _failure(outcome, settings, effort)
    notes = _search_notes(outcome, settings) if error is None else (str(error),)
    plan = new_plan(outcome.task, outcome.solution, effort.status, _stats(outcome, effort), notes)
    effort.seconds["total"] = perf_counter() - began
    return plan, error


def new_plan(
    task: Task, solution: Solution | None, status: Status, stats: Stats, notes: tuple[str, ...]
) -> Plan:
    if solution is None:
        table = np.full((outputs.OUTPUTS, len(task.forecast) + 1), np.nan)
    else:
        table = solution.table
        if task.recovery_steps and status is Status.SOLVED:
            notes += (diagnosis.recovery_note(task),)
        if task.scaled.unserved_price and (note := diagnosis.swamping_note(task)):
            notes += (note,)
        if solution.shed_kwh:
            notes += (f"{solution.shed_kwh:.4g} kWh of load, or of PV that cannot be curtailed, is shed.",)
    table.flags.writeable = False
    return assembled(
        Plan,
        site=task.site,
        forecast=task.forecast,
        model=task.model,
        scheme=task.scheme,
        status=status,
        stats=stats,
        cost=solution.cost if solution else np.nan,
        objective=solution.objective if solution else np.nan,
        notes=notes,
        _table=table,
        _iterate=guess_from(task, solution.point) if solution and status is Status.SOLVED else COLD,
    )


def hours_between(earlier: Forecast, later: Forecast) -> float | None:
    """The time from one start to the other, if both are known and can be compared."""
    first, second = earlier.start, later.start
    if first is None or second is None or (first.tzinfo is None) != (second.tzinfo is None):
        return None
    if first.tzinfo is None:
        return (second - first).total_seconds() / 3600.0
    return (second.timestamp() - first.timestamp()) / 3600.0


def shifted_guess(plan: Plan, task: Task, elapsed_h: float) -> Guess:
    guess = plan._iterate
    if guess.share == 0.0 or elapsed_h < 0.0:
        return COLD
    return Guess(*guess[:-1], elapsed_h * task.scaled.power_kw / task.scaled.energy_kwh)


def _search_notes(outcome: Outcome, settings: Settings) -> tuple[str, ...]:
    task = outcome.task
    if settings.search == "global":
        cut_short = "time_limit_s ran out before the grid search ended. This is the local optimum."
        return (cut_short,) if outcome.search_grid is None else ()
    if uses(task.stages, ix.DIRECTIONS) and not beyond_riccati(task.site):
        steps = np.count_nonzero(task.forecast.sell_price > task.forecast.buy_price)
        if steps:
            return (
                f'Selling pays more than buying in {steps} step(s); search="global" may find a better plan.',
            )
    return ()


def _stats(outcome: Outcome, effort: Effort) -> Stats:
    task, solution = outcome.task, outcome.solution
    by_ipopt = outcome.solver == "ipopt"
    size: tuple[int, int, int | None]
    if by_ipopt and effort.size:
        size = effort.size
    else:
        limits = (task.stages.used >> ix.VARIABLES & 0b111).bit_count()
        size = solution.variables if solution else 0, (_BALANCES + limits) * len(task.forecast), None
    return assembled(
        Stats,
        solver=outcome.solver if outcome.reason is None else f"{outcome.solver} ({outcome.reason})",
        linear_solver=effort.linear_solver if by_ipopt else None,
        iterations=effort.iterations,
        variables=size[0],
        constraints=size[1],
        nonzeros=size[2],
        primal_residual=solution.violation if solution else np.nan,
        dual_residual=effort.dual_residual,
        seconds=effort.seconds,
        warm_started=outcome.warm_started,
        search_gain=outcome.search_gain,
        search_grid=outcome.search_grid,
    )


def _failure(outcome: Outcome, settings: Settings, effort: Effort) -> SolveError:
    if effort.status is Status.TIME_LIMIT:
        return SolveError(
            f"No plan within time_limit_s ({settings.time_limit_s:g} s). Allow more, or use fewer steps."
        )
    advice = "Try shorter steps, another linear_solver"
    if not beyond_riccati(outcome.task.site):
        advice = 'Try the other solver, search="global"'
    return SolveError(
        f"No plan after {effort.iterations} iterations of {outcome.solver}: {effort.message.rstrip('.')}. "
        f"{advice}, or an unserved_price."
    )
