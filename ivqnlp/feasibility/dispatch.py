"""The rest of the site in one step, once the battery's power is known."""

from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner, kernel
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.converter import ac_power_for, dc_power_for
from ivqnlp.physics.scaled_site import Plant
from ivqnlp.program import index as at
from ivqnlp.program.index import Stages

TOLERANCE = 1e-9


class Dispatch(NamedTuple):
    cost: float  # at true prices, wear included
    converter: float
    curtailed: float
    net_import: float
    unserved: float
    excess: float  # by how much the converter or the grid is over its limit; 0 if the power is feasible


@inline
def clip(value: float, lowest: float, highest: float) -> float:
    value = value if value < highest else highest
    return value if value > lowest else lowest


@inline
def net_import_range(lower: Floats, upper: Floats, k: int) -> tuple[float, float]:
    return lower[at.IMPORT, k] - upper[at.EXPORT, k], upper[at.IMPORT, k]


@inline
def converter_range(plant: Plant, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The AC power that the AC bus can take from the converter, before the converter's own rating."""
    least, most = net_import_range(stages.lower, stages.upper, k)
    demand = stages.given[at.AC_DEMAND, k]
    shed = stages.upper[at.UNSERVED, k] if shedding else 0.0
    spilled = stages.upper[at.CURTAILED, k] if shedding or plant.pv_curtailable else 0.0
    return demand - most - shed, demand - least + (1.0 - plant.pv_on_dc) * spilled


@inner
def battery_power_range(plant: Plant, stages: Stages, k: int, shedding: bool) -> tuple[float, float]:
    """The least and the most power that the site can take from the battery, with or without shedding."""
    least, most = converter_range(plant, stages, k, shedding)
    lowest, highest = stages.lower[at.CONVERTER, k], stages.upper[at.CONVERTER, k]
    source = stages.given[at.DC_SOURCE, k]
    spilled = stages.upper[at.CURTAILED, k] if shedding or plant.pv_curtailable else 0.0
    return (
        dc_power_for(plant.loss, clip(least, lowest, highest)).value - source,
        dc_power_for(plant.loss, clip(most, lowest, highest)).value - source + plant.pv_on_dc * spilled,
    )


@inline
def grid_cost(stages: Stages, k: int, net_import: float) -> float:
    return net_import * stages.given[at.BUY if net_import > 0.0 else at.SELL, k]


@inline
def _converter_at(plant: Plant, dc: float) -> float:
    return plant.idle if dc == 0.0 else ac_power_for(plant.loss, dc)


@inner
def dispatch(plant: Plant, stages: Stages, k: int, power: float) -> Dispatch:
    """The cheapest curtailment, shedding and grid exchange around a battery power."""
    lower, upper, cost = stages.lower, stages.upper, stages.cost
    demand, source = stages.given[at.AC_DEMAND, k], stages.given[at.DC_SOURCE, k]
    on_dc = plant.pv_on_dc * upper[at.CURTAILED, k]
    on_ac = upper[at.CURTAILED, k] - on_dc

    # What the AC bus needs from outside, with the least and with the most curtailment.
    uncurtailed = _converter_at(plant, power + source)
    least_ac = _converter_at(plant, power + source - on_dc) if on_dc > 0.0 else uncurtailed
    most_ac = clip(upper[at.CONVERTER, k], least_ac, uncurtailed)
    least_ac = clip(lower[at.CONVERTER, k], least_ac, most_ac)
    least_need, most_need = demand - most_ac, demand - least_ac + on_ac
    excess = max(most_ac - upper[at.CONVERTER, k], lower[at.CONVERTER, k] - least_ac, 0.0)

    least_net, most_net = net_import_range(lower, upper, k)
    low = clip(least_net, least_need - upper[at.UNSERVED, k], most_need)
    high = clip(most_net, least_need - upper[at.UNSERVED, k], most_need)
    excess = max(excess, low - most_net, least_net - high)

    # The cost is linear in the net import between these points. A tie goes to the least curtailment.
    best, net = 0.0, 0.0
    for n, corner in enumerate((least_need, 0.0, low, high)):
        trial = clip(corner, low, high)
        penalty = cost[at.UNSERVED, k] if trial < least_need else cost[at.CURTAILED, k]
        trial_cost = grid_cost(stages, k, trial) + penalty * abs(trial - least_need)
        if n == 0 or trial_cost < best:
            best, net = trial_cost, trial

    unserved, curtailed = max(least_need - net, 0.0), max(net - least_need, 0.0)
    ac = most_ac - plant.pv_on_dc * curtailed
    if ac < uncurtailed:
        curtailed = power + source - dc_power_for(plant.loss, ac).value
    total = grid_cost(stages, k, net) + cost[at.UNSERVED, k] * unserved + cost[at.CURTAILED, k] * curtailed
    return Dispatch(total + cost[at.POWER_OUT, k] * abs(power), ac, curtailed, net, unserved, excess)


@inner
def place(stages: Stages, k: int, soc: float, power: float, flows: Dispatch, x: Floats) -> None:
    """Write one step's variables."""
    x[at.SOC, k] = soc
    x[at.POWER_IN, k] = max(-power, 0.0) if stages.lower[at.POWER_OUT, k] == 0.0 else 0.0
    x[at.POWER_OUT, k] = power + x[at.POWER_IN, k]
    x[at.CONVERTER, k] = flows.converter
    x[at.CURTAILED, k] = flows.curtailed
    x[at.EXPORT, k] = max(-flows.net_import, 0.0) if stages.upper[at.EXPORT, k] > 0.0 else 0.0
    x[at.IMPORT, k] = flows.net_import + x[at.EXPORT, k]
    x[at.UNSERVED, k] = flows.unserved


@kernel
def fill_from_path(plant: Plant, stages: Stages, soc: Floats, x: Floats) -> None:
    """Fill x with the cheapest operation that ends each step at the given SOC."""
    start = stages.start_soc
    for k in range(len(soc)):
        power, voltage, start_current, end_current = step_between(
            plant, stages.given[at.RATE, k], start, soc[k]
        )
        x[at.VOLTAGE, k], x[at.START_CURRENT, k], x[at.END_CURRENT, k] = voltage, start_current, end_current
        place(stages, k, soc[k], power, dispatch(plant, stages, k, power), x)
        start = soc[k]


@hot_kernel
def idle_cost(plant: Plant, stages: Stages) -> float:
    """The cost of leaving the battery alone, before the end value; infinite if that breaks a limit."""
    total = 0.0
    for k in range(stages.lower.shape[1]):
        flows = dispatch(plant, stages, k, 0.0)
        soc_fits = stages.lower[at.SOC, k] <= stages.start_soc <= stages.upper[at.SOC, k]
        if flows.excess > TOLERANCE or not soc_fits:
            return float("inf")
        total += flows.cost
    return total
