"""What `ivqnlp fit` prints about the cell that it made."""

import math
from pathlib import Path

from ivqnlp.fitting.curves import Curve
from ivqnlp.fitting.errors import margins_v, rms_error_v
from ivqnlp.model.cell import Cell


def print_errors(cell: Cell, curves: list[Curve]) -> None:
    def errors(chosen: list[Curve]) -> str:
        spans = cell.capacity_ah * 0.05, cell.capacity_ah * 0.95
        inner, whole = (rms_error_v(cell.voltage, chosen, *span) for span in (spans, (0.0, cell.capacity_ah)))
        return f"{1000 * inner:9.1f}{1000 * whole:9.1f}".replace("nan", "  -")

    title = f"At {cell.voltage.temperature_c:g} °C" + " (assumed)" * all(
        c.temperature_c is None for c in curves
    )
    print(f"{title:30}{'RMS error, mV':>18}")
    print("Current, A  From, Ah    To, Ah   5-95 %  0-100 %  Curve (discharge is positive)")
    for curve in sorted(curves, key=lambda curve: float(f"{curve.current_a:.3g}")):
        first, last = curve.charge_ah[[0, -1]]
        name = Path(curve.label).name + ", with its tail" * bool(curve.tail)
        print(f"{curve.current_a:10.4g}{round(first, 3):10.4g}{last:10.4g}{errors([curve])}  {name}")
    print(f"{'All':>30}{errors(curves)}")


def print_margins(cell: Cell, curves: list[Curve]) -> None:
    """How far inside the limits to plan, so that the measured runs would have kept them."""
    low_v, high_v = margins_v(cell, curves)
    print("Margin to leave inside the BMS's limits, as these runs show it:")
    for flag, limit_v, margin_v, inwards in (
        ("--max-voltage-v", cell.max_voltage_v, high_v, -1),
        ("--min-voltage-v", cell.min_voltage_v, low_v, 1),
    ):
        if math.isnan(margin_v):
            print(f"  unknown at {limit_v:g} V, which no run within the current limits comes near")
        else:
            margin_mv = round(1000 * margin_v)
            inside_v = limit_v + inwards * margin_mv / 1000
            print(f"  {margin_mv:4d} mV: if it stops at {limit_v:g} V, give {flag} {inside_v:.3f}")
