"""`solve`: from a site and a forecast to a plan."""

import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from ivqnlp._support import validation as validate
from ivqnlp.errors import InfeasibleError, InputError, SolveError
from ivqnlp.feasibility.diagnosis import explain
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.memory import Memory
from ivqnlp.model.plausibility import warn_of_units
from ivqnlp.model.site import Site
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.of_site import first_memory, with_measured
from ivqnlp.planning.engine import Engine, for_a_part, hand_over
from ivqnlp.planning.link_diagnosis import hidden_obstacle, may_be_impossible, may_hide_obstacle
from ivqnlp.planning.local import WARM_SHARE, Outcome, guess_from
from ivqnlp.planning.notes import cycle_values, plan_notes, warn_of_unused
from ivqnlp.planning.plan import Plan, Stats, assembled
from ivqnlp.planning.settings import LOCAL, checked_settings
from ivqnlp.planning.strategy import best_outcome
from ivqnlp.planning.warm_start import hours_between, shifted_guess
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.program import renewed
from ivqnlp.program.solution import Solution
from ivqnlp.program.start import COLD, Guess
from ivqnlp.program.task import CYCLIC, NO_PAST, Past, Task, check_formulation, new_task
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.solvers.status import Status


class _OutOfMemoryError(SolveError, MemoryError):
    """Callers can catch it as either."""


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
    search: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit_s: float | None = None,
    warm_start: Plan | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    check: bool = True,
    memory: Memory | None = None,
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
        search: "auto" also tries the best path on a grid of stored energy, wherever the case can have several
            optima, and keeps the better plan. "global" always does, on a finer grid, and "local" never.
        tol: The largest scaled KKT residual.
        time_limit_s: Give up after this long. Compilation counts, so call `warmup` first.
        warm_start: An earlier plan to start from. It is shifted if both forecasts have a `start`.
        ipopt_options: Passed to Ipopt, over our own.
        check: False returns an unsolved plan, with its status and NaN for every value, instead of raising.
        memory: What has happened before the horizon, for demand charges, trading blocks, cycles and ramps.

    Raises:
        InputError: The input is wrong.
        InfeasibleError: No plan can keep the limits.
        SolveError: The solver failed, or ran out of time or memory.
    """
    began = perf_counter()
    settings = checked_settings(locals())
    check_formulation(site, end, model, scheme)
    validate.switch("check", check)
    soc, past = validate.fraction("initial_soc", initial_soc), NO_PAST
    if memory is not None:
        past = Past(with_measured(site, first_memory(site), validate.instance("memory", memory, Memory)))
        _check_something_is_open(memory, validate.instance("forecast", forecast, Forecast))
    try:
        task = new_task(site, forecast, soc, end, model, scheme, past)
        warn_of_units(site, forecast, stacklevel=3)
        warn_of_unused(site, model, stacklevel=3)
        guess = COLD
        if warm_start is not None:
            validate.instance("warm_start", warm_start, Plan)
            guess = shifted_guess(warm_start, hours_between(warm_start.forecast.start, forecast.start) or 0.0)
        plan, error = plan_task(task, Engine(settings, began), guess, began)
    except MemoryError:
        leaner = (
            'Use solver="riccati", which needs far less, or plan' if settings.solver == "ipopt" else "Plan"
        )
        raise _OutOfMemoryError(
            f"Memory ran out for {len(forecast):,} steps. {leaner} fewer steps, by making them longer or the "
            "horizon shorter."
        ) from None
    if error is not None and check:
        raise error
    return plan


def _check_something_is_open(memory: Memory, forecast: Forecast) -> None:
    for name in ("block_import_kw", "interval_import_kwh"):
        if getattr(memory, name) and forecast.start is None:
            raise InputError(
                f"memory has {name}, but a forecast with no start begins with a new block and a new meter "
                "interval. Give the forecast a start."
            )


def plan_task(
    task: Task, engine: Engine, guess: Guess, began: float, examines_links: bool = True
) -> tuple[Plan, SolveError | None]:
    """The plan, solved or not, and in the second case the error that says why.

    To find which link is at fault takes many solves, so a caller that learns it otherwise can leave that out.
    """
    # Ipopt is slow to give up, so with links it starts or takes over only once they are known not to be at
    # fault.
    engine.may_hand_over, error = not may_hide_obstacle(task), None
    if engine.solver == "ipopt" and examines_links and _is_worth_scouting(task, engine):
        outcome, error = _scouted(task, engine)
    if error is None:
        outcome = best_outcome(engine, task.program, guess)
        if not outcome.solution.ok:
            outcome, error = _after_failure(task, engine, outcome, examines_links)
    if error is None:
        plan = new_plan(
            task,
            outcome.solution,
            Status.SOLVED,
            stats_of(engine, outcome),
            plan_notes(task, engine, outcome),
        )
    else:
        plan = new_plan(task, None, engine.status, stats_of(engine, outcome), (str(error),))
    engine.seconds["total"] = perf_counter() - began
    return plan, error


def _is_worth_scouting(task: Task, engine: Engine) -> bool:
    """Under the paper's rules an obstacle is no proof, and under a time limit Ipopt needs all of it."""
    scaled = task.program.scaled
    return (
        (scaled.holds_power or scaled.is_bucket) and engine.deadline == math.inf and may_be_impossible(task)
    )


def _scouted(task: Task, engine: Engine) -> tuple[Outcome, SolveError | None]:
    """Let Riccati try. Only a verdict of infeasible counts."""
    scout = for_a_part(engine)
    scout.solver, scout.search = "riccati", LOCAL
    outcome = best_outcome(scout, renewed(task.program), COLD)
    error = None if outcome.solution.ok else _cause(task, scout, outcome, True)
    if error is not None:
        engine.status = Status.INFEASIBLE
    return outcome, error


def _cause(task: Task, engine: Engine, outcome: Outcome, examines_links: bool) -> InfeasibleError | None:
    error = None if outcome.obstacle.step < 0 else explain(task, outcome.obstacle)
    if not (examines_links and may_hide_obstacle(task)) or engine.status is Status.TIME_LIMIT:
        return error
    verdict = engine.status, engine.message, engine.advice
    steps = None if error is None else len(task.forecast) if error.limit == "end" else error.step
    error = hidden_obstacle(task, engine, steps) or error
    engine.status, engine.message, engine.advice = verdict
    return error


def _after_failure(
    task: Task, engine: Engine, outcome: Outcome, examines_links: bool
) -> tuple[Outcome, SolveError | None]:
    """Find the cause, and leave the plan's status in `engine`. Ipopt may yet find a plan."""
    error = _cause(task, engine, outcome, examines_links)
    engine.may_hand_over = examines_links
    if error is None and may_hide_obstacle(task) and hand_over(engine):
        outcome = best_outcome(engine, renewed(task.program), COLD)
        if outcome.solution.ok:
            return outcome, None
    if error is not None:
        engine.status = Status.INFEASIBLE
        return outcome, error
    return outcome, _failure(task, engine, outcome)


def _failure(task: Task, engine: Engine, outcome: Outcome) -> SolveError:
    if (
        engine.status is Status.TIME_LIMIT
        and engine.settings.time_limit_s < np.inf
        and "max_" not in engine.message
    ):
        limit_s = engine.settings.time_limit_s
        return SolveError(f"No plan within time_limit_s ({limit_s:g} s). Allow more, or use fewer steps.")
    cause, advice = (
        engine.message,
        engine.advice or 'Try the other solver, search="global", or an unserved_price.',
    )
    if engine.status is Status.SOLVED:
        cause = f"Its result breaks a constraint by {outcome.solution.violation:.2g} (scaled)."
        advice = "Use a smaller tol."
    if task.site.converter.min_kw and engine.status is not Status.TIME_LIMIT:
        cause = "No way was found to keep the converter either off or above min_kw."
        advice = "Lower min_kw, shorten the steps, or ease a limit."
    if engine.status in (Status.SOLVED, Status.INFEASIBLE):  # Ipopt's verdict of infeasible is only local.
        engine.status = Status.FAILED
    return SolveError(f"No plan after {engine.iterations} iterations of {engine.solver}. {cause} {advice}")


def new_plan(
    task: Task, solution: Solution | None, status: Status, stats: Stats, notes: tuple[str, ...]
) -> Plan:
    table = np.full((outputs.OUTPUTS, len(task.forecast) + 1), np.nan) if solution is None else solution.table
    table.flags.writeable = False
    is_optimum = solution is not None and status is Status.SOLVED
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
        cycle_value=cycle_values(solution)
        if solution and is_optimum and task.site.battery.max_cycles_per_day
        else (),
        _table=table,
        _iterate=guess_from(solution.program, solution.point, WARM_SHARE)
        if solution and is_optimum
        else COLD,
        _origin=(task.end, task.past),
    )


def rows_a_step(used: int) -> int:
    """The three balances, and each limit of the cell that `Stages.used` has."""
    return 3 + (used >> ix.VARIABLES & 0b111).bit_count()


def stats_of(engine: Engine, outcome: Outcome) -> Stats:
    solution, by_ipopt = outcome.solution, engine.solver == "ipopt"
    size: tuple[int, int, int | None]
    if by_ipopt and engine.size:
        size = engine.size
    else:
        program = solution.program
        variables, rows = (
            solution.summary.variables,
            rows_a_step(program.stages.used) * program.series.shape[1],
        )
        if program.rows is not None:
            linking = np.count_nonzero(
                program.rows.items[:, t.STOP_TERM] > program.rows.items[:, t.FIRST_TERM]
            )
            variables, rows = variables + len(program.rows.items) - int(linking), rows + int(linking)
        size = variables, rows, None
    return assembled(
        Stats,
        solver="ipopt (the first solver did not converge)" if engine.handed_over else engine.solver,
        linear_solver=engine.linear_solver if by_ipopt else None,
        iterations=engine.iterations,
        variables=size[0],
        constraints=size[1],
        nonzeros=size[2],
        primal_residual=solution.violation if solution.ok else np.nan,
        dual_residual=solution.dual_residual,
        seconds=engine.seconds,
        warm_started=outcome.warm_started,
        search_gain=None if math.isnan(outcome.search_gain) else outcome.search_gain,
        search_grid=outcome.search_levels if outcome.search_levels > 0 else None,
    )
