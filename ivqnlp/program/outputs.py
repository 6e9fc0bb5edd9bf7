"""From a solver's point to physical quantities, with a check of every constraint on the way."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline
from ivqnlp._support.lanes import clip
from ivqnlp.model.series import STEP_H
from ivqnlp.physics.bill import energy_cost
from ivqnlp.physics.cell_step import cell_power, cell_step
from ivqnlp.physics.converter import dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Iterate, Stages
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
CONVERTER_KW, CONVERTER_LOSS_KW, IMPORT_KW, EXPORT_KW, CURTAILED_KW, UNSERVED_KW, MARGINAL_VALUE = range(
    7, OUTPUTS
)

ACCEPTED_VIOLATION = 1e-6
_SOC_ROUNDING = 2e-8  # what a solver's widened bounds can move the SOC by
_NO_MOVE_SOC = 1e-7


class Summary(NamedTuple):
    violation: float  # the worst of any constraint, scaled; NaN if any value is
    energy_bill: float
    other_costs: float  # wear and shedding, less the end value
    shed_kwh: float
    variables: int


@inline
def _bounded(stages: Stages, x: Floats, slot: int, k: int) -> float:
    return clip(x[slot, k], stages.lower[slot, k], stages.upper[slot, k])


@inline
def _outside(stages: Stages, slot: int, k: int, value: float) -> float:
    return max(stages.lower[slot, k] - value, value - stages.upper[slot, k])


@inline
def _write_edge(scaled: ScaledSite, out: Floats, edge: int, soc: float) -> None:
    out[SOC, edge] = soc
    out[CHARGE_AH, edge] = soc * scaled.capacity_ah
    out[STORED_KWH, edge] = scaled.energy_kwh * surface_and_integral_at(scaled.surface, soc, 0.0)[1].value


@hot_kernel
def write_outputs(scaled: ScaledSite, stages: Stages, series: Floats, point: Iterate, out: Floats) -> Summary:
    """Fill `out`. Variables are moved onto their bounds first, so the check judges what the user gets."""
    x, y, given, kw = point.x, point.y, stages.given, scaled.power_kw
    worst, poison, bill, other, shed, variables = 0.0, 0.0, 0.0, 0.0, 0.0, 0
    start = stages.start_soc
    _write_edge(scaled, out, 0, start)
    for k in range(x.shape[1]):
        for slot in range(ix.VARIABLES):
            variables += stages.lower[slot, k] < stages.upper[slot, k]
            poison += 0.0 * x[slot, k]
        rate, step_h = given[ix.RATE, k], series[STEP_H, k]
        end = _bounded(stages, x, ix.SOC, k)
        power = _bounded(stages, x, ix.POWER_OUT, k) - _bounded(stages, x, ix.POWER_IN, k)
        net = _bounded(stages, x, ix.IMPORT, k) - _bounded(stages, x, ix.EXPORT, k)
        ac = _bounded(stages, x, ix.CONVERTER, k)
        curtailed, unserved = _bounded(stages, x, ix.CURTAILED, k), _bounded(stages, x, ix.UNSERVED, k)

        inner_power = cell_power(scaled, max(power, 0.0), max(-power, 0.0))
        balance, voltage, start_current, end_current = cell_step(scaled, rate, start, end, inner_power)
        dc = dc_power_for(scaled.loss, ac).value
        on_dc = scaled.pv_on_dc * curtailed
        rounding = _SOC_ROUNDING * rate
        for violation in (
            abs(balance.value) - rounding,
            abs(power + given[ix.DC_SOURCE, k] - on_dc - dc),
            abs(ac + net + unserved - (curtailed - on_dc) - given[ix.AC_DEMAND, k]),
            _outside(stages, ix.VOLTAGE, k, voltage.value) - rounding * (not scaled.holds_power),
            _outside(stages, ix.START_CURRENT, k, start_current.value) - rounding * (not scaled.holds_power),
            _outside(stages, ix.END_CURRENT, k, end_current.value),
            stages.lower[ix.SOC, k] - stages.upper[ix.SOC, k],
        ):
            worst = max(worst, violation)
            poison += 0.0 * violation

        current = rate * (start - end)
        moves = scaled.holds_power and abs(start - end) > _NO_MOVE_SOC
        mean_voltage = (balance.value + inner_power) / current if moves else voltage.value
        _write_edge(scaled, out, k + 1, end)
        out[BATTERY_KW, k] = power * kw
        out[CURRENT_A, k] = (start - end) * scaled.capacity_ah / step_h
        out[VOLTAGE_V, k] = mean_voltage * scaled.nominal_v
        out[BATTERY_LOSS_KW, k] = (out[STORED_KWH, k] - out[STORED_KWH, k + 1]) / step_h - power * kw
        out[CONVERTER_KW, k] = ac * kw
        out[CONVERTER_LOSS_KW, k] = (dc - ac) * kw
        out[IMPORT_KW, k] = net * kw if net > 0.0 else 0.0
        out[EXPORT_KW, k] = -net * kw if net < 0.0 else 0.0
        out[CURTAILED_KW, k] = curtailed * kw
        out[UNSERVED_KW, k] = unserved * kw
        # The SOC at the start enters no other step from here on, so this is the slope of the cost to go.
        slope = y[ix.CELL_BALANCE, k] * balance.s + y[ix.VOLTAGE_ROW, k] * voltage.s
        slope += y[ix.START_CURRENT_ROW, k] * start_current.s
        out[MARGINAL_VALUE, k] = -slope * stages.money / scaled.energy_kwh

        bill += energy_cost(series, k, net * kw)
        other += stages.cost[ix.POWER_OUT, k] * abs(power)
        other += stages.cost[ix.UNSERVED, k] * unserved + stages.cost[ix.CURTAILED, k] * curtailed
        forced = unserved + (0.0 if scaled.pv_curtailable else curtailed)
        shed += forced * kw * step_h if forced > ACCEPTED_VIOLATION else 0.0
        start = end
    return Summary(worst + poison, bill, (other - end_value(stages, start)) * stages.money, shed, variables)
