"""The best battery power for what is measured now, from what a plan knows stored energy to be worth.

Against one price, the best power is the one at which a little more just pays for the energy that it takes.
So each of the step's prices has its power, and between those the battery keeps the meter at 0.
"""

import math
from typing import NamedTuple

from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp._support.lanes import clip
from ivqnlp.physics.bill import trade_cost
from ivqnlp.physics.buses import Flows, pv_by_bus, surplus
from ivqnlp.physics.cell_step import Pace, cell_power, cell_step
from ivqnlp.physics.converter import ac_power_for, dc_power_for
from ivqnlp.physics.limits import own_use_kw
from ivqnlp.physics.scaled_site import ScaledSite

_BISECTIONS = 24
# A price within this share of breaking even counts as a tie.
_TIE = 0.03
# In a tie, the battery may leave its planned power by this many times the forecast's error.
_DISTRUST = 20.0
RESTING = 1e-4  # A power below this, scaled, counts as none.
_BEYOND_A_LIMIT = 1e100  # An import beyond its limit costs this per kW, so that the smaller one wins.


class Step(NamedTuple):
    """What a plan says of one step. Powers are in kW, and prices per kWh."""

    pace: Pace
    soc: float
    drain_kw: float
    buy_price: float
    sell_price: float
    energy_value: float  # A kWh at the step's end is worth this. It is NaN in a fallback.
    wear_price: float
    battery_kw: float
    net_import_kw: float
    curtailed_kw: float
    unserved_kw: float


class Policy(NamedTuple):
    """All that `answer` needs. Each range is a lowest and a highest value."""

    scaled: ScaledSite
    step: Step
    load_kw: float
    pv_kw: float
    battery_range_kw: tuple[float, float]  # Held for the whole step, these keep every limit of the battery.
    converter_range_kw: tuple[float, float]
    net_import_range_kw: tuple[float, float]


@inner
def _energy_slope(scaled: ScaledSite, step: Step, battery_kw: float) -> float:
    """The stored kWh, at nominal voltage, that one more kWh from the terminals takes."""
    terminal = (battery_kw + step.drain_kw) / scaled.power_kw
    power = cell_power(scaled, max(terminal, 0.0), max(-terminal, 0.0))
    end = clip(step.soc - power / step.pace.rate, 0.0, 1.0)
    balance = cell_step(scaled, step.pace, step.soc, end, power).balance
    return (
        (scaled.out_factor if terminal > 0.0 else scaled.in_factor) * step.pace.rate * balance.p / balance.e
    )


@inner
def gain_of_more(scaled: ScaledSite, step: Step, price: float, pv_dc_kw: float, battery_kw: float) -> float:
    """What one more kWh from the battery earns at an AC price, less its wear and the energy that it takes."""
    ac = ac_power_for(scaled.loss, (battery_kw + pv_dc_kw) / scaled.power_kw)
    wear = step.wear_price if battery_kw + step.drain_kw > 0.0 else -step.wear_price
    return (
        price / dc_power_for(scaled.loss, ac).slope
        - wear
        - step.energy_value * _energy_slope(scaled, step, battery_kw)
    )


@inner
def _break_even_kw(
    scaled: ScaledSite, step: Step, price: float, pv_dc_kw: float, low: float, high: float
) -> float:
    """The power between two at which `gain_of_more` passes 0."""
    if gain_of_more(scaled, step, price, pv_dc_kw, high) >= 0.0:
        return high
    if gain_of_more(scaled, step, price, pv_dc_kw, low) <= 0.0:
        return low
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        if gain_of_more(scaled, step, price, pv_dc_kw, middle) > 0.0:
            low = middle
        else:
            high = middle
    return 0.0 if low <= 0.0 <= high else low


@inline
def holds_power(step: Step) -> bool:
    """Whether the meter's 0 is no kink at which to rest, or the worth of energy is not known."""
    return step.sell_price > step.buy_price or step.buy_price < 0.0 or math.isnan(step.energy_value)


@inline
def would_follow(scaled: ScaledSite, step: Step, pv_dc_kw: float, direction: float) -> bool:
    """Whether one more kWh nearly breaks even: out at the purchase price, or in at the sale price.

    The plan may still trade with the grid, to spread the battery's losses over its forecast. That gains so
    little that any error in the forecast outweighs it.
    """
    price = step.buy_price if direction > 0.0 else max(step.sell_price, 0.0)
    least_kw = direction * max(direction * step.battery_kw, RESTING * scaled.power_kw)
    return direction * gain_of_more(scaled, step, price, pv_dc_kw, least_kw) >= -_TIE * step.buy_price


@inline
def _battery_for(scaled: ScaledSite, load_kw: float, pv_kw: float, net_import_kw: float) -> float:
    """The battery's power that makes the meter show so much, as far as the converter's rating allows."""
    given = surplus(scaled.rules.pv_on_dc, Flows(0.0, pv_kw, 0.0, 0.0, 0.0, net_import_kw, 0.0, load_kw))
    return _battery_behind(scaled, -given.ac, pv_kw)


@inner
def _battery_behind(scaled: ScaledSite, ac_kw: float, pv_kw: float) -> float:
    ac = clip(ac_kw, -scaled.rules.rated_kw, scaled.rules.rated_kw) / scaled.power_kw
    return dc_power_for(scaled.loss, ac).value * scaled.power_kw - pv_by_bus(scaled.rules.pv_on_dc, pv_kw).dc


@inline
def _error_kw(policy: Policy, load_kw: float, pv_kw: float) -> float:
    """How far the served load and the PV are from the plan's."""
    return abs(load_kw - policy.load_kw + policy.step.unserved_kw) + abs(pv_kw - policy.pv_kw)


@inner
def _most_gainful_kw(policy: Policy, load_kw: float, pv_kw: float) -> float:
    """The best power before the site's limits."""
    scaled, step, (lowest, highest) = policy.scaled, policy.step, policy.battery_range_kw
    planned, resting_kw = step.battery_kw, RESTING * scaled.power_kw
    if holds_power(step):
        return planned
    pv_dc_kw, follows = pv_by_bus(scaled.rules.pv_on_dc, pv_kw).dc, _battery_for(scaled, load_kw, pv_kw, 0.0)
    leeway_kw = _DISTRUST * _error_kw(policy, load_kw, pv_kw)
    direction = 1.0 if follows > planned else -1.0
    price, edge = (step.buy_price, highest) if direction > 0.0 else (max(step.sell_price, 0.0), lowest)
    # Where the plan already trades in this direction, its own power is the break-even one.
    trades = direction * step.net_import_kw > resting_kw or (
        direction < 0.0 and step.curtailed_kw > resting_kw
    )
    best = (
        planned
        if trades
        else _break_even_kw(scaled, step, price, pv_dc_kw, min(planned, edge), max(planned, edge))
    )
    is_deliberate = trades and direction * planned <= -resting_kw
    if not is_deliberate and would_follow(scaled, step, pv_dc_kw, direction):
        best = direction * max(direction * best, direction * planned + leeway_kw)
    return clip(follows, min(planned, best), max(planned, best))


@inner
def _cost_per_h(policy: Policy, load_kw: float, pv_kw: float, battery_kw: float, ac_kw: float) -> float:
    scaled, step = policy.scaled, policy.step
    net_kw = -surplus(scaled.rules.pv_on_dc, Flows(0.0, pv_kw, 0.0, ac_kw, 0.0, 0.0, 0.0, load_kw)).ac
    if net_kw > policy.net_import_range_kw[1] + RESTING * scaled.power_kw:
        return _BEYOND_A_LIMIT * net_kw
    value = 0.0 if math.isnan(step.energy_value) else step.energy_value
    taken = value * battery_kw * _energy_slope(scaled, step, 0.5 * battery_kw) + step.wear_price * abs(
        battery_kw
    )
    return trade_cost(step.buy_price, step.sell_price, max(net_kw, policy.net_import_range_kw[0])) + taken


@inner
def _on_or_off_kw(
    policy: Policy, load_kw: float, pv_kw: float, on_kw: float, least: float, most: float
) -> float:
    """The cheaper of sleeping and the nearest power that the converter can carry."""
    scaled, rules, (lowest, highest) = policy.scaled, policy.scaled.rules, policy.battery_range_kw
    pv_dc_kw = pv_by_bus(rules.pv_on_dc, pv_kw).dc
    off_kw, ac_kw = (
        clip(-pv_dc_kw, lowest, highest),
        ac_power_for(scaled.loss, (on_kw + pv_dc_kw) / scaled.power_kw) * scaled.power_kw,
    )
    if abs(ac_kw) < rules.min_kw * (1.0 - RESTING):
        ac_kw = math.copysign(rules.min_kw, ac_kw)
        on_kw = _battery_behind(scaled, ac_kw, pv_kw)
        if not max(least, lowest) <= on_kw <= min(most, highest):
            return off_kw
    left_kw, (lowest_ac, highest_ac) = off_kw + pv_dc_kw, policy.converter_range_kw
    clears_dc_bus = left_kw == 0.0 or (rules.pv_curtailable and 0.0 < left_kw <= pv_dc_kw)
    holds_block = policy.net_import_range_kw[0] == policy.net_import_range_kw[1]
    can_sleep = clears_dc_bus and lowest_ac <= -rules.sleep_kw <= highest_ac and not holds_block
    if math.isnan(policy.step.energy_value) or not can_sleep:
        return on_kw
    saving = _cost_per_h(policy, load_kw, pv_kw, on_kw, ac_kw)
    saving -= _cost_per_h(policy, load_kw, pv_kw, off_kw, -rules.sleep_kw)
    return off_kw if _sleeps(policy, _error_kw(policy, load_kw, pv_kw), saving) else on_kw


@inline
def _sleeps(policy: Policy, error_kw: float, saving_per_h: float) -> bool:
    """The worth of energy holds only near the planned power, so it can misjudge a jump between on and off.

    A gain that the forecast's error cannot explain was there for the plan to take, and the plan saw further.
    """
    scaled, step = policy.scaled, policy.step
    explained = 2.0 * error_kw * max(abs(step.buy_price), abs(step.sell_price), abs(step.energy_value))
    if explained < abs(saving_per_h) < math.sqrt(_BEYOND_A_LIMIT):
        planned_kw = step.battery_kw + pv_by_bus(scaled.rules.pv_on_dc, policy.pv_kw - step.curtailed_kw).dc
        return abs(planned_kw) < RESTING * scaled.power_kw
    return saving_per_h >= 0.0


@inner
def _curtailed_kw(policy: Policy, load_kw: float, pv_kw: float, battery_kw: float) -> float:
    """The PV that is best turned down beside a battery power."""
    scaled, step, (least_net, most_net) = policy.scaled, policy.step, policy.net_import_range_kw
    if not scaled.rules.pv_curtailable:
        return 0.0
    wanted_net = (
        most_net
        if step.buy_price < 0.0
        else clip(0.0, least_net, most_net)
        if step.sell_price < 0.0
        else least_net
    )
    if scaled.rules.pv_on_dc:
        ac_kw = clip(load_kw - wanted_net, policy.converter_range_kw[0], policy.converter_range_kw[1])
        return clip(battery_kw - _battery_behind(scaled, ac_kw, pv_kw), 0.0, pv_kw)
    ac_kw = ac_power_for(scaled.loss, battery_kw / scaled.power_kw) * scaled.power_kw
    return clip(surplus(0.0, Flows(0.0, pv_kw, 0.0, ac_kw, 0.0, wanted_net, 0.0, load_kw)).ac, 0.0, pv_kw)


@hot_kernel
def answer(policy: Policy, load_kw: float, pv_kw: float) -> tuple[float, float]:
    """The battery's DC power, and the PV to curtail. A limit of the battery wins over one of the site."""
    scaled, step, rules = policy.scaled, policy.step, policy.scaled.rules
    if load_kw == policy.load_kw and pv_kw == policy.pv_kw:
        return step.battery_kw, step.curtailed_kw
    load_kw -= min(step.unserved_kw, own_use_kw(load_kw, rules.standby_kw))
    least_net, most_net = policy.net_import_range_kw
    if not rules.grid_charging:
        most_net = min(most_net, own_use_kw(load_kw, rules.standby_kw))
    # Curtailing can hold an export down, so the battery need only make room for the PV that must be taken.
    stays_kw = 0.0 if rules.pv_curtailable else pv_kw
    least, most = (
        _battery_for(scaled, load_kw, pv_kw, most_net),
        _battery_for(scaled, load_kw, stays_kw, least_net),
    )
    if not rules.battery_export:
        most = min(most, max(_battery_for(scaled, load_kw, pv_kw, 0.0), 0.0))
    battery_kw = _most_gainful_kw(policy, load_kw, pv_kw)
    # While energy is worth anything, it pays to store PV that would be curtailed. A plan that curtails
    # has already found how much is worth storing.
    if not (step.energy_value < step.wear_price or step.buy_price < 0.0):
        storing_kw = _battery_for(scaled, load_kw, pv_kw, least_net)
        if step.curtailed_kw > RESTING * scaled.power_kw and not math.isnan(step.energy_value):
            storing_kw = max(storing_kw, min(step.battery_kw, 0.0))
        battery_kw = min(battery_kw, storing_kw)
    battery_kw = clip(battery_kw, least, most)
    lowest_ac, highest_ac = policy.converter_range_kw
    battery_kw = clip(
        battery_kw, _battery_behind(scaled, lowest_ac, pv_kw), _battery_behind(scaled, highest_ac, stays_kw)
    )
    battery_kw = clip(battery_kw, policy.battery_range_kw[0], policy.battery_range_kw[1])
    if rules.can_sleep:
        battery_kw = _on_or_off_kw(policy, load_kw, pv_kw, battery_kw, least, most)
    return battery_kw, _curtailed_kw(policy, load_kw, pv_kw, battery_kw)
