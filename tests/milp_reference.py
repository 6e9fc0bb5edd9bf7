"""The exact optimum for a lossless 10 kWh pack, from SciPy's MILP solver and pandas' calendar.

The converter's loss must be constant, PV on the AC bus, and the steps equal and aligned with the meter.
"""

import dataclasses
import itertools

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, LinearConstraint, milp

import ivqnlp as iv
from ivqnlp.model.site import demand_charges
from tests.sites import ideal_site

KWH, BIG_KW = 10.0, 30.0


def switching_site(standby_kw=0.1, sleep_kw=None, min_kw=0.0, **options):
    loss = BSpline([-5.0] * 4 + [5.0] * 4, [standby_kw] * 4, 3)
    converter = dataclasses.replace(iv.Converter.from_scipy(5, loss), sleep_kw=sleep_kw, min_kw=min_kw)
    return dataclasses.replace(ideal_site(pv_bus="ac", **options), converter=converter)


class Model:
    """Each expression is a row of weights. Column 0 is fixed at 1."""

    def __init__(self, columns):
        self.free = iter(np.eye(columns))
        self.lower, self.upper, self.integral = np.zeros((3, columns))
        self.rows = []
        self.one = self.variables(1, 1.0, 1.0)[0]

    def variables(self, count, lower=0.0, upper=np.inf, integral=False):
        new = np.array(list(itertools.islice(self.free, count)))
        columns = new.argmax(axis=1)
        self.lower[columns], self.upper[columns], self.integral[columns] = lower, upper, integral
        return new

    def require(self, expression, lower=-np.inf, upper=np.inf):
        if np.size(expression):
            self.rows.append(LinearConstraint(expression, lower, upper))

    def minimum(self, cost):
        bounds, options = Bounds(self.lower, self.upper), {"mip_rel_gap": 1e-9}
        return milp(
            cost, constraints=self.rows, bounds=bounds, integrality=self.integral, options=options
        ).fun


def exact_objective(site, forecast, soc, end_soc=None):
    """None if there is no plan. By default the battery ends no emptier than it starts."""
    n, h, converter = len(forecast), forecast.step_h[0], site.converter
    model = Model(16 * n)
    out, into, inverted, rectified = (model.variables(n) for _ in range(4))
    bought = model.variables(n, upper=site.import_limit_kw)
    sold = model.variables(n, upper=site.export_limit_kw)
    curtailed = model.variables(n, upper=forecast.pv_kw * site.pv_curtailable)
    can_sleep = converter.sleep_kw is not None or converter.min_kw > 0
    inverts, rectifies = (model.variables(n, upper=1, integral=can_sleep) for _ in range(2))
    buys = model.variables(n, upper=1, integral=forecast.sell_price > forecast.buy_price)

    on = inverts + rectifies
    model.require(on, not can_sleep, 1)
    for power, runs in ((inverted, inverts), (rectified, rectifies)):
        model.require(power - converter.rated_kw * runs, upper=0)
        model.require(power - converter.min_kw * runs, lower=0)
    model.require(bought - BIG_KW * buys, upper=0)
    model.require(sold + BIG_KW * buys, upper=BIG_KW)
    model.require(out - into - inverted + rectified - converter.loss_kw(0.0) * on, 0, 0)
    ac, net = inverted - rectified - (converter.sleep_kw or 0.0) * (model.one - on), bought - sold
    model.require(ac + net - curtailed, *[forecast.load_kw - forecast.pv_kw] * 2)
    stored = soc * model.one + np.cumsum(into - out, axis=0) * h / KWH
    model.require(stored, site.battery.min_soc, site.battery.max_soc)
    model.require(stored[-1], soc if end_soc is None else end_soc)

    cost = h * (forecast.buy_price @ bought - forecast.sell_price @ sold)
    cost += h * site.battery.wear_cost_per_kwh * (out + into).sum(axis=0)
    times = pd.date_range(forecast.start or "2024-01-01", periods=n, freq=pd.Timedelta(hours=h))
    if site.trading_block_h:
        model.require(np.diff(net, axis=0)[np.diff(_periods(times, site.trading_block_h)) == 0], 0, 0)
    if site.ramp_kw_per_min:
        model.require(np.diff(ac, axis=0), -60 * h * site.ramp_kw_per_min, 60 * h * site.ramp_kw_per_min)
    if site.battery.max_cycles_per_day:
        for day in set(times.date):
            moved = h * (out + into)[times.date == day].sum(axis=0)
            model.require(moved, upper=2 * KWH * site.battery.max_cycles_per_day)
    for charge in demand_charges(site):
        cost += _demand_cost(model, charge, bought, times, _periods(times, charge.interval_h))
    return model.minimum(cost)


def _periods(times, period_h):
    """The number of each step's period, by the wall clock."""
    shown = times.tz_localize(None)
    periods = np.array((shown - shown[0].normalize()) / pd.Timedelta(hours=period_h))
    return np.cumsum((periods % 1 == 0) | (np.diff(periods // 1, prepend=0) > 0))


def _demand_cost(model, charge, bought, times, interval):
    opens, closes = charge.hours or (0, 24)
    billed = np.isin(times.day_of_week, charge.weekdays or range(7))
    billed &= (times.hour - opens) % 24 < ((closes - opens) % 24 or 24)
    period = np.array(times.month - times[0].month) * (charge.period == "month")
    cost = 0.0
    for month in set(period):
        free_kw = 0.0 if month else charge.peak_so_far_kw
        rise = model.variables(1)[0]
        for number in set(interval[billed & (period == month)]):
            model.require(bought[interval == number].mean(axis=0) - rise, upper=free_kw)
        cost = cost + charge.price_per_kw * rise
    return cost
