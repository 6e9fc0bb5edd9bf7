"""From a plant and a forecast to the bounds and costs of every step."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner, portable, zeros
from ivqnlp._support.lanes import clip
from ivqnlp.model import series as series_of
from ivqnlp.model.series import optional_at
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import FAR, Iterate, Stages
from ivqnlp.program.ranges import battery_power_range
from ivqnlp.program.recovery import bound_recovery
from ivqnlp.splines.evaluation import surface_at

_ROUNDING_SOC = 1e-9


@portable
def new_iterate(steps: int) -> Iterate:
    rows, n = zeros(3 * ix.SLOTS + ix.ROWS, steps), ix.SLOTS
    return Iterate(rows[:n], rows[3 * n :], rows[n : 2 * n], rows[2 * n : 3 * n])


@portable
def build_stages(
    scaled: ScaledSite, series: Floats, start_soc: float, end: tuple[float, float, float], way_back: Floats
) -> tuple[Stages, int]:
    """The stages, and how many steps the way back inside the limits takes (0 for a start inside them).

    `end` is the least SOC to end with, and the price of stored energy when empty and when full.
    `way_back` is for `bound_recovery`.
    """
    least_soc, price_when_empty, price_when_full = end
    steps = series.shape[1]
    rows, n = zeros(3 * ix.SLOTS + ix.GIVENS, steps), ix.SLOTS
    lower, upper, cost, given = rows[:n], rows[n : 2 * n], rows[2 * n : 3 * n], rows[3 * n :]
    blank = Stages(lower, upper, cost, given, 0, start_soc, 0.0, 0.0, 1.0)
    used, money = _fill(scaled, series, blank, max(abs(price_when_empty), abs(price_when_full)))
    worth = scaled.energy_kwh / money
    slope, curvature = worth * price_when_empty, worth * (price_when_full - price_when_empty)
    stages = Stages(lower, upper, cost, given, used, start_soc, slope, curvature, money)

    recovery = 0
    if not scaled.min_resting_soc - _ROUNDING_SOC <= start_soc <= scaled.max_resting_soc + _ROUNDING_SOC:
        recovery = bound_recovery(scaled, stages, way_back)
    if abs(least_soc - upper[ix.SOC, -1]) < _ROUNDING_SOC:
        least_soc = upper[ix.SOC, -1] - 1e-12  # equal bounds would mark the SOC as absent
    lower[ix.SOC, -1] = max(lower[ix.SOC, -1], least_soc)
    return stages, recovery


@inner
def _typical_price(scaled: ScaledSite, series: Floats, end_price: float) -> tuple[float, float]:
    """A price of the size that drives the plan, and the mean step in hours."""
    hours, total = 0.0, 0.0
    for k in range(series.shape[1]):
        hours += series[series_of.STEP_H, k]
        dearer = max(abs(series[series_of.BUY_PRICE, k]), abs(series[series_of.SELL_PRICE, k]))
        total += series[series_of.STEP_H, k] * dearer
    price = max(total / hours, scaled.wear_price, 0.1 * end_price)
    price = max(price, 1e-4 * scaled.unserved_price, 0.01 * scaled.demand_price / hours)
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
def _fill_battery(scaled: ScaledSite, stages: Stages, k: int, per_price: float) -> None:
    # The limits give way to a start that is outside them; `bound_recovery` then draws them back.
    start = stages.start_soc
    lowest = min(scaled.min_soc, start) if start > scaled.min_soc - _ROUNDING_SOC else scaled.min_soc
    highest = max(scaled.max_soc, start) if start < scaled.max_soc + _ROUNDING_SOC else scaled.max_soc
    _bound(stages, ix.SOC, k, lowest, highest, 0.0)

    wear = scaled.wear_price * per_price
    if scaled.is_bucket or wear > 0.0:
        _bound(stages, ix.POWER_OUT, k, 0.0, scaled.max_power, wear)
        _bound(stages, ix.POWER_IN, k, 0.0, -scaled.min_power, wear)
    else:
        _bound(stages, ix.POWER_OUT, k, scaled.min_power, scaled.max_power, 0.0)

    if scaled.is_bucket:
        for slot in range(ix.VARIABLES, ix.SLOTS):
            _bound(stages, slot, k, -FAR, FAR, 0.0)
        return
    _bound(stages, ix.VOLTAGE, k, scaled.min_voltage, scaled.max_voltage, 0.0)
    if scaled.holds_power:
        _bound(stages, ix.START_CURRENT, k, 0.0, FAR, 0.0)
        _bound(stages, ix.END_CURRENT, k, -FAR, 0.0, 0.0)
    else:
        _bound(stages, ix.START_CURRENT, k, -scaled.max_charge_current, scaled.max_discharge_current, 0.0)
        _bound(stages, ix.END_CURRENT, k, -FAR, FAR, 0.0)


@inline
def _fill_site(scaled: ScaledSite, series: Floats, stages: Stages, k: int, per_price: float) -> None:
    per_kw = 1.0 / scaled.power_kw
    load, pv = series[series_of.LOAD_KW, k] * per_kw, series[series_of.PV_KW, k] * per_kw
    pv_ac = (1.0 - scaled.pv_on_dc) * pv
    buy, sell = series[series_of.BUY_PRICE, k] * per_price, series[series_of.SELL_PRICE, k] * per_price
    stages.given[ix.DC_SOURCE, k] = pv - pv_ac
    stages.given[ix.AC_DEMAND, k] = load - pv_ac
    stages.given[ix.BUY, k] = buy
    stages.given[ix.SELL, k] = sell

    # With a price on unserved load, whatever else has nowhere to go is shed at that price too.
    sheds = scaled.unserved_price > 0.0
    penalty = scaled.unserved_price * per_price
    own_use = max(load - scaled.idle, 0.0)  # the load and the converter's standby draw
    _bound(stages, ix.UNSERVED, k, 0.0, own_use if sheds else 0.0, penalty)
    if scaled.pv_curtailable:
        _bound(stages, ix.CURTAILED, k, 0.0, pv, 0.0)
    else:
        _bound(stages, ix.CURTAILED, k, 0.0, pv if sheds else 0.0, penalty)

    # An absent limit becomes one that the converter's rating keeps from ever binding.
    most_import = min(scaled.import_limit, optional_at(series, series_of.IMPORT_LIMIT_KW, k) * per_kw)
    most_import = min(most_import, own_use + scaled.rated + 1.0)
    most_export = min(scaled.export_limit, optional_at(series, series_of.EXPORT_LIMIT_KW, k) * per_kw)
    most_export = min(most_export, pv_ac + max(-load, 0.0) + scaled.rated + 1.0)
    least_ac = -scaled.rated
    if not scaled.grid_charging:
        most_import = min(most_import, own_use)
        if sheds:  # or shedding load would free import for the battery
            least_ac = max(least_ac, min(scaled.idle, load) - pv_ac)
    _bound(stages, ix.CONVERTER, k, least_ac, scaled.rated, 0.0)

    if sell > buy:
        # The cost is then the lower of two lines. Start on the one that an idle battery would use;
        # `directions.settle` changes over where the plan ends up on the other.
        buy = sell = buy if load - pv - scaled.idle > 0.0 else sell
    if buy == sell and scaled.demand_price == 0.0:
        _bound(stages, ix.IMPORT, k, -most_export, most_import, buy)
        _bound(stages, ix.EXPORT, k, 0.0, 0.0, -sell)
    else:
        _bound(stages, ix.IMPORT, k, 0.0, most_import, buy)
        _bound(stages, ix.EXPORT, k, 0.0, most_export, -sell)


@inner
def _mark_limits(scaled: ScaledSite, stages: Stages) -> int:
    """Mark the limits that the site has the power to reach in each step; return the bits of all."""
    resting = surface_at(scaled.surface, stages.start_soc, 0.0).value
    lowest_voltage = 0.999 * clip(resting, 0.0, scaled.min_voltage)
    discharge_slot = ix.END_CURRENT if scaled.holds_power else ix.START_CURRENT
    anywhere = 0
    for k in range(0 if scaled.is_bucket else stages.lower.shape[1]):
        least, most = battery_power_range(scaled, stages, k, True)
        bits = 1 << ix.VOLTAGE
        bits |= (-least > scaled.max_charge_current * lowest_voltage) << ix.START_CURRENT
        bits |= (most > scaled.max_discharge_current * lowest_voltage) << discharge_slot
        stages.given[ix.LIMIT_BITS, k] = bits
        anywhere |= bits
    return anywhere


@hot_kernel
def _fill(scaled: ScaledSite, series: Floats, stages: Stages, end_price: float) -> tuple[int, float]:
    """Fill the arrays; return the bits of the slots in use, and the unit of money."""
    price, mean_step_h = _typical_price(scaled, series, end_price)
    used = 1 << ix.IMPORT  # even on an island, so that no solver needs a case without it
    for k in range(series.shape[1]):
        step_h = series[series_of.STEP_H, k]
        stages.given[ix.RATE, k] = scaled.energy_kwh / (scaled.power_kw * step_h)
        per_price = step_h / (price * mean_step_h)
        _fill_battery(scaled, stages, k, per_price)
        _fill_site(scaled, series, stages, k, per_price)
        for slot in range(ix.VARIABLES):
            used |= (stages.lower[slot, k] < stages.upper[slot, k]) << slot
        used |= (scaled.is_bucket or stages.given[ix.SELL, k] > stages.given[ix.BUY, k]) << ix.DIRECTIONS
    return used | _mark_limits(scaled, stages), price * scaled.power_kw * mean_step_h
