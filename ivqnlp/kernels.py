"""What your own `@njit` code can call.

`voltage_table`, `loss_table`, `battery_model` and `planner` run in Python and build the first argument of
`surface_at`, `curve_at`, `battery_step` and `solve_riccati`. What they return is opaque: only pass it on.
"""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inner, kernel
from ivqnlp.errors import InputError
from ivqnlp.model import converter as converter_model
from ivqnlp.model import series as series_of
from ivqnlp.model import surface
from ivqnlp.model.cell import Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.site import Site
from ivqnlp.physics.scaled_site import ScaledSite, scale_site
from ivqnlp.planning.local import beyond_riccati
from ivqnlp.planning.settings import DEFAULT_TOL
from ivqnlp.program import directions, outputs
from ivqnlp.program.stages import build_stages, new_iterate
from ivqnlp.program.start import Guess
from ivqnlp.program.task import CYCLIC, check_formulation
from ivqnlp.simulation.battery import battery_model, battery_step
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati.driver import in_one_call, most_iterations
from ivqnlp.splines.evaluation import curve_at, surface_at
from ivqnlp.splines.tables import CurveTable, SurfaceTable

__all__ = [
    "RiccatiPlan",
    "battery_model",
    "battery_step",
    "curve_at",
    "loss_table",
    "planner",
    "solve_riccati",
    "surface_at",
    "voltage_table",
]


class RiccatiPlan(NamedTuple):
    """The fields are those of a `Plan`. If it is not `ok`, the costs and the arrays are NaN."""

    ok: bool
    iterations: int
    cost: float
    objective: float
    soc: Floats
    battery_kw: Floats
    converter_kw: Floats
    import_kw: Floats
    export_kw: Floats
    curtailed_kw: Floats
    unserved_kw: Floats
    marginal_value: Floats


def voltage_table(cell: Cell) -> SurfaceTable:
    """For `surface_at(table, charge_ah, current_a)`, which gives volts as (value, dx, dy, dxx, dxy, dyy)."""
    return surface.voltage_table(check.instance("cell", cell, Cell).voltage)


def loss_table(converter: Converter) -> CurveTable:
    """For `curve_at(table, ac_kw)`, which gives the loss in kW as (value, slope, curvature)."""
    return converter_model.loss_table(check.instance("converter", converter, Converter))


@check.strict_keywords
def planner(site: Site, *, model: str = "ivq", scheme: str = "safe") -> ScaledSite:
    """The first argument of `solve_riccati`."""
    check_formulation(site, CYCLIC, model, scheme)
    if link := beyond_riccati(site):
        raise InputError(f"The Riccati solver does not cover {link}. Use solve, which hands it to Ipopt.")
    return scale_site(site, model, scheme)


@inner
def _copy_series(values: Floats, series: Floats, row: int) -> None:
    if len(values) != series.shape[1] or len(values) == 0:
        raise InputError("step_h, the prices, load_kw and pv_kw need one length, of at least 1.")
    for k in range(len(values)):
        if not math.isfinite(values[k]):
            raise InputError("step_h, the prices, load_kw and pv_kw must be finite.")
        if (row == series_of.STEP_H and values[k] <= 0.0) or (row == series_of.PV_KW and values[k] < 0.0):
            raise InputError("step_h must be above 0, and pv_kw at least 0.")
        series[row, k] = values[k]


@kernel
def solve_riccati(
    planner: ScaledSite,
    step_h: Floats,
    buy_price: Floats,
    sell_price: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    initial_soc: float,
    end_soc: float,
    price_when_empty: float,
    price_when_full: float,
) -> RiccatiPlan:
    """A checked local optimum from a cold start, with no Ipopt behind it.

    The plan ends at `end_soc` or above, and what is left is valued as by `EndValue` at the two prices.
    """
    steps = len(step_h)
    series = np.empty((series_of.BASIC, steps))
    _copy_series(step_h, series, series_of.STEP_H)
    _copy_series(buy_price, series, series_of.BUY_PRICE)
    _copy_series(sell_price, series, series_of.SELL_PRICE)
    _copy_series(load_kw, series, series_of.LOAD_KW)
    _copy_series(pv_kw, series, series_of.PV_KW)
    if not (0.0 <= initial_soc <= 1.0 and 0.0 <= end_soc <= 1.0):
        raise InputError("initial_soc and end_soc must be fractions from 0 to 1.")
    if not math.isfinite(price_when_empty + price_when_full):
        raise InputError("price_when_empty and price_when_full must be finite.")

    end = (float(end_soc), float(price_when_empty), float(price_when_full))
    stages, _ = build_stages(planner, series, float(initial_soc), end, np.empty(0))
    ok, iterations, passes = True, 0, 0
    while True:
        point = new_iterate(steps)
        cold = Guess(point, series[0], 1.0, 0.0, 0.0)  # with a share of 0, only the types of the rest matter
        outcome, done, _ = in_one_call(planner, stages, cold, point, DEFAULT_TOL, most_iterations(steps))
        ok, iterations, passes = outcome == method.CONVERGED, iterations + done, passes + 1
        if (
            not ok
            or passes == directions.MOST_PASSES
            or not directions.settle(planner, stages, point.x, passes)
        ):
            break

    out = np.zeros((outputs.OUTPUTS, steps + 1))
    summary = outputs.write_outputs(planner, stages, series, point, out)
    ok = ok and summary.violation <= outputs.ACCEPTED_VIOLATION
    cost = summary.energy_bill
    if not ok:
        cost = np.nan
        out.fill(np.nan)
    return RiccatiPlan(
        ok,
        iterations,
        cost,
        cost + summary.other_costs,
        out[outputs.SOC],
        out[outputs.BATTERY_KW, :-1],
        out[outputs.CONVERTER_KW, :-1],
        out[outputs.IMPORT_KW, :-1],
        out[outputs.EXPORT_KW, :-1],
        out[outputs.CURTAILED_KW, :-1],
        out[outputs.UNSERVED_KW, :-1],
        out[outputs.MARGINAL_VALUE, :-1],
    )
