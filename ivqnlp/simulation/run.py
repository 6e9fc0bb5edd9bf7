"""The loop over simulator steps, and the arrays that it fills."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import inline, kernel
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import LOAD_KW, STEP_H
from ivqnlp.model.site import Site
from ivqnlp.physics.bill import bill
from ivqnlp.simulation import watch as w
from ivqnlp.simulation.battery import (
    BatteryModel,
    BatteryStep,
    CellLimits,
    at_charge,
    battery_model,
    cell_limits,
    next_step,
)
from ivqnlp.simulation.buses import BusModel, Flows, balance, bus_model, grid_limits_kw
from ivqnlp.simulation.watch import Tolerances, Violation, watch
from ivqnlp.splines.evaluation import surface_at

ORDERS = REQUESTED_KW, CURTAIL_KW, SHED_KW = range(3)  # what is asked of each plan step
TRACE = DELIVERED_KW, CHARGE_AH, CURRENT_A, VOLTAGE_V, START_CURRENT_A = range(5)  # per simulator step
MEANS = BATTERY_KW, CONVERTER_KW, LOSS_KW, IMPORT_KW, EXPORT_KW, CURTAILED_KW, UNSERVED_KW = range(7)
EXTREMES = LOWEST_V, HIGHEST_V, LOWEST_A, HIGHEST_A = range(4)


class Log(NamedTuple):
    charge_ah: Floats  # on the edges of plan steps
    means: Floats  # [MEANS, plan step]
    extremes: Floats  # [EXTREMES, plan step]
    records: Floats  # [plan step, limit, RECORD]
    trace: Floats  # [TRACE, simulator step], or empty


class Run:
    """A site living through a forecast, some plan steps at a time. Fill `orders`, then `advance`."""

    def __init__(
        self,
        site: Site,
        forecast: Forecast,
        charge_ah: float,
        counts: Ints,
        *,
        enforce_limits: bool,
        rule: str,
        keep_trace: bool,
    ) -> None:
        self.site, self.forecast, self.counts = site, forecast, counts
        self.tolerances = w.tolerances(site)
        self._battery = battery_model(site.battery, enforce_limits=enforce_limits, rule=rule)
        self._bus = bus_model(site, bool(enforce_limits))
        self._enforced = bool(enforce_limits)
        self._limits = cell_limits(site.battery)
        self._resting = _resting_state(site, charge_ah)
        self._done = self._traced = 0
        steps = len(forecast)
        self.orders = np.zeros((len(ORDERS), steps))
        self.log = Log(
            np.full(steps + 1, charge_ah),
            np.zeros((len(MEANS), steps)),
            np.empty((len(EXTREMES), steps)),
            np.zeros((steps, len(w.UNITS), len(w.RECORD))),
            np.empty((len(TRACE), int(counts.sum()) if keep_trace else 0)),
        )

    def advance(self, stop: int) -> None:
        """Simulate the plan steps before `stop`."""
        self._traced = _run(
            self._battery,
            self._bus,
            self._limits,
            self._resting,
            self.tolerances,
            self._enforced,
            series_table(self.forecast),
            self.orders,
            self.counts,
            self.log,
            self._done,
            stop,
            self._traced,
        )
        self._done = stop

    def cost(self) -> float:
        """The bill. Where the flow turns within a plan step, each direction is billed at its own price."""
        site, forecast, means = self.site, self.forecast, self.log.means
        return bill(site, forecast, means[IMPORT_KW]) + bill(site, forecast, -means[EXPORT_KW])

    def undelivered_kwh(self) -> float:
        return float(np.abs(self.orders[REQUESTED_KW] - self.log.means[BATTERY_KW]) @ self.forecast.step_h)

    def violations(self) -> tuple[Violation, ...]:
        return w.violations(self.log.records, self.forecast.step_h, self.tolerances.kwh)


def _resting_state(site: Site, charge_ah: float) -> Floats:
    """Lowest and highest resting voltage and charge that the start excuses; see `_excuse`."""
    voltage_v = float(site.battery.cell.voltage(charge_ah, 0.0))
    return np.array([voltage_v, voltage_v, charge_ah, charge_ah])


@inline
def _excuse(limits: CellLimits, start: Floats, charge_ah: float, rest_v: float) -> CellLimits:
    """The limits, widened to take in a start outside them until the cell has come back inside."""
    if rest_v >= limits.min_voltage_v:
        start[0] = limits.min_voltage_v
    if rest_v <= limits.max_voltage_v:
        start[1] = limits.max_voltage_v
    if charge_ah >= limits.min_charge_ah:
        start[2] = limits.min_charge_ah
    if charge_ah <= limits.max_charge_ah:
        start[3] = limits.max_charge_ah
    return CellLimits(
        start[0], start[1], limits.max_charge_current_a, limits.max_discharge_current_a, start[2], start[3]
    )


@inline
def _watch_cell(
    log: Log, k: int, step: BatteryStep, limits: CellLimits, tol: Tolerances, from_s: float, step_s: float
) -> None:
    low_v, high_v = min(step.voltage_v, step.start_voltage_v), max(step.voltage_v, step.start_voltage_v)
    low_a, high_a = min(step.current_a, step.start_current_a), max(step.current_a, step.start_current_a)
    extremes, records = log.extremes, log.records
    extremes[LOWEST_V, k] = min(extremes[LOWEST_V, k], low_v)
    extremes[HIGHEST_V, k] = max(extremes[HIGHEST_V, k], high_v)
    extremes[LOWEST_A, k] = min(extremes[LOWEST_A, k], low_a)
    extremes[HIGHEST_A, k] = max(extremes[HIGHEST_A, k], high_a)
    watch(records, k, w.LOW_VOLTAGE, limits.min_voltage_v - low_v, tol.volts, from_s, step_s)
    watch(records, k, w.HIGH_VOLTAGE, high_v - limits.max_voltage_v, tol.volts, from_s, step_s)
    watch(records, k, w.CHARGE_CURRENT, -low_a - limits.max_charge_current_a, tol.amps, from_s, step_s)
    watch(records, k, w.DISCHARGE_CURRENT, high_a - limits.max_discharge_current_a, tol.amps, from_s, step_s)
    watch(records, k, w.LOW_CHARGE, limits.min_charge_ah - step.charge_ah, tol.ah, from_s, step_s)
    watch(records, k, w.HIGH_CHARGE, step.charge_ah - limits.max_charge_ah, tol.ah, from_s, step_s)


@inline
def _watch_site(
    log: Log, k: int, flows: Flows, bus: BusModel, series: Floats, kw: float, from_s: float, span_s: float
) -> None:
    most_import_kw, most_export_kw = grid_limits_kw(bus, series, k)
    watch(log.records, k, w.RATING, abs(flows.converter_kw) - bus.rated_kw, kw, from_s, span_s)
    watch(log.records, k, w.IMPORT, flows.net_import_kw - most_import_kw, kw, from_s, span_s)
    watch(log.records, k, w.EXPORT, -flows.net_import_kw - most_export_kw, kw, from_s, span_s)
    if not bus.grid_charging:
        needed_kw = max(series[LOAD_KW, k], 0.0) - bus.idle_kw
        watch(log.records, k, w.GRID_CHARGING, flows.net_import_kw - needed_kw, kw, from_s, span_s)


@inline
def _add_to_means(means: Floats, k: int, battery_kw: float, flows: Flows, share: float) -> None:
    means[BATTERY_KW, k] += share * battery_kw
    means[CONVERTER_KW, k] += share * flows.converter_kw
    means[LOSS_KW, k] += share * flows.converter_loss_kw
    means[IMPORT_KW, k] += share * max(flows.net_import_kw, 0.0)
    means[EXPORT_KW, k] += share * max(-flows.net_import_kw, 0.0)
    means[CURTAILED_KW, k] += share * flows.curtailed_kw
    means[UNSERVED_KW, k] += share * flows.unserved_kw


@kernel
def _run(
    battery: BatteryModel,
    bus: BusModel,
    limits: CellLimits,
    start: Floats,
    tol: Tolerances,
    enforced: bool,
    series: Floats,
    orders: Floats,
    counts: Ints,
    log: Log,
    first: int,
    stop: int,
    traced: int,
) -> int:
    for k in range(first, stop):
        charge_ah, request_kw, count = log.charge_ah[k], orders[REQUESTED_KW, k], counts[k]
        step = at_charge(charge_ah, 0.0)
        step_s = 3600.0 * series[STEP_H, k] / count
        allowed = _excuse(limits, start, charge_ah, surface_at(battery.voltage, charge_ah, 0.0).value)
        log.extremes[LOWEST_V, k] = log.extremes[LOWEST_A, k] = math.inf
        log.extremes[HIGHEST_V, k] = log.extremes[HIGHEST_A, k] = -math.inf
        held_kw, since = 0.0, 0
        # The buses are closed once for each run of equal power; the extra turn closes the last run.
        for n in range(count + 1):
            delivered_kw = math.nan
            if n < count:
                if step.battery_kw != 0.0:  # once at rest, nothing changes until the next request
                    step = next_step(battery, step, request_kw, step_s)
                delivered_kw = step.battery_kw
                _watch_cell(log, k, step, allowed, tol, n * step_s, step_s)
                if traced < log.trace.shape[1]:
                    _write(log.trace, traced, step)
                    traced += 1
            if n > 0 and delivered_kw != held_kw:
                from_s, span_s = since * step_s, (n - since) * step_s
                flows = balance(bus, series, k, held_kw, orders[CURTAIL_KW, k], orders[SHED_KW, k])
                _add_to_means(log.means, k, held_kw, flows, (n - since) / count)
                _watch_site(log, k, flows, bus, series, tol.kw, from_s, span_s)
                if not enforced:
                    watch(log.records, k, w.POWER, abs(request_kw - held_kw), tol.kw, from_s, span_s)
                since = n
            held_kw = delivered_kw
        log.charge_ah[k + 1] = step.charge_ah
    return traced


@inline
def _write(trace: Floats, n: int, step: BatteryStep) -> None:
    trace[DELIVERED_KW, n] = step.battery_kw
    trace[CHARGE_AH, n] = step.charge_ah
    trace[CURRENT_A, n] = step.current_a
    trace[VOLTAGE_V, n] = step.voltage_v
    trace[START_CURRENT_A, n] = step.start_current_a
