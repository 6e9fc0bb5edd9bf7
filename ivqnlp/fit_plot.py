"""The picture of a voltage fit."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ivqnlp.model.cell import Cell
from ivqnlp.model.curves import Curve, by_rate
from ivqnlp.model.fit import charge_span

_MOST_DOTS = 150
_MOST_LABELS = 12


def plot_fit(cell: Cell, curves: list[Curve]) -> Figure:
    """The surface over the measured curves, and its error on each."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    volts, errors = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    charge_ah = np.linspace(*charge_span(curves), 400)
    rates = by_rate(curves)
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(rates)))
    misses = []
    for index, (rate, colour) in enumerate(zip(rates, colours, strict=True)):
        labelled = index % (1 + (len(rates) - 1) // _MOST_LABELS) == 0
        label = _name(rate[0].current_a) if labelled else None
        volts.plot(charge_ah, cell.voltage(charge_ah, rate[0].current_a), color=colour, lw=1.2, label=label)
        for curve in rate:
            shown = slice(None, None, 1 + len(curve.charge_ah) // _MOST_DOTS)
            volts.plot(curve.charge_ah[shown], curve.voltage_v[shown], ".", color=colour, ms=2.5)
            miss_mv = 1000 * (cell.voltage(curve.charge_ah, curve.current_a) - curve.voltage_v)
            errors.plot(curve.charge_ah, miss_mv, color=colour, lw=0.8)
            misses.append(np.interp(charge_ah, curve.charge_ah, abs(miss_mv), np.nan, np.nan))

    volts.plot(charge_ah, cell.voltage(charge_ah, 0.0), "k--", lw=1, label="at rest")
    for limit_a in (-cell.max_charge_current_a, cell.max_discharge_current_a):
        label = "at the current limits" if limit_a > 0 else None
        volts.plot(charge_ah, cell.voltage(charge_ah, limit_a), "k:", lw=1, label=label)
    for limit_v in (cell.min_voltage_v, cell.max_voltage_v):
        volts.axhline(limit_v, color="0.6", lw=0.8, zorder=0)
    measured = np.concatenate([curve.voltage_v for curve in curves])
    margin = 0.1 * np.ptp(measured)
    volts.set_ylim(measured.min() - margin, measured.max() + margin)
    volts.set(
        ylabel="Voltage (V)", title="Fitted surface (lines), measurements (dots) and voltage limits (grey)"
    )
    volts.legend(loc="lower center", ncols=3, fontsize="small")

    reach_mv = max(5.0, 2.0 * np.nanpercentile(misses, 97))
    errors.axhline(0.0, color="0.6", lw=0.8, zorder=0)
    errors.set(xlabel="Charge (Ah)", ylabel="Fit − measured (mV)", ylim=(-reach_mv, reach_mv))
    return figure


def _name(current_a: float) -> str:
    return f"{abs(current_a):.3g} A {'charge' if current_a < 0 else 'discharge'}"
