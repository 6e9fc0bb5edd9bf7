"""A site as the kernels see it: scaled tables and plain numbers."""

import functools
from typing import NamedTuple

import numpy as np

from ivqnlp.model.battery import pe_efficiencies
from ivqnlp.model.cell import rated_currents_a
from ivqnlp.model.converter import Converter, loss_table
from ivqnlp.model.site import Site
from ivqnlp.model.surface import voltage_table
from ivqnlp.physics.converter import ac_power_for, is_convex
from ivqnlp.physics.power_table import power_range_w, power_table
from ivqnlp.physics.resting import resting_soc_range
from ivqnlp.physics.rules import SiteRules, rules_of
from ivqnlp.physics.self_discharge import leak_per_h
from ivqnlp.splines.tables import (
    CurveTable,
    SurfaceTable,
    curve_table,
    scaled_curve,
    scaled_surface,
    surface_table,
)

FAR = 1e6  # A scaled bound at this distance stands for none.
MODELS = ("ivq", "pe")
# How far through the step each of the paper's rules reads the voltage (eqs. 27 to 29).
_THETA = {"trapezoidal": 0.5, "forward": 0.0, "backward": 1.0}
SCHEMES = ("safe", *_THETA)
_LEAST_POWER = 1e-9  # The solvers need this much room in a direction that is forbidden.


class ScaledSite(NamedTuple):
    """Voltage is in units of `nominal_v`, power of `power_kw`, and current of their ratio."""

    surface: SurfaceTable  # This gives voltage by SOC and power if `holds_power`, else by SOC and current.
    loss: CurveTable
    rules: SiteRules
    holds_power: bool
    theta: float
    is_bucket: bool  # The PE model has a constant voltage, and limits on power alone.
    out_factor: float  # The cell gives out_factor·POWER_OUT - in_factor·POWER_IN.
    in_factor: float
    min_voltage: float
    max_voltage: float
    max_charge_current: float
    max_discharge_current: float
    min_power: float
    max_power: float
    min_soc: float
    max_soc: float
    min_resting_soc: float  # Between these two, the resting voltage keeps its limits as well as the SOC.
    max_resting_soc: float
    idle: float  # This is the converter's AC power while it is on and its DC side carries none.
    leak_per_h: float
    is_lossless: bool  # Then moving charge to and fro costs nothing in the battery.
    has_convex_loss: bool
    power_kw: float
    energy_kwh: float
    capacity_ah: float
    nominal_v: float


@functools.lru_cache(maxsize=32)
def scale_site(site: Site, model: str, scheme: str) -> ScaledSite:
    battery, cell, converter = site.battery, site.battery.cell, site.converter
    volts = cell.nominal_voltage_v
    kw_per_amp = battery.cell_count * volts / 1000.0
    charge_a, discharge_a = rated_currents_a(cell)  # So that derating leaves the units as they are.
    power_kw = min(converter.rated_kw, kw_per_amp * (discharge_a or charge_a), battery.nominal_kwh)
    amps = power_kw / kw_per_amp

    is_bucket = model == "pe"
    holds_power = scheme == "safe" and not is_bucket
    loss, idle_kw, has_convex_loss = _loss_of(converter, is_bucket)
    if is_bucket:
        surface = _constant_voltage()
        charge_efficiency, discharge_efficiency = pe_efficiencies(battery)
        power_range = -cell.max_charge_current_a / amps, cell.max_discharge_current_a / amps  # eqs. 2 and 3
        resting_range = battery.min_soc, battery.max_soc
    else:
        surface = (
            power_table(cell, cell.capacity_ah, amps * volts, volts)
            if holds_power
            else scaled_surface(voltage_table(cell.voltage), cell.capacity_ah, amps, volts)
        )
        charge_efficiency = discharge_efficiency = 1.0
        lowest_w, highest_w = power_range_w(cell)
        power_range = lowest_w / (amps * volts), highest_w / (amps * volts)
        resting_range = resting_soc_range(battery)

    return ScaledSite(
        surface=surface,
        loss=scaled_curve(loss, power_kw, power_kw),
        rules=rules_of(site),
        holds_power=holds_power,
        theta=_THETA.get(scheme, 0.5),
        is_bucket=is_bucket,
        out_factor=1.0 / discharge_efficiency,
        in_factor=charge_efficiency,
        min_voltage=cell.min_voltage_v / volts,
        max_voltage=cell.max_voltage_v / volts,
        max_charge_current=cell.max_charge_current_a / amps,
        max_discharge_current=cell.max_discharge_current_a / amps,
        min_power=min(power_range[0], -_LEAST_POWER * is_bucket),
        max_power=max(power_range[1], _LEAST_POWER),
        min_soc=battery.min_soc,
        max_soc=battery.max_soc,
        min_resting_soc=resting_range[0],
        max_resting_soc=resting_range[1],
        idle=idle_kw / power_kw,
        leak_per_h=leak_per_h(battery),
        is_lossless=charge_efficiency == discharge_efficiency == 1.0 and _is_flat_in_power(surface),
        has_convex_loss=has_convex_loss,
        power_kw=power_kw,
        energy_kwh=battery.nominal_kwh,
        capacity_ah=cell.capacity_ah,
        nominal_v=volts,
    )


def _is_flat_in_power(surface: SurfaceTable) -> bool:
    middle = surface.coefficients[len(surface.coefficients) // 2]
    return bool(np.abs(middle[:, 0, 1:]).max() < 1e-9)


@functools.lru_cache(maxsize=32)  # A controller scales its site anew at each change of temperature.
def _loss_of(converter: Converter, is_bucket: bool) -> tuple[CurveTable, float, bool]:
    """The loss in kW, the AC power at which the DC side carries none, and whether the loss is convex."""
    loss = _quadratic_loss(converter) if is_bucket else loss_table(converter)
    return loss, float(ac_power_for(loss, 0.0)), is_convex(loss, converter.rated_kw)


def _constant_voltage() -> SurfaceTable:
    from scipy.interpolate import NdBSpline

    knots = np.array([0.0, 0.0, 1.0, 1.0])
    return surface_table(NdBSpline((knots, knots), np.ones((2, 2)), 1))


def _quadratic_loss(converter: Converter) -> CurveTable:
    """The parabola through the loss at no load and at full load (eqs. 14, 41 and 42)."""
    from scipy.interpolate import make_interp_spline

    ac_kw = converter.rated_kw * np.array([-1.0, 0.0, 1.0])
    return curve_table(make_interp_spline(ac_kw, converter.loss_kw(np.abs(ac_kw)), k=2))
