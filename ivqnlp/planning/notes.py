"""What the user should know about a solved plan."""

import warnings

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable
from ivqnlp.errors import DataWarning
from ivqnlp.model.forecast import later
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE
from ivqnlp.model.site import Site, demand_charges
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import SAME_TIME_H
from ivqnlp.physics.links.terms import LinkRows
from ivqnlp.planning.burning import burning_notes
from ivqnlp.planning.engine import Engine, is_exhausted
from ivqnlp.planning.local import Outcome
from ivqnlp.planning.settings import GLOBAL, LOCAL
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.recovery import review_recovery
from ivqnlp.program.solution import Solution
from ivqnlp.program.task import Task
from ivqnlp.solvers.grid.search import QUICK
from ivqnlp.solvers.status import Status

# The solver's tolerance is relative to the dearest thing, so a larger penalty blurs the bill.
_SWAMPING = 1e6
_NOTICEABLE_SOC = 1e-5
_NOTICEABLE_MULTIPLIER = 1e-5  # A row that does not bind keeps a smaller one from the barrier.
_UNUSED_EFFICIENCY = (
    'Only model="pe" reads pe_efficiency. This model takes its losses from the cell\'s voltage.'
)


def warn_of_unused(site: Site, model: str, stacklevel: int) -> None:
    if site.battery.pe_efficiency is not None and model != "pe":
        warnings.warn(_UNUSED_EFFICIENCY, DataWarning, stacklevel + 1)


def plan_notes(task: Task, engine: Engine, outcome: Outcome) -> tuple[str, ...]:
    solution = outcome.solution
    program, notes = solution.program, []
    if outcome.search_levels or ix.uses(program.stages, ix.SEVERAL_OPTIMA):
        notes += _search_notes(task, engine, outcome)
    if program.recovery_steps:
        notes.append(_recovery_note(task, solution))
    if program.scaled.rules.unserved_price:
        notes += _shedding_notes(solution)
    if program.links is not None:
        notes += _link_notes(task, solution)
    if ix.uses(program.stages, ix.NEGATIVE_PRICES):
        notes += burning_notes(solution)
    if task.site.battery.pe_efficiency is not None and task.model != "pe":
        notes.append(_UNUSED_EFFICIENCY)
    return tuple(notes)


def cycle_values(solution: Solution) -> tuple[float, ...]:
    """For each day of the horizon, the money that one more cycle would save."""
    return tuple(cycle_prices(solution, solution.program.rows).tolist())


@portable
def cycle_prices(solution: Solution, rows: LinkRows | None) -> Floats:
    if rows is None:
        return np.empty(0)
    program, y = solution.program, solution.point.y
    tracks, steps = rows.items[:, t.TRACK], rows.items[:, t.STEP]
    is_day = (tracks == t.DAY_TRACK) | (tracks == t.INNER_DAY_TRACK)
    multipliers = y.ravel()[((ix.ROWS + tracks) * y.shape[1] + steps)[is_day]]
    per_cycle = program.stages.money * program.scaled.energy_kwh / program.scaled.power_kw
    return per_cycle * np.abs(multipliers) * (multipliers > _NOTICEABLE_MULTIPLIER)


def _search_notes(task: Task, engine: Engine, outcome: Outcome) -> list[str]:
    rules = task.program.scaled.rules
    if outcome.search_levels < 0:
        kept = "This is a local optimum" + (", with the converter always on." if rules.can_sleep else ".")
        if engine.status is Status.TIME_LIMIT:
            return [f"time_limit_s ran out before the search ended. {kept}"]
        if is_exhausted(engine):
            return [f"The step's iterations ran out before the search ended. {kept}"]
        return [f"No plan was found near the search's path. {kept}"]
    if outcome.search_levels == 0:
        steps = np.count_nonzero(task.forecast.sell_price > task.forecast.buy_price)
        if steps:
            return [
                f'Selling pays more than buying in {steps} step(s); search="global" may find a better plan.'
            ]
        if not task.program.scaled.has_convex_loss:
            return ['The converter\'s loss is not convex; search="global" may find a better plan.']
        return []
    notes = []
    if engine.search == LOCAL:
        notes.append(
            'The converter can switch off, which only the search decides. It ran despite search="local".'
        )
    if rules.min_kw and engine.search != GLOBAL and outcome.search_levels > QUICK.levels:
        notes.append("min_kw leaves so little choice that the search is not exact. A better plan may exist.")
    if binding := _binding_links(outcome.solution):
        notes.append(
            f"The search is exact only where no link binds. With {' and '.join(binding)}, a better plan may "
            "exist."
        )
    return notes


def _binding_links(solution: Solution) -> list[str]:
    """Blocks and a ramp count if they can bind, as they may have spoilt a path that was then not kept."""
    rows, scaled = solution.program.rows, solution.program.scaled
    if rows is None:
        return []
    tracks, widths = rows.items[:, t.TRACK], rows.bounds[:, t.UPPER] - rows.bounds[:, t.LOWER]
    full_swing = 2.0 * scaled.rules.rated_kw / scaled.power_kw
    binds = {
        "trading_block_h": tracks == t.BLOCK_TRACK,
        "ramp_kw_per_min": widths[tracks == t.RAMP_TRACK] < 2.0 * full_swing,
        "max_cycles_per_day": cycle_prices(solution, rows),
        "demand_charge": solution.point.y[ix.ROWS + t.FIRST_METER_TRACK :] > _NOTICEABLE_MULTIPLIER,
    }
    return [name for name, where in binds.items() if where.any()]


def _recovery_note(task: Task, solution: Solution) -> str:
    program, battery, soc = solution.program, task.site.battery, solution.table[outputs.SOC]
    if soc[0] < battery.min_soc:
        place = f"is below min_soc ({battery.min_soc:g})"
    elif soc[0] > battery.max_soc:
        place = f"is above max_soc ({battery.max_soc:g})"
    else:
        place = (
            "rests below min_voltage_v"
            if soc[0] < program.scaled.min_resting_soc
            else "rests above max_voltage_v"
        )
    arrival, leaves, worsens = review_recovery(program.scaled, program.stages, soc)
    if arrival == len(task.forecast):
        outlook = "goes no further out, but the horizon ends before it is back."
    else:
        outlook = f"is back inside the limits after {arrival + 1} step(s)."
    if leaves:
        outlook += " It leaves them again later, as no plan was found that stays inside."
    if worsens and battery.recovery_h is not None:
        outlook += " On the way it moves outwards in some step, as no steadier plan was found."
    if battery.recovery_h is None:
        outlook += " It hurries whatever that costs; give the battery a recovery_h to allow it time."
    return f"The start, at SOC {soc[0]:.6g}, {place}. The plan {outlook}"


def _shedding_notes(solution: Solution) -> list[str]:
    program, notes = solution.program, []
    if (
        0.0
        < _SWAMPING * np.abs(program.series[BUY_PRICE : SELL_PRICE + 1]).max()
        < program.scaled.rules.unserved_price
    ):
        notes.append(
            "unserved_price is over a million times the prices, so the bill may not be the lowest. Lower it."
        )
    if shed_kwh := solution.summary.shed_kwh:
        notes.append(f"{shed_kwh:.4g} kWh of load, or of PV that cannot be curtailed, is shed.")
    return notes


def _link_notes(task: Task, solution: Solution) -> list[str]:
    site, forecast, notes = task.site, task.forecast, []
    if forecast.start and any(charge.price_per_kw and not charge.period for charge in demand_charges(site)):
        last = later(forecast.start, float(forecast.step_h.sum()) - 2 * SAME_TIME_H)
        if (last.year, last.month) != (forecast.start.year, forecast.start.month):
            notes.append(
                "The horizon crosses the end of a month, but a demand charge counts one peak for all of it. "
                'If its peak starts again each month, give it period="month".'
            )
    if site.battery.max_cycles_per_day and any(values := cycle_values(solution)):
        notes.append(
            f"max_cycles_per_day binds on {np.count_nonzero(values)} day(s). Its shadow price is up to "
            f"{max(values):.4g} a cycle; cycle_value has it for each day."
        )
    if site.battery.soc_shortfall_price:
        notes += shortfall_notes(task, solution.table[outputs.SOC, 1:])
    return notes


def shortfall_notes(task: Task, soc: Floats) -> list[str]:
    """What the SOC at the steps' ends misses of the forecast's limits and of the end target."""
    battery, forecast, notes = task.site.battery, task.forecast, []
    start, target = task.program.request.start_soc, task.program.request.least_end_soc
    floors = np.maximum(forecast.min_soc, battery.min_soc if start >= battery.min_soc else 0.0)
    for missed, what in ((floors - soc, "short of min_soc"), (soc - forecast.max_soc, "above max_soc")):
        if missed.max() > _NOTICEABLE_SOC:
            steps, worst = np.count_nonzero(missed > _NOTICEABLE_SOC), missed.argmax()
            kwh = missed[worst] * battery.nominal_kwh
            notes.append(
                f"The plan is {what} after {steps} step(s), at worst by {kwh:.4g} kWh after step {worst}."
            )
    if target - soc[-1] > _NOTICEABLE_SOC:
        kwh = (target - soc[-1]) * battery.nominal_kwh
        notes.append(
            f"The plan ends {kwh:.4g} kWh short of the SOC of {target:.4g} that "
            f"{type(task.end).__name__} asks for."
        )
    return notes
