"""From a solver's point to physical quantities, with a check against the user's limits on the way."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp._support.lanes import clip
from ivqnlp.model.series import BUY_PRICE, DRAIN_KW, LOAD_KW, PV_KW, SELL_PRICE, STEP_H, optional_at
from ivqnlp.physics.bill import energy_cost, running_cost, shed_power
from ivqnlp.physics.buses import Flows, surplus
from ivqnlp.physics.cell_step import (
    CellStep,
    Pace,
    cell_limits,
    cell_power,
    cell_step,
    resting_soc,
    terminal_current,
)
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.limits import StepLimits, excess, is_disconnected, limits_at, off_draw_kw
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Iterate, Stages, pace_of
from ivqnlp.program.request import Request
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION, SOC_ROUNDING
from ivqnlp.splines.evaluation import surface_and_integral_at

# Rows of the output. It has a column for each step edge; the last is unused by the rows that hold steps.
EDGE_FIELDS = ("soc", "charge_ah", "stored_kwh")
STEP_FIELDS = (
    "battery_kw",
    "current_a",
    "voltage_v",
    "battery_loss_kw",
    "converter_kw",
    "converter_loss_kw",
    "import_kw",
    "export_kw",
    "curtailed_kw",
    "unserved_kw",
    "marginal_value",
)
OUTPUTS = len(EDGE_FIELDS) + len(STEP_FIELDS)
SOC, CHARGE_AH, STORED_KWH, BATTERY_KW, CURRENT_A, VOLTAGE_V, BATTERY_LOSS_KW = range(7)
CONVERTER_KW, CONVERTER_LOSS_KW, IMPORT_KW, EXPORT_KW, CURTAILED_KW, UNSERVED_KW = range(7, 13)
MARGINAL_VALUE = 13

_NO_MOVE_SOC = 1e-7  # Over a smaller move, energy over charge is too noisy to give the mean voltage.
NOTICEABLE = 1e-4  # A smaller power is only what the barrier keeps from its bound.
TRICKLE = 1e-2  # A power below this is tiny, and a battery this near its top is topping up.


class Summary(NamedTuple):
    violation: float  # This is the worst of any constraint, scaled. It is NaN if any value is.
    energy_bill: float
    other_costs: float  # These are wear and shedding, less the end value.
    shed_kwh: float
    variables: int
    # These are the signs of ties, for `preference`.
    is_wasteful: bool
    longest_trickle_h: float


@inline
def _bounded(stages: Stages, x: Floats, slot: int, k: int) -> float:
    return clip(x[slot, k], stages.lower[slot, k], stages.upper[slot, k])


@inline
def _write_edge(scaled: ScaledSite, out: Floats, edge: int, soc: float) -> float:
    """Returns the resting voltage there."""
    voltage, energy = surface_and_integral_at(scaled.surface, soc, 0.0)
    out[SOC, edge] = soc
    out[CHARGE_AH, edge] = soc * scaled.capacity_ah
    out[STORED_KWH, edge] = scaled.energy_kwh * energy.value
    return voltage.value


@inline
def _flows_kw(
    scaled: ScaledSite, stages: Stages, series: Floats, x: Floats, k: int, terminal: float
) -> Flows:
    kw, ac = scaled.power_kw, _bounded(stages, x, ix.CONVERTER, k)
    taken = 0.0 if stages.given[ix.MODE, k] == ix.OFF else dc_power_for(scaled.loss, ac).value
    return Flows(
        (terminal - stages.given[ix.DRAIN, k]) * kw,
        series[PV_KW, k],
        _bounded(stages, x, ix.CURTAILED, k) * kw,
        ac * kw,
        (taken - ac) * kw,
        (_bounded(stages, x, ix.IMPORT, k) - _bounded(stages, x, ix.EXPORT, k)) * kw,
        _bounded(stages, x, ix.UNSERVED, k) * kw,
        series[LOAD_KW, k],
    )


@inline
def _site_violation_kw(scaled: ScaledSite, limits: StepLimits, flows: Flows, is_off: bool) -> float:
    rules, left_over = scaled.rules, surplus(scaled.rules.pv_on_dc, flows)
    worst = abs(left_over.dc) + abs(left_over.ac)
    for over_kw in excess(rules, limits, flows, is_off):
        worst = over_kw if over_kw > worst else worst
    if is_off or is_disconnected(rules, limits, flows.pv):
        worst += abs(flows.converter + off_draw_kw(rules, limits, flows.pv))
    return worst


@inline
def _cell_violation(scaled: ScaledSite, pace: Pace, step: CellStep, excused: tuple[float, float]) -> float:
    """A voltage within `excused` is none, since it is no worse than that of a start outside the limits."""
    volts, start_amps, end_amps = cell_limits(scaled)
    # Under the paper's rules the current follows from the SOC, and so does its rounding.
    rounding = SOC_ROUNDING * pace.rate
    worst = abs(step.balance.value) - rounding
    for value, lowest, highest in (
        (step.voltage.value, min(volts[0], excused[0]), max(volts[1], excused[1])),
        (step.start_current.value, start_amps[0], start_amps[1]),
        (step.end_current.value, end_amps[0], end_amps[1]),
    ):
        beyond = max(lowest - value, value - highest) - (0.0 if scaled.holds_power else rounding)
        worst = beyond if beyond > worst else worst
    return worst


@inline
def _write_step(scaled: ScaledSite, out: Floats, k: int, flows: Flows) -> None:
    out[BATTERY_KW, k] = flows.battery
    out[CONVERTER_KW, k] = flows.converter
    out[CONVERTER_LOSS_KW, k] = flows.converter_loss
    out[IMPORT_KW, k] = flows.net_import if flows.net_import > 0.0 else 0.0
    out[EXPORT_KW, k] = -flows.net_import if flows.net_import < 0.0 else 0.0
    out[CURTAILED_KW, k] = flows.curtailed
    out[UNSERVED_KW, k] = flows.unserved


@hot_kernel
def write_outputs(
    scaled: ScaledSite, stages: Stages, series: Floats, request: Request, point: Iterate, out: Floats
) -> Summary:
    """Fill `out`. Variables are moved onto their bounds first, so the check judges what the user gets."""
    x, y, rules, kw = point.x, point.y, scaled.rules, scaled.power_kw
    # `max` would drop a NaN, so each value is also added, times 0, to `poison`.
    worst, poison, bill, other, shed_kwh = 0.0, 0.0, 0.0, 0.0, 0.0
    variables, wasteful, trickle_h, longest_trickle_h = 0, False, 0.0, 0.0
    start = at_rest = stages.start_soc
    at_limit = max(request.leaking_floor, scaled.min_resting_soc)
    start_v = _write_edge(scaled, out, 0, start)
    for k in range(x.shape[1]):
        for slot in range(ix.VARIABLES):
            variables += stages.lower[slot, k] < stages.upper[slot, k]
            poison += 0.0 * x[slot, k]
        pace, step_h, limits = pace_of(stages, k), series[STEP_H, k], limits_at(rules, series, k)
        end = _bounded(stages, x, ix.SOC, k)
        terminal = _bounded(stages, x, ix.POWER_OUT, k) - _bounded(stages, x, ix.POWER_IN, k)
        flows = _flows_kw(scaled, stages, series, x, k, terminal)
        terminal_kw, power = terminal * kw, cell_power(scaled, max(terminal, 0.0), max(-terminal, 0.0))
        step = cell_step(scaled, pace, start, end, power)
        _write_edge(scaled, out, k + 1, end)

        # A start outside the limits may stay as far out as a battery at rest would be.
        at_rest = resting_soc(pace, at_rest)
        is_low = stages.start_soc < scaled.min_resting_soc
        lowest_soc = min(scaled.min_soc, at_rest) if is_low else scaled.min_soc
        lowest_v = start_v
        if is_low and scaled.leak_per_h > 0.0:
            lowest_v = surface_and_integral_at(scaled.surface, at_rest, 0.0)[0].value
        if request.leaking_floor >= 0.0:
            at_limit = resting_soc(pace, at_limit)
            lowest_v = min(lowest_v, surface_and_integral_at(scaled.surface, at_limit, 0.0)[0].value)
        for violation in (
            _site_violation_kw(scaled, limits, flows, stages.given[ix.MODE, k] == ix.OFF) / kw,
            _cell_violation(
                scaled, pace, step, (lowest_v - ACCEPTED_VIOLATION, start_v + ACCEPTED_VIOLATION)
            ),
            abs(terminal_kw - flows.battery - optional_at(series, DRAIN_KW, k)) / kw,
            max(terminal - scaled.max_power, scaled.min_power - terminal),
            max(lowest_soc, limits.min_soc if request.hard_floors else 0.0) - end,
            end
            - min(max(scaled.max_soc, stages.start_soc), limits.max_soc if request.hard_ceilings else 1.0),
        ):
            worst = max(worst, violation)
            poison += 0.0 * violation

        _write_step(scaled, out, k, flows)
        current = terminal_current(pace, start, end)
        moves = scaled.holds_power and abs(current) > _NO_MOVE_SOC * pace.rate + pace.leak
        out[VOLTAGE_V, k] = (
            (step.balance.value + power) / current if moves else step.voltage.value
        ) * scaled.nominal_v
        out[CURRENT_A, k] = current / pace.rate * scaled.capacity_ah / step_h
        out[BATTERY_LOSS_KW, k] = (out[STORED_KWH, k] - out[STORED_KWH, k + 1]) / step_h - terminal_kw
        # The SOC at the start enters no other step from here on, so this is the slope of the cost to go.
        slope = y[ix.CELL_BALANCE, k] * step.balance.s + y[ix.VOLTAGE_ROW, k] * step.voltage.s
        slope += y[ix.START_CURRENT_ROW, k] * step.start_current.s
        out[MARGINAL_VALUE, k] = -slope * stages.money / scaled.energy_kwh

        bill += energy_cost(series, k, flows.net_import)
        other += step_h * running_cost(rules, terminal_kw, flows.unserved, flows.curtailed)
        shed_kw = shed_power(rules, flows.unserved, flows.curtailed)
        shed_kwh += shed_kw * step_h if shed_kw > ACCEPTED_VIOLATION * kw else 0.0
        wasteful |= is_wasteful(scaled, series, out, k)
        trickle_h = trickle_h + step_h if is_trickle(scaled, out, k) else 0.0
        longest_trickle_h = max(longest_trickle_h, trickle_h)
        start = end

    worst = max(worst, request.least_end_soc - start if request.hard_floors else 0.0)
    other -= end_value(stages, start) * stages.money
    return Summary(worst + poison, bill, other, shed_kwh, variables, wasteful, longest_trickle_h)


@inline
def is_wasteful(scaled: ScaledSite, series: Floats, out: Floats, k: int) -> bool:
    """Whether step k curtails PV, or trades at a price of 0. Then another plan may cost just the same."""
    least_kw = NOTICEABLE * scaled.power_kw
    gives_away = out[EXPORT_KW, k] > least_kw and series[SELL_PRICE, k] == 0.0
    return out[CURTAILED_KW, k] > least_kw or gives_away or series[BUY_PRICE, k] == 0.0


@inline
def is_trickle(scaled: ScaledSite, out: Floats, k: int) -> bool:
    """Whether the battery carries a tiny power in step k, but not to keep the meter at 0 or to top up."""
    least_kw = NOTICEABLE * scaled.power_kw
    if out[BATTERY_KW, k] < 0.0 and out[SOC, k] > scaled.max_resting_soc - TRICKLE:
        return False
    trades = out[IMPORT_KW, k] + out[EXPORT_KW, k] > least_kw
    return trades and least_kw < abs(out[BATTERY_KW, k]) < TRICKLE * scaled.power_kw
