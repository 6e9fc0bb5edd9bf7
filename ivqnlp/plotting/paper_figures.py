"""Figs. 2 to 8 of the paper, redrawn from our own fits and runs."""

import warnings

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.fitting.curves import Curve, by_rate, charge_span
from ivqnlp.fitting.errors import rms_error_v
from ivqnlp.fitting.voltage import fit_voltage
from ivqnlp.model.converter import Converter
from ivqnlp.model.site import Site
from ivqnlp.plotting import drawing as draw
from ivqnlp.simulation.replay import step_log
from ivqnlp.studies.paper import STEPS_MIN, SineTrials, Trial

_SMOOTHING = (0.001, 0.01, 0.1)
_MODEL_COLORS = {"PE": draw.AMBER, "IVQ, safe": draw.BLUE}


def voltage_fits(curves: list[Curve]) -> Figure:
    """Fig. 2, with our default fit as a fourth panel."""
    figure, panels = _grid(
        2, 2, 7.6, "Fig. 2  Voltage splines and the measured curves (dots); discharge is positive"
    )
    rates = by_rate(curves)
    charge_ah = np.linspace(*charge_span(curves), 300)
    colors = (draw.BLUE, draw.TEAL, draw.AMBER, draw.VIOLET)
    for axes, smoothing in zip(panels, (*_SMOOTHING, None), strict=True):
        name = "Default fit" if smoothing is None else f"bisplrep, s = {smoothing:g}"
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", DataWarning)
                surface = fit_voltage(curves, method="paper" if smoothing else "shaped", smoothing=smoothing)
        except InputError as error:
            warnings.warn(f"Fig. 2 lacks the panel '{name}': {error}", DataWarning, stacklevel=2)
            draw.caption(axes, f"{name}: no fit")
            continue
        for n, rate in enumerate(rates):
            curve, color = max(rate, key=lambda curve: np.ptp(curve.charge_ah)), colors[n % len(colors)]
            dots = np.linspace(*charge_span([curve]), 40)
            axes.plot(dots, np.interp(dots, curve.charge_ah, curve.voltage_v), ".", color=draw.INK, ms=2.5)
            volts = surface(charge_ah, curve.current_a)
            axes.plot(charge_ah, volts, color=color, lw=1.2, zorder=1.9, label=f"{curve.current_a:.0f} A")
        for current_a, dashes in ((0.0, "--"), (-30.0, ":")):
            label = f"{current_a:.0f} A, not measured"
            axes.plot(charge_ah, surface(charge_ah, current_a), dashes, color=draw.RED, lw=1.0, label=label)
        error_mv = 1000 * rms_error_v(surface, curves, *charge_span(curves))
        unsound = any("of the surface" in str(doubt.message) for doubt in doubts)
        _title(axes, f"{name}: {error_mv:.1f} mV RMS{', not monotone' if unsound else ''}", "Charge, Ah", "V")
        axes.set_ylim(min(c.voltage_v.min() for c in curves), max(c.voltage_v.max() for c in curves) + 0.1)
        axes.legend(loc="lower right", ncols=2, frameon=False, fontsize=8.5)
    return figure


def converter_curves(converter: Converter) -> Figure:
    """Fig. 3, with the PE model's parabola of eqs. 41 and 42."""
    figure, (left, right) = _grid(1, 2, 3.8, "Fig. 3  The converter (a stand-in: SBS3.8-US-10)")
    load = np.linspace(-1.0, 1.0, 401)
    loss = converter.loss_kw(load * converter.rated_kw) / converter.rated_kw
    out = load >= 0.03
    left.plot(load[out], 100 * load[out] / (load + loss)[out], color=draw.BLUE)
    _title(left, "Efficiency, DC to AC", "AC power, per unit", "%")
    standby = loss[len(load) // 2]
    right.plot(load, 100 * loss, color=draw.BLUE, label="IVQ spline")
    right.plot(load, 100 * (standby + (loss[-1] - standby) * load**2), color=draw.AMBER, label="PE parabola")
    right.legend(frameon=False, fontsize=8.5, loc="upper center")
    right.set_ylim(bottom=0.0)
    _title(right, "Loss", "AC power, per unit", "% of the rating")
    return figure


def efficiency_maps(site: Site) -> Figure:
    """Fig. 4: eq. 45, alone and with one or two passes through the converter."""
    figure, panels = _grid(1, 3, 3.9, "Fig. 4  Round-trip efficiency, %")
    cell, converter = site.battery.cell, site.converter
    kw_per_w = site.battery.cell_count / 1000.0
    soc, amps = np.meshgrid(np.linspace(0, 1, 101), np.linspace(0.5, cell.max_charge_current_a, 100))
    out_kw, in_kw = (kw_per_w * amps * cell.voltage(soc * cell.capacity_ah, i) for i in (amps, -amps))
    ac_kw = np.linspace(-1.5, 1.5, 3001) * converter.rated_kw
    dc_kw = ac_kw + converter.loss_kw(ac_kw)
    ac_out_kw, ac_in_kw = np.interp(out_kw, dc_kw, ac_kw), -np.interp(-in_kw, dc_kw, ac_kw)
    maps = {
        "Battery": out_kw / in_kw,
        "DC in, AC out": ac_out_kw / in_kw,
        "AC in, AC out": ac_out_kw / ac_in_kw,
    }
    levels = [70, 80, 85, 88, 90, 91, 92, 93, 94, 95, 96, 97, 98, 99]
    for axes, (name, efficiency) in zip(panels, maps.items(), strict=True):
        grid = (100 * soc, out_kw, 100 * efficiency)
        shades = colormaps["GnBu"](np.interp([*levels, 100], [80, 100], [0.0, 0.7]))  # light, for the labels
        axes.contourf(*grid, levels=levels, colors=shades, extend="both")
        axes.clabel(axes.contour(*grid, levels=levels, colors=draw.INK, linewidths=0.4), fontsize=7.5)
        axes.set_ylim(out_kw[0].max(), out_kw[-1].max())
        _title(axes, name, "State of charge, %", "Discharge power, kW")
    return figure


def cycling(trials: SineTrials) -> Figure:
    """Fig. 5."""
    title = "Fig. 5  Cycling at 10 min steps: planned and simulated charge"
    figure, panels = draw.stacked_panels([1.5] * len(trials), title)
    shown = {scheme: runs[STEPS_MIN.index(10)] for scheme, runs in trials.items()}
    edges = draw.time_axis(panels, next(iter(shown.values())).plan.forecast)
    for axes, (scheme, run) in zip(panels, shown.items(), strict=True):
        simulated_ah = _charge_on_edges(run)
        draw.line(axes, edges, run.plan.charge_ah, draw.AMBER, "planned", linewidth=3.0)
        draw.line(axes, edges, simulated_ah, draw.BLUE, "simulated")
        draw.line(axes, edges, run.plan.charge_ah - simulated_ah, draw.RED, "error")
        draw.caption(axes, f"{scheme.capitalize()}, Ah")
    return figure


def smoothing_output(trials: dict[str, Trial], source: str) -> Figure:
    """Fig. 6."""
    figure, (axes,) = draw.stacked_panels([2.8], "Fig. 6  PV and the hourly sale", source)
    forecast = trials["PE"].plan.forecast
    edges = draw.time_axis([axes], forecast)
    draw.area(axes, edges, forecast.pv_kw, draw.GREY, "PV", 0.3)
    for name, color in _MODEL_COLORS.items():
        plan = trials[name].plan
        draw.stairs(axes, edges, plan.export_kw - plan.import_kw, color, name, linewidth=1.6)
    draw.caption(axes, "Power, kW")
    return figure


def smoothing_charge(trials: dict[str, Trial], source: str) -> Figure:
    """Fig. 7."""
    figure, (charge, error) = draw.stacked_panels(
        [2.2, 1.3], "Fig. 7  Charge in the PV smoothing case", source
    )
    edges = draw.time_axis([charge, error], trials["PE"].plan.forecast)
    for name, color in _MODEL_COLORS.items():
        simulated_ah = _charge_on_edges(trials[name])
        draw.line(charge, edges, simulated_ah, color, name)
        draw.line(error, edges, trials[name].plan.charge_ah - simulated_ah, color, name)
    draw.limits(charge, 0.0, trials["PE"].plan.site.battery.cell.capacity_ah)
    draw.caption(charge, "Simulated charge, Ah")
    draw.caption(error, "Planned minus simulated, Ah")
    return figure


def smoothing_limits(trials: dict[str, Trial], source: str) -> Figure:
    """Fig. 8."""
    title = "Fig. 8  Voltage, current and power in the PV smoothing case"
    figure, panels = draw.stacked_panels([1.8] * 3, title, source)
    plan = trials["PE"].plan
    edges, cell = draw.time_axis(panels, plan.forecast), plan.site.battery.cell
    for name, color in _MODEL_COLORS.items():
        replay = trials[name].replay
        x = np.interp(replay.time_s, [0.0, replay.time_s[-1]], edges[[0, -1]])
        for axes, values in zip(panels, (replay.voltage_v, replay.current_a, replay.battery_kw), strict=True):
            draw.line(axes, x, values, color, name, linewidth=1.0)
    draw.limits(panels[0], cell.min_voltage_v, cell.max_voltage_v)
    draw.limits(panels[1], -cell.max_charge_current_a, cell.max_discharge_current_a)
    for axes, text in zip(panels, ("Cell voltage, V", "Cell current, A", "Battery power, kW"), strict=True):
        draw.caption(axes, text)
    return figure


def _charge_on_edges(run: Trial) -> np.ndarray:
    return np.r_[run.plan.charge_ah[0], run.replay.charge_ah[np.cumsum(step_log(run.replay).counts) - 1]]


def _grid(rows: int, columns: int, height_in: float, title: str) -> tuple[Figure, list[Axes]]:
    figure = draw.Picture(figsize=(10.0, height_in), dpi=110, facecolor="white", layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", size=13, weight="bold", color=draw.INK)
    return figure, [draw.style(axes) for axes in figure.subplots(rows, columns, squeeze=False).flat]


def _title(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", size=9.5, weight="bold", color=draw.INK)
    axes.set_xlabel(x_label, size=8.5, color=draw.GREY)
    axes.set_ylabel(y_label, size=8.5, color=draw.GREY)
