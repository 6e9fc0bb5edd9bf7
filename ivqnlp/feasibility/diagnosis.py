"""Words for why there is no plan."""

import numpy as np

from ivqnlp.errors import InfeasibleError
from ivqnlp.feasibility.reach import CONVERTER_RATING, SOC_BOUND, Obstacle
from ivqnlp.model.forecast import Forecast, later, series_table
from ivqnlp.physics.limits import StepLimits, is_disconnected, limits_at
from ivqnlp.program.moves import CELL_CURRENT, CELL_VOLTAGE, DISCHARGE, POWER, STATE_OF_CHARGE
from ivqnlp.program.task import Task

# For each cause, the limit in the way where power is lacking, and where there is too much.
_LIMITS = {
    POWER: ("max_discharge_kw", "max_charge_kw"),
    STATE_OF_CHARGE: ("min_soc", "max_soc"),
    CELL_VOLTAGE: ("min_voltage_v", "max_voltage_v"),
    CELL_CURRENT: ("max_discharge_current_a", "max_charge_current_a"),
    CONVERTER_RATING: ("rated_kw", "rated_kw"),
}


def explain(task: Task, obstacle: Obstacle) -> InfeasibleError:
    scaled, step, lacking = task.program.scaled, obstacle.step, obstacle.direction == DISCHARGE
    kw, total_kwh = obstacle.shortfall * scaled.power_kw, obstacle.total * scaled.energy_kwh
    kwh = kw * float(task.forecast.step_h[step])
    horizon = ""
    if total_kwh > 1.001 * kwh:
        horizon = f" The whole horizon {'lacks' if lacking else 'has no room for'} {total_kwh:.4g} kWh."
    if obstacle.cause == SOC_BOUND:
        return soc_out_of_reach(task, step, lacking, kwh, horizon)
    amount, unit = (kwh, "kWh") if obstacle.cause == STATE_OF_CHARGE else (kw, "kW")
    return unmet_step(task, step, _LIMITS[obstacle.cause][not lacking], lacking, amount, unit, horizon)


def unmet_step(
    task: Task,
    step: int,
    limit: str,
    lacking: bool,
    amount: float | None,
    unit: str | None,
    horizon: str = "",
) -> InfeasibleError:
    """A step whose flows cannot be balanced. `horizon` is a sentence on all the steps."""
    site, forecast, limits = task.site, task.forecast, _limits(task, step)
    culprit, mend = _demand(task, step) if lacking else ("generation", "")
    names = [limit]
    if culprit != "drain_kw":
        names[:0] = _grid_limits(limits, lacking)
        names += ["grid_charging=False"] * (lacking and not site.grid_charging)
    has_fixed_pv = not site.pv_curtailable and forecast.pv_kw[: step + 1].any()
    mends = [f"Ease {'one of them' if len(names) > 1 else 'it'}", mend]
    if not lacking and has_fixed_pv:
        mends.append("let PV be curtailed")
    if site.unserved_price is None and culprit != "drain_kw" and (lacking or has_fixed_pv):
        mends.append("give the site an unserved_price")
    excess = "more" if amount is None else f"{amount:.4g} {unit} more"
    message = (
        f"No feasible plan: in {when(forecast, step)} {culprit} is {excess} than is possible under "
        f"{' and '.join(names)}.{horizon} {', or '.join(filter(None, mends))}."
    )
    return InfeasibleError(message, step, limit, None if amount is None else float(amount), unit)


def soc_out_of_reach(task: Task, step: int, lacking: bool, kwh: float, horizon: str = "") -> InfeasibleError:
    """A floor, a ceiling or the end target that the battery cannot get to."""
    battery, limits = task.site.battery, _limits(task, step)
    target, floor = task.program.request.least_end_soc, max(limits.min_soc, battery.min_soc)
    if not lacking:
        limit, miss, mend = "max_soc", f"above max_soc ({limits.max_soc:.4g})", "Raise it, or put it later."
    elif step == len(task.forecast) - 1 and target >= floor and task.program.request.hard_floors:
        limit, miss = "end", f"short of the end SOC of {target:.4g} that {type(task.end).__name__} asks for"
        mend = "Ask for less, lengthen the horizon, or use EndValue."
    else:
        limit, miss = "min_soc", f"short of min_soc ({floor:.4g})"
        mend = "Lower it, or let the battery charge more before."
        if limits.min_soc > battery.min_soc:
            mend = "Lower it, let the battery charge more before, or give it a soc_shortfall_price."
    hindrances = _hindrances(task, step, lacking)
    despite = f", given {' and '.join(hindrances)}" if hindrances else ""
    message = (
        f"No feasible plan: after {when(task.forecast, step)} the battery is at best {kwh:.4g} kWh "
        f"{miss}{despite}.{horizon} {mend}"
    )
    return InfeasibleError(message, step, limit, float(kwh), "kWh")


def when(forecast: Forecast, step: int) -> str:
    hours, start = float(forecast.step_h[:step].sum()), forecast.start
    time = f"{hours:g} h in" if start is None else later(start, hours).isoformat(" ", "seconds")
    return f"step {step} ({time})"


def _limits(task: Task, step: int) -> StepLimits:
    return limits_at(task.program.scaled.rules, series_table(task.forecast), step)


def _grid_limits(limits: StepLimits, lacking: bool) -> list[str]:
    name = "import_limit_kw" if lacking else "export_limit_kw"
    return [name] if getattr(limits, name) < np.inf else []


def _demand(task: Task, step: int) -> tuple[str, str]:
    """What asks for the power that is lacking in a step, and a mend that suits it."""
    forecast, rules, limits = task.forecast, task.program.scaled.rules, _limits(task, step)
    spare_kw = limits.import_limit_kw + forecast.pv_kw[step] - forecast.load_kw[step]
    idle_kw = 0.0 if is_disconnected(rules, limits, forecast.pv_kw[step]) else rules.standby_kw
    if spare_kw < 0.0:
        return "the load", ""
    if spare_kw < idle_kw:
        mend = "switch the converter off by its sleep_kw, or by a max_charge_kw and max_discharge_kw of 0"
        return "the converter's standby draw", mend
    return ("drain_kw", "let the battery charge more before") if forecast.drain_kw[step] else ("the load", "")


def _hindrances(task: Task, step: int, lacking: bool) -> list[str]:
    """The options that hold the SOC back up to a step, beside the cell's and the converter's ratings."""
    site, before = task.site, task.forecast[: step + 1]
    power, grid = ("max_charge_kw", "import_limit_kw") if lacking else ("max_discharge_kw", "export_limit_kw")
    applies = {
        power: np.isfinite(getattr(before, power)).any(),
        grid: np.isfinite(np.minimum(getattr(before, grid), getattr(site, grid))).any(),
        "drain_kw": lacking and before.drain_kw.any(),
        "self_discharge_per_day": lacking and site.battery.self_discharge_per_day,
        "grid_charging=False": lacking and not site.grid_charging,
        "battery_export=False": not lacking and not site.battery_export,
    }
    return [name for name, holds in applies.items() if holds]
