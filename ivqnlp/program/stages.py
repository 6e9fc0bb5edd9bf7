"""The bounds and costs of every step, for the options that every site has. `options` adds the rest."""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp.model.series import BUY_PRICE, LOAD_KW, PV_KW, SELL_PRICE, STEP_H
from ivqnlp.physics.buses import Flows, pv_by_bus, surplus
from ivqnlp.physics.cell_step import cell_limits
from ivqnlp.physics.limits import limits_at, own_use_kw
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Stages
from ivqnlp.program.ranges import site_power_range
from ivqnlp.program.tolerances import RELAXATION

# The solvers have no case for a horizon without these, even if they are fixed in every step.
_ALWAYS_USED = 1 << ix.SOC | 1 << ix.POWER_OUT | 1 << ix.CONVERTER | 1 << ix.IMPORT


@hot_kernel
def fill_stages(scaled: ScaledSite, series: Floats, stages: Stages, other_price: float) -> tuple[int, float]:
    """Fill the arrays, which are all 0. Returns `Stages.used` and `Stages.money`."""
    price, mean_step_h = _typical_price(scaled, series, other_price)
    for k in range(series.shape[1]):
        stages.given[ix.RATE, k] = scaled.energy_kwh / (scaled.power_kw * series[STEP_H, k])
        per_price = series[STEP_H, k] / (price * mean_step_h)
        stages.given[ix.BUY, k] = series[BUY_PRICE, k] * per_price
        stages.given[ix.SELL, k] = series[SELL_PRICE, k] * per_price
        _fill_battery(scaled, stages, k, per_price)
        fill_buses(scaled, series, stages, k, per_price, -scaled.idle)
    return survey(scaled, stages), price * scaled.power_kw * mean_step_h


@inner
def _typical_price(scaled: ScaledSite, series: Floats, other_price: float) -> tuple[float, float]:
    """A price of the size that drives the plan, and the mean step in hours.

    Penalties count only in part: they must not dwarf the prices, nor be dwarfed where there are none.
    """
    rules, hours, total = scaled.rules, 0.0, 0.0
    for k in range(series.shape[1]):
        hours += series[STEP_H, k]
        total += series[STEP_H, k] * max(abs(series[BUY_PRICE, k]), abs(series[SELL_PRICE, k]))
    price = max(total / hours, rules.wear_price, 0.1 * other_price)
    price = max(
        price, 1e-4 * max(rules.unserved_price, rules.shortfall_price), 0.01 * rules.demand_price / hours
    )
    return (price if price > 0.0 else 1.0), hours / series.shape[1]


@inline
def _store(array: Floats, slot: int, k: int, value: float) -> None:
    # Zeros take no memory until they are written, which saves a third of it on a long horizon.
    if array[slot, k] != value:
        array[slot, k] = value


@inline
def _bound(stages: Stages, slot: int, k: int, lowest: float, highest: float, cost: float) -> None:
    _store(stages.lower, slot, k, lowest)
    _store(stages.upper, slot, k, highest)
    _store(stages.cost, slot, k, cost)


@inline
def _fill_battery(scaled: ScaledSite, stages: Stages, k: int, per_price: float) -> None:
    # A start that is outside by mere rounding widens the limits. `recovery` deals with one further out.
    start = stages.start_soc
    lowest = min(scaled.min_soc, start) if start > scaled.min_soc - RELAXATION else scaled.min_soc
    highest = max(scaled.max_soc, start) if start < scaled.max_soc + RELAXATION else scaled.max_soc
    _bound(stages, ix.SOC, k, lowest, highest, 0.0)

    wear = scaled.rules.wear_price * per_price
    if scaled.is_bucket or scaled.is_lossless or wear > 0.0:
        _bound(stages, ix.POWER_OUT, k, 0.0, scaled.max_power, wear)
        _bound(stages, ix.POWER_IN, k, 0.0, -scaled.min_power, wear)
    else:
        _bound(stages, ix.POWER_OUT, k, scaled.min_power, scaled.max_power, 0.0)
    for n, (lowest, highest) in enumerate(cell_limits(scaled)):
        _bound(stages, ix.VARIABLES + n, k, lowest, highest, 0.0)


@inner
def fill_buses(
    scaled: ScaledSite, series: Floats, stages: Stages, k: int, per_price: float, idle_draw: float
) -> None:
    """Bound and price all outside the battery. `idle_draw` is what the converter takes from the AC bus."""
    rules, per_kw, limits = scaled.rules, 1.0 / scaled.power_kw, limits_at(scaled.rules, series, k)
    load, pv, rated = series[LOAD_KW, k] * per_kw, series[PV_KW, k] * per_kw, rules.rated_kw * per_kw
    given = surplus(rules.pv_on_dc, Flows(0.0, pv, 0.0, 0.0, 0.0, 0.0, 0.0, load))
    stages.given[ix.DC_SOURCE, k], stages.given[ix.AC_DEMAND, k] = given.dc, -given.ac

    # With a price on unserved load, whatever else has nowhere to go is shed at that price too.
    sheds, penalty = rules.unserved_price > 0.0, rules.unserved_price * per_price
    own_use, pv_ac = own_use_kw(load, idle_draw), pv_by_bus(rules.pv_on_dc, pv).ac
    _bound(stages, ix.UNSERVED, k, 0.0, own_use if sheds else 0.0, penalty)
    if rules.pv_curtailable:
        _bound(stages, ix.CURTAILED, k, 0.0, pv, 0.0)
    else:
        _bound(stages, ix.CURTAILED, k, 0.0, pv if sheds else 0.0, penalty)

    # An absent limit becomes one that the converter's rating keeps from ever binding.
    most_import = min(limits.import_limit_kw * per_kw, own_use + rated + 1.0)
    most_export = min(limits.export_limit_kw * per_kw, pv_ac + max(-load, 0.0) + rated + 1.0)
    least_ac = -rated
    if not rules.grid_charging:
        most_import = min(most_import, own_use)
        if sheds:  # Otherwise shedding load would free import for the battery.
            least_ac = max(least_ac, min(-idle_draw, load) - pv_ac)
    _bound(stages, ix.CONVERTER, k, least_ac, rated, 0.0)

    buy, sell = stages.given[ix.BUY, k], stages.given[ix.SELL, k]
    if sell > buy:
        # The cost is then the lower of two lines. Start on the one that an idle battery would use;
        # `directions.settle` changes over where the plan ends up on the other.
        buy = sell = buy if load - pv + idle_draw > 0.0 else sell
    if buy == sell and rules.demand_price == 0.0:
        _bound(stages, ix.IMPORT, k, -most_export, most_import, buy)
        _bound(stages, ix.EXPORT, k, 0.0, 0.0, -sell)
    else:
        _bound(stages, ix.IMPORT, k, 0.0, most_import, buy)
        _bound(stages, ix.EXPORT, k, 0.0, most_export, -sell)


@inner
def survey(scaled: ScaledSite, stages: Stages) -> int:
    """Work out `Stages.used`, and mark the cell's limits that the site can reach in each step."""
    lower, upper, given = stages.lower, stages.upper, stages.given
    # No current can exceed a power over this. A start below the voltage limit could go lower, so it gets 0.
    lowest_voltage = 0.999 * scaled.min_voltage if stages.start_soc >= scaled.min_resting_soc else 0.0
    discharge_slot = ix.END_CURRENT if scaled.holds_power else ix.START_CURRENT
    used = _ALWAYS_USED | scaled.is_bucket << ix.DIRECTIONS
    used |= (scaled.rules.can_sleep or not scaled.has_convex_loss) << ix.SEVERAL_OPTIMA
    for k in range(lower.shape[1]):
        for slot in range(ix.VARIABLES):
            used |= (lower[slot, k] != 0.0 or upper[slot, k] != 0.0) << slot
        sells_dearer, negative = (
            given[ix.SELL, k] > given[ix.BUY, k],
            min(given[ix.SELL, k], given[ix.BUY, k]) < 0.0,
        )
        used |= sells_dearer << ix.DIRECTIONS | negative << ix.NEGATIVE_PRICES
        used |= (sells_dearer or negative) << ix.SEVERAL_OPTIMA
        if not scaled.is_bucket:
            least, most = site_power_range(scaled, stages, k, True)
            bits = 1 << ix.VOLTAGE
            bits |= (-least > scaled.max_charge_current * lowest_voltage) << ix.START_CURRENT
            bits |= (most > scaled.max_discharge_current * lowest_voltage) << discharge_slot
            given[ix.LIMIT_BITS, k] = bits
            used |= bits
    return used
