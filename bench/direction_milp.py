"""The PE model as others solve it at awkward prices: with binaries for the directions, in HiGHS."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import ivqnlp as iv
from ivqnlp.model.battery import pe_efficiencies

# The columns, each with one value for every step. Powers are AC. The last two are binary.
STORED, CHARGE, DISCHARGE, IMPORT, EXPORT, CURTAILED, IS_CHARGING, IS_IMPORTING = range(8)


def direction_milp(site: iv.Site, forecast: iv.Forecast, soc: float, **options: Any) -> Callable[[], Any]:
    """A cyclic day of a site with AC PV and no grid limits. Only the steps that need a binary get one."""
    battery, rated_kw, steps = site.battery, site.converter.rated_kw, len(forecast)
    standby_kw = site.converter.loss_kw(0.0)
    converter = 0.5 * rated_kw / (0.5 * rated_kw + site.converter.loss_kw(0.5 * rated_kw) - standby_kw)
    into, out_of = (converter * efficiency for efficiency in pe_efficiencies(battery))
    load_kw = forecast.load_kw + standby_kw
    most_in, most_out = load_kw + rated_kw, np.maximum(forecast.pv_kw + rated_kw - load_kw, 0.0)
    one, hours, diagonal = sp.eye_array(steps), sp.diags_array(forecast.step_h), sp.diags_array
    rows = sp.block_array(
        [
            [one - sp.eye_array(steps, k=-1), -into * hours, hours / out_of, None, None, None, None, None],
            [None, -one, one, one, -one, -one, None, None],
            [None, one, None, None, None, None, -rated_kw * one, None],
            [None, None, one, None, None, None, rated_kw * one, None],
            [None, None, None, one, None, None, None, -diagonal(most_in)],
            [None, None, None, None, one, None, None, diagonal(most_out)],
        ],
        format="csr",
    )
    start, none, free = (
        np.r_[soc * battery.nominal_kwh, np.zeros(steps - 1)],
        np.zeros(steps),
        np.full(steps, -np.inf),
    )
    lowest = np.r_[start, load_kw - forecast.pv_kw, free, free, free, free]
    highest = np.r_[start, load_kw - forecast.pv_kw, none, none + rated_kw, none, most_out]
    burns, turns = (
        np.minimum(forecast.buy_price, forecast.sell_price) < 0,
        forecast.sell_price > forecast.buy_price,
    )
    needed = np.r_[np.ones(2 * steps, bool), burns, burns, turns, turns]

    lower, upper, cost, binary = np.zeros((4, IS_IMPORTING + 1, steps))
    lower[STORED], lower[STORED, -1] = battery.min_soc * battery.nominal_kwh, soc * battery.nominal_kwh
    upper[STORED], upper[CHARGE : DISCHARGE + 1] = battery.max_soc * battery.nominal_kwh, rated_kw
    upper[IMPORT:] = most_in, most_out, forecast.pv_kw, burns, turns
    cost[IMPORT], cost[EXPORT] = forecast.step_h * forecast.buy_price, -forecast.step_h * forecast.sell_price
    binary[IS_CHARGING:] = burns, turns
    constraints = LinearConstraint(rows[np.flatnonzero(needed)], lowest[needed], highest[needed])
    bounds = Bounds(lower.ravel(), upper.ravel())
    return partial(
        milp,
        cost.ravel(),
        constraints=constraints,
        bounds=bounds,
        integrality=binary.ravel(),
        options=options,
    )


def replayed(site: iv.Site, forecast: iv.Forecast, soc: float, x: np.ndarray) -> iv.Replay:
    """The schedule as AC set-points, behind a battery management system."""
    x = x.reshape(-1, len(forecast))
    ac_kw = x[DISCHARGE] - x[CHARGE]
    battery_kw = np.where(
        np.abs(ac_kw) < 1e-6, 0.0, ac_kw + site.converter.loss_kw(ac_kw) - site.converter.loss_kw(0.0)
    )
    curtailed_kw = np.clip(x[CURTAILED], 0.0, forecast.pv_kw)
    return iv.simulate_schedule(
        site,
        forecast,
        initial_soc=soc,
        battery_kw=battery_kw,
        curtailed_kw=curtailed_kw,
        enforce_limits=True,
        step_s=10,
    )
