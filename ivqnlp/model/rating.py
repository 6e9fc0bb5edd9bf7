"""The figures that a pack's datasheet would give."""

from typing import NamedTuple

import numpy as np

from ivqnlp.model.battery import Battery

_POINTS = 201


class Rating(NamedTuple):
    """At the pack's terminals, between its `min_soc` and `max_soc` and within its cell's limits."""

    usable_kwh: float  # of a discharge at half the current limit, which tapers at the voltage limit
    max_charge_kw: float
    max_discharge_kw: float


def rating(battery: Battery) -> Rating:
    cell, scale = battery.cell, battery.cell_count / 1000.0
    charge_ah = np.linspace(battery.min_soc, battery.max_soc, _POINTS) * cell.capacity_ah
    shares = np.linspace(0.0, 1.0, _POINTS)[:, None]
    charge_a, discharge_a = shares * cell.max_charge_current_a, shares * cell.max_discharge_current_a
    charge_v, discharge_v = cell.voltage(charge_ah, -charge_a), cell.voltage(charge_ah, discharge_a)

    resting_v, loaded_v = discharge_v[0], discharge_v[_POINTS // 2]
    reachable = (resting_v >= cell.min_voltage_v) & (resting_v <= cell.max_voltage_v)
    delivered_v = np.where(reachable, np.maximum(loaded_v, cell.min_voltage_v), 0.0)
    return Rating(
        scale * float((delivered_v[1:] + delivered_v[:-1]) @ np.diff(charge_ah)) / 2,
        scale * float(np.max(charge_a * charge_v, where=charge_v <= cell.max_voltage_v, initial=0.0)),
        scale
        * float(np.max(discharge_a * discharge_v, where=discharge_v >= cell.min_voltage_v, initial=0.0)),
    )
