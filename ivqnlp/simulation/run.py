"""The loop over simulator steps, and the arrays that it fills."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import inline, kernel
from ivqnlp._support.lanes import clip
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import DRAIN_KW, LOAD_KW, PV_KW, STEP_H, optional_at
from ivqnlp.model.site import Site, link_names
from ivqnlp.physics.bill import energy_costs
from ivqnlp.physics.buses import Flows
from ivqnlp.physics.limits import StepLimits, excess, limits_at
from ivqnlp.physics.links.combined import review
from ivqnlp.physics.links.of_site import links_of
from ivqnlp.physics.links.terms import Course
from ivqnlp.program.task import NO_PAST, Past
from ivqnlp.simulation import watch as w
from ivqnlp.simulation.battery import (
    BatteryModel,
    BatteryStep,
    CellLimits,
    after_leak,
    at_charge,
    battery_model,
    cell_limits,
    next_step,
)
from ivqnlp.simulation.buses import BusModel, balance, bus_model
from ivqnlp.simulation.watch import Tolerances, Violation, watch
from ivqnlp.splines.evaluation import surface_at

# What is asked of each plan step. STAYS_ON is 1 where a converter that could sleep must not.
ORDERS = REQUESTED_KW, CURTAIL_KW, SHED_KW, STAYS_ON = range(4)
TRACE = DELIVERED_KW, CHARGE_AH, CURRENT_A, VOLTAGE_V, START_CURRENT_A = range(
    5
)  # These are per simulator step.
MEANS = BATTERY_KW, CONVERTER_KW, LOSS_KW, IMPORT_KW, EXPORT_KW, CURTAILED_KW, UNSERVED_KW = range(7)
EXTREMES = LOWEST_V, HIGHEST_V, LOWEST_A, HIGHEST_A = range(4)
_STEPS_PER_SLICE = 2_000_000


class Log(NamedTuple):
    charge_ah: Floats  # [edge of a plan step]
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
        past: Past = NO_PAST,
    ) -> None:
        self._links = links_of(site, forecast, past.memory, past.undated_h) if link_names(site) else None
        self.site, self.forecast, self.counts = site, forecast, counts
        self.tolerances = w.tolerances(site)
        self._battery = battery_model(site.battery, enforce_limits=enforce_limits, rule=rule)
        self._bus = bus_model(site, bool(enforce_limits))
        self._limits = cell_limits(site.battery)
        self._outside = np.array([charge_ah, 1.0, 1.0, 1.0, 1.0])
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
            self._outside,
            self.tolerances,
            series_table(self.forecast),
            self.orders,
            self.counts,
            self.log,
            self._done,
            stop,
            self._traced,
        )
        self._done = stop

    def advance_in_slices(self) -> None:
        """Simulate all plan steps. Ctrl-C is heard between the slices."""
        for stop in np.flatnonzero(np.diff(np.cumsum(self.counts) // _STEPS_PER_SLICE, append=-1)):
            self.advance(int(stop) + 1)

    def course(self, first: int, stop: int) -> Course:
        """What happened in some plan steps."""
        means, soc = (
            self.log.means[:, first:stop],
            self.log.charge_ah[first : stop + 1] / self._battery.capacity_ah,
        )
        return Course(means[IMPORT_KW], means[EXPORT_KW], means[CONVERTER_KW], soc)

    def settle(self) -> tuple[float, tuple[Violation, ...]]:
        """The bill, and the violations.

        Where the flow turns within a step, each direction has its own price.
        """
        forecast, means = self.forecast, self.log.means
        cost = float(energy_costs(forecast, means[IMPORT_KW], means[EXPORT_KW]).sum())
        link_excess = None
        if self._links is not None:
            demand_cost, link_excess = review(self._links, self.course(0, len(forecast)))
            cost += demand_cost
        return cost, w.violations(self.log.records, link_excess, forecast.step_h, self.tolerances)

    def undelivered_kwh(self) -> float:
        return float(np.abs(self.orders[REQUESTED_KW] - self.log.means[BATTERY_KW]) @ self.forecast.step_h)


@inline
def _excuse(
    battery: BatteryModel, limits: CellLimits, outside: Floats, charge_ah: float, step_s: float
) -> CellLimits:
    """The limits for one plan step, widened to take in a start outside them until the cell has come back.

    `outside` has the charge that such a cell would hold at rest, and then a flag for each limit still
    excused.
    """
    rest_v = surface_at(battery.voltage, charge_ah, 0.0).value
    is_outside = (
        rest_v < limits.min_voltage_v,
        rest_v > limits.max_voltage_v,
        charge_ah < limits.min_charge_ah,
        charge_ah > limits.max_charge_ah,
    )
    for n in range(len(is_outside)):
        outside[1 + n] *= is_outside[n]
    fullest_ah = outside[0]
    outside[0] = emptiest_ah = (
        after_leak(battery, fullest_ah, step_s) if outside[1] + outside[3] else fullest_ah
    )
    excused_v = surface_at(battery.voltage, emptiest_ah, 0.0).value
    return CellLimits(
        excused_v if outside[1] else limits.min_voltage_v,
        excused_v if outside[2] else limits.max_voltage_v,
        limits.max_charge_current_a,
        limits.max_discharge_current_a,
        emptiest_ah if outside[3] else limits.min_charge_ah,
        fullest_ah if outside[4] else limits.max_charge_ah,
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
def _close_buses(
    bus: BusModel,
    series: Floats,
    orders: Floats,
    log: Log,
    k: int,
    terminal_kw: float,
    tol: Tolerances,
    span: tuple[float, float],
) -> None:
    """Account for a run of equal power at the terminals. `span` is its start and its length, in seconds."""
    limits, (from_s, span_s) = limits_at(bus.rules, series, k), span
    request_kw, drain_kw = _request_kw(bus, limits, orders, k), optional_at(series, DRAIN_KW, k)
    battery_kw = _on_the_bus(terminal_kw, request_kw, drain_kw)
    ordered = Flows(
        battery_kw,
        series[PV_KW, k],
        orders[CURTAIL_KW, k],
        0.0,
        0.0,
        0.0,
        orders[SHED_KW, k],
        series[LOAD_KW, k],
    )
    flows, is_off = balance(bus, limits, ordered, orders[STAYS_ON, k] > 0.0)

    means, share = log.means, span_s / (3600.0 * series[STEP_H, k])
    means[BATTERY_KW, k] += share * battery_kw
    means[CONVERTER_KW, k] += share * flows.converter
    means[LOSS_KW, k] += share * flows.converter_loss
    means[IMPORT_KW, k] += share * max(flows.net_import, 0.0)
    means[EXPORT_KW, k] += share * max(-flows.net_import, 0.0)
    means[CURTAILED_KW, k] += share * flows.curtailed
    means[UNSERVED_KW, k] += share * flows.unserved
    for n, over_kw in enumerate(excess(bus.rules, limits, flows, is_off)):
        watch(log.records, k, w.FIRST_OF_THE_SITE + n, over_kw, tol.kw, from_s, span_s)
    watch(log.records, k, w.DRAIN, drain_kw - (terminal_kw - battery_kw), tol.kw, from_s, span_s)
    if not bus.enforces_limits:
        watch(log.records, k, w.POWER, abs(request_kw - battery_kw), tol.kw, from_s, span_s)


@inline
def _request_kw(bus: BusModel, limits: StepLimits, orders: Floats, k: int) -> float:
    asked_kw = orders[REQUESTED_KW, k]
    return clip(asked_kw, -limits.max_charge_kw, limits.max_discharge_kw) if bus.enforces_limits else asked_kw


@inline
def _on_the_bus(terminal_kw: float, request_kw: float, drain_kw: float) -> float:
    """The bus's part of the power at the terminals.

    A cut takes from the request first, then from the drain.
    """
    if terminal_kw == request_kw + drain_kw:
        return request_kw
    return clip(terminal_kw - drain_kw, min(request_kw, 0.0), max(request_kw, 0.0))


@kernel
def _run(
    battery: BatteryModel,
    bus: BusModel,
    limits: CellLimits,
    outside: Floats,
    tol: Tolerances,
    series: Floats,
    orders: Floats,
    counts: Ints,
    log: Log,
    first: int,
    stop: int,
    traced: int,
) -> int:
    for k in range(first, stop):
        charge_ah, count, by_step = log.charge_ah[k], counts[k], limits_at(bus.rules, series, k)
        request_kw, drain_kw = _request_kw(bus, by_step, orders, k), optional_at(series, DRAIN_KW, k)
        step = at_charge(charge_ah, 0.0)
        step_s = 3600.0 * series[STEP_H, k] / count
        allowed = _excuse(battery, limits, outside, charge_ah, count * step_s)
        log.extremes[LOWEST_V, k] = log.extremes[LOWEST_A, k] = math.inf
        log.extremes[HIGHEST_V, k] = log.extremes[HIGHEST_A, k] = -math.inf
        held_kw, since = 0.0, 0
        # The buses are closed once for each run of equal power; the extra turn closes the last run.
        for n in range(count + 1):
            delivered_kw = math.nan
            if n < count:
                # Once at rest, only self-discharge changes anything until the next request.
                if step.battery_kw != 0.0 or battery.leak_per_h > 0.0:
                    step = next_step(battery, step, request_kw + drain_kw, step_s)
                delivered_kw = step.battery_kw
                _watch_cell(log, k, step, allowed, tol, n * step_s, step_s)
                if traced < log.trace.shape[1]:
                    _write(
                        log.trace,
                        traced,
                        step,
                        _on_the_bus(delivered_kw, request_kw, drain_kw) if drain_kw else delivered_kw,
                    )
                    traced += 1
            if n > 0 and delivered_kw != held_kw:
                _close_buses(
                    bus, series, orders, log, k, held_kw, tol, (since * step_s, (n - since) * step_s)
                )
                since = n
            held_kw = delivered_kw
        log.charge_ah[k + 1] = step.charge_ah
        _watch_end(log, k, step.charge_ah, by_step, battery.capacity_ah, tol, (count - 1) * step_s, step_s)
    return traced


@inline
def _watch_end(
    log: Log,
    k: int,
    charge_ah: float,
    limits: StepLimits,
    capacity_ah: float,
    tol: Tolerances,
    from_s: float,
    step_s: float,
) -> None:
    """The forecast's limits on the SOC bind only at the step's end."""
    if limits.min_soc > 0.0:
        watch(log.records, k, w.LOW_CHARGE, limits.min_soc * capacity_ah - charge_ah, tol.ah, from_s, step_s)
    if limits.max_soc < 1.0:
        watch(log.records, k, w.HIGH_CHARGE, charge_ah - limits.max_soc * capacity_ah, tol.ah, from_s, step_s)


@inline
def _write(trace: Floats, n: int, step: BatteryStep, battery_kw: float) -> None:
    trace[DELIVERED_KW, n] = battery_kw
    trace[CHARGE_AH, n] = step.charge_ah
    trace[CURRENT_A, n] = step.current_a
    trace[VOLTAGE_V, n] = step.voltage_v
    trace[START_CURRENT_A, n] = step.start_current_a
