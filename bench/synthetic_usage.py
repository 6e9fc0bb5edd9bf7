"""A synthetic log of a cell in daily use, with lags and sensor errors that the ageing fit is not told of."""

import numpy as np
from scipy.signal import lfilter

from ivqnlp._support.arrays import Floats
from ivqnlp.model.cell import Cell


def daily_log(
    cell: Cell,
    *,
    days: int = 2,
    step_s: float = 10.0,
    low: float = 0.1,
    high: float = 0.9,
    offset_c: float = 0.0,
    hysteresis_v: float = 0.0,
    seed: int = 0,
) -> Floats:
    """Columns of s, A and V. Each day it charges and discharges between two SOCs, at a flickering current."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0.0, days * 86400, step_s)
    day = time_s[: round(86400 / step_s)] / 3600
    current_a = []
    for _ in range(days):
        flicker = np.repeat(rng.uniform(0.2, 1.8, 288), len(day) // 288 + 1)[: len(day)]
        charge, discharge = flicker * ((day > 9) & (day < 13)), flicker * ((day > 17) & (day < 21))
        moved = discharge / discharge.sum() - charge / charge.sum()
        current_a.append(moved * (high - low) * cell.capacity_ah * 3600 / step_s)
    current_a = np.concatenate(current_a)
    charge_ah = low * cell.capacity_ah - np.cumsum(current_a) * step_s / 3600
    kept = np.exp(-step_s / 80.0)
    felt_a = 0.6 * current_a + 0.4 * lfilter([1 - kept], [1, -kept], current_a)
    last_move = np.sign(current_a[np.maximum.accumulate(np.arange(len(time_s)) * (current_a != 0))])
    voltage_v = cell.voltage(charge_ah, felt_a) - hysteresis_v * last_move + rng.normal(0, 0.002, len(time_s))
    return np.c_[time_s, current_a + offset_c * cell.capacity_ah, voltage_v.round(3)]
