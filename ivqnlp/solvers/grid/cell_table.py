"""The cell by stored energy, as the search needs it. Nothing here depends on a step's length.

Energy u is what the cell would give at open-circuit voltage, as a share of its nominal energy. A terminal
power p takes it out at the rate factor·p + p²·(first + second·|p|), where the last part is the cell's loss.
Counting in energy, not charge, keeps the table's errors from ever creating any.
"""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import WIDTH, clip
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.splines.evaluation import surface_and_integral_at, surface_at

NODES = 257
_BISECTIONS = 18
_LEAST_PROBE = (
    0.05  # Where the limits allow less power than this, the loss is fitted up to this all the same.
)
_LARGEST_LOSS = 0.3  # With a larger share of the power lost, more power could store less.

# Columns of `losses`, of `limits` and of `states`. A limit is a rate of energy, with its slope to the next
# node.
OUT_FIRST, OUT_SECOND, IN_FIRST, IN_SECOND = range(WIDTH)
MOST_OUT, MOST_OUT_SLOPE, MOST_IN, MOST_IN_SLOPE = range(WIDTH)
SOC, SOC_SLOPE, MOST_IN_AT_START = range(3)


class CellTable(NamedTuple):
    """Each array is [node, column]. MOST_OUT and MOST_IN bind at a step's end, as the safe scheme has it."""

    nodes_per_energy: float
    emptiest: float  # No discharge ends below this energy, and no charge above the next.
    fullest: float
    losses: Floats
    limits: Floats
    states: Floats


@inner
def energy_at(scaled: ScaledSite, soc: float) -> float:
    return surface_and_integral_at(scaled.surface, soc, 0.0)[1].value


@inline
def soc_at(table: CellTable, energy: float) -> float:
    position = energy * table.nodes_per_energy
    node = int(clip(position, 0.0, NODES - 2.0))
    return table.states[node, SOC] + (position - node) * table.states[node, SOC_SLOPE]


@inner
def _operating_point(scaled: ScaledSite, soc: float, drive: float) -> tuple[float, float, float]:
    """Voltage, current and power, where `drive` is the surface's second coordinate."""
    voltage = surface_at(scaled.surface, soc, drive).value
    return (voltage, drive / voltage, drive) if scaled.holds_power else (voltage, drive, drive * voltage)


@inner
def _largest_drive(scaled: ScaledSite, soc: float, beyond: float, most_current: float, volts: float) -> float:
    """The largest drive towards `beyond` that keeps a current and a voltage."""
    allowed = 0.0
    for _ in range(_BISECTIONS):
        middle = 0.5 * (allowed + beyond)
        voltage, current, _ = _operating_point(scaled, soc, middle)
        if abs(current) <= most_current and (voltage - volts) * middle >= 0.0:
            allowed = middle
        else:
            beyond = middle
    return allowed


@inner
def _fit_loss(scaled: ScaledSite, soc: float, drive: float) -> tuple[float, float]:
    """The two coefficients that are exact at `drive` and at half of it."""
    resting = _operating_point(scaled, soc, 0.0)[0]
    _, current, full = _operating_point(scaled, soc, drive)
    at_full = clip((resting * current - full) / (full * full), 0.0, _LARGEST_LOSS / abs(full))
    _, current, half = _operating_point(scaled, soc, 0.5 * drive)
    at_half = clip((resting * current - half) / (half * half), 0.0, _LARGEST_LOSS / abs(full))
    second = (at_full - at_half) / abs(full - half)
    return at_half - second * abs(half), second


@hot_kernel
def tabulate(scaled: ScaledSite) -> CellTable:
    losses, limits, states = np.empty((NODES, WIDTH)), np.empty((NODES, WIDTH)), np.empty((NODES, WIDTH))
    spacing, soc = energy_at(scaled, 1.0) / (NODES - 1), 0.0
    usual = 1.1 * scaled.rules.rated_kw / scaled.power_kw
    for node in range(NODES):
        for _ in range(4):
            resting = _operating_point(scaled, soc, 0.0)[0]
            soc += (node * spacing - energy_at(scaled, soc)) / resting
        out = _largest_drive(scaled, soc, scaled.max_power, scaled.max_discharge_current, scaled.min_voltage)
        into = _largest_drive(scaled, soc, scaled.min_power, np.inf, scaled.max_voltage)
        at_start = _largest_drive(scaled, soc, scaled.min_power, scaled.max_charge_current, np.inf)
        if scaled.is_bucket:
            out, into, at_start = (
                scaled.out_factor * scaled.max_power,
                scaled.min_power,
                scaled.in_factor * scaled.min_power,
            )
        states[node, SOC], states[node, MOST_IN_AT_START] = (
            soc,
            resting * _operating_point(scaled, soc, at_start)[1],
        )
        limits[node, MOST_OUT] = resting * _operating_point(scaled, soc, out)[1]
        limits[node, MOST_IN] = resting * _operating_point(scaled, soc, into)[1]
        losses[node, OUT_FIRST], losses[node, OUT_SECOND] = _fit_loss(
            scaled, soc, clip(out, _LEAST_PROBE, usual)
        )
        probe = clip(max(into, at_start), -usual, -_LEAST_PROBE)
        losses[node, IN_FIRST], losses[node, IN_SECOND] = _fit_loss(scaled, soc, probe)
    for node in range(NODES):
        left = min(node, NODES - 2)
        states[node, SOC_SLOPE] = states[left + 1, SOC] - states[left, SOC]
        for column in (MOST_OUT, MOST_IN):
            limits[node, column + 1] = limits[left + 1, column] - limits[left, column]

    low, high = (0.0, 1.0) if scaled.is_bucket else (scaled.min_resting_soc, scaled.max_resting_soc)
    return CellTable(1.0 / spacing, energy_at(scaled, low), energy_at(scaled, high), losses, limits, states)
