"""The plans that a controller gives when it has no solved one."""

import dataclasses
from time import perf_counter

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel
from ivqnlp.feasibility.safe_path import remaining_power
from ivqnlp.model.series import LOAD_KW, PV_KW
from ivqnlp.physics.buses import Flows
from ivqnlp.physics.limits import Excess, excess, limits_at
from ivqnlp.physics.links.combined import review
from ivqnlp.physics.links.terms import HARD_LINKS
from ivqnlp.physics.rules import SiteRules
from ivqnlp.planning.engine import Engine, hand_over
from ivqnlp.planning.last_resort import NOTICEABLE, as_asked, eased, nearest_outcome, safe_solution
from ivqnlp.planning.local import Outcome
from ivqnlp.planning.notes import shortfall_notes
from ivqnlp.planning.plan import Plan, Stats
from ivqnlp.planning.solving import new_plan, plan_task, stats_of
from ivqnlp.program import index as ix
from ivqnlp.program import outputs as out
from ivqnlp.program.program import renewed
from ivqnlp.program.solution import Solution, course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task
from ivqnlp.solvers.status import Status


def fallback_plan(task: Task, engine: Engine, failed: Plan, last: Plan | None, age_h: float) -> Plan:
    """The plan that misses the least, with only the battery's own limits hard, or else a safe one."""
    if failed.status is not Status.TIME_LIMIT:
        # Riccati is by far the faster, so it gets the first try even if Ipopt had the last.
        engine.solver, engine.handed_over = engine.settings.solver, False
        # The eased program has a solution, so no attempt is hasty, and Ipopt will not search in vain.
        engine.may_hand_over = engine.expects_obstacle = True
        outcome = nearest_outcome(engine, eased(task.program))
        if outcome.solution.ok:
            return _shortfall_plan(task, engine, failed, outcome)
    stats = dataclasses.replace(failed.stats, iterations=engine.iterations)
    return safe_plan(task, stats, failed.notes, last, age_h)


def _shortfall_plan(task: Task, engine: Engine, failed: Plan, outcome: Outcome) -> Plan:
    solution = as_asked(task.program, outcome.solution)
    cause, missed = failed.notes, _missed(task, solution)
    if failed.status is not Status.INFEASIBLE and missed:
        cause = ("No plan was found that keeps every limit.",)
    elif failed.status is not Status.INFEASIBLE and hand_over(engine):
        # Nothing is missed, so only the first solver was at fault.
        again = task._replace(program=renewed(task.program))
        plan, error = plan_task(again, engine, COLD, perf_counter(), examines_links=False)
        if error is None:
            return plan
    notes = (*cause, "This plan comes as near as it can.", *missed)
    return new_plan(task, solution, Status.FALLBACK_SHORTFALL, stats_of(engine, outcome), notes)


def safe_plan(task: Task, stats: Stats, cause: tuple[str, ...], last: Plan | None, age_h: float) -> Plan:
    """Follow `last`, which was made `age_h` ago, for as long as that is safe; then idle."""
    wanted_kw = np.empty(0)
    if last is not None and age_h >= 0.0:
        wanted_kw = remaining_power(last.forecast.step_h, last.battery_kw, task.forecast.step_h, age_h)
    solution, followed = safe_solution(task.program, wanted_kw)
    if followed:
        status, note = (
            Status.FALLBACK_LAST_PLAN,
            f"This follows the last plan for {followed} step(s), then idles.",
        )
    else:
        status, note = Status.FALLBACK_IDLE, "This idles: the battery moves only where a limit needs it."
    return new_plan(task, solution, status, stats, (*cause, note, *_missed(task, solution)))


def _missed(task: Task, solution: Solution) -> list[str]:
    """A sentence for each limit that a fallback does not keep."""
    program, table, notes = solution.program, solution.table, []
    over = np.zeros((len(Excess._fields), len(task.forecast)))
    _write_excess(program.scaled.rules, program.stages.given[ix.MODE], task.program.series, table, over)
    found = [(name, "kW", row) for name, row in zip(Excess._fields, over, strict=True)]
    if program.links is not None:
        broken = review(program.links, course_of(table)).excess
        found += [(name, unit, row) for (name, unit), row in zip(HARD_LINKS.items(), broken, strict=True)]
    for name, unit, row in found:
        beyond = row > NOTICEABLE * (program.scaled.power_kw if unit == "kW" else 1.0)
        if beyond.any():
            step = beyond.argmax()
            rest = f", and {beyond.sum()} steps are by up to {row.max():.4g}" if beyond.sum() > 1 else ""
            side = "under" if name == "min_kw" else "over"
            notes.append(f"Step {step} is {row[step]:.4g} {unit} {side} {name}{rest}.")
    uncovered_kwh = task.forecast.step_h @ (
        task.forecast.drain_kw - program.stages.given[ix.DRAIN] * program.scaled.power_kw
    )
    if uncovered_kwh > NOTICEABLE * program.scaled.energy_kwh:
        notes.append(f"The battery cannot give {uncovered_kwh:.4g} kWh of drain_kw.")
    if solution.summary.shed_kwh:
        notes.append(
            f"{solution.summary.shed_kwh:.4g} kWh of load, or of PV that cannot be curtailed, is shed."
        )
    soc = table[out.SOC, 1:]
    return [*_still_outside(task, soc), *shortfall_notes(task, soc), *notes]


def _still_outside(task: Task, soc: Floats) -> list[str]:
    battery, start = task.site.battery, task.program.request.start_soc
    if battery.min_soc <= start <= battery.max_soc:
        return []
    is_low = start < battery.min_soc
    steps = np.count_nonzero((battery.min_soc - soc if is_low else soc - battery.max_soc) > NOTICEABLE)
    place = "below the battery's min_soc" if is_low else "above the battery's max_soc"
    return [f"The start is {place}, and so is the plan after {steps} step(s)."] if steps else []


@hot_kernel
def _write_excess(rules: SiteRules, modes: Floats, series: Floats, table: Floats, over: Floats) -> None:
    for k in range(series.shape[1]):
        net_kw = table[out.IMPORT_KW, k] - table[out.EXPORT_KW, k]
        flows = Flows(
            table[out.BATTERY_KW, k],
            series[PV_KW, k],
            0.0,
            table[out.CONVERTER_KW, k],
            0.0,
            net_kw,
            0.0,
            series[LOAD_KW, k],
        )
        for n, kw in enumerate(excess(rules, limits_at(rules, series, k), flows, modes[k] == ix.OFF)):
            over[n, k] = kw
