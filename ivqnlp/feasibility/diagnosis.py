"""Words for why there is no plan, and for what is unusual about one."""

import numpy as np

from ivqnlp.errors import InfeasibleError
from ivqnlp.feasibility import reach
from ivqnlp.model.forecast import later, series_table
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE
from ivqnlp.program import index as ix
from ivqnlp.program import moves
from ivqnlp.program.task import Task

_SWAMPING = 1e6
_BATTERY_LIMITS = {
    (moves.STATE_OF_CHARGE, moves.DISCHARGE): "min_soc",
    (moves.STATE_OF_CHARGE, moves.CHARGE): "max_soc",
    (moves.CELL_VOLTAGE, moves.DISCHARGE): "min_voltage_v",
    (moves.CELL_VOLTAGE, moves.CHARGE): "max_voltage_v",
    (moves.CELL_CURRENT, moves.DISCHARGE): "max_discharge_current_a",
    (moves.CELL_CURRENT, moves.CHARGE): "max_charge_current_a",
    (moves.CONVERTER_RATING, moves.DISCHARGE): "rated_kw",
    (moves.CONVERTER_RATING, moves.CHARGE): "rated_kw",
}


def find_obstacle(task: Task) -> InfeasibleError | None:
    """The error for the first step that no plan can meet, if there is one that reachability can show."""
    step, cause, direction, shortfall = reach.first_obstacle(task.scaled, task.stages)
    if cause == moves.NOTHING:
        return None
    kw = shortfall * task.scaled.power_kw
    kwh = kw * float(task.forecast.step_h[step])
    if cause == moves.END_TARGET:
        return end_out_of_reach(task, kwh)
    limit = _BATTERY_LIMITS[cause, direction]
    amount, unit = (kwh, "kWh") if cause == moves.STATE_OF_CHARGE else (kw, "kW")
    return unmet_step(task, step, limit, direction == moves.DISCHARGE, amount, unit)


def unmet_step(
    task: Task, step: int, limit: str, lacking: bool, amount: float | None, unit: str | None
) -> InfeasibleError:
    site, forecast = task.site, task.forecast
    grid = "import_limit_kw" if lacking else "export_limit_kw"
    grid_kw = min(getattr(site, grid), getattr(forecast, grid)[step])
    limits = [grid, limit] if grid_kw < np.inf else [limit]
    if lacking and not site.grid_charging:
        limits.append("grid_charging=False")
    has_fixed_pv = not site.pv_curtailable and forecast.pv_kw[: step + 1].any()
    mends = [f"Ease {'one of them' if len(limits) > 1 else 'it'}"]
    if not lacking and has_fixed_pv:
        mends.append("let PV be curtailed")
    if site.unserved_price is None and (lacking or has_fixed_pv):
        mends.append("give the site an unserved_price")
    excess = "more" if amount is None else f"{amount:.4g} {unit} more"
    message = (
        f"No feasible plan: in {_when(task, step)} {'the load' if lacking else 'generation'} is {excess} "
        f"than is possible under {' and '.join(limits)}. {', or '.join(mends)}."
    )
    return InfeasibleError(message, step, limit, None if amount is None else float(amount), unit)


def swamping_note(task: Task) -> str | None:
    """The solver's tolerance is relative to the dearest thing, so a huge penalty blurs the bill."""
    prices = series_table(task.forecast)[BUY_PRICE : SELL_PRICE + 1]
    if 0.0 < _SWAMPING * np.abs(prices).max() < task.scaled.unserved_price:
        return (
            "unserved_price is over a million times the prices, so the bill may not be the lowest. Lower it."
        )
    return None


def end_out_of_reach(task: Task, kwh: float) -> InfeasibleError:
    step = len(task.forecast) - 1
    message = (
        f"No feasible plan: after {_when(task, step)} the battery is at best {kwh:.4g} kWh short of "
        f"the end SOC of {task.stages.lower[ix.SOC, -1]:.4g} that {type(task.end).__name__} asks for. "
        "Ask for less, lengthen the horizon, or use EndValue."
    )
    return InfeasibleError(message, step, "end", kwh, "kWh")


def recovery_note(task: Task) -> str:
    soc, steps, battery = task.stages.start_soc, task.recovery_steps, task.site.battery
    if soc < battery.min_soc:
        place = f"is below min_soc ({battery.min_soc:g})"
    elif soc > battery.max_soc:
        place = f"is above max_soc ({battery.max_soc:g})"
    else:
        place = (
            "rests below min_voltage_v" if soc < task.scaled.min_resting_soc else "rests above max_voltage_v"
        )
    if steps > len(task.forecast):
        outlook = "goes no further out, but the horizon may end before it is back"
    else:
        outlook = f"is back inside the limits after {steps} step(s)"
    return f"The start, at SOC {soc:.6g}, {place}. The plan {outlook}."


def _when(task: Task, step: int) -> str:
    hours, start = float(task.forecast.step_h[:step].sum()), task.forecast.start
    time = f"{hours:g} h in" if start is None else later(start, hours).isoformat(" ", "seconds")
    return f"step {step} ({time})"
