"""Where a battery's power goes: through the converter to the load and the grid."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner, kernel
from ivqnlp._support.lanes import clip
from ivqnlp.model.converter import loss_table
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import LOAD_KW, PV_KW
from ivqnlp.model.site import Site
from ivqnlp.physics.buses import Flows, pv_by_bus, surplus
from ivqnlp.physics.converter import ac_power_for, dc_power_for
from ivqnlp.physics.limits import StepLimits, is_disconnected, limits_at, off_draw_kw
from ivqnlp.physics.rules import SiteRules, rules_of
from ivqnlp.splines.tables import CurveTable

_NOTHING = 1e-6  # A DC power below this share of the rating lets the converter switch off.


class BusModel(NamedTuple):
    """With limits enforced, PV is curtailed and load shed beyond the schedule, where the site allows it."""

    loss: CurveTable
    rules: SiteRules
    enforces_limits: bool


def bus_model(site: Site, enforce_limits: bool) -> BusModel:
    return BusModel(loss_table(site.converter), rules_of(site), enforce_limits)


@inline
def _may_be_off(rules: SiteRules, limits: StepLimits, pv_kw: float, stays_on: bool) -> bool:
    return (rules.can_sleep and not stays_on) or is_disconnected(rules, limits, pv_kw)


@inner
def balance(bus: BusModel, limits: StepLimits, ordered: Flows, stays_on: bool) -> tuple[Flows, bool]:
    """Close both buses around the ordered battery power, curtailment and shedding. The grid takes the rest.

    Also returns whether the converter is off, as it is when it can be and its DC side carries nothing.
    """
    rules, (battery, pv, curtailed, _, _, _, unserved, load) = bus.rules, ordered
    may_curtail = bus.enforces_limits and rules.pv_curtailable
    dc_kw, given_ac_kw = surplus(rules.pv_on_dc, ordered)
    spare = pv_by_bus(rules.pv_on_dc, pv - curtailed if may_curtail else 0.0)
    if spare.dc > 0.0:
        most_ac_kw = clip(limits.export_limit_kw - given_ac_kw, -rules.rated_kw, rules.rated_kw)
        spilled_kw = clip(dc_kw - dc_power_for(bus.loss, most_ac_kw).value, 0.0, spare.dc)
        dc_kw, curtailed = dc_kw - spilled_kw, curtailed + spilled_kw
    is_off = abs(dc_kw) < _NOTHING * rules.rated_kw and _may_be_off(rules, limits, pv, stays_on)
    ac_kw = -off_draw_kw(rules, limits, pv) if is_off else ac_power_for(bus.loss, dc_kw)

    net_kw = -(given_ac_kw + ac_kw)
    spilled_kw = clip(-net_kw - limits.export_limit_kw, 0.0, spare.ac)
    may_shed = bus.enforces_limits and rules.unserved_price > 0.0
    shed_kw = max(0.0, min(load - unserved, net_kw - limits.import_limit_kw)) if may_shed else 0.0
    net_kw += spilled_kw - shed_kw
    return Flows(
        battery, pv, curtailed + spilled_kw, ac_kw, dc_kw - ac_kw, net_kw, unserved + shed_kw, load
    ), is_off


def battery_behind(site: Site, forecast: Forecast, ac_kw: Floats, curtailed_kw: Floats) -> Floats:
    """The battery's power that gives the converter's. An AC power of 0, or the sleep draw, stands for off."""
    battery_kw = np.empty(len(forecast))
    _fill_battery(
        bus_model(site, False), series_table(forecast), np.array(ac_kw), np.array(curtailed_kw), battery_kw
    )
    return battery_kw


@kernel
def _fill_battery(
    bus: BusModel, series: Floats, ac_kw: Floats, curtailed_kw: Floats, battery_kw: Floats
) -> None:
    rules = bus.rules
    for k in range(len(ac_kw)):
        limits, pv_kw = limits_at(rules, series, k), series[PV_KW, k]
        from_off_kw = min(abs(ac_kw[k]), abs(ac_kw[k] + off_draw_kw(rules, limits, pv_kw)))
        is_off = from_off_kw < _NOTHING * rules.rated_kw and _may_be_off(rules, limits, pv_kw, False)
        loss_kw = (0.0 if is_off else dc_power_for(bus.loss, ac_kw[k]).value) - ac_kw[k]
        battery_kw[k] = -surplus(
            rules.pv_on_dc,
            Flows(0.0, pv_kw, curtailed_kw[k], ac_kw[k], loss_kw, 0.0, 0.0, series[LOAD_KW, k]),
        ).dc
