"""How far a surface is from measured curves."""

import numpy as np

from ivqnlp.fitting.curves import Curve, charge_per_point
from ivqnlp.model.cell import Cell
from ivqnlp.model.surface import VoltageSurface

_NEAR_LIMIT = 0.05  # of the range between the voltage limits


def rms_error_v(surface: VoltageSurface, curves: list[Curve], low_ah: float, high_ah: float) -> float:
    """The RMS error between two charges, or NaN with no point there. Each Ah of each curve counts alike."""
    squares = total = 0.0
    for curve in curves:
        weight = charge_per_point(curve.charge_ah) * (
            (curve.charge_ah >= low_ah) & (curve.charge_ah <= high_ah)
        )
        squares += weight @ (surface(curve.charge_ah, curve.current_a) - curve.voltage_v) ** 2
        total += weight.sum()
    return float(np.sqrt(squares / total)) if total else np.nan


def tail_excess_v(surface: VoltageSurface, curves: list[Curve]) -> float:
    """The most by which a constant-voltage tail lies above the surface, or NaN with no tail."""
    tails = [curve.tail for curve in curves if curve.tail]
    return max(
        (float((tail.voltage_v - surface(tail.charge_ah, tail.current_a)).max()) for tail in tails),
        default=np.nan,
    )


def margins_v(cell: Cell, curves: list[Curve]) -> tuple[float, float]:
    """The most by which the surface overstates the room left where runs meet the lowest and highest voltage.

    A margin is NaN if no run within the current limits comes near that voltage.
    """
    near_v = _NEAR_LIMIT * (cell.max_voltage_v - cell.min_voltage_v)
    most_charge_a = 1.02 * cell.max_charge_current_a
    low, high = [], []
    for curve in curves:
        if not -most_charge_a <= curve.current_a <= 1.02 * cell.max_discharge_current_a:
            continue
        limit_v = cell.min_voltage_v if curve.current_a > 0.0 else cell.max_voltage_v
        rising_v = np.maximum.accumulate(curve.voltage_v)
        met_v = np.clip(limit_v, rising_v[0], rising_v[-1])
        if abs(met_v - limit_v) <= near_v:
            error_v = cell.voltage(np.interp(met_v, rising_v, curve.charge_ah), curve.current_a) - met_v
            low += [error_v] if curve.current_a > 0.0 else []
            high += [-error_v] if curve.current_a <= 0.0 else []
    # A tail fades through every smaller current, so part of it counts even if its charge was too fast.
    for charge_ah, current_a, voltage_v in (curve.tail for curve in curves if curve.tail):
        counts = (-current_a <= most_charge_a) & (abs(voltage_v - cell.max_voltage_v) <= near_v)
        high += (voltage_v - cell.voltage(charge_ah, current_a))[counts].tolist()
    return max(0.0, *low) if low else np.nan, max(0.0, *high) if high else np.nan
