"""The plans that a controller gives when it has no solved one."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, zeros
from ivqnlp.feasibility.reach import nearest_reachable
from ivqnlp.feasibility.safe_path import remaining_power, safest_path
from ivqnlp.model.series import BUY_PRICE, DEFAULTS, LOAD_KW, MAX_SOC, MIN_SOC, PV_KW, SELL_PRICE
from ivqnlp.physics.buses import Flows
from ivqnlp.physics.limits import Excess, excess, limits_at
from ivqnlp.physics.links.combined import review
from ivqnlp.physics.links.terms import HARD_LINKS
from ivqnlp.physics.rules import SiteRules
from ivqnlp.planning.engine import Engine
from ivqnlp.planning.local import point_on_path
from ivqnlp.planning.notes import shortfall_notes
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.solving import new_plan, stats_of
from ivqnlp.planning.strategy import best_outcome
from ivqnlp.program import index as ix
from ivqnlp.program import outputs as out
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import ALWAYS_ON, Program, new_program, rebuilt, renewed
from ivqnlp.program.recovery import FASTEST, WayBack
from ivqnlp.program.solution import Solution, appraise, course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task
from ivqnlp.solvers.status import Status

# In a least shortfall, each kWh of these costs so many times the dearest price: a limit of the grid matters
# most, then a link, and a limit on the SOC least.
_OVERLOAD, _BROKEN_LINK, _MISSED_SOC = 1e4, 1e3, 30.0
_NOTICEABLE = 1e-5


def shortfall_plan(task: Task, engine: Engine, failed: Plan) -> Plan | None:
    """The plan that misses the least of an infeasible task. Only the battery's own limits are hard."""
    engine.may_hand_over = False
    outcome = best_outcome(engine, _eased(task.program), COLD)
    if not outcome.solution.ok:
        return None
    found, rules = outcome.solution, task.program.scaled.rules
    shown = new_program(
        task.program.scaled,
        found.program.series,
        task.program.request,
        task.program.links,
        FASTEST,
        found.program.modes,
    )
    x = found.point.x
    if not rules.unserved_price:  # Nothing sheds at this site, so the grid carries what the solver shed.
        spilled = 0.0 if rules.pv_curtailable or rules.pv_on_dc else x[ix.CURTAILED].copy()
        x[ix.IMPORT] += x[ix.UNSERVED] - spilled
        x[ix.CURTAILED] -= spilled
        x[ix.UNSERVED] = 0.0
    solution = _as_it_is(shown, found.point)
    notes = (*failed.notes, "This plan comes as near as it can.", *_missed(task, solution))
    return new_plan(task, solution, Status.FALLBACK_SHORTFALL, stats_of(engine, outcome), notes)


def safe_plan(task: Task, failed: Plan, last: Plan | None, age_h: float) -> Plan:
    """Follow `last`, which was made `age_h` ago, for as long as that is safe; then idle."""
    # Neither an end target nor a speedy recovery is owed here, only staying safe.
    given, steps = task.program, len(task.forecast)
    request = given.request._replace(least_end_soc=0.0, hard_floors=True)
    no_worse = WayBack(np.full(steps, request.start_soc), 0, False, 0.0)
    program = new_program(given.scaled, given.series, request, given.links, no_worse, ALWAYS_ON)
    wanted_kw = np.empty(0)
    if last is not None and age_h >= 0.0:
        wanted_kw = remaining_power(last.forecast, last.battery_kw, task.forecast, age_h)
    path = zeros(2, steps)
    followed = safest_path(program.scaled, program.stages, wanted_kw / program.scaled.power_kw, path)
    if program.scaled.rules.can_sleep:
        program = _asleep_where_idle(program, path)
    solution = _as_it_is(program, point_on_path(program, path))
    if followed:
        status, note = (
            Status.FALLBACK_LAST_PLAN,
            f"This follows the last plan for {followed} step(s), then idles.",
        )
    else:
        status, note = Status.FALLBACK_IDLE, "This idles: the battery moves only where a limit needs it."
    return new_plan(task, solution, status, failed.stats, (*failed.notes, note, *_missed(task, solution)))


def _eased(program: Program) -> Program:
    """Limits on the SOC are moved to what can be reached, and those of the grid and the links get a price."""
    scaled, rules, links = program.scaled, program.scaled.rules, program.links
    series = np.array(
        [
            program.series[row] if row < len(program.series) else np.full(program.series.shape[1], default)
            for row, default in enumerate(DEFAULTS)
        ]
    )
    soft_floors = series[MIN_SOC].copy()
    nearest_reachable(scaled, renewed(program).stages, series)
    dearest = (
        max(np.abs(series[BUY_PRICE : SELL_PRICE + 1]).max(), rules.wear_price, rules.demand_price) or 1.0
    )
    rules = rules._replace(unserved_price=rules.unserved_price or _OVERLOAD * dearest)
    lowest, highest = min(scaled.min_soc, series[MIN_SOC].min()), max(scaled.max_soc, series[MAX_SOC].max())
    request = program.request
    if links is None:
        request = request._replace(least_end_soc=0.0)
    else:
        # Links may hold the battery back further than reachability can see, so there the SOC's limits are
        # soft.
        price = rules.shortfall_price or min(_MISSED_SOC * dearest, 0.5 * rules.unserved_price)
        rules, links = (
            rules._replace(shortfall_price=price),
            links._replace(shortfall_price=price, excess_price=_BROKEN_LINK * dearest),
        )
        request = request._replace(hard_floors=False, hard_ceilings=False)
        series[MIN_SOC] = np.where(
            series[MIN_SOC] > lowest, np.maximum(series[MIN_SOC], soft_floors), soft_floors
        )
        series[MAX_SOC, series[MAX_SOC] >= highest] = 1.0
    # The limits by step now hold the way back from a start outside the battery's own.
    start = request.start_soc
    lowest, highest = min(lowest, start), max(highest, start)
    scaled = scaled._replace(
        rules=rules,
        min_soc=lowest,
        max_soc=highest,
        min_resting_soc=lowest if scaled.min_resting_soc == scaled.min_soc else scaled.min_resting_soc,
        max_resting_soc=highest if scaled.max_resting_soc == scaled.max_soc else scaled.max_resting_soc,
    )
    return new_program(scaled, series, request, links, FASTEST, ALWAYS_ON)


def _asleep_where_idle(program: Program, path: Floats) -> Program:
    given = program.stages.given
    is_idle = np.abs(path[1] + given[ix.DC_SOURCE]) < _NOTICEABLE
    return rebuilt(program, program.way_back, np.where(is_idle, ix.OFF, ix.ON).astype(np.intp))


def _as_it_is(program: Program, point: Iterate) -> Solution:
    """Appraise a point without moving it onto its bounds, so that the true flows show."""
    stages, x = program.stages, point.x[: ix.SLOTS]
    np.minimum(stages.lower, x, out=stages.lower)
    np.maximum(stages.upper, x, out=stages.upper)
    solution = appraise(program, point, np.nan)
    solution.table[out.MARGINAL_VALUE] = np.nan
    return solution


def _missed(task: Task, solution: Solution) -> list[str]:
    """A sentence for each limit that a fallback does not keep."""
    program, table, notes = solution.program, solution.table, []
    over = np.zeros((len(Excess._fields), len(task.forecast)))
    _write_excess(program.scaled.rules, program.stages.given[ix.MODE], program.series, table, over)
    found = [(name, "kW", row) for name, row in zip(Excess._fields, over, strict=True)]
    if program.links is not None:
        broken = review(program.links, course_of(table)).excess
        found += [(name, unit, row) for (name, unit), row in zip(HARD_LINKS.items(), broken, strict=True)]
    for name, unit, row in found:
        beyond = row > _NOTICEABLE * (program.scaled.power_kw if unit == "kW" else 1.0)
        if beyond.any():
            step = beyond.argmax()
            rest = f", and {beyond.sum()} steps are by up to {row.max():.4g}" if beyond.sum() > 1 else ""
            notes.append(f"Step {step} is {row[step]:.4g} {unit} over {name}{rest}.")
    uncovered_kwh = task.forecast.step_h @ (
        task.forecast.drain_kw - program.stages.given[ix.DRAIN] * program.scaled.power_kw
    )
    if uncovered_kwh > _NOTICEABLE * program.scaled.energy_kwh:
        notes.append(f"The battery cannot give {uncovered_kwh:.4g} kWh of drain_kw.")
    if solution.summary.shed_kwh:
        notes.append(
            f"{solution.summary.shed_kwh:.4g} kWh of load, or of PV that cannot be curtailed, is shed."
        )
    return [*shortfall_notes(task, table[out.SOC, 1:]), *notes]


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
