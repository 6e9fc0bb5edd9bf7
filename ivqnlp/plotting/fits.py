"""The picture of a voltage fit."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivqnlp.fitting.curves import Curve, by_rate, charge_span
from ivqnlp.fitting.temperatures import by_temperature
from ivqnlp.model.cell import Cell
from ivqnlp.plotting import drawing

_MOST_DOTS = 150
_MOST_LABELS = 12


def plot_fit(cell: Cell, curves: list[Curve]) -> Figure:
    """The surface over the measured curves, and its error on each, at each temperature."""
    groups = by_temperature(curves)
    figure, panels = drawing.stacked_panels(
        [4.4, 1.5] * len(groups),
        "Voltage fit",
        "Dots are measured; lines are the surface at the same currents",
    )
    for volts, errors, (celsius, group) in zip(panels[::2], panels[1::2], groups.items(), strict=True):
        drawing.caption(volts, f"Voltage at {celsius:g} °C, V" if len(groups) > 1 else "Voltage, V")
        _draw_fit(volts, errors, cell.at(celsius) if len(groups) > 1 else cell, group)
    panels[-1].set_xlabel("Charge, Ah", size=8.5, color=drawing.GREY)
    return figure


def _draw_fit(volts: Axes, errors: Axes, cell: Cell, curves: list[Curve]) -> None:
    charge_ah = np.linspace(*charge_span(curves), 400)
    rates = by_rate(curves)
    colours = colormaps["viridis"](np.linspace(0.0, 0.85, len(rates)))
    misses_mv = []
    for index, (rate, colour) in enumerate(zip(rates, colours, strict=True)):
        current_a = rate[0].current_a
        name = f"{abs(current_a):.3g} A {'charge' if current_a < 0 else 'discharge'}"
        label = None if index % (1 + (len(rates) - 1) // _MOST_LABELS) else name
        volts.plot(charge_ah, cell.voltage(charge_ah, current_a), color=colour, lw=1.1, label=label)
        for curve in rate:
            shown = slice(None, None, 1 + len(curve.charge_ah) // _MOST_DOTS)
            volts.plot(curve.charge_ah[shown], curve.voltage_v[shown], ".", color=colour, ms=3)
            miss_mv = 1000 * (cell.voltage(curve.charge_ah, curve.current_a) - curve.voltage_v)
            drawing.line(errors, curve.charge_ah, miss_mv, colour, linewidth=0.8)
            misses_mv.append(np.interp(charge_ah, curve.charge_ah, abs(miss_mv), np.nan, np.nan))
            if tail := curve.tail:
                shown = slice(None, None, 1 + 8 * len(tail.charge_ah) // _MOST_DOTS)
                volts.plot(tail.charge_ah[shown], tail.voltage_v[shown], ".", color=colour, ms=3)
                miss_mv = 1000 * (cell.voltage(tail.charge_ah, tail.current_a) - tail.voltage_v)
                drawing.line(errors, tail.charge_ah, miss_mv, colour, linewidth=0.8)

    _draw_rest_and_limits(volts, cell, curves)
    drawing.caption(errors, "Surface less measurement, mV")
    reach_mv = max(5.0, 2.0 * np.nanpercentile(misses_mv, 97))
    errors.set_ylim(-reach_mv, reach_mv)


def _draw_rest_and_limits(axes: Axes, cell: Cell, curves: list[Curve]) -> None:
    charge_ah = np.linspace(0.0, cell.capacity_ah, 400)
    for current_a, pattern, label in (
        (0.0, "--", "at rest"),
        (-cell.max_charge_current_a, ":", "at the current limits"),
        (cell.max_discharge_current_a, ":", None),
    ):
        axes.plot(
            charge_ah, cell.voltage(charge_ah, current_a), pattern, color=drawing.INK, lw=1, label=label
        )
    for limit_v, label in ((cell.min_voltage_v, "voltage limits"), (cell.max_voltage_v, None)):
        axes.axhline(limit_v, color=drawing.RED, lw=0.8, linestyle=(0, (4, 3)), label=label)
    shown_v = np.concatenate([*(c.voltage_v for c in curves), [cell.min_voltage_v, cell.max_voltage_v]])
    margin = 0.08 * np.ptp(shown_v)
    axes.set_ylim(shown_v.min() - margin, shown_v.max() + margin)
    axes.locator_params(axis="y", nbins=8)
    # Voltage rises with charge, which leaves this corner free.
    above_limit = min(axes.transLimits.transform((0.0, cell.min_voltage_v))[1], 0.3)
    axes.legend(loc="lower right", bbox_to_anchor=(1.0, above_limit), ncols=3, frameon=False, fontsize=8.5)
