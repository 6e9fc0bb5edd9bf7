"""Replay a schedule second by second, with each step's power held (section 4.2 of the paper)."""

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.plan import Plan, past_of, require_values
from ivqnlp.program.task import NO_PAST
from ivqnlp.simulation import run as r
from ivqnlp.simulation.buses import battery_behind
from ivqnlp.simulation.replay import Replay, StepLog, read_only

MAX_SIMULATOR_STEPS = 40_000_000  # Each takes 40 bytes, and a year at 1 s fits.


@check.strict_keywords
def simulate(
    plan: Plan,
    *,
    step_s: float = 1.0,
    enforce_limits: bool = False,
    rule: str = "trapezoidal",
    site: Site | None = None,
) -> Replay:
    """Hold each step's battery power on the cell's voltage surface, and report what happens.

    The grid takes up any difference from the plan. Temperature, relaxation and hysteresis are left out.

    Args:
        step_s: The longest simulator step. Each step of the plan is cut into equal parts no longer than this.
        enforce_limits: Act as a battery management system, which cuts power at the limits of voltage,
            current and SOC. PV is then also curtailed, and load shed, where the site allows it and
            its limits need it. The forecast's limits on battery power cut the request too.
        rule: "trapezoidal", of second order, or the paper's "forward" Euler.
        site: Replay on this site, from the same SOC, instead of the plan's own.
    """
    require_values(plan)
    site = plan.site if site is None else check.instance("site", site, Site)
    orders = [
        _per_step(f"plan.{name}", getattr(plan, name), plan.forecast)
        for name in ("battery_kw", "curtailed_kw", "unserved_kw")
    ]
    orders.append(stays_on(plan))
    initial_soc = check.number("plan.soc[0]", plan.soc[0])
    return _replay(site, plan.forecast, plan, initial_soc, orders, step_s, enforce_limits, rule)


@check.strict_keywords
def simulate_schedule(
    site: Site,
    forecast: Forecast,
    *,
    initial_soc: float,
    battery_kw: ArrayLike | None = None,
    converter_kw: ArrayLike | None = None,
    curtailed_kw: ArrayLike = 0.0,
    unserved_kw: ArrayLike = 0.0,
    step_s: float = 1.0,
    enforce_limits: bool = False,
    rule: str = "trapezoidal",
) -> Replay:
    """Replay a power schedule from anywhere, as `simulate` replays a plan. Discharge is positive.

    Args:
        battery_kw: DC power at the battery's terminals, in each step of the forecast.
        converter_kw: Instead, the converter's AC power. The battery then covers the converter's loss, its
            standby draw included, and takes what is left of any PV on the DC bus. A converter that can
            be off is so at 0.
        curtailed_kw, unserved_kw: PV that the schedule turns down, and load that it sheds.
    """
    check.instance("site", site, Site)
    check.instance("forecast", forecast, Forecast)
    initial_soc = check.fraction("initial_soc", initial_soc)
    curtailed = _part_of("curtailed_kw", curtailed_kw, "pv_kw", forecast)
    unserved = _part_of("unserved_kw", unserved_kw, "load_kw", forecast)
    if (battery_kw is None) == (converter_kw is None):
        raise InputError("Give the schedule as either battery_kw (DC) or converter_kw (AC).")
    if battery_kw is not None:
        requested = _per_step("battery_kw", battery_kw, forecast)
    else:
        ac_kw = _per_step("converter_kw", converter_kw, forecast)
        requested = battery_behind(site, forecast, ac_kw, curtailed)
    orders = [requested, curtailed, unserved, np.zeros(len(forecast))]
    return _replay(site, forecast, None, initial_soc, orders, step_s, enforce_limits, rule)


def stays_on(plan: Plan) -> Floats:
    """1 in each step in which the plan has the converter on, even if only to earn a negative price."""
    is_off = plan.converter_kw + plan.converter_loss_kw == 0.0
    return np.where(
        is_off & (plan.converter_loss_kw <= (plan.site.converter.sleep_kw or 0.0) * (1 + 1e-9)), 0.0, 1.0
    )


def simulator_steps(forecast: Forecast, step_s: float, most: float = MAX_SIMULATOR_STEPS) -> Ints:
    """Into how many equal parts each step is cut."""
    step_s = check.number("step_s", step_s, above=0.0)
    with np.errstate(over="ignore"):
        counts = np.maximum(1.0, np.ceil(forecast.step_h * 3600.0 / step_s * (1.0 - 1e-9)))
        total = counts.sum()
    if total > most:
        raise InputError(
            f"step_s={step_s:g} makes {total:,.0f} simulator steps; the limit is {most:,.0f}. "
            "Raise step_s, or replay a part at a time."
        )
    return counts.astype(np.int64)


def _per_step(name: str, values: ArrayLike | None, forecast: Forecast) -> Floats:
    array = check.finite_floats(name, values)
    if array.ndim and len(array) != len(forecast):
        raise InputError(
            f"{name} has {len(array)} values but the forecast has {len(forecast)} steps. Give one per step."
        )
    return np.full(len(forecast), array)


def _part_of(name: str, values: ArrayLike, whole: str, forecast: Forecast) -> Floats:
    part = _per_step(name, values, forecast)
    most = np.maximum(getattr(forecast, whole), 0.0)
    rounding = 1e-6 * (1.0 + most.max())  # A schedule may have been through a file.
    within = (part >= -rounding) & (part <= most + rounding)
    check.require_all(name, part, within, f"Give a power from 0 to that step's {whole}.")
    return part


def _replay(
    site: Site,
    forecast: Forecast,
    plan: Plan | None,
    initial_soc: float,
    orders: list[Floats],
    step_s: float,
    enforce_limits: bool,
    rule: str,
) -> Replay:
    capacity_ah = site.battery.cell.capacity_ah
    counts = simulator_steps(forecast, step_s)
    run = r.Run(
        site,
        forecast,
        initial_soc * capacity_ah,
        counts,
        enforce_limits=enforce_limits,
        rule=rule,
        keep_trace=True,
        past=past_of(plan) if plan is not None and site is plan.site else NO_PAST,
    )
    run.orders[:] = orders
    run.advance_in_slices()
    trace, means = read_only(run.log.trace), read_only(run.log.means)
    cost, violations = run.settle()
    return Replay(
        site=site,
        forecast=forecast,
        plan=plan,
        initial_soc=initial_soc,
        charge_ah=trace[r.CHARGE_AH],
        current_a=trace[r.CURRENT_A],
        voltage_v=trace[r.VOLTAGE_V],
        start_current_a=trace[r.START_CURRENT_A],
        battery_kw=trace[r.DELIVERED_KW],
        converter_kw=means[r.CONVERTER_KW],
        converter_loss_kw=means[r.LOSS_KW],
        import_kw=means[r.IMPORT_KW],
        export_kw=means[r.EXPORT_KW],
        curtailed_kw=means[r.CURTAILED_KW],
        unserved_kw=means[r.UNSERVED_KW],
        drift_ah=None if plan is None else float(plan.soc[-1] * capacity_ah - run.log.charge_ah[-1]),
        cost=cost,
        undelivered_kwh=run.undelivered_kwh(),
        violations=violations,
        _steps=StepLog(run.orders[r.REQUESTED_KW], means[r.BATTERY_KW], counts),
    )
