"""The PE model with fixed efficiencies, as the linear program that most schedulers solve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from bench.simple_site import end_value, grid_limits_kw, least_end_soc
from ivqnlp.model.battery import pe_efficiencies
from ivqnlp.model.end import End, EndValue
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site

_END_PIECES = 20  # chords of the end value


def linear_program(site: Site, forecast: Forecast, initial_soc: float, end: End) -> dict[str, Any]:
    """The arguments of `scipy.optimize.milp`. The converter keeps its efficiency at half load."""
    battery, cell, rated_kw = site.battery, site.battery.cell, site.converter.rated_kw
    steps, step_h = len(forecast), forecast.step_h
    into, out_of = pe_efficiencies(battery)
    converter = 0.5 * rated_kw / (0.5 * rated_kw + float(site.converter.loss_kw(0.5 * rated_kw)))
    kw_per_amp = battery.cell_count * cell.nominal_voltage_v / 1000.0
    most_in, most_out = kw_per_amp * cell.max_charge_current_a, kw_per_amp * cell.max_discharge_current_a
    most_bought, most_sold = grid_limits_kw(site, forecast)
    one, hours = sp.eye_array(steps), sp.diags_array(step_h)
    start = np.r_[initial_soc * battery.nominal_kwh, np.zeros(steps - 1)]

    # Columns: stored energy, charge, discharge, import, export; with PV also rectified, inverted, PV used.
    storage = [one - sp.eye_array(steps, k=-1), -into * hours, hours / out_of, None, None]
    if forecast.pv_kw.any():
        blocks = [
            [*storage, None, None, None],
            [None, None, None, one, -one, -one, one, None],
            [None, -one, one, None, None, converter * one, -one / converter, one],
        ]
        targets = [start, forecast.load_kw, np.zeros(steps)]
        highest = [most_in, most_out, most_bought, most_sold, rated_kw, rated_kw, forecast.pv_kw]
    else:
        blocks = [storage, [None, -one / converter, converter * one, one, -one]]
        targets = [start, forecast.load_kw]
        highest = [
            min(most_in, rated_kw * converter),
            min(most_out, rated_kw / converter),
            most_bought,
            most_sold,
        ]
    matrix, target = sp.block_array(blocks, format="csc"), np.concatenate(targets)
    upper = np.concatenate(
        [np.broadcast_to(h, steps) for h in [battery.max_soc * battery.nominal_kwh, *highest]]
    )
    lower, cost = np.zeros((2, len(upper)))
    lower[:steps] = battery.min_soc * battery.nominal_kwh
    lower[steps - 1] = least_end_soc(site, initial_soc, end) * battery.nominal_kwh
    cost[3 * steps : 5 * steps] = np.r_[step_h * forecast.buy_price, -step_h * forecast.sell_price]

    if isinstance(end, EndValue):
        if end.price_when_full > end.price_when_empty:
            raise ValueError("A linear program needs an end value whose price falls with the SOC.")
        piece_kwh = battery.nominal_kwh / _END_PIECES
        last = sp.csc_array(([1.0], ([0], [steps - 1])), shape=(1, len(upper)))
        matrix = sp.block_array(
            [[matrix, None], [last, sp.csc_array(-np.ones((1, _END_PIECES)))]], format="csc"
        )
        target = np.r_[target, 0.0]
        cost = np.r_[cost, -np.diff(end_value(site, end, np.linspace(0.0, 1.0, _END_PIECES + 1))) / piece_kwh]
        lower, upper = np.r_[lower, np.zeros(_END_PIECES)], np.r_[upper, np.full(_END_PIECES, piece_kwh)]
    return {
        "c": cost,
        "constraints": LinearConstraint(matrix, target, target),
        "bounds": Bounds(lower, upper),
    }


def _simplex(program: dict[str, Any], presolve: bool) -> Callable[[], Any]:
    # With no integers, milp is the same simplex with less Python around it than linprog.
    return partial(milp, **program, options={"presolve": presolve})


def _interior_point(program: dict[str, Any], presolve: bool) -> Callable[[], Any]:
    rows, bounds = program["constraints"], np.c_[program["bounds"].lb, program["bounds"].ub]
    options = {"presolve": presolve}
    return partial(
        linprog, program["c"], A_eq=rows.A, b_eq=rows.lb, bounds=bounds, method="highs-ipm", options=options
    )


# Each turns a program into the call that solves it.
METHODS = [
    partial(way, presolve=presolve) for way in (_simplex, _interior_point) for presolve in (True, False)
]
