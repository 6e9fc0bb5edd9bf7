"""What your own `@njit` code can call.

`voltage_table`, `loss_table`, `battery_model`, `planner` and `set_point_policy` run in Python and build the
first argument of `surface_at`, `curve_at`, `battery_step`, `solve_riccati` and `set_point_kw`. What they
return is opaque: only pass it on.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp._support.handles import Handle, opened
from ivqnlp._support.jit import inline, inner, kernel, portable
from ivqnlp.errors import InputError
from ivqnlp.model import converter as converter_model
from ivqnlp.model import series as series_of
from ivqnlp.model import surface
from ivqnlp.model.battery import Battery
from ivqnlp.model.cell import Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.site import Site, link_names
from ivqnlp.physics.scaled_site import ScaledSite, scale_site
from ivqnlp.planning import set_point
from ivqnlp.planning.engine import KernelEngine
from ivqnlp.planning.local import local_optimum
from ivqnlp.planning.plan import Plan, policy_of
from ivqnlp.planning.set_point import Policy
from ivqnlp.planning.settings import AUTO
from ivqnlp.planning.strategy import best_outcome
from ivqnlp.program import outputs
from ivqnlp.program.program import Program, new_program
from ivqnlp.program.recovery import WayBack
from ivqnlp.program.request import Request
from ivqnlp.program.solution import Solution
from ivqnlp.program.start import cold_guess
from ivqnlp.program.task import CYCLIC, check_formulation
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.simulation import battery as simulated
from ivqnlp.splines import evaluation
from ivqnlp.splines.tables import CurveTable, SurfaceTable

__all__ = [
    "RiccatiPlan",
    "battery_model",
    "battery_step",
    "curve_at",
    "loss_table",
    "planner",
    "set_point_kw",
    "set_point_policy",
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


def voltage_table(cell: Cell) -> Handle[SurfaceTable]:
    """For `surface_at(table, charge_ah, current_a)`, which gives volts as (value, dx, dy, dxx, dxy, dyy)."""
    return Handle(surface.voltage_table(check.instance("cell", cell, Cell).voltage))


def loss_table(converter: Converter) -> Handle[CurveTable]:
    """For `curve_at(table, ac_kw)`, which gives the loss in kW as (value, slope, curvature)."""
    return Handle(converter_model.loss_table(check.instance("converter", converter, Converter)))


@check.strict_keywords
def battery_model(
    battery: Battery, *, enforce_limits: bool = False, rule: str = "trapezoidal"
) -> Handle[simulated.BatteryModel]:
    """The first argument of `battery_step`. The options are those of `simulate`."""
    return Handle(simulated.battery_model(battery, enforce_limits=enforce_limits, rule=rule))


@check.strict_keywords
def planner(site: Site, *, model: str = "ivq", scheme: str = "safe") -> Handle[ScaledSite]:
    """The first argument of `solve_riccati`."""
    check_formulation(site, CYCLIC, model, scheme)
    if unknown := [*link_names(site), *["recovery_h"] * (site.battery.recovery_h is not None)]:
        raise InputError(f"solve_riccati has no clock, and so does not cover {unknown[0]}. Use solve.")
    return Handle(scale_site(site, model, scheme))


def set_point_policy(plan: Plan) -> Handle[Policy]:
    """The first argument of `set_point_kw`."""
    return Handle(policy_of(check.instance("plan", plan, Plan)))


@inline
def surface_at(table: Handle[SurfaceTable], x: float, y: float) -> evaluation.SurfacePoint:
    """Value, gradient and Hessian of a table of two variables."""
    return evaluation.surface_at(opened(table), x, y)


@inline
def curve_at(table: Handle[CurveTable], x: float) -> evaluation.CurvePoint:
    """Value, slope and curvature of a table of one variable."""
    return evaluation.curve_at(opened(table), x)


@inline
def battery_step(
    model: Handle[simulated.BatteryModel], charge_ah: float, request_kw: float, step_s: float, guess_a: float
) -> simulated.BatteryStep:
    """Hold `request_kw` for `step_s` seconds, or as much of it as the cell and the model's stops allow.

    `guess_a` saves time: pass the last step's current, or 0.
    """
    return simulated.battery_step(opened(model), charge_ah, request_kw, step_s, guess_a)


@inline
def set_point_kw(policy: Handle[Policy], load_kw: float, pv_kw: float) -> float:
    """`Plan.set_point_kw`: the best DC power at the battery, for the AC load and the PV measured now."""
    if not (math.isfinite(load_kw) and 0.0 <= pv_kw < math.inf):
        raise InputError("load_kw and pv_kw must be finite, and pv_kw at least 0.")
    return set_point.answer(opened(policy), float(load_kw), float(pv_kw))[0]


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


@portable
def _solution(engine: Any, program: Program, search: bool | None) -> Solution:
    """Numba drops the dead branch for a None, so only a caller that passes `search` waits for its compile."""
    if search is not None:  # noqa: SIM102
        if search:
            return best_outcome(engine, program, cold_guess()).solution
    if program.scaled.rules.can_sleep:
        raise InputError("Only the search can switch a converter off. Pass search=True.")
    return local_optimum(engine, program, cold_guess(), False)


@kernel
def solve_riccati(
    planner: Handle[ScaledSite],
    step_h: Floats,
    buy_price: Floats,
    sell_price: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    initial_soc: float,
    end_soc: float,
    price_when_empty: float,
    price_when_full: float,
    search: bool | None = None,
) -> RiccatiPlan:
    """A checked local optimum from a cold start, with no Ipopt behind it.

    The plan ends at `end_soc` or above, and what is left is valued as by `EndValue` at the two prices.
    With `search=True` it is the plan that `solve` gives by default with the Riccati solver.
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

    request = Request(
        float(initial_soc),
        float(end_soc),
        float(price_when_empty),
        float(price_when_full),
        True,
        True,
        math.nan,
    )
    program = new_program(
        opened(planner), series, request, None, WayBack(np.empty(0), 0, False, 0.0), np.empty(0, np.intp)
    )
    engine = KernelEngine(DEFAULT_TOL, AUTO, math.inf, sys.maxsize, np.zeros(1, np.intp), None)
    solution = _solution(engine, program, search)
    out = solution.table if solution.ok else np.full((outputs.OUTPUTS, steps + 1), np.nan)
    return RiccatiPlan(
        solution.ok,
        engine.iterations[0],
        solution.cost if solution.ok else math.nan,
        solution.objective if solution.ok else math.nan,
        out[outputs.SOC],
        out[outputs.BATTERY_KW, :-1],
        out[outputs.CONVERTER_KW, :-1],
        out[outputs.IMPORT_KW, :-1],
        out[outputs.EXPORT_KW, :-1],
        out[outputs.CURTAILED_KW, :-1],
        out[outputs.UNSERVED_KW, :-1],
        out[outputs.MARGINAL_VALUE, :-1],
    )
