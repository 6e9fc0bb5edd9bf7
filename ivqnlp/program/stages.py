"""From a plant and a forecast to the bounds and costs of every step."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner, portable, zeros
from ivqnlp.feasibility.dispatch import battery_power_range, clip
from ivqnlp.feasibility.reach import bound_recovery
from ivqnlp.model import forecast as series_of
from ivqnlp.physics.scaled_site import Plant
from ivqnlp.program import index as at
from ivqnlp.program.index import FAR, Iterate, Stages
from ivqnlp.splines.evaluation import surface_at

_ROUNDING_SOC = 1e-9


@portable
def new_iterate(steps: int) -> Iterate:
    rows, n = zeros(3 * at.SLOTS + at.ROWS, steps), at.SLOTS
    return Iterate(rows[:n], rows[3 * n :], rows[n : 2 * n], rows[2 * n : 3 * n])


@portable
def build_stages(
    plant: Plant, series: Floats, start_soc: float, end: tuple[float, float, float], way_back: Floats
) -> tuple[Stages, int]:
    """The stages, and how many steps the way back inside the limits takes (0 for a start inside them).

    `end` is the least SOC to end with, and the price of stored energy when empty and when full.
    `way_back` is for `bound_recovery`.
    """
    least_soc, price_when_empty, price_when_full = end
    steps = series.shape[1]
    rows, n = zeros(3 * at.SLOTS + at.GIVENS, steps), at.SLOTS
    lower, upper, cost, given = rows[:n], rows[n : 2 * n], rows[2 * n : 3 * n], rows[3 * n :]
    blank = Stages(lower, upper, cost, given, 0, start_soc, 0.0, 0.0, 1.0)
    used, money = _fill(plant, series, blank, max(abs(price_when_empty), abs(price_when_full)))
    worth = plant.energy_kwh / money
    slope, curvature = worth * price_when_empty, worth * (price_when_full - price_when_empty)
    stages = Stages(lower, upper, cost, given, used, start_soc, slope, curvature, money)

    recovery = 0
    if not plant.min_resting_soc - _ROUNDING_SOC <= start_soc <= plant.max_resting_soc + _ROUNDING_SOC:
        recovery = bound_recovery(plant, stages, way_back)
    if abs(least_soc - upper[at.SOC, -1]) < _ROUNDING_SOC:
        least_soc = upper[at.SOC, -1] - 1e-12  # equal bounds would mark the SOC as absent
    lower[at.SOC, -1] = max(lower[at.SOC, -1], least_soc)
    return stages, recovery


@inner
def _typical_price(plant: Plant, series: Floats, end_price: float) -> tuple[float, float]:
    """A price of the size that drives the plan, and the mean step in hours."""
    hours, total = 0.0, 0.0
    for k in range(series.shape[1]):
        hours += series[series_of.STEP_H, k]
        dearer = max(abs(series[series_of.BUY_PRICE, k]), abs(series[series_of.SELL_PRICE, k]))
        total += series[series_of.STEP_H, k] * dearer
    price = max(total / hours, plant.wear_price, 0.1 * end_price)
    price = max(price, 1e-4 * plant.unserved_price, 0.01 * plant.demand_price / hours)
    return (price if price > 0.0 else 1.0), hours / series.shape[1]


@inline
def _bound(stages: Stages, slot: int, k: int, lowest: float, highest: float, cost: float) -> None:
    # The arrays start as zeros, which take no memory until they are written.
    if lowest != 0.0:
        stages.lower[slot, k] = lowest
    if highest != 0.0:
        stages.upper[slot, k] = highest
    if cost != 0.0:
        stages.cost[slot, k] = cost


@inline
def _fill_battery(plant: Plant, stages: Stages, k: int, per_price: float) -> None:
    # The limits give way to a start that is outside them; `bound_recovery` then draws them back.
    start = stages.start_soc
    lowest = min(plant.min_soc, start) if start > plant.min_soc - _ROUNDING_SOC else plant.min_soc
    highest = max(plant.max_soc, start) if start < plant.max_soc + _ROUNDING_SOC else plant.max_soc
    _bound(stages, at.SOC, k, lowest, highest, 0.0)

    wear = plant.wear_price * per_price
    if plant.is_bucket or wear > 0.0:
        _bound(stages, at.POWER_OUT, k, 0.0, plant.max_power, wear)
        _bound(stages, at.POWER_IN, k, 0.0, -plant.min_power, wear)
    else:
        _bound(stages, at.POWER_OUT, k, plant.min_power, plant.max_power, 0.0)

    if plant.is_bucket:
        for slot in range(at.VARIABLES, at.SLOTS):
            _bound(stages, slot, k, -FAR, FAR, 0.0)
        return
    _bound(stages, at.VOLTAGE, k, plant.min_voltage, plant.max_voltage, 0.0)
    if plant.holds_power:
        _bound(stages, at.START_CURRENT, k, 0.0, FAR, 0.0)
        _bound(stages, at.END_CURRENT, k, -FAR, 0.0, 0.0)
    else:
        _bound(stages, at.START_CURRENT, k, -plant.max_charge_current, plant.max_discharge_current, 0.0)
        _bound(stages, at.END_CURRENT, k, -FAR, FAR, 0.0)


@inline
def _fill_site(plant: Plant, series: Floats, stages: Stages, k: int, per_price: float) -> None:
    per_kw = 1.0 / plant.power_kw
    load, pv = series[series_of.LOAD_KW, k] * per_kw, series[series_of.PV_KW, k] * per_kw
    pv_ac = (1.0 - plant.pv_on_dc) * pv
    buy, sell = series[series_of.BUY_PRICE, k] * per_price, series[series_of.SELL_PRICE, k] * per_price
    stages.given[at.DC_SOURCE, k] = pv - pv_ac
    stages.given[at.AC_DEMAND, k] = load - pv_ac
    stages.given[at.BUY, k] = buy
    stages.given[at.SELL, k] = sell

    # With a price on unserved load, whatever else has nowhere to go is shed at that price too.
    sheds = plant.unserved_price > 0.0
    penalty = plant.unserved_price * per_price
    own_use = max(load - plant.idle, 0.0)  # the load and the converter's standby draw
    _bound(stages, at.UNSERVED, k, 0.0, own_use if sheds else 0.0, penalty)
    if plant.pv_curtailable:
        _bound(stages, at.CURTAILED, k, 0.0, pv, 0.0)
    else:
        _bound(stages, at.CURTAILED, k, 0.0, pv if sheds else 0.0, penalty)

    # An absent limit becomes one that the converter's rating keeps from ever binding.
    most_import = min(plant.import_limit, series[series_of.IMPORT_LIMIT_KW, k] * per_kw)
    most_import = min(most_import, own_use + plant.rated + 1.0)
    most_export = min(plant.export_limit, series[series_of.EXPORT_LIMIT_KW, k] * per_kw)
    most_export = min(most_export, pv_ac + max(-load, 0.0) + plant.rated + 1.0)
    least_ac = -plant.rated
    if not plant.grid_charging:
        most_import = min(most_import, own_use)
        if sheds:  # or shedding load would free import for the battery
            least_ac = max(least_ac, min(plant.idle, load) - pv_ac)
    _bound(stages, at.CONVERTER, k, least_ac, plant.rated, 0.0)

    if sell > buy:
        # The cost is then the lower of two lines. Start on the one that an idle battery would use;
        # `directions.settle` changes over where the plan ends up on the other.
        buy = sell = buy if load - pv - plant.idle > 0.0 else sell
    if buy == sell and plant.demand_price == 0.0:
        _bound(stages, at.IMPORT, k, -most_export, most_import, buy)
        _bound(stages, at.EXPORT, k, 0.0, 0.0, -sell)
    else:
        _bound(stages, at.IMPORT, k, 0.0, most_import, buy)
        _bound(stages, at.EXPORT, k, 0.0, most_export, -sell)


@inner
def _mark_limits(plant: Plant, stages: Stages) -> int:
    """Mark the limits that the site has the power to reach in each step; return the bits of all."""
    resting = surface_at(plant.surface, stages.start_soc, 0.0).value
    lowest_voltage = 0.999 * clip(resting, 0.0, plant.min_voltage)
    discharge_slot = at.END_CURRENT if plant.holds_power else at.START_CURRENT
    anywhere = 0
    for k in range(0 if plant.is_bucket else stages.lower.shape[1]):
        least, most = battery_power_range(plant, stages, k, True)
        bits = 1 << at.VOLTAGE
        bits |= (-least > plant.max_charge_current * lowest_voltage) << at.START_CURRENT
        bits |= (most > plant.max_discharge_current * lowest_voltage) << discharge_slot
        stages.given[at.LIMIT_BITS, k] = bits
        anywhere |= bits
    return anywhere


@hot_kernel
def _fill(plant: Plant, series: Floats, stages: Stages, end_price: float) -> tuple[int, float]:
    """Fill the arrays; return the bits of the slots in use, and the unit of money."""
    price, mean_step_h = _typical_price(plant, series, end_price)
    used = 1 << at.IMPORT  # even on an island, so that no solver needs a case without it
    for k in range(series.shape[1]):
        step_h = series[series_of.STEP_H, k]
        stages.given[at.RATE, k] = plant.energy_kwh / (plant.power_kw * step_h)
        per_price = step_h / (price * mean_step_h)
        _fill_battery(plant, stages, k, per_price)
        _fill_site(plant, series, stages, k, per_price)
        for slot in range(at.VARIABLES):
            used |= (stages.lower[slot, k] < stages.upper[slot, k]) << slot
        used |= (plant.is_bucket or stages.given[at.SELL, k] > stages.given[at.BUY, k]) << at.DIRECTIONS
    return used | _mark_limits(plant, stages), price * plant.power_kw * mean_step_h
