"""What a backtest is set against: no battery, and an inverter that only follows the meter."""

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.model.converter import loss_table
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site, demand_charges
from ivqnlp.physics.bill import energy_costs
from ivqnlp.physics.buses import Flows, surplus
from ivqnlp.physics.converter import ac_powers_for
from ivqnlp.physics.links.combined import review
from ivqnlp.physics.links.of_site import links_of
from ivqnlp.physics.links.terms import Course
from ivqnlp.physics.rules import rules_of
from ivqnlp.simulation import run as r
from ivqnlp.simulation.buses import battery_behind


def no_battery_flows_kw(site: Site, forecast: Forecast) -> tuple[Floats, Floats]:
    """Import and export with no battery.

    PV is run at its best; the converter stays only for PV on its DC bus.
    """
    rules = rules_of(site)
    dc_kw, given_ac_kw = surplus(rules.pv_on_dc, Flows(pv=forecast.pv_kw, load=forecast.load_kw))  # type: ignore[arg-type]
    least_kw, most_kw = -np.array(given_ac_kw), forecast.load_kw
    if np.any(dc_kw):
        ac_kw = np.empty(len(forecast))
        ac_powers_for(loss_table(site.converter), np.array(dc_kw), ac_kw)
        idle_kw = min(rules.standby_kw, rules.sleep_kw) if rules.can_sleep else rules.standby_kw
        least_kw, most_kw = least_kw - np.clip(ac_kw, -idle_kw, rules.rated_kw), most_kw + idle_kw
    net_kw = least_kw
    if site.pv_curtailable:
        least_kw = np.clip(-np.minimum(site.export_limit_kw, forecast.export_limit_kw), least_kw, most_kw)
        # At a negative purchase price it pays to turn PV off, as far as the grid allows with no new peak.
        free_kw = min((charge.peak_so_far_kw for charge in demand_charges(site)), default=np.inf)
        ceiling_kw = np.minimum(min(site.import_limit_kw, free_kw), forecast.import_limit_kw)
        choices = np.array(
            [least_kw, np.clip(0.0, least_kw, most_kw), np.clip(ceiling_kw, least_kw, most_kw)]
        )
        costs = [energy_costs(forecast, np.maximum(kw, 0.0), np.maximum(-kw, 0.0)) for kw in choices]
        net_kw = np.choose(np.argmin(costs, axis=0), choices)
    return np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0)


def no_battery_cost(site: Site, forecast: Forecast) -> float:
    import_kw, export_kw = no_battery_flows_kw(site, forecast)
    cost = float(energy_costs(forecast, import_kw, export_kw).sum())
    if demand_charges(site):
        course = Course(import_kw, export_kw, np.zeros(len(forecast)), np.zeros(len(forecast) + 1))
        cost += review(links_of(site, forecast), course).bill
    return cost


def plain_inverter_cost(site: Site, forecast: Forecast, initial_soc: float, counts: Ints) -> float:
    """The bill of an inverter that keeps the meter at 0 for as long as its battery lets it."""
    rules, none = rules_of(site), np.zeros(len(forecast))
    lacking_kw = -np.array(surplus(rules.pv_on_dc, Flows(pv=forecast.pv_kw, load=forecast.load_kw)).ac)  # type: ignore[arg-type]
    ac_kw = np.where(
        np.abs(lacking_kw) < rules.min_kw, 0.0, np.clip(lacking_kw, -rules.rated_kw, rules.rated_kw)
    )
    charge_ah = initial_soc * site.battery.cell.capacity_ah
    run = r.Run(site, forecast, charge_ah, counts, enforce_limits=True, rule="trapezoidal", keep_trace=False)
    run.orders[r.REQUESTED_KW] = battery_behind(site, forecast, ac_kw, none)
    run.advance_in_slices()
    return run.settle()[0]
