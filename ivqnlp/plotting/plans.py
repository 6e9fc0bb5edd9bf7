"""Pictures of a plan and of a replay."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.battery import Battery
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.model.series import SERIES
from ivqnlp.planning.plan import Plan, require_values
from ivqnlp.plotting import drawing as draw
from ivqnlp.simulation.replay import Replay, step_log
from ivqnlp.simulation.watch import Violation

PANEL_HEIGHTS_IN = (0.85, 1.5, 0.95, 0.95, 0.95)  # price, power, SOC, voltage, current


@check.strict_keywords
def plot_plan(plan: Plan, replay: Replay | None = None) -> Figure:
    """Prices, power, SOC, and voltage and current against their limits; with a replay, both together."""
    require_values(plan)
    if replay is not None:
        if not np.array_equal(check.instance("replay", replay, Replay).forecast.step_h, plan.forecast.step_h):
            raise InputError("The replay has other steps than the plan. Pass simulate(plan).")
        return _plot(plan, replay, replay)
    return _plot(plan, None, plan)


def plot_replay(replay: Replay) -> Figure:
    """The same for a replay, beside its plan if it has one."""
    return _plot(check.instance("replay", replay, Replay).plan, replay, replay)


def draw_prices(axes: Axes, edges: Floats, forecast: Forecast) -> None:
    if np.array_equal(forecast.buy_price, forecast.sell_price):
        draw.stairs(axes, edges, forecast.buy_price, draw.INK)
    else:
        draw.stairs(axes, edges, forecast.buy_price, draw.INK, "buy")
        draw.stairs(axes, edges, forecast.sell_price, draw.TEAL, "sell")
    draw.caption(axes, "Price per kWh")


def draw_power(
    axes: Axes, edges: Floats, forecast: Forecast, requested_kw: Floats, battery_kw: Floats, grid_kw: Floats
) -> None:
    if forecast.pv_kw.any():
        draw.area(axes, edges, forecast.pv_kw, draw.AMBER, "PV", 0.35)
    draw.area(axes, edges, battery_kw, draw.BLUE, "battery discharge", 0.6)
    cut = np.abs(requested_kw - battery_kw) > 0.005 * np.abs(requested_kw).max()
    if cut.any():
        marks = np.where(cut, requested_kw, 0.0)
        x, y = draw.held(edges, marks)
        axes.plot(
            x, np.where(y == 0.0, np.nan, y), color=draw.RED, linewidth=1.6, label="requested", zorder=3
        )
    if forecast.load_kw.any():
        draw.stairs(axes, edges, forecast.load_kw, draw.VIOLET, "load", linewidth=1.0)
    draw.stairs(axes, edges, grid_kw, draw.INK, "grid import", linewidth=0.8)
    colors = itertools.cycle((draw.RED, draw.TEAL, draw.GREY))
    for name, sign, values in _drawn_series(forecast, "power"):
        x, y = draw.held(edges, sign * values)
        shown = np.isfinite(y) & (np.abs(y) <= 2 * max(np.abs(battery_kw).max(), np.abs(grid_kw).max()))
        axes.plot(
            x,
            np.where(shown, y, np.nan),
            label=name,
            linewidth=1.1,
            linestyle=(0, (2, 1)),
            color=next(colors),
        )
    draw.caption(axes, "Power, kW")


def draw_soc_limits(axes: Axes, edges: Floats, forecast: Forecast) -> None:
    """Mark each limit by step at the end of its step, where it binds."""
    for name, _, values in _drawn_series(forecast, "soc"):
        kept = draw.telling_points(values)
        kept = kept[(values[kept] > 0.0) if name == "min_soc" else (values[kept] < 1.0)]
        marker = "^" if name == "min_soc" else "v"
        axes.plot(edges[1:][kept], 100 * values[kept], marker, color=draw.RED, markersize=3.5, label=name)


def _drawn_series(forecast: Forecast, panel: str) -> list[tuple[str, int, Floats]]:
    given = series_in_use(forecast)
    return [
        (s.name, s.drawn[1], given[s.name])
        for s in SERIES
        if s.name in given and s.drawn and s.drawn[0] == panel
    ]


def finish_cell_panels(panels: Sequence[Axes], battery: Battery) -> None:
    """Add limits and captions to the panels of SOC, voltage and current."""
    cell = battery.cell
    for axes, text, low, high in (
        (panels[0], "State of charge, %", 100 * battery.min_soc, 100 * battery.max_soc),
        (panels[1], "Cell voltage, V", cell.min_voltage_v, cell.max_voltage_v),
        (panels[2], "Cell current, A", -cell.max_charge_current_a, cell.max_discharge_current_a),
    ):
        draw.limits(axes, low, high)
        draw.caption(axes, text)


def verdict(violations: Sequence[Violation]) -> str:
    if not violations:
        return "every limit kept"
    names = list(dict.fromkeys(violation.limit for violation in violations))
    listed = ", ".join(names[:2]) + (", ..." if len(names) > 2 else "")
    return f"{len(violations):,} violation{'s' * (len(violations) > 1)} ({listed})"


def money(amount: float) -> str:
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:.3g}"


def _plot(plan: Plan | None, replay: Replay | None, shown: Plan | Replay) -> Figure:
    figure, panels = draw.stacked_panels(PANEL_HEIGHTS_IN, *_headings(plan, replay))
    price, power, soc, voltage, current = panels
    forecast = shown.forecast
    edges = draw.time_axis(panels, forecast)
    draw_prices(price, edges, forecast)
    grid_kw = shown.import_kw - shown.export_kw
    if isinstance(shown, Replay):
        draw_power(
            power, edges, forecast, step_log(shown).requested_kw, step_log(shown).delivered_kw, grid_kw
        )
        _draw_replay(panels[2:], edges, shown)
    else:
        draw_power(power, edges, forecast, shown.battery_kw, shown.battery_kw, grid_kw)
    if plan is not None:
        color, label, width = (draw.BLUE, None, 1.4) if replay is None else (draw.AMBER, "planned", 2.2)
        draw.line(soc, edges, 100 * plan.soc, color, label, linewidth=width + 0.8 * bool(label), zorder=1.9)
        for axes, values in ((voltage, plan.voltage_v), (current, plan.current_a)):
            draw.stairs(
                axes, edges, values, color, label and "planned mean", linewidth=width, zorder=1.9, snap=False
            )
    draw_soc_limits(soc, edges, forecast)
    finish_cell_panels(panels[2:], shown.site.battery)
    return figure


def _draw_replay(panels: Sequence[Axes], edges: Floats, replay: Replay) -> None:
    """Thinned before anything else is computed, since a replay can hold tens of millions of values."""
    passed = np.r_[0, np.cumsum(step_log(replay).counts)]

    def points(values: Floats, offset: int) -> tuple[Floats, Floats]:
        kept = draw.telling_points(values)
        return np.interp(kept + offset, passed, edges), values[kept]

    x, charge_ah = points(replay.charge_ah, 1)
    soc = np.r_[replay.initial_soc, charge_ah / replay.site.battery.cell.capacity_ah]
    x_a, amps = np.concatenate([points(replay.current_a, 1), points(replay.start_current_a, 0)], axis=1)
    in_time = np.argsort(x_a, kind="stable")
    series = ((np.r_[edges[0], x], 100 * soc), points(replay.voltage_v, 1), (x_a[in_time], amps[in_time]))
    for axes, (x, values) in zip(panels, series, strict=True):
        axes.plot(x, values, color=draw.BLUE, linewidth=1.1, label="replayed")


def _headings(plan: Plan | None, replay: Replay | None) -> tuple[str, str]:
    facts = []
    if plan is not None:
        facts.append("PE model" if plan.model == "pe" else f"IVQ model, {plan.scheme} scheme")
        if not plan.ok:
            facts.append(f"status {plan.status.value}")
        facts.append(f"planned bill {money(plan.cost)}")
    if replay is None:
        return "Plan", "  ·  ".join(facts)
    facts += [f"realised bill {money(replay.cost)}", verdict(replay.violations)]
    if replay.undelivered_kwh > 1e-3 * replay.site.battery.nominal_kwh:
        facts.insert(-1, f"{replay.undelivered_kwh:,.4g} kWh not delivered")
    return "Replay" if plan is None else "Plan and replay", "  ·  ".join(facts)
