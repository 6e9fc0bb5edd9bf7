"""One simulator step of a battery that is asked to hold a power."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.jit import inline, inner
from ivqnlp.model.battery import Battery
from ivqnlp.model.cell import Cell
from ivqnlp.model.surface import voltage_table
from ivqnlp.physics.self_discharge import leak_per_h
from ivqnlp.splines.evaluation import surface_at
from ivqnlp.splines.tables import SurfaceTable

END_WEIGHTS = {"trapezoidal": 0.5, "forward": 0.0}  # So much of a step runs at its final current.
OVERRUN_SOC = 0.1  # An unprotected cell stops this far past empty or full.
_AIM = 1e-6  # A cut lands this far inside its limit, in the units of `_headroom`.


class CellLimits(NamedTuple):
    min_voltage_v: float
    max_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float
    min_charge_ah: float
    max_charge_ah: float


class BatteryModel(NamedTuple):
    """A battery as `battery_step` takes it. Build it with `battery_model`."""

    voltage: SurfaceTable
    stops: CellLimits  # Power is cut at these.
    capacity_ah: float
    cell_w_per_kw: float
    end_weight: float
    leak_per_h: float


class BatteryStep(NamedTuple):
    """The power that was held, and each cell's state at the step's end and start."""

    battery_kw: float
    charge_ah: float
    current_a: float
    voltage_v: float
    start_current_a: float
    start_voltage_v: float


def cell_limits(battery: Battery) -> CellLimits:
    cell = battery.cell
    return CellLimits(
        cell.min_voltage_v,
        cell.max_voltage_v,
        cell.max_charge_current_a,
        cell.max_discharge_current_a,
        battery.min_soc * cell.capacity_ah,
        battery.max_soc * cell.capacity_ah,
    )


@check.strict_keywords
def battery_model(
    battery: Battery, *, enforce_limits: bool = False, rule: str = "trapezoidal"
) -> BatteryModel:
    """The first argument of `battery_step`. The options are those of `simulate`."""
    cell = check.instance("battery", battery, Battery).cell
    stops = cell_limits(battery) if check.switch("enforce_limits", enforce_limits) else _physical_stops(cell)
    end_weight = END_WEIGHTS[check.choice("rule", rule, END_WEIGHTS)]
    return BatteryModel(
        voltage_table(cell.voltage),
        stops,
        cell.capacity_ah,
        1000.0 / battery.cell_count,
        end_weight,
        leak_per_h(battery),
    )


def _physical_stops(cell: Cell) -> CellLimits:
    """Where an unprotected cell stops. Below empty a steep surface soon reaches 0 V, even at rest."""
    collapsed_v = cell.min_voltage_v / 2
    below_ah = np.linspace(0.0, -OVERRUN_SOC * cell.capacity_ah, 101)
    alive = np.logical_and.accumulate(cell.voltage(below_ah, 0.0) > collapsed_v)
    lowest_ah, highest_ah = float(below_ah[alive].min(initial=0.0)), (1.0 + OVERRUN_SOC) * cell.capacity_ah
    return CellLimits(collapsed_v, math.inf, math.inf, math.inf, lowest_ah, highest_ah)


@inline
def battery_step(
    model: BatteryModel, charge_ah: float, request_kw: float, step_s: float, guess_a: float
) -> BatteryStep:
    """Hold `request_kw` for `step_s` seconds, or as much of it as the cell and the model's stops allow.

    Power is only ever cut towards zero, and only by a limit that it pushes against, so a cell outside its
    limits can recover. `guess_a` saves time: pass the last step's current, or 0.
    """
    return next_step(model, at_charge(charge_ah, guess_a), request_kw, step_s)


@inline
def at_charge(charge_ah: float, guess_a: float) -> BatteryStep:
    """A state to start `next_step` from, when no step came before."""
    return BatteryStep(math.nan, charge_ah, guess_a, math.nan, guess_a, math.nan)


@inline
def next_step(model: BatteryModel, last: BatteryStep, request_kw: float, step_s: float) -> BatteryStep:
    """`battery_step` from where `last` ended, which at an unchanged power costs one look at the surface."""
    # After a cut, try the last power first: it is cheap, and if it is refused, so is the request.
    power_kw = last.battery_kw if 0.0 < last.battery_kw * request_kw < request_kw * request_kw else request_kw
    while True:
        step = _hold(model, last, power_kw, step_s)
        if request_kw != 0.0 and not _keeps_stops(_headroom(model, step, request_kw > 0.0)):
            return _cut(model, last, step, step_s)
        if not abs(power_kw) < abs(request_kw):
            return step
        power_kw = request_kw


@inner
def _operating_point(
    voltage: SurfaceTable, charge_ah: float, lag_h: float, power_w: float, guess_a: float
) -> tuple[float, float]:
    """Current and voltage with i f(charge_ah - lag_h i, i) = power_w, or NaN beyond the maximum power.

    Newton's method on the current's size, inside a bracket that keeps it on the stable branch.
    """
    sign = 1.0 if power_w > 0.0 else -1.0
    size = sign * guess_a if guess_a * power_w > 0.0 else 0.0
    low, high = 0.0, math.inf
    for _ in range(80):
        current = sign * size
        f = surface_at(voltage, charge_ah - lag_h * current, current)
        if power_w == 0.0:
            return 0.0, f.value
        volts_per_amp = f.dy - lag_h * f.dx
        missing = abs(power_w) - size * f.value
        slope = f.value + current * volts_per_amp
        change = missing / slope if slope > 0.0 else math.nan
        if abs(change) <= 1e-6 * size:  # The error left is near the square of this change.
            return current + sign * change, f.value + sign * change * volts_per_amp
        if change > 0.0:
            low = size
        else:
            high = size
        size += change
        if not low < size < high:
            size = 0.5 * (low + high)
        if high - low <= 1e-9 * low:
            break
    return math.nan, math.nan


@inline
def after_leak(model: BatteryModel, charge_ah: float, step_s: float) -> float:
    return charge_ah * math.exp(-model.leak_per_h * step_s / 3600.0)


@inner
def _hold(model: BatteryModel, last: BatteryStep, power_kw: float, step_s: float) -> BatteryStep:
    """A step at this very power. The current and the charge at its end are solved for together."""
    power_w, step_h = power_kw * model.cell_w_per_kw, step_s / 3600.0
    if power_kw == last.battery_kw:
        start_a, start_v = last.current_a, last.voltage_v
        guess_a = 2.0 * start_a - last.start_current_a
    else:
        guess_a = power_w / last.voltage_v if last.voltage_v > 0.0 else last.current_a
        start_a, start_v = _operating_point(model.voltage, last.charge_ah, 0.0, power_w, guess_a)
        guess_a = start_a
    if math.isnan(start_a):
        return BatteryStep(power_kw, start_a, start_a, start_a, start_a, start_a)
    lag_h = model.end_weight * step_h
    partway_ah = last.charge_ah - (step_h - lag_h) * start_a
    if model.leak_per_h > 0.0:
        partway_ah = after_leak(model, partway_ah, step_s)
    end_a, end_v = _operating_point(model.voltage, partway_ah, lag_h, power_w, guess_a)
    return BatteryStep(power_kw, partway_ah - lag_h * end_a, end_a, end_v, start_a, start_v)


@inline
def _headroom(model: BatteryModel, step: BatteryStep, discharging: bool) -> tuple[float, float, float]:
    """The distance to the stops ahead, in V, C-rate and ‰ of SOC. The last is NaN on collapse."""
    stops = model.stops
    if discharging:
        volts = _least(step.voltage_v, step.start_voltage_v) - stops.min_voltage_v
        amps = stops.max_discharge_current_a + _least(-step.current_a, -step.start_current_a)
        charge = step.charge_ah - stops.min_charge_ah
    else:
        volts = stops.max_voltage_v + _least(-step.voltage_v, -step.start_voltage_v)
        amps = stops.max_charge_current_a + _least(step.current_a, step.start_current_a)
        charge = stops.max_charge_ah - step.charge_ah
    return volts, amps / model.capacity_ah, 1000.0 * charge / model.capacity_ah


@inline
def _keeps_stops(headroom: tuple[float, float, float]) -> bool:
    return headroom[0] >= 0.0 and headroom[1] >= 0.0 and headroom[2] >= 0.0


@inner
def _cut(model: BatteryModel, last: BatteryStep, refused: BatteryStep, step_s: float) -> BatteryStep:
    """The step at the largest power that keeps the stops, by false position between rest and `refused`."""
    discharging = refused.battery_kw > 0.0
    rest_ah = after_leak(model, last.charge_ah, step_s) if model.leak_per_h > 0.0 else last.charge_ah
    rest_v = surface_at(model.voltage, rest_ah, 0.0).value
    kept = BatteryStep(0.0, rest_ah, 0.0, rest_v, 0.0, rest_v)
    for attempt in range(64):
        room, lack = _headroom(model, kept, discharging), _headroom(model, refused, discharging)
        gap_kw = refused.battery_kw - kept.battery_kw
        pinned = abs(gap_kw) <= 1e-8 * abs(kept.battery_kw)
        if pinned or _least(room[0], _least(room[1], room[2])) <= 2.0 * _AIM:
            break
        share = 0.5  # Halving is slow but sure.
        if attempt == 0 and 0.0 < last.battery_kw / gap_kw < 1.0:
            share = last.battery_kw / gap_kw  # A cut changes little from step to step.
        elif attempt < 12 and not math.isnan(refused.charge_ah):
            share = _least(_reach(room[0], lack[0]), _reach(room[1], lack[1]))
            share = _least(share, _reach(room[2], lack[2]))
        trial = _hold(model, last, kept.battery_kw + share * gap_kw, step_s)
        if _keeps_stops(_headroom(model, trial, discharging)):
            kept = trial
        else:
            refused = trial
    return kept


@inline
def _reach(room: float, lack: float) -> float:
    """The share of the way from one headroom to another at which the limit is met."""
    return (room - _AIM) / (room - lack) if lack < 0.0 else 1.0


@inline
def _least(a: float, b: float) -> float:
    return a if a < b else b
