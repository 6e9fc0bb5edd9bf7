"""What a step costs: energy at the price of its direction, wear, and shedding."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, kernel
from ivqnlp.model.forecast import Forecast, series_table
from ivqnlp.model.series import BUY_PRICE, SELL_PRICE, STEP_H
from ivqnlp.physics.rules import SiteRules


@inline
def trade_cost(buy_price: float, sell_price: float, net_import: float) -> float:
    return net_import * (buy_price if net_import > 0.0 else sell_price)


@inline
def energy_cost(series: Floats, k: int, net_import_kw: float) -> float:
    """The money that step k of a forecast's table costs at the meter."""
    return series[STEP_H, k] * trade_cost(series[BUY_PRICE, k], series[SELL_PRICE, k], net_import_kw)


def energy_costs(forecast: Forecast, import_kw: Floats, export_kw: Floats) -> Floats:
    """The money that each step costs at the meter. A step may have both flows, one after the other."""
    costs = np.array([import_kw, export_kw], dtype=float)
    _price_in_place(series_table(forecast), costs)
    return costs[0]


@kernel
def _price_in_place(series: Floats, flows: Floats) -> None:
    for k in range(flows.shape[1]):
        flows[0, k] = energy_cost(series, k, flows[0, k]) + energy_cost(series, k, -flows[1, k])


@inline
def shed_power(rules: SiteRules, unserved: float, curtailed: float) -> float:
    """Unserved load, and PV that is turned down although the site says that it cannot be."""
    return unserved + (0.0 if rules.pv_curtailable else curtailed)


@inline
def running_cost(rules: SiteRules, terminal_kw: float, unserved_kw: float, curtailed_kw: float) -> float:
    """The money an hour that the objective counts beside the bill. Python may pass arrays."""
    shedding = rules.unserved_price * shed_power(rules, unserved_kw, curtailed_kw)
    return rules.wear_price * abs(terminal_kw) + shedding
