"""The rest of the site in one step, once the battery's power is known."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner, kernel
from ivqnlp._support.lanes import clip
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.converter import ac_power_for, dc_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.ranges import net_import_range

TOLERANCE = 1e-9


class Dispatch(NamedTuple):
    cost: float  # at true prices, wear included
    converter: float
    curtailed: float
    net_import: float
    unserved: float
    excess: float  # by how much the converter or the grid is over its limit; 0 if the power is feasible


@inline
def grid_cost(stages: Stages, k: int, net_import: float) -> float:
    return net_import * stages.given[ix.BUY if net_import > 0.0 else ix.SELL, k]


@inline
def _converter_at(scaled: ScaledSite, dc: float) -> float:
    return scaled.idle if dc == 0.0 else ac_power_for(scaled.loss, dc)


@inner
def dispatch(scaled: ScaledSite, stages: Stages, k: int, power: float) -> Dispatch:
    """The cheapest curtailment, shedding and grid exchange around a battery power."""
    lower, upper, cost = stages.lower, stages.upper, stages.cost
    demand, source = stages.given[ix.AC_DEMAND, k], stages.given[ix.DC_SOURCE, k]
    on_dc = scaled.pv_on_dc * upper[ix.CURTAILED, k]
    on_ac = upper[ix.CURTAILED, k] - on_dc

    # What the AC bus needs from outside, with the least and with the most curtailment.
    uncurtailed = _converter_at(scaled, power + source)
    least_ac = _converter_at(scaled, power + source - on_dc) if on_dc > 0.0 else uncurtailed
    most_ac = clip(upper[ix.CONVERTER, k], least_ac, uncurtailed)
    least_ac = clip(lower[ix.CONVERTER, k], least_ac, most_ac)
    least_need, most_need = demand - most_ac, demand - least_ac + on_ac
    excess = max(most_ac - upper[ix.CONVERTER, k], lower[ix.CONVERTER, k] - least_ac, 0.0)

    least_net, most_net = net_import_range(lower, upper, k)
    low = clip(least_net, least_need - upper[ix.UNSERVED, k], most_need)
    high = clip(most_net, least_need - upper[ix.UNSERVED, k], most_need)
    excess = max(excess, low - most_net, least_net - high)

    # The cost is linear in the net import between these points. A tie goes to the least curtailment.
    best, net = 0.0, 0.0
    for n, corner in enumerate((least_need, 0.0, low, high)):
        trial = clip(corner, low, high)
        penalty = cost[ix.UNSERVED, k] if trial < least_need else cost[ix.CURTAILED, k]
        trial_cost = grid_cost(stages, k, trial) + penalty * abs(trial - least_need)
        if n == 0 or trial_cost < best:
            best, net = trial_cost, trial

    unserved, curtailed = max(least_need - net, 0.0), max(net - least_need, 0.0)
    ac = most_ac - scaled.pv_on_dc * curtailed
    if ac < uncurtailed:
        curtailed = power + source - dc_power_for(scaled.loss, ac).value
    total = grid_cost(stages, k, net) + cost[ix.UNSERVED, k] * unserved + cost[ix.CURTAILED, k] * curtailed
    return Dispatch(total + cost[ix.POWER_OUT, k] * abs(power), ac, curtailed, net, unserved, excess)


@inner
def place(stages: Stages, k: int, soc: float, power: float, flows: Dispatch, x: Floats) -> None:
    """Write one step's variables."""
    x[ix.SOC, k] = soc
    x[ix.POWER_IN, k] = max(-power, 0.0) if stages.lower[ix.POWER_OUT, k] == 0.0 else 0.0
    x[ix.POWER_OUT, k] = power + x[ix.POWER_IN, k]
    x[ix.CONVERTER, k] = flows.converter
    x[ix.CURTAILED, k] = flows.curtailed
    x[ix.EXPORT, k] = max(-flows.net_import, 0.0) if stages.upper[ix.EXPORT, k] > 0.0 else 0.0
    x[ix.IMPORT, k] = flows.net_import + x[ix.EXPORT, k]
    x[ix.UNSERVED, k] = flows.unserved


@kernel
def fill_from_path(scaled: ScaledSite, stages: Stages, soc: Floats, x: Floats) -> None:
    """Fill x with the cheapest operation that ends each step at the given SOC."""
    start = stages.start_soc
    for k in range(len(soc)):
        power, voltage, start_current, end_current = step_between(
            scaled, stages.given[ix.RATE, k], start, soc[k]
        )
        x[ix.VOLTAGE, k], x[ix.START_CURRENT, k], x[ix.END_CURRENT, k] = voltage, start_current, end_current
        place(stages, k, soc[k], power, dispatch(scaled, stages, k, power), x)
        start = soc[k]


@hot_kernel
def idle_cost(scaled: ScaledSite, stages: Stages) -> float:
    """The cost of leaving the battery alone, before the end value; infinite if that breaks a limit."""
    total = 0.0
    for k in range(stages.lower.shape[1]):
        flows = dispatch(scaled, stages, k, 0.0)
        soc_fits = stages.lower[ix.SOC, k] <= stages.start_soc <= stages.upper[ix.SOC, k]
        if flows.excess > TOLERANCE or not soc_fits:
            return float("inf")
        total += flows.cost
    return total
