"""What the user should know about a solved plan."""

import warnings

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, portable
from ivqnlp.errors import DataWarning
from ivqnlp.model.forecast import later
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.model.site import Site, demand_charges
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import SAME_TIME_H
from ivqnlp.physics.links.terms import LinkRows
from ivqnlp.planning.engine import Engine
from ivqnlp.planning.local import Outcome
from ivqnlp.planning.settings import LOCAL
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.recovery import review_recovery
from ivqnlp.program.solution import Solution
from ivqnlp.program.task import Task
from ivqnlp.solvers.status import Status

_SWAMPING = (
    1e6  # The solver's tolerance is relative to the dearest thing, so a larger penalty blurs the bill.
)
_NOTICEABLE_SOC = 1e-5
_NOTICEABLE_BURN = 0.01  # Cycling less than this share of the battery is not worth a note.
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
        notes += _burning_notes(solution)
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
    program, steps = solution.program, rows.items[:, t.STEP][rows.items[:, t.TRACK] == t.DAY_TRACK]
    per_cycle = program.stages.money * program.scaled.energy_kwh / program.scaled.power_kw
    multipliers = solution.point.y[ix.ROWS + t.DAY_TRACK][steps]
    return per_cycle * np.abs(multipliers) * (multipliers > _NOTICEABLE_SOC)


def _search_notes(task: Task, engine: Engine, outcome: Outcome) -> list[str]:
    site, rules = task.site, task.program.scaled.rules
    if outcome.search_levels < 0:
        kept = "This is a local optimum" + (", with the converter always on." if rules.can_sleep else ".")
        if engine.status is Status.TIME_LIMIT:
            return [f"time_limit_s ran out before the search ended. {kept}"]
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
    unseen = [name for name in ("trading_block_h", "ramp_kw_per_min") if getattr(site, name)]
    if unseen:
        notes.append(
            f"The search does not see {' or '.join(unseen)}. Where that binds, a better plan may exist."
        )
    return notes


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
    arrival = review_recovery(program.scaled, program.stages, soc)[0]
    if arrival == len(task.forecast):
        outlook = "goes no further out, but the horizon ends before it is back."
    else:
        outlook = f"is back inside the limits after {arrival + 1} step(s)."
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


def _burning_notes(solution: Solution) -> list[str]:
    cycled_kwh, gain = _burning(
        solution.program.series, solution.table, solution.program.scaled.rules.standby_kw
    )
    if cycled_kwh < _NOTICEABLE_BURN * solution.program.scaled.energy_kwh:
        return []
    return [
        f"At negative prices the plan cycles {cycled_kwh:.3g} kWh mainly to burn energy in its losses, which "
        f"gains about {gain:.3g}. If that is not worth the wear, set or raise wear_cost_per_kwh."
    ]


@hot_kernel
def _burning(series: Floats, table: Floats, standby_kw: float) -> tuple[float, float]:
    """The energy that goes in and out again within runs of negative prices, and the money that this gains.

    A run counts only if the losses of its cycling earn more than the differences in price do.
    """
    cycled_kwh = gain = 0.0
    out_kwh = in_kwh = out_price = in_price = out_loss = in_loss = 0.0
    for k in range(series.shape[1] + 1):
        if k < series.shape[1]:
            price = series[
                BUY_PRICE if table[outputs.IMPORT_KW, k] > table[outputs.EXPORT_KW, k] else SELL_PRICE, k
            ]
            if price < 0.0:
                kwh = table[outputs.BATTERY_KW, k] * series[STEP_H, k]
                earned = (
                    -price
                    * (table[outputs.BATTERY_LOSS_KW, k] + table[outputs.CONVERTER_LOSS_KW, k] - standby_kw)
                    * series[STEP_H, k]
                )
                if kwh > 0.0:
                    out_kwh, out_price, out_loss = out_kwh + kwh, out_price + price * kwh, out_loss + earned
                elif kwh < 0.0:
                    in_kwh, in_price, in_loss = in_kwh - kwh, in_price - price * kwh, in_loss + earned
                continue
        both_kwh = min(out_kwh, in_kwh)
        if both_kwh > 0.0:
            from_losses = both_kwh * (out_loss / out_kwh + in_loss / in_kwh)
            from_prices = both_kwh * (out_price / out_kwh - in_price / in_kwh)
            if from_losses > from_prices:
                cycled_kwh, gain = cycled_kwh + both_kwh, gain + from_losses + from_prices
        out_kwh = in_kwh = out_price = in_price = out_loss = in_loss = 0.0
    return cycled_kwh, gain
