"""The rest of the site in one step, once the battery's power is known."""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.bill import trade_cost
from ivqnlp.physics.buses import pv_by_bus
from ivqnlp.physics.cell_step import cell_power, cell_step
from ivqnlp.physics.converter import ac_power_for
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import end_value
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.ranges import most_curtailed, net_import_range, power_for_converter
from ivqnlp.program.tolerances import RELAXATION

# A path is an array with these rows: the SOC at the end of each step, and the power at the terminals.
PATH_SOC, PATH_POWER = range(2)


class Dispatch(NamedTuple):
    cost: float  # This is at the true prices, with wear and shedding.
    converter: float
    curtailed: float
    net_import: float
    unserved: float
    excess: float  # The converter or the grid is over its limit by this, which is 0 if the power is feasible.


@inline
def grid_cost(stages: Stages, k: int, net_import: float) -> float:
    return trade_cost(stages.given[ix.BUY, k], stages.given[ix.SELL, k], net_import)


@inline
def converter_at(scaled: ScaledSite, dc: float) -> float:
    return scaled.idle if dc == 0.0 else ac_power_for(scaled.loss, dc)


@inner
def dispatch(scaled: ScaledSite, stages: Stages, k: int, power: float) -> Dispatch:
    """The cheapest curtailment, shedding and grid exchange around a power at the battery's terminals."""
    dc, on_dc = power + stages.given[ix.DC_SOURCE, k], most_curtailed(scaled, stages, k, True).dc
    uncurtailed = converter_at(scaled, dc)
    least_ac = converter_at(scaled, dc - on_dc) if on_dc > 0.0 else uncurtailed
    return dispatch_between(scaled, stages, k, power, least_ac, uncurtailed)


@inline
def dispatch_between(
    scaled: ScaledSite, stages: Stages, k: int, power: float, least_ac: float, uncurtailed: float
) -> Dispatch:
    """`dispatch`, given the converter's AC power with the most and with no curtailment."""
    lower, upper, cost = stages.lower, stages.upper, stages.cost
    demand, on_ac = stages.given[ix.AC_DEMAND, k], most_curtailed(scaled, stages, k, True).ac

    # What the AC bus needs from outside, with the least and with the most curtailment.
    most_ac = clip(upper[ix.CONVERTER, k], least_ac, uncurtailed)
    least_ac = clip(lower[ix.CONVERTER, k], least_ac, most_ac)
    least_need, most_need = demand - most_ac, demand - least_ac + on_ac
    excess = max(most_ac - upper[ix.CONVERTER, k], lower[ix.CONVERTER, k] - least_ac, 0.0)

    least_net, most_net = net_import_range(stages, k)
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
    ac = most_ac - pv_by_bus(scaled.rules.pv_on_dc, curtailed).dc
    if ac < uncurtailed:
        curtailed = power - power_for_converter(scaled, stages, k, ac)
    total = grid_cost(stages, k, net) + cost[ix.UNSERVED, k] * unserved + cost[ix.CURTAILED, k] * curtailed
    return Dispatch(total + cost[ix.POWER_OUT, k] * abs(power), ac, curtailed, net, unserved, excess)


@hot_kernel
def fill_from_path(scaled: ScaledSite, stages: Stages, path: Floats, x: Floats) -> None:
    """Fill x with the cheapest operation along a path."""
    start = stages.start_soc
    for k in range(path.shape[1]):
        end, power = path[PATH_SOC, k], path[PATH_POWER, k]
        flows = dispatch(scaled, stages, k, power)
        x[ix.SOC, k] = end
        x[ix.POWER_IN, k] = max(-power, 0.0) if stages.upper[ix.POWER_IN, k] > 0.0 else 0.0
        x[ix.POWER_OUT, k] = power + x[ix.POWER_IN, k]
        x[ix.CONVERTER, k] = flows.converter
        x[ix.CURTAILED, k] = flows.curtailed
        x[ix.EXPORT, k] = max(-flows.net_import, 0.0) if stages.upper[ix.EXPORT, k] > 0.0 else 0.0
        x[ix.IMPORT, k] = flows.net_import + x[ix.EXPORT, k]
        x[ix.UNSERVED, k] = flows.unserved
        step = cell_step(
            scaled, pace_of(stages, k), start, end, cell_power(scaled, max(power, 0.0), max(-power, 0.0))
        )
        for n in range(ix.SLOTS - ix.VARIABLES):
            x[ix.VARIABLES + n, k] = step[1 + n].value
        start = end


@hot_kernel
def path_cost(scaled: ScaledSite, stages: Stages, path: Floats) -> float:
    """The scaled objective along a path, which is infinite if it breaks a limit of the site or of the SOC."""
    total = 0.0
    for k in range(path.shape[1]):
        flows = dispatch(scaled, stages, k, path[PATH_POWER, k])
        soc_fits = stages.lower[ix.SOC, k] <= path[PATH_SOC, k] <= stages.upper[ix.SOC, k]
        if flows.excess > RELAXATION or not soc_fits:
            return math.inf
        total += flows.cost
    return total - end_value(stages, path[PATH_SOC, -1])
